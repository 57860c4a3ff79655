"""Every colour's field, each solved on its own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ...arrays.memory import on_host
from ...arrays.operations import phasor
from ...arrays.sizes import fast_size
from ...numerics.parallel import Mapper
from ...optics.description import Optics
from ...optics.grid import Grid
from ...optics.model import FrameModel
from ...optics.patch import Patch
from ...optics.stop import Stop
from ...optics.tilt import field_offsets_na
from ..schedule import FieldRound, Kind, Plan
from .field import FieldFit
from .sagging import level_sagging, strains_of
from .stalls import dissolve_slips, reconcile, steady_deflection, tip_off_saddles

_DEFLECTIONS = (0.05, 0.18)  # how far a gentle and a steep slope turn the light, as shares of the NA
_MIDDLE_DEFLECTION, _MOST_SCALE, _MOSTLY = 0.1, 3.0, 0.5
_LIT = 0.3  # the share of an LED's light that passes the pupil
_BLURRED_EVALUATIONS, _JUDGING_EVALUATIONS = 10, 15
_SLOPING, _SLOPING_SHARE = 0.05, 0.04  # a deflection, and the share of the square that has it
_BLANK_CONTRAST = 0.02  # of the frames' amplitudes, squared: what a step of about 20 nm gives
_MEAN_SHARE, _LEAST_WEIGHT = 0.1, 0.03
WORSE = 1.1  # a mend that raises the loss so many times is undone


@dataclass(frozen=True)
class Fields:
    """Each without its typical slope."""

    values: np.ndarray  # [colour, y, x], over the whole square
    slopes_na: np.ndarray  # [colour, (x, y)]: the LED offset that stands for that slope


def start_fields(
    patches: Sequence[Patch], optics: Sequence[Optics], plan: Plan, slack_na: float = 0.0
) -> list[FieldFit]:
    """Rough fields, each in the basin of the right one.

    A slope darkens the LEDs on the pupil's edge outright, so they tell that it is there but not how steep it is.
    Where much of the surface slopes, the bright-field shading gives the steepness, or else several are tried.
    """
    start = plan.schedule.start

    def outlined(deflection: float) -> list[FieldFit]:
        models = (FrameModel(patch, each, slack_na) for patch, each in zip(patches, optics, strict=True))
        fits = [FieldFit(model, reach=plan.schedule.reach) for model in models]
        if not optics[0].has_dark_field:
            list(plan.map(lambda fit: _outline(fit, deflection, start.outline, start.paired), fits))
        return fits

    def started(fits: list[FieldFit]) -> list[FieldFit]:
        tip_off_saddles(fits)
        list(plan.map(lambda fit: fit.advance(start.first), fits))
        return fits

    best = rough = outlined(0.0)
    # Behind a stop, no frame brightens with a slope, so a young fit stops at the least one that darkens the others.
    early = optics[0].sees_only_slopes or (not start.paired and is_sloping(rough))
    if early or is_sloping(started(rough)):
        best = _focusing_fits(rough, start.sloping, plan.map)
        plan.observer.decision(f"it slopes, and the shading {'gives' if best else 'does not give'} the steepness")
        best = best or (started(rough) if early else rough)
        if best is rough and (optics[0].sees_only_slopes or is_sloping(rough)):
            best = _best_of([rough, *(started(outlined(each)) for each in _DEFLECTIONS)], plan.map)
    for fit in best:
        fit.model.mean_share = _MEAN_SHARE
        if fit.model.optics.has_dark_field:
            _weigh_by_error(fit.model)
    return best


def _weigh_by_error(model: FrameModel) -> None:
    """What the model leaves of a bright frame can exceed all that a dark-field one shows, and would drown it."""
    losses = model.frame_losses
    model.weights = np.maximum(2 / (1 + losses / (3 * np.median(losses) + 1e-30)), _LEAST_WEIGHT) * (model.weights > 0)


def _focusing_fits(rough: list[FieldFit], evaluations: int, mapper: Mapper) -> list[FieldFit]:
    """Out of focus, a smooth surface's curvature lights and shades the bright-field frames, in proportion to it.

    A free amplitude would hide that, so the steepness is read off first. Empty unless it explains most of them.
    """
    fits = [FieldFit(each.model, reach=each.reach) for each in rough]
    list(mapper(_outline, fits, [_MIDDLE_DEFLECTION] * len(fits)))
    scales, explained = zip(*map(_scale_from_shading, fits), strict=True)
    if min(explained) < _MOSTLY or not all(1 / _MOST_SCALE < scale < _MOST_SCALE for scale in scales):
        return []
    for fit, scale in zip(fits, scales, strict=True):
        fit.smooth *= np.float32(scale)
    list(mapper(lambda fit: fit.advance(evaluations), fits))
    return fits


def _scale_from_shading(fit: FieldFit) -> tuple[float, float]:
    """The factor on the fit's relief that best gives the frames' shading, and the share of it that this explains."""
    flat = _bright_field_shading(FieldFit(fit.model))
    curved = flat - _bright_field_shading(fit)
    shared = float(np.vdot(flat, curved))
    scale = shared / (float(np.vdot(curved, curved)) + 1e-30)
    return scale, scale * shared / float(np.vdot(flat, flat))


def _bright_field_shading(fit: FieldFit) -> np.ndarray:
    errors = on_host(fit.model.residuals(fit.spectra(), fit.model.optics.bright_field).mean(axis=0))
    return ndimage.gaussian_filter(errors - (errors != 0) * errors[errors != 0].mean(), 3)


def _best_of(starts: list[list[FieldFit]], mapper: Mapper) -> list[FieldFit]:
    list(mapper(lambda fit: fit.advance(_JUDGING_EVALUATIONS), [fit for fits in starts for fit in fits]))
    return [min(fits, key=lambda fit: fit.history[-1]) for fits in zip(*starts, strict=True)]


def _outline(fit: FieldFit, deflection: float, evaluations: int = _BLURRED_EVALUATIONS, paired: bool = False) -> None:
    """The first steps, from few LEDs. With a `deflection` they move the smooth phase alone, under LEDs that wide.

    They take the light to come in uncut. A slope then brightens one side as it darkens the other, and both pull.
    """
    model, optics, weights = fit.model, fit.model.optics, fit.model.weights
    model.single_mode = True
    if optics.near_pupil_edge.sum() >= 12:
        model.weights = np.where(optics.near_pupil_edge, 2 * (np.cumsum(optics.near_pupil_edge) % 2), 1) * weights
    if deflection:
        wide = replace(optics, stop=Stop(), led_radius_na=deflection * optics.objective_na)
        model.set_optics(replace(wide, brightness=optics.brightness * optics.dies.admitted))
        fit.advance(_BLURRED_EVALUATIONS, smooth_only=True)
    else:
        # A dark frame cannot tell a phase from its opposite, nor a lit LED without its partner a rise from a dip.
        lit = optics.lit_share > _LIT
        lit = lit & lit[optics.opposite_leds] if paired else lit
        model.weights = model.weights * (optics.bright_field | lit)
        model.set_optics(replace(optics, stop=Stop()))
        fit.advance(evaluations)
    model.set_optics(optics)
    model.weights = weights


def is_sloping(fits: Sequence[FieldFit]) -> bool:
    """Whether much of the square slopes steeply enough to darken LEDs."""
    optics, size = fits[0].model.optics, fast_size(fits[0].transform.size // 2)
    shares = (np.mean(steady_deflection(fit, size) > _SLOPING * optics.objective_na) for fit in fits)
    return not optics.has_dark_field and bool(max(shares) > _SLOPING_SHARE)


def kind_of(fits: Sequence[FieldFit]) -> Kind:
    """A fit of plateaus settles quickly, and one of slopes creeps."""
    if is_sloping(fits):
        return "slopes"
    contrast = max(ndimage.uniform_filter(fit.model.patch.contrast_power, 3).max() for fit in fits)
    return "blank" if contrast < _BLANK_CONTRAST else "plateaus"


def finish_fields(fits: Sequence[FieldFit], rounds: Sequence[FieldRound], plan: Plan) -> None:
    menders = {"slips": dissolve_slips, "stalls": reconcile, "plateaus": _mend_plateaus}
    for mends, descent, single_mode in rounds:
        for fit in fits:
            fit.model.single_mode = single_mode
        before = [(fit.detail.copy(), fit.smooth.copy(), fit.history[-1]) for fit in fits]
        mended = menders[mends](fits)
        moving = [fit for fit in fits if fit in mended or not fit.settled]
        list(plan.map(lambda fit, descent=descent: fit.advance(*descent), moving))
        for fit, (detail, smooth, loss) in zip(fits, before, strict=True):
            if fit in mended and fit.settled and fit.history[-1] > WORSE * loss:  # that colour had not stalled
                fit.detail[:], fit.smooth[:] = detail, smooth
                fit.advance(*descent)
        if mended:
            plan.observer.decision(f"mended the {mends} of {' and '.join(sorted(set(map(_colour_of, mended))))}")
    for fit in fits:
        plan.observer.loss(f"the field of {_colour_of(fit)}", fit.history)


def _colour_of(fit: FieldFit) -> str:
    return f"{1e3 * fit.model.optics.wavelength_um:.0f} nm"


def _mend_plateaus(fits: Sequence[FieldFit]) -> list[FieldFit]:
    return [] if fits[0].model.optics.has_dark_field else level_sagging(fits, strains_of(fits))


def level_fields(fits: Sequence[FieldFit], grid: Grid) -> Fields:
    values = np.stack([fit.field(grid.size) for fit in fits])
    optics = [fit.model.optics for fit in fits]
    slopes = field_offsets_na(list(grid.crop(values)), [each.wavelength_um for each in optics], grid.pixel_um)
    for field, slope, each in zip(values, slopes, optics, strict=True):
        field *= phasor(-grid.ramp(slope, each.wavelength_um))
    return Fields(values, slopes)
