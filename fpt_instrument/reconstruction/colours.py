"""Every colour's field, each solved on its own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from ..optics.description import Optics
from ..optics.grid import Grid, phasor
from ..optics.kernels.fft import fast_size
from ..optics.model import FrameModel
from ..optics.patch import Patch
from ..optics.tilt import field_offsets_na
from ..poisson import integrate
from .field import FieldFit

# How far slopes are expected to turn the light, as a share of the NA: on most samples, and on steep ones.
_GENTLE, _STEEP = 0.05, 0.18
_SMOOTH_EVALUATIONS, _FIRST_EVALUATIONS, _JUDGING_EVALUATIONS = 8, 12, 15
_SLOPING_SHARE = 0.03


@dataclass(frozen=True)
class Fields:
    """Each without its typical slope."""

    values: np.ndarray  # [colour, y, x], over the whole square
    slopes_na: np.ndarray  # [colour, (x, y)]: the LED offset that stands for that slope


def start_fields(patches: Sequence[Patch], optics: Sequence[Optics], slack_na: float = 0.0) -> list[FieldFit]:
    """Rough fields, each in the basin of the right one.

    A slope darkens the LEDs on the pupil's rim outright, so they tell that it is there but not how steep it is.
    Where much of the surface slopes, a gentle and a steep start are both taken, and the frames choose.
    """

    def started(deflection: float) -> list[FieldFit]:
        pairs = zip(patches, optics, strict=True)
        return _start([FieldFit(FrameModel(patch, each, slack_na=slack_na)) for patch, each in pairs], deflection)

    gentle = started(_GENTLE)
    if optics[0].has_dark_field or max(map(_sloping_share, gentle)) < _SLOPING_SHARE:
        return gentle
    return min(gentle, started(_STEEP), key=lambda fits: sum(fit.advance(_JUDGING_EVALUATIONS) for fit in fits))


def _start(fits: list[FieldFit], deflection: float) -> list[FieldFit]:
    """The smooth phase comes first, with the pupil's rim blurred. Every other LED is enough for these steps."""
    weights = [fit.model.weights for fit in fits]
    for fit, weight in zip(fits, weights, strict=True):
        model, optics = fit.model, fit.model.optics
        model.hasty = True
        if optics.has_dark_field:
            continue
        if len(weight) > 16:
            model.weights = np.where(np.arange(len(weight)) % 2, 0, 2 * weight)
        model.set_optics(replace(optics, led_radius_na=max(deflection * optics.objective_na, optics.led_radius_na)))
        fit.advance(_SMOOTH_EVALUATIONS if deflection == _GENTLE else 12, detail=0.01)
        model.set_optics(optics)
    _tip_off_saddles(fits)
    for fit, weight in zip(fits, weights, strict=True):
        fit.advance(_FIRST_EVALUATIONS)
        fit.model.weights = weight
    return fits


def _sloping_share(fit: FieldFit) -> float:
    """The share of the square that slopes, away from any edge, as steeply as the gentle start expects or more."""
    size, optics = fit.transform.size // 2, fit.model.optics
    field = fit.field(fast_size(size))
    pixel_um = fit.model.patch.side_um / len(field)
    turns = (field[1:, 1:] * field[:-1, 1:].conj(), field[1:, 1:] * field[1:, :-1].conj())
    deflection = np.hypot(*map(np.angle, turns)) * optics.wavelength_um / (2 * np.pi * pixel_um)
    return float(ndimage.minimum_filter(deflection > 2 * _GENTLE * optics.objective_na, 4).mean())


def _tip_off_saddles(fits: Sequence[FieldFit]) -> None:
    """A step half a wave high gives a fit no hint of which way round the circle to go.

    So where one colour has found an edge and another has not, that one is pushed along the same outline.
    """
    terms = min(len(fit.smooth) for fit in fits)
    phases = [fft.idctn(fit.smooth[:terms, :terms], norm="ortho") * terms for fit in fits]
    slopes = [np.array(np.gradient(phase)) for phase in phases]
    for index, (fit, own) in enumerate(zip(fits, slopes, strict=True)):
        if (guide := (index + 1) % len(fits)) == index:
            return
        shared, theirs = (ndimage.gaussian_filter((slopes[guide] * each).sum(axis=0), 2) for each in (own, slopes[guide]))
        ratio = shared / (theirs + 1e-12)
        push = np.where(ratio < -0.05, -1, 1) * np.exp(-((ratio / 0.5) ** 2))
        down, across = np.diff(phases[guide], axis=0) * push[1:], np.diff(phases[guide], axis=1) * push[:, 1:]
        fit.smooth[:terms, :terms] += fft.dctn(integrate(down, across), norm="ortho") / terms


def fit_fields(patches: Sequence[Patch], optics: Sequence[Optics], evaluations: int, hasty: bool) -> list[FieldFit]:
    fits = start_fields(patches, optics)
    for fit in fits:
        fit.model.hasty = hasty
        fit.advance(evaluations)
    return fits


def level_fields(fits: Sequence[FieldFit], grid: Grid) -> Fields:
    values = np.stack([fit.field(grid.size) for fit in fits])
    optics = [fit.model.optics for fit in fits]
    slopes = field_offsets_na(list(grid.crop(values)), [each.wavelength_um for each in optics], grid.pixel_um)
    for field, slope, each in zip(values, slopes, optics, strict=True):
        field *= phasor(-grid.ramp(slope, each.wavelength_um))
    return Fields(values, slopes)
