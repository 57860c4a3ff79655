"""The bench as its frames show it: which LED and colour each frame is, and how those lie against the stop.

One model serves every mistake. The frames are given to LEDs and colours, and the array's pose is fitted to them:
first the inner LEDs' frames, which fit wherever the stop is, and then all.
The description stands unless another reading of the frames fits clearly better.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...numerics.parallel import across_cores
from ...optics.description import Optics
from ...optics.patch import square_side
from ...optics.view import View, view_of
from ..survey.pose import fit_pose
from ..survey.scan import Scanner, with_focus_spread
from ..survey.texture import detail_map, has_texture, richest_window
from ..survey.unlit import with_dead_leds
from .colours import order_by_detail
from .fitting import Fitted, as_complex, as_pairs, fitted, settled
from .parallax import order_by_parallax
from .parting import part
from .placing import CUT, UNCUT, detail_of, place, with_light
from .reading import Reading

CROP_PX = 128
_LEAST_SIDE_PX, _LEAST_INNER_LEDS, _MOST_LEDS = 48, 5, 400
OUT_OF_REACH = (
    f"Wiring and alignment are read from {_LEAST_SIDE_PX} pixels a side or more, and at most {_MOST_LEDS} LEDs: "
    f"{_LEAST_INNER_LEDS} or more well inside the objective's stop, and none far out in the dark field."
)
FITS = 1.0  # the misfit under which a reading is believed
_USUAL_MISFIT, _SUSPECT_MISFIT = 0.15, 0.3  # a field that fits worse than the second may hide a misplaced frame
_SHUFFLED_GAIN = 0.15  # of the outer frames' mean correlation by sorting them, where chance gives up to half of that
_SORTINGS = 6
_MODEL_ERROR_NA = 0.0005  # the standard error of a fit's centre, at the usual misfit and with the outer ring all lit
_RIMLESS_ERROR_NA = 0.004  # in its place, if no light comes from near the pupil's edge


@dataclass(frozen=True)
class Sighting:
    """Its optics are in the described order of colours and LEDs."""

    optics: list[Optics]
    misfit: float
    frame_of: np.ndarray  # [LED]: the frame that shows it
    view_of: np.ndarray  # [colour]: the frames that show it
    is_seen: np.ndarray  # [LED]: whether its frame shows enough to know it by
    parting_na: float  # the standard uncertainty of the offset, and of the turn that the tilt gives the light
    unevenness_na: float  # a further one of that turn, from a surface that is not flat


def can_be_sighted(shape: tuple[int, ...], optics: Optics) -> bool:
    is_array = int(optics.bright_field.sum()) >= _LEAST_INNER_LEDS and len(optics.brightness) <= _MOST_LEDS
    return min(shape) >= _LEAST_SIDE_PX and is_array and not optics.has_dark_field


def _is_lit(view: View) -> bool:
    """Whether its brightest frames stand above the noise of single pixels."""
    return _level(view, _LEAST_INNER_LEDS) > float(np.diff(view.frames[:, ::4], 2).std())


def _level(view: View, count: int) -> float:
    return max(float(np.sort(view.frames.mean(axis=(1, 2)))[-count:].mean()), 1e-9)


class _Sighter:
    def __init__(self, views: list[View], described: list[Optics], may_cut: bool) -> None:
        self._described, self._may_cut, self._is_inner = described, may_cut, described[0].bright_field
        self._own_frames, self._own_colours = np.arange(len(self._is_inner)), np.arange(len(described))
        # Until the order is known, the brightest frames stand for the bright field.
        count = int(self._is_inner.sum())
        self._views = [replace(each, level=_level(each, count)) for each in views]
        details = np.array([detail_of(each) for each in self._views])
        self._details = details / np.maximum(np.sort(details)[:, -count, None], 1e-9)

    def _read(self, frame_of: np.ndarray, colours: np.ndarray, fit: Callable[[list[View]], list[Fitted]]) -> Reading:
        views = [self._views[at].of_leds(frame_of) for at in colours]
        views = [view_of(v.frames, v.clipped, v.pixel_um, each) for v, each in zip(views, self._described, strict=True)]
        return Reading(frame_of, colours, self._details[colours][:, frame_of], fit(views))

    def _inner(self, frame_of: np.ndarray, colours: np.ndarray, turn: complex = 1) -> Reading:
        """A fit of the inner LEDs' frames alone, with the array turned so from its description."""

        def guess(view: View, optics: Optics) -> Optics:
            optics = replace(optics, illumination_na=as_pairs(turn * as_complex(optics.illumination_na)), stop=UNCUT)
            optics = with_light(view, replace(optics, unlit=with_dead_leds(view, optics).unlit | ~self._is_inner))
            return replace(optics, defocus_um=Scanner(view, optics, square_side(view.frames.shape)).best_focus()[0])

        def fit(views: list[View]) -> list[Fitted]:
            return fitted(views, with_focus_spread(across_cores(guess, views, self._described)))

        return self._read(frame_of, colours, fit)

    def _whole(self, inner: Reading, frame_of: np.ndarray) -> Reading:
        """A fit of all frames, from the focus, the astigmatism and the turn that the inner ones have given."""

        def guess(view: View, described: Optics, fit: Fitted) -> Optics:
            leds, found = described.illumination_na, fit.optics
            pose = fit_pose(leds[self._is_inner], found.illumination_na[self._is_inner])
            turned = as_complex(leds) * np.exp(1j * np.radians(pose.rotation_deg))
            optics = with_dead_leds(view, replace(described, illumination_na=as_pairs(turned)))
            optics = replace(optics, defocus_um=found.defocus_um, aberration_rad=found.aberration_rad)
            return optics.with_tilt(np.array(pose.offset_na))

        def fit(views: list[View]) -> list[Fitted]:
            return place(views, with_focus_spread(list(map(guess, views, self._described, inner.fits))), self._may_cut)

        return self._read(frame_of, inner.view_of, fit)

    def _sortings(self, inner: Reading) -> list[Reading]:
        """The field of each order sorts the frames again, until they stay or return to an order that was tried."""
        likeness, is_outer = inner.likeness, ~self._is_inner & inner.is_shown
        order = inner.best_order(likeness)
        gains = (likeness[np.argsort(order), self._own_frames] - likeness.diagonal())[is_outer]
        frame_of = inner.frame_of[order] if gains.sum() > _SHUFFLED_GAIN * len(gains) else inner.frame_of
        readings: list[Reading] = []
        while len(readings) < _SORTINGS and not any((each.frame_of == frame_of).all() for each in readings):
            readings.append(last := self._whole(inner, frame_of))
            is_suspect = last.misfit > _SUSPECT_MISFIT or (frame_of != self._own_frames).any()
            frame_of = frame_of[last.best_order(last.impartial_likeness if is_suspect else last.likeness)]
        return readings

    def best(self) -> Reading:
        by_detail, odds = order_by_detail(self._views, self._described)
        reading = self._best_in(by_detail)
        is_described = (by_detail == self._own_colours).all()
        return reading if is_described else self._best_in(self._own_colours).or_better(reading, odds)

    def _best_in(self, colours: np.ndarray) -> Reading:
        inner = described = self._inner(self._own_frames, colours)
        if other := order_by_parallax([self._views[at] for at in colours], self._described):
            inner = described.or_better(self._inner(other.frame_of, colours, other.turn))
        readings = self._sortings(inner)
        best, first = min(readings, key=lambda each: each.misfit), readings[0]
        if inner is not described or (first.frame_of != self._own_frames).any():
            first = self._whole(described, self._own_frames)
        return first.or_better(best) if best.needs_its_order(self._described[0].opposite_leds) else first


def sight(views: list[View], described: list[Optics], may_cut: bool, crop_px: int = CROP_PX) -> Sighting | None:
    """Of frames that are meant to be in the described order. None if the sample shows nothing to go by."""
    if not can_be_sighted(views[0].frames.shape[1:], described[0]):
        return None
    brightest = replace(described[0], illumination_na=_brightest_as_inner(views[0], described[0]))
    detail = np.sum([detail_map(each.frames[np.argmax(brightest.bright_field)]) for each in views], axis=0)
    window = richest_window(detail, views[0].frames.shape[1:], crop_px)
    views = [each.crop(*window) for each in views]
    if not all(map(_is_lit, views)) or not any(has_texture(each, brightest) for each in views):
        return None
    plain = [replace(each, aberration_rad=np.zeros(0), motion_um=0 * each.motion_um) for each in described]
    plain = [replace(each, brightness=np.ones(len(each.brightness))) for each in plain]
    reading = _Sighter(views, plain, may_cut).best()
    if reading.misfit < FITS and not reading.knows_inner_leds:
        return None
    is_seen = reading.is_sure
    parting = part(fits := settled(reading.fits) if reading.misfit < FITS else reading.fits, may_cut)
    has_rim = any((each.optics.near_pupil_edge & (each.optics.dies.admitted > 0.5)).any() for each in fits)
    rim_light = has_rim * float(np.mean([each.optics.rim_light for each in fits]))
    model_na = min(_MODEL_ERROR_NA / np.sqrt(rim_light + 1e-9), _RIMLESS_ERROR_NA)
    model_na *= max(reading.misfit / _USUAL_MISFIT, 1)
    stop = CUT if parting.is_cut else UNCUT
    return Sighting(
        optics=[replace(each.optics, tilt_na=as_pairs(parting.tilt_na), stop=stop) for each in fits],
        misfit=reading.misfit,
        frame_of=reading.frame_of,
        view_of=reading.view_of,
        is_seen=is_seen,
        parting_na=float(np.hypot(parting.uncertainty_na, model_na)),
        unevenness_na=float(np.mean([each.slope_error_na for each in fits])),
    )


def _brightest_as_inner(view: View, optics: Optics) -> np.ndarray:
    """Directions by which the bright field is the brightest frames, whichever LEDs those are."""
    directions = np.zeros_like(optics.illumination_na)
    directions[np.argsort(-view.mean_intensity)] = optics.illumination_na[np.argsort(optics.led_na)]
    return directions
