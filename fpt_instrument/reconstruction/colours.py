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
from .surface import P

_DEFLECTIONS = (0.05, 0.18)  # how far a gentle and a steep slope turn the light, as shares of the NA
_OUTLINE_EVALUATIONS, _BLURRED_EVALUATIONS = int(P("N0", 8)), 10
_FIRST_EVALUATIONS, _JUDGING_EVALUATIONS = int(P("N1", 10)), 15
_SLOPING, _SLOPING_SHARE = P("SL", 0.05), P("SS", 0.04)  # a deflection, and the share of the square that has it
MEAN_SHARE = P("FMS2", 0.1)


@dataclass(frozen=True)
class Fields:
    """Each without its typical slope."""

    values: np.ndarray  # [colour, y, x], over the whole square
    slopes_na: np.ndarray  # [colour, (x, y)]: the LED offset that stands for that slope


def start_fields(patches: Sequence[Patch], optics: Sequence[Optics], slack_na: float = 0.0) -> list[FieldFit]:
    """Rough fields, each in the basin of the right one.

    A slope darkens the LEDs on the pupil's rim outright, so they tell that it is there but not how steep it is.
    Where much of the surface slopes, a start is taken for each steepness, and the frames choose.
    """

    def started(deflection: float) -> list[FieldFit]:
        fits = [FieldFit(FrameModel(patch, each, slack_na=slack_na)) for patch, each in zip(patches, optics, strict=True)]
        for fit in fits if not optics[0].has_dark_field else ():
            _outline(fit, deflection)
        _tip_off_saddles(fits)
        for fit in fits:
            fit.model.mean_share = P("FMS1", 1)
            fit.advance(_FIRST_EVALUATIONS)
        return fits

    best = started(0.0)
    if not optics[0].has_dark_field and max(map(_sloping_share, best)) > _SLOPING_SHARE:
        starts = [best, *map(started, _DEFLECTIONS)]
        best = min(starts, key=lambda fits: sum(fit.advance(_JUDGING_EVALUATIONS) for fit in fits))
    for fit in best:
        fit.model.mean_share = MEAN_SHARE
        fit.model.weights = getattr(fit, "full", fit.model.weights)
    return best


def _outline(fit: FieldFit, deflection: float) -> None:
    """The first steps, from few LEDs. With a `deflection` they move the smooth phase alone, under LEDs that wide."""
    model, optics, weights = fit.model, fit.model.optics, fit.model.weights
    model.hasty = True
    if optics.near_rim.sum() >= 12:
        model.weights = np.where(optics.near_rim, 2 * (np.cumsum(optics.near_rim) % 2), 1) * weights
    if deflection:
        model.set_optics(replace(optics, led_radius_na=deflection * optics.objective_na))
        fit.advance(_BLURRED_EVALUATIONS, detail=0.01, boldness=P("BB", 3))
        model.set_optics(optics)
    else:
        # A dark frame cannot tell a field from its twin of opposite phase, and would only amplify noise.
        model.weights = model.weights * (optics.passed_share(optics.led_na) > 0.1)
        fit.advance(_OUTLINE_EVALUATIONS, detail=P("D0", 1))
    if P("ALL", 1): model.weights = weights
    fit.full = weights


def _sloping_share(fit: FieldFit) -> float:
    """The share of the square that slopes, away from any edge, steeply enough to darken LEDs."""
    size, optics = fit.transform.size // 2, fit.model.optics
    field = fit.field(fast_size(size))
    pixel_um = fit.model.patch.side_um / len(field)
    turns = (field[1:, 1:] * field[:-1, 1:].conj(), field[1:, 1:] * field[1:, :-1].conj())
    deflection = np.hypot(*map(np.angle, turns)) * optics.wavelength_um / (2 * np.pi * pixel_um)
    return float(ndimage.minimum_filter(deflection > _SLOPING * optics.objective_na, 4).mean())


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
        missed = np.exp(-((shared / (0.5 * theirs + 1e-12)) ** 2))
        push = P("KICK", 1) * missed * np.sign(ndimage.gaussian_filter(missed * (shared + P("KB", 0.05) * theirs), P("KS", 2)))
        down, across = np.diff(phases[guide], axis=0) * push[1:], np.diff(phases[guide], axis=1) * push[:, 1:]
        fit.smooth[:terms, :terms] += fft.dctn(integrate(down, across), norm="ortho") / terms


def fit_fields(patches: Sequence[Patch], optics: Sequence[Optics], evaluations: int, hasty: bool) -> list[FieldFit]:
    fits = start_fields(patches, optics)
    for fit in fits:
        fit.model.hasty = hasty
        fit.advance(evaluations, P("TOL", 0.01))
    return fits


def level_fields(fits: Sequence[FieldFit], grid: Grid) -> Fields:
    values = np.stack([fit.field(grid.size) for fit in fits])
    optics = [fit.model.optics for fit in fits]
    slopes = field_offsets_na(list(grid.crop(values)), [each.wavelength_um for each in optics], grid.pixel_um)
    for field, slope, each in zip(values, slopes, optics, strict=True):
        field *= phasor(-grid.ramp(slope, each.wavelength_um))
    return Fields(values, slopes)
