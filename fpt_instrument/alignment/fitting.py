"""Short fits of one colour's frames on a small crop, by which guesses at the bench are judged and refined."""

from dataclasses import dataclass, replace

import numpy as np

from ..calibrate.joint_fit import JointFit, Part
from ..calibrate.priors import Freedom, Parameters
from ..confidence.misfit import patch_misfit
from ..optics.description import Optics
from ..optics.grid import Grid
from ..optics.model import FrameModel
from ..optics.patch import COARSE_DENSITY, Patch, square_side
from ..optics.stop import Stop
from ..optics.view import View
from ..optics.zernike import zernike_terms
from ..reconstruction.colours import finish_fields, level_fields, start_fields
from ..reconstruction.field import FieldFit
from ..reconstruction.schedule import FINE, Plan

_RIGID = Freedom(frames=0.0, stop=0.0, single_leds=False, aberration_terms=2)
_SLACK = 0.1  # of the NA: how far a fit may move the LEDs and the stop's edge outward
_QUICK_EVALUATIONS, _EVALUATIONS = 12, 30
_MEAN_SHARE = 0.2


def as_complex(pairs: np.ndarray) -> np.ndarray:
    return np.asarray(pairs @ (1, 1j))


def as_pairs(points: np.ndarray | complex) -> np.ndarray:
    return np.stack([np.real(points), np.imag(points)], axis=-1)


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


def quick_loss(patch: Patch, optics: Optics) -> float:
    """Comparable between guesses on one patch."""
    model = FrameModel(patch, optics)
    model.single_mode, model.mean_share, model.weights[:] = True, 0.1, 1
    FieldFit(model).advance(_QUICK_EVALUATIONS)
    return float(model.frame_losses.sum())


@dataclass(frozen=True)
class Fitted:
    """One colour's optics, fitted together with a free field."""

    optics: Optics
    misfit: float
    field: FieldFit
    level_field: np.ndarray  # without its slope, which is in the optics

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
        clear, radii = 2 * optics.led_radius_na + 0.2 / model.pixels_per_na, np.maximum(np.abs(directions), 1e-9)
        filled = replace(patch, measured=patch.measured[np.zeros(len(directions), int)])
        shown = []
        for radius in (np.minimum(radii, na - clear), np.maximum(radii, na + clear)):
            leds = as_pairs(directions / radii * radius - slope)
            lit = replace(optics.of_leds(np.zeros(len(leds), int)), illumination_na=leds, stop=Stop())
            lit = replace(lit, brightness=np.ones(len(leds)), background=np.zeros(len(leds)), unlit=np.zeros(0))
            other = FrameModel(filled, lit, 0.0, model.side)
            shown.append(other.intensity(_middle(self.field.spectra(), other.side))[:, patch.known] - patch.floor)
        return shown[0], shown[1]


def _middle(spectra: np.ndarray, side: int) -> np.ndarray:
    cut = (spectra.shape[-1] - side) // 2
    return np.ascontiguousarray(spectra[..., cut : cut + side, cut : cut + side])


def fitted(views: list[View], guesses: list[Optics], starts: list[Fitted] | None = None) -> list[Fitted]:
    """The array moves as a whole, and LEDs that are marked unlit play no part. `starts` are fits to go on from."""
    side_px, slack_na = square_side(views[0].frames.shape), _SLACK * guesses[0].objective_na
    joint, plan = JointFit(guesses, views, Parameters(guesses, 1, _RIGID)), Plan()
    pairs = zip(views, guesses, strict=True)
    patches = [view.patch(scaled(each, 1 + _SLACK), COARSE_DENSITY, side_px) for view, each in pairs]
    if starts:
        fields = [FieldFit(FrameModel(*each, slack_na)) for each in zip(patches, joint.optics(), strict=True)]
        for field, start in zip(fields, starts, strict=True):
            field.start_afresh(start.level_field)
            field.advance(_QUICK_EVALUATIONS)
    else:
        fields = start_fields(patches, joint.optics(), plan, slack_na)
    finish_fields(fields, FINE.sites, plan)
    for field in fields:
        field.model.single_mode, field.model.mean_share = False, _MEAN_SHARE
    parts = [Part(field, [at]) for at, field in enumerate(fields)]
    joint.measure_curvature(parts)
    joint.advance(parts, _EVALUATIONS)
    upsample = -(-max(field.transform.size for field in fields) // side_px) + 1
    level = level_fields(fields, Grid(views[0].frames.shape[1:], side_px, upsample, views[0].pixel_um))
    tilt_na = level.slopes_na.mean(axis=0)
    slopes = zip(joint.optics(), level.slopes_na, strict=True)
    optics = [each.with_tilt(tilt_na).with_offset(slope - tilt_na) for each, slope in slopes]
    misfits = [
        patch_misfit(field.model, view.noise(field.model.optics)) for field, view in zip(fields, views, strict=True)
    ]
    return list(map(Fitted, optics, misfits, fields, level.values))
