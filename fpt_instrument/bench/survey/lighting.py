"""A first guess at how the outer LEDs lie against the stop, by solving a small crop under each and keeping the best."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...numerics.parallel import Mapper
from ...optics.description import Optics
from ...optics.grid import Grid
from ...optics.model import FrameModel
from ...optics.stop import CUTTING, OPEN, Stop, share_inside
from ...optics.tilt import TILT_REACH, offset_from_brightness
from ...optics.view import View
from ...solver.schedule import FINE, Plan
from ...solver.start.colours import finish_fields, level_fields, start_fields
from ...solver.start.field import FieldFit
from .joint_fit import JointFit, Part
from .priors import Freedom, Parameters
from .scan import CROP_PX, SIDE_PX
from .texture import richest_crop

_USUAL_GAP = 0.15  # a gap this wide must halve the loss
_RIM_GAPS = np.array([-0.11, -0.065, -0.03, -0.015, 0.0, 0.015, 0.03, 0.06, 0.11])  # as shares of the NA
_BETWEEN_GAPS = np.linspace(-0.006, 0.006, 5)
_DIES_APART = 0.06  # the most by which two colours' gaps differ
# Factors on the loss of an open stop or a steep tilt. A faint sample fits any lighting, and a smooth one nearly so.
_UNUSUAL_COST, _UNUSUAL_SMOOTH_COST = 1.1, 2.0
_LEVEL_ERROR = 0.1  # of a frame's brightest part, as a measure of the light that came in
_USUAL_BACKGROUND = 0.25  # so much must halve the loss too: a step that has lost its coherence mimics it
_DARK = 0.15  # in a frame with more light, an error of that would pass for a background
_LEAST_RIM_LEDS, _SLACK, _EVALUATIONS = 6, 0.04, 20
_ROUGHLY = Freedom(frames=0.0, aperture=0.0, stop=0.0, single_leds=False, aberration_terms=2)


class _Account(NamedTuple):
    """One way in which the bench may be lit, as a short fit has left it."""

    loss: float
    optics: list[Optics]
    fields: np.ndarray


class _Colour:
    def __init__(self, view: View, optics: Optics) -> None:
        self.view, self._optics, (self._darkest, self._brightest) = view, optics, view.extremes
        crop = richest_crop(view, optics, CROP_PX)
        self.patch = crop.patch(optics, density=0.5, side_px=SIDE_PX)
        self.shape = crop.frames.shape[1:]

    def placed(self, stop: Stop, gap: float, objective_share: float, of_array: bool) -> tuple[Optics, float]:
        """With one side darkened by the array's offset, or else by a tilt; and a factor on its loss."""
        optics, scale = self._optics, (1 + gap) ** objective_share
        leds, na = optics.illumination_na * scale / (1 + gap), optics.objective_na * scale
        optics, cost = replace(optics, objective_na=na, illumination_na=leds, stop=stop), 1 + (gap / _USUAL_GAP) ** 2
        if of_array:
            optics, unexplained = self.as_let_in(optics)
        else:
            optics, unexplained = optics.with_tilt(offset_from_brightness(self.view.mean_intensity, optics)), 0.0
        optics = self._with_background(optics)
        return optics, cost + unexplained + (optics.background[0] / _USUAL_BACKGROUND) ** 2

    def as_let_in(self, optics: Optics) -> tuple[Optics, float]:
        """With the array placed so as to let in the light that the frames show; and the χ² of one frame.

        However the sample slopes, the brightest part of a frame shows how much of its LED came in.
        """
        na, rim = optics.objective_na, optics.near_pupil_edge
        seen = self._brightest[rim] / self._brightest[optics.bright_field].mean()
        rings = (optics.illumination_na[rim] @ (1, 1j)) * (1 + _BETWEEN_GAPS[:, None, None])
        best, reach = 0j, TILT_REACH * na
        for _ in range(3):
            axis = np.linspace(-reach, reach, 15)
            offsets = (best + axis[:, None] + 1j * axis).ravel()
            lit = share_inside((na - np.abs(rings + offsets[:, None])) / max(optics.die_blur_na, reach / 10))
            dark = ((1 - lit) * (seen - lit)).sum(axis=2) / (((1 - lit) ** 2).sum(axis=2) + 1e-9)
            dark = np.clip(dark, 0, max(self._darkest.min(), 0))[..., None]
            costs = ((lit + dark * (1 - lit) - seen) ** 2).mean(axis=2) + 3 * np.abs(offsets / na) ** 2
            ring, place = np.unravel_index(np.argmin(costs + _BETWEEN_GAPS[:, None] ** 2), costs.shape)
            best, reach = offsets[place], reach / 4
        leds = optics.illumination_na * (1 + _BETWEEN_GAPS[ring]) + (best.real, best.imag)
        return replace(optics, illumination_na=leds), float(costs.min()) / _LEVEL_ERROR**2

    def _with_background(self, optics: Optics) -> Optics:
        """The frames that should be dark show it."""
        lit = optics.lit_share
        dim = (lit < _DARK) & optics.near_pupil_edge
        shown = np.median((self.view.mean_intensity - lit)[dim] / (1 - lit[dim])) if dim.any() else 0.0
        share = np.clip(shown, 0, np.clip(self._darkest.min(), 0, 0.5))
        return replace(optics, background=np.full(len(lit), share), brightness=optics.brightness * (1 - share))

    def loss(self, optics: Optics) -> float:
        model = FrameModel(self.patch, optics)
        model.single_mode, model.mean_share = True, 0.1
        FieldFit(model).advance(12)
        return model.plain_loss


def best_lighting(views: list[View], optics: list[Optics], may_cut: bool, mapper: Mapper = map) -> list[Optics]:
    """The optics with the pupil's edge where it fits: outside the outer LEDs, among them or inside them.

    Dark frames may come of LEDs that the stop keeps out, or of light that comes in and misses the way out. Each
    account gets the gap between rim and LEDs that suits it, and then a short fit of the optics decides among them.
    """
    colours = list(map(_Colour, views, optics))
    if not may_cut or min(each.near_pupil_edge.sum() for each in optics) < _LEAST_RIM_LEDS:
        return _at_best_gaps(colours, optics[0].stop, False, mapper)
    usual, uncut, tilted = (
        _at_best_gaps(colours, *each, mapper) for each in ((CUTTING, True), (OPEN, False), (CUTTING, False))
    )
    others = [uncut, tilted] if tilted[0].tilt_na.any() else [uncut]
    best, *rivals = mapper(lambda each: _roughly_fitted(colours, each), [usual, *others])
    rival, cost = min(rivals, key=lambda each: each.loss), _UNUSUAL_COST
    if optics[0].sees_only_slopes:  # a gentle wave with no stop looks much like a steep one behind a stop
        cost = _UNUSUAL_SMOOTH_COST / (1 + np.mean([each[1] for each in map(_Colour.as_let_in, colours, usual)]))
    if cost * rival.loss < best.loss:  # which may be only because its fields had the better start
        refocused = [replace(each, defocus_um=own.defocus_um) for each, own in zip(usual, rival.optics, strict=True)]
        best = _roughly_fitted(colours, refocused, rival.fields)
    found = (rival if cost * rival.loss < best.loss else best).optics
    pairs = zip(found, optics, strict=True)
    return [replace(each, brightness=was.brightness * (1 - each.background)) for each, was in pairs]


def _at_best_gaps(colours: list[_Colour], stop: Stop, of_array: bool, mapper: Mapper) -> list[Optics]:
    """Each colour's gap is found first, and then how much of it is the objective's doing."""

    def losses(gaps: np.ndarray, objective_share: float = 0.5) -> list[float]:
        placed = [each.placed(stop, gap, objective_share, of_array) for each, gap in zip(colours, gaps, strict=True)]
        return [each.loss(optics) * cost for each, (optics, cost) in zip(colours, placed, strict=True)]

    tried = _RIM_GAPS[:, None]
    is_near = (tried <= tried.T) & (tried + _DIES_APART * of_array >= tried.T)
    within = np.where(is_near[..., None], list(mapper(losses, tried.repeat(len(colours), 1))), np.inf)
    gaps = _RIM_GAPS[within[np.argmin(within.min(axis=1).sum(axis=1))].argmin(axis=0)]
    shares = (0.5, 0.0, 1.0) if abs(gaps.mean()) > 0.02 else (0.0,)
    share = shares[np.argmin(np.sum(list(mapper(losses, [gaps] * 3, shares)), axis=1)) if shares[1:] else 0]
    best = [each.placed(stop, gap, share, of_array)[0] for each, gap in zip(colours, gaps, strict=True)]
    na = float(np.mean([each.objective_na for each in best]))
    tilt_na = np.mean([each.tilt_na for each in best], axis=0)
    return [
        replace(each, objective_na=na, illumination_na=each.illumination_na * na / each.objective_na, tilt_na=tilt_na)
        for each in best
    ]


def _roughly_fitted(colours: list[_Colour], optics: list[Optics], fields: np.ndarray | None = None) -> _Account:
    is_smooth, slack_na = optics[0].sees_only_slopes, _SLACK * optics[0].objective_na
    joint = JointFit(optics, [each.view for each in colours], Parameters(optics, 1, _ROUGHLY))
    for _ in range(1 + is_smooth):  # no scan could find its focus, so its slopes are first judged in the wrong one
        fits = start_fields([each.patch for each in colours], joint.optics(), Plan(), slack_na)
        for fit, field in zip(fits, () if fields is None else fields, strict=False):
            fit.start_afresh(field)
        finish_fields(fits, FINE.sites, Plan())
        parts = [Part(fit, [at]) for at, fit in enumerate(fits)]
        joint.measure_curvature(parts)
        joint.advance(parts, _EVALUATIONS)
    upsample = -(-max(fit.transform.size for fit in fits) // SIDE_PX)
    grid = Grid(colours[0].shape, SIDE_PX, upsample, colours[0].view.pixel_um)
    loss, level = sum(fit.model.plain_loss for fit in fits), level_fields(fits, grid)
    return _Account(loss, [each.with_tilt(level.slopes_na.mean(axis=0)) for each in joint.optics()], level.values)
