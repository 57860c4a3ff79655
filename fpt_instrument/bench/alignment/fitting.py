"""Short fits of one colour's frames on a small crop, by which guesses at the bench are judged and refined."""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays.sizes import middle
from ...optics.description import Optics
from ...optics.grid import Grid
from ...optics.model import FrameModel
from ...optics.patch import COARSE_DENSITY, MARGIN_PX, Patch, square_side
from ...optics.stop import Stop
from ...optics.tilt import field_offsets_na
from ...optics.view import View
from ...optics.zernike import zernike_terms
from ...solver.doubt.misfit import patch_misfit
from ...solver.schedule import FINE, Plan
from ...solver.start.colours import finish_fields, level_fields, start_fields
from ...solver.start.field import FieldFit
from ..survey.joint_fit import JointFit, Part
from ..survey.pose import Pose
from ..survey.priors import Freedom, Parameters
from ..survey.quantities import LOG_RADIUS

_RIGID, _FREE = Freedom(frames=0.0, stop=0.0, single_leds=False, aberration_terms=2), Freedom(aberration_terms=2)
_WHOLE = Freedom()
# As shares of the NA: how far a fit may move the LEDs and the stop's edge outward, and the dies that it starts with.
_SLACK, _SOFT_RADIUS = 0.1, 0.055
_QUICK_EVALUATIONS, _RIGID_EVALUATIONS, _FREE_EVALUATIONS, _SHARP_EVALUATIONS = 12, 25, 10, 70
_SETTLING_EVALUATIONS = 110
_MEAN_SHARE, _SETTLING_MEAN_SHARE = 0.2, 0.04


def as_complex(pairs: np.ndarray) -> np.ndarray:
    return np.asarray(pairs @ (1, 1j))


def as_pairs(points: np.ndarray | complex) -> np.ndarray:
    return np.stack([np.real(points), np.imag(points)], axis=-1)


def posed(leds_na: np.ndarray, pose: Pose) -> np.ndarray:
    """As x + iy."""
    turn = pose.scale * np.exp(1j * np.radians(pose.rotation_deg))
    return np.asarray(leds_na @ (1, -1j if pose.mirrored else 1j) * turn + complex(*pose.offset_na))


def scaled(optics: Optics, factor: float) -> Optics:
    """As a pixel that is so many times as large, or a wavelength so many times as short, makes the optics seem."""
    leds, tilt_na = factor * optics.illumination_na, factor * optics.tilt_na
    optics = replace(optics, objective_na=factor * optics.objective_na, illumination_na=leds, tilt_na=tilt_na)
    return replace(optics, defocus_um=optics.defocus_um / factor)


def half_turned(optics: Optics) -> Optics:
    """It fits the same frames, with the surface upside down."""
    even = np.array([m % 2 == 0 for _, m in zernike_terms(len(optics.aberration_rad))])
    aberration = np.where(even, -1, 1) * optics.aberration_rad
    dust = tuple(speck._replace(walk_px=-speck.walk_px) for speck in optics.dust)
    turned = replace(optics, illumination_na=-optics.illumination_na, tilt_na=-optics.tilt_na)
    return replace(turned, defocus_um=-optics.defocus_um, aberration_rad=aberration, dust=dust)


def side_for(views: list[View], optics: list[Optics]) -> int:
    """Of a square with room for what defocus brings into the frames from beyond their border."""
    brought_px = max(abs(each.defocus_um) * each.objective_na for each in optics) / views[0].pixel_um
    return square_side((max(views[0].frames.shape[1:]) + 2 * max(round(brought_px) - MARGIN_PX, 0),))


def _softened(optics: Optics) -> Optics:
    """With wide dies a frame changes gently as its LED crosses the stop, so a guess that is a little out still fits."""
    return replace(optics, led_radius_na=max(optics.led_radius_na, _SOFT_RADIUS * optics.objective_na))


def quick_loss(patch: Patch, optics: Optics) -> float:
    """Comparable between guesses on one patch."""
    model = FrameModel(patch, _softened(optics))
    model.single_mode, model.mean_share, model.weights[:] = True, 0.1, 1
    FieldFit(model).advance(_QUICK_EVALUATIONS)
    return float(model.frame_losses.sum())


@dataclass(frozen=True)
class Fitted:
    """One colour's optics, fitted together with a free field."""

    optics: Optics
    misfit: float
    field: FieldFit
    view: View
    slope_error_na: float  # standard, of the tilt in `optics`: a surface that is not flat has no one slope

    @property
    def frames(self) -> np.ndarray:
        """As measured, [frame, sample]."""
        patch = self.field.model.patch
        return np.asarray(patch.intensity[:, patch.known] - patch.floor)

    def pictures(self, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What LEDs at those x + iy would show, [LED, sample]: with their mirror image inside the stop, and outside."""
        model = self.field.model
        optics, patch, na = model.optics, model.patch, model.optics.objective_na
        # The field may hold a slope, which stands for a shift of every LED.
        slope = as_complex(self.optics.illumination_na[0] - optics.illumination_na[0])
        die_na, radii = self.optics.led_radius_na, np.maximum(np.abs(directions), 1e-9)
        clear = 2 * die_na + 0.2 / model.pixels_per_na
        filled = replace(patch, measured=patch.measured[np.zeros(len(directions), int)])
        shown = []
        for radius in (np.minimum(radii, na - clear), np.maximum(radii, na + clear)):
            leds = as_pairs(directions / radii * radius - slope)
            lit = replace(optics.of_leds(np.zeros(len(leds), int)), illumination_na=leds, led_radius_na=die_na)
            lit = replace(lit, brightness=np.ones(len(leds)), background=np.zeros(len(leds)), unlit=np.zeros(0))
            other = FrameModel(filled, replace(lit, stop=Stop(), motion_um=np.zeros(0)), 0.0, model.side)
            shown.append(other.intensity(middle(self.field.spectra(), other.side).copy())[:, patch.known] - patch.floor)
        return shown[0], shown[1]

    def without(self, leds: np.ndarray) -> "Fitted":
        """Under the same optics, with a field that has never seen the frames of those LEDs."""
        optics = _softened(replace(self.optics, unlit=self.optics.unlit | leds))
        return replace(self, field=_started([self.field.model.patch], [optics])[0])


def _started(patches: list[Patch], optics: list[Optics], slack_na: float = 0.0) -> list[FieldFit]:
    finish_fields(fields := start_fields(patches, optics, Plan(), slack_na), FINE.sites, Plan())
    for field in fields:
        field.model.single_mode, field.model.mean_share = False, _MEAN_SHARE
    return fields


def fitted(views: list[View], guesses: list[Optics]) -> list[Fitted]:
    """The array moves as a whole, and LEDs that are marked unlit play no part."""
    side_px, pairs = side_for(views, guesses), zip(views, guesses, strict=True)
    patches = [view.patch(scaled(each, 1 + _SLACK), COARSE_DENSITY, side_px) for view, each in pairs]
    soft = [_softened(replace(each, aberration_rad=np.r_[each.aberration_rad, 0, 0][:2])) for each in guesses]
    fields = _started(patches, soft, _SLACK * guesses[0].objective_na)
    _advance(views, fields, Parameters(soft, 1, _RIGID), _RIGID_EVALUATIONS)
    return _levelled(views, fields, guesses)


def freed(views: list[View], fits: list[Fitted]) -> list[Fitted]:
    """The fit goes on, with single LEDs, the stop and the stage's drift free as well. `fits` are used up.

    At the end the dies are held at their stated size. Free ones take up the fields' errors, and swell the tilt.
    """
    fields, stated = [each.field for each in fits], [each.optics for each in fits]
    _advance(views, fields, Parameters(stated, 1, _FREE), _FREE_EVALUATIONS)
    for field, own in zip(fields, stated, strict=True):
        field.model.set_optics(replace(field.model.optics, led_radius_na=own.led_radius_na))
    _advance(views, fields, _with_held_dies(stated, _FREE), _SHARP_EVALUATIONS)
    return _levelled(views, fields, stated)


def settled(fits: list[Fitted]) -> list[Fitted]:
    """The fit goes on, with the whole pupil free and with little heed of the frames' levels. `fits` are used up.

    Levels bring a guess into the right basin. But wide dies have matched them only by overstating every offset.
    """
    views, stated, fields = [each.view for each in fits], [each.optics for each in fits], []
    for old in (each.field for each in fits):
        optics = old.model.optics
        aberration = np.pad(optics.aberration_rad, (0, _WHOLE.aberration_terms - len(optics.aberration_rad)))
        model = FrameModel(old.model.patch, replace(optics, aberration_rad=aberration), _SLACK * optics.objective_na)
        model.mean_share = _SETTLING_MEAN_SHARE
        fields.append(field := FieldFit(model, reach=old.reach))
        terms = min(len(field.smooth), len(old.smooth))
        field.smooth[:terms, :terms] = old.smooth[:terms, :terms]
        field.restart_from(old.field(field.transform.size))
    _advance(views, fields, _with_held_dies([each.model.optics for each in fields], _WHOLE), _SETTLING_EVALUATIONS)
    return _levelled(views, fields, stated)


def _with_held_dies(optics: list[Optics], freedom: Freedom) -> Parameters:
    parameters = Parameters(optics, 1, freedom)
    is_free = np.arange(parameters.matrix.shape[0]) % parameters.quantities.count != LOG_RADIUS
    parameters.matrix = parameters.matrix.multiply(is_free[:, None]).tocsr()
    return parameters


def _advance(views: list[View], fields: list[FieldFit], parameters: Parameters, evaluations: int) -> None:
    joint = JointFit([each.model.optics for each in fields], views, parameters)
    joint.measure_curvature(parts := [Part(field, [at]) for at, field in enumerate(fields)])
    joint.advance(parts, evaluations, tolerance=0.0)


def _levelled(views: list[View], fields: list[FieldFit], stated: list[Optics]) -> list[Fitted]:
    """Each field's slope goes into its optics, whose dies have their `stated` size."""
    side_px = fields[0].model.patch.side_px
    upsample = -(-max(field.transform.size for field in fields) // side_px) + 1
    level = level_fields(fields, grid := Grid(views[0].frames.shape[1:], side_px, upsample, views[0].pixel_um))
    tilt_na, fits = level.slopes_na.mean(axis=0), []
    for view, field, own, values, slope in zip(views, fields, stated, level.values, level.slopes_na, strict=True):
        found = field.model.optics.with_tilt(tilt_na).with_offset(slope - tilt_na)
        misfit, error_na = patch_misfit(field.model, view.noise(found)), _slope_error_na(grid.crop(values), found, grid)
        fits.append(Fitted(replace(found, led_radius_na=own.led_radius_na), misfit, field, view, error_na))
    return fits


def _slope_error_na(level_field: np.ndarray, optics: Optics, grid: Grid) -> float:
    """From how far the slopes of its quarters differ."""
    quarters = [each for half in np.array_split(level_field, 2) for each in np.array_split(half, 2, axis=1)]
    slopes = [field_offsets_na([each], [optics.wavelength_um], grid.pixel_um)[0] for each in quarters]
    return float(np.sqrt(np.mean(np.square(slopes)) / (len(quarters) - 1)))
