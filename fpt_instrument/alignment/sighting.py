"""The bench as its frames show it: which LED and colour each frame is, and how those lie against the stop.

One model serves every mistake. The frames are given to LEDs and colours, and the array's pose is fitted to them.
The description stands unless another reading of the frames fits clearly better.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from ..calibrate.scan import Scanner, with_focus_spread
from ..calibrate.texture import detail_map, has_texture, richest_window
from ..calibrate.unlit import with_dead_leds
from ..numerics.parallel import across_cores
from ..optics.description import Optics
from ..optics.patch import square_side
from ..optics.view import View, view_of
from .colours import order_by_detail
from .fitting import Fitted, as_complex, as_pairs, fitted
from .parallax import inner_shifts, is_in_order, matched
from .parting import Parting, part
from .placing import CUT, UNCUT, detail_of, misfit_of, place

CROP_PX = 128
_LEAST_SIDE_PX, _LEAST_INNER_LEDS, _MOST_LEDS = 48, 5, 400
OUT_OF_REACH = (
    f"Wiring and alignment are read from {_LEAST_SIDE_PX} pixels a side or more, and at most {_MOST_LEDS} LEDs: "
    f"{_LEAST_INNER_LEDS} or more well inside the objective's stop, and none far out in the dark field."
)
FITS = 1.0  # the misfit under which a reading is believed
_SUSPECT_MISFIT, _POOR_MISFIT = 0.35, 0.7  # other readings may be tried over the first, and are over the second
_CLEARLY_BETTER = 0.75
_LOYALTY = 0.02  # of a correlation: what a frame must gain by going to another LED
_FAINT = 0.1  # of the inner frames' detail: such a frame could be any LED's
_LEAST_LIKENESS, _MOSTLY = 0.4, 0.7
_GROWTH, _BRIGHT, _WELL_WITHIN = (0.35, 0.7, 1.0), 0.25, 0.96  # shares: of the frames, their level, and the NA
_SORTINGS, _REFITS = 3, 2
_RIMLESS_ERROR_NA = 0.004  # in place of the next, if no light comes from near the pupil's edge
_MODEL_ERROR_NA, _USUAL_MISFIT = 0.0005, 0.2  # the standard error of a fit's centre, at that misfit


@dataclass(frozen=True)
class Sighting:
    """Its optics are in the described order of colours and LEDs."""

    optics: list[Optics]
    misfit: float
    frame_of: np.ndarray  # [LED]: the frame that shows it
    view_of: np.ndarray  # [colour]: the frames that show it
    is_seen: np.ndarray  # [LED]: whether its frame shows enough to know it by
    parting_na: float  # the standard uncertainty of the offset, and of the turn that the tilt gives the light


@dataclass(frozen=True)
class _Reading:
    """Frames, as they are given to colours and LEDs, and a fit of them."""

    views: list[View]
    frame_of: np.ndarray
    view_of: np.ndarray
    fits: list[Fitted]

    @property
    def misfit(self) -> float:
        return misfit_of(self.fits)

    def or_better(self, other: "_Reading", odds: float = 1.0) -> "_Reading":
        """`odds` are what else speaks for the other, as a factor on this one's misfit."""
        return other if other.misfit < _CLEARLY_BETTER * odds * self.misfit else self


def can_be_sighted(shape: tuple[int, ...], optics: Optics) -> bool:
    is_array = int(optics.bright_field.sum()) >= _LEAST_INNER_LEDS and len(optics.brightness) <= _MOST_LEDS
    return min(shape) >= _LEAST_SIDE_PX and is_array and not optics.has_dark_field


def _is_lit(view: View) -> bool:
    """Whether its brightest frames stand above the noise of single pixels."""
    return _level(view, _LEAST_INNER_LEDS) > float(np.diff(view.frames[:, ::4], 2).std())


class _Sighter:
    def __init__(self, views: list[View], described: list[Optics], may_cut: bool) -> None:
        self._described, self._may_cut = described, may_cut
        # Until the order is known, the brightest frames stand for the bright field.
        count = int(described[0].bright_field.sum())
        self._views = [replace(each, level=_level(each, count)) for each in views]
        self._side_px = square_side(views[0].frames.shape)
        details = np.array([detail_of(each) for each in self._views])
        self._shown = details / np.maximum(np.sort(details)[:, -count, None], 1e-9) > _FAINT
        self._by_detail, self._odds = order_by_detail(self._views, described)

    def _arranged(self, frame_of: np.ndarray, colours: np.ndarray) -> list[View]:
        views = [self._views[at].of_leds(frame_of) for at in colours]
        pairs = zip(views, self._described, strict=True)
        return [view_of(view.frames, view.clipped, view.pixel_um, each) for view, each in pairs]

    def _focused(self, frame_of: np.ndarray, colours: np.ndarray, optics: list[Optics]) -> list[Optics]:
        pairs = zip(self._arranged(frame_of, colours), optics, strict=True)
        foci_um = across_cores(lambda each: Scanner(each[0], each[1], self._side_px).best_focus()[0], list(pairs))
        return with_focus_spread([replace(each, defocus_um=z) for each, z in zip(optics, foci_um, strict=True)])

    def _placed(self, frame_of: np.ndarray, colours: np.ndarray, optics: list[Optics]) -> _Reading:
        views = self._arranged(frame_of, colours)
        optics = list(map(with_dead_leds, views, optics))
        return _Reading(views, frame_of, colours, place(views, optics, self._may_cut))

    def _likeness(self, reading: _Reading) -> np.ndarray:
        """[LED, frame]: the correlation of each LED's predicted picture with each frame, as they are given now."""
        likeness = np.zeros((len(reading.frame_of),) * 2)
        for fit, at in zip(reading.fits, reading.view_of, strict=True):
            frames, leds = _standardised(fit.frames), as_complex(fit.optics.illumination_na)
            bright, dark = (_standardised(each) @ frames.T for each in fit.pictures(leds))
            shown = self._shown[at, reading.frame_of]
            likeness += np.where(fit.optics.bright_field[:, None], bright, np.maximum(bright, dark)) * shown
        return np.asarray(likeness / np.maximum(self._shown.sum(axis=0), 1)[reading.frame_of])

    def is_sure(self, reading: _Reading) -> np.ndarray:
        """[LED]: whether its frame is like its predicted picture, and no other LED's is more like it."""
        likeness = self._likeness(reading)
        return np.asarray(likeness.diagonal() > np.maximum(likeness.max(axis=0) - _LOYALTY, _LEAST_LIKENESS))

    def knows_inner_leds(self, reading: _Reading) -> bool:
        """A nearly blank sample has a low misfit in any order, so that alone proves nothing."""
        return bool(self.is_sure(reading)[self._described[0].bright_field].mean() > _MOSTLY)

    def is_suspect(self, reading: _Reading) -> bool:
        """Tall steps fit poorly too, but then each frame is still most like its own LED's picture."""
        if reading.misfit > _POOR_MISFIT or not self.knows_inner_leds(reading):
            return True
        if reading.misfit < _SUSPECT_MISFIT:
            return False
        is_shown, likeness = self._shown.all(axis=0)[reading.frame_of], self._likeness(reading)
        is_astray = likeness.diagonal() < likeness.max(axis=0) - _LOYALTY
        return bool(is_astray[is_shown].any()) or not any(map(is_in_order, reading.views, self._described))

    def needs_its_order(self, reading: _Reading) -> bool:
        """On straight lines, LEDs that mirror each other give one picture, and a better fit is then only luck."""
        likeness, frame_of = self._likeness(reading), reading.frame_of
        own, is_shown = likeness.diagonal(), self._shown.any(axis=0)[frame_of]
        for leds in (frame_of, self._described[0].opposite_leds[frame_of]):
            is_moved = is_shown & (leds != np.arange(len(leds)))
            if is_moved.any() and (own - likeness[leds, np.arange(len(leds))])[is_moved].max() < 3 * _LOYALTY:
                return False
        return True

    def _sorted(self, reading: _Reading) -> np.ndarray:
        """Each frame goes to the LED whose predicted picture it is most like."""
        likeness = self._likeness(reading) + _LOYALTY * np.eye(len(reading.frame_of))
        return np.asarray(reading.frame_of[optimize.linear_sum_assignment(-likeness)[1]])

    def _settled(self, reading: _Reading, optics: list[Optics]) -> _Reading:
        for _ in range(_SORTINGS if reading.misfit < 3 * FITS else 0):
            if ((frame_of := self._sorted(reading)) == reading.frame_of).all():
                break
            if (other := self._placed(frame_of, reading.view_of, optics)).misfit > 0.9 * reading.misfit:
                break
            reading = other
        return reading

    def _read(self, frame_of: np.ndarray, colours: np.ndarray, layout: list[Optics]) -> _Reading:
        optics = self._focused(frame_of, colours, layout)
        reading = self._placed(frame_of, colours, optics)
        return reading.or_better(self._settled(reading, optics))

    def _in_best_colours(self, reading: _Reading, layout: list[Optics]) -> _Reading:
        """`reading` has the colours as their finest detail says. The described order is left only on good grounds."""
        own = np.arange(len(layout))
        if (reading.view_of == own).all() or reading.misfit > 3 * FITS:
            return reading
        return self._read(reading.frame_of, own, layout).or_better(reading, self._odds)

    def as_described(self) -> _Reading:
        frame_of = np.arange(len(self._described[0].brightness))
        return self._in_best_colours(self._read(frame_of, self._by_detail, self._described), self._described)

    def _grown(self, frame_of: np.ndarray, colours: np.ndarray, optics: list[Optics]) -> np.ndarray:
        """From the inner LEDs outward, the surest frames first. A fitted frame would vouch for its own place."""
        inner, leds, na = optics[0].bright_field, optics[0].illumination_na, optics[0].objective_na
        # Those that join are bright, so they lie within the stop, wherever the array is.
        within = leds * np.minimum(1, _WELL_WITHIN * na / np.maximum(optics[0].led_na, 1e-9))[:, None]
        within, is_fitted = np.where(optics[0].near_pupil_edge[:, None], within, leds), inner
        for share in _GROWTH:
            views = self._arranged(frame_of, colours)
            guesses = [
                replace(
                    each,
                    illumination_na=within,
                    brightness=np.maximum(view.mean_intensity, 0.1),
                    stop=UNCUT,
                    unlit=~is_fitted,
                )
                for view, each in zip(views, optics, strict=True)
            ]
            likeness = self._likeness(_Reading(views, frame_of, colours, fitted(views, guesses)))
            order = optimize.linear_sum_assignment(-likeness)[1]
            is_bright = np.min([each.mean_intensity for each in views], axis=0)[order] > _BRIGHT
            sureness = likeness[np.arange(len(order)), order] * (optics[0].near_pupil_edge & is_bright)
            frame_of, is_fitted = frame_of[order], inner.copy()
            is_fitted[np.argsort(-sureness)[: int(np.ceil(share * np.count_nonzero(sureness > 0)))]] = True
        return frame_of

    def from_scratch(self) -> _Reading:
        """The inner LEDs are known by their parallax. The field that they give predicts the other frames."""
        first, colours = self._described[0], self._by_detail
        inner, leds = np.flatnonzero(first.bright_field), as_complex(first.illumination_na)
        shifts = [
            inner_shifts(self._views[at], each, len(inner)) for at, each in zip(colours, self._described, strict=True)
        ]
        chosen, match = min(((each, matched(leds[inner], at)) for each, at in shifts), key=lambda each: each[1].scatter)
        frame_of = np.zeros(len(leds), int)
        frame_of[inner] = chosen[match.points]
        frame_of[~first.bright_field] = np.setdiff1d(np.arange(len(leds)), chosen)
        turned = as_pairs(leds * np.exp(1j * np.angle(match.turn)))
        layout = [replace(each, illumination_na=turned) for each in self._described]
        frame_of = self._grown(frame_of, colours, self._focused(frame_of, colours, layout))
        return self._in_best_colours(self._read(frame_of, colours, layout), layout)

    def refined(self, reading: _Reading) -> tuple[_Reading, Parting]:
        """Offset and tilt are parted, which lights the outer LEDs better, and the fit goes on."""
        parting = part(reading.fits, self._may_cut)
        for _ in range(_REFITS if reading.misfit < 2 * FITS else 0):
            fits = fitted(reading.views, [_parted(each.optics, parting) for each in reading.fits], reading.fits)
            if misfit_of(fits) > 1.05 * reading.misfit:
                break
            has_settled, reading = misfit_of(fits) > 0.9 * reading.misfit, replace(reading, fits=fits)
            parting = part(fits, self._may_cut)
            if has_settled:
                break
        return reading, parting


def _level(view: View, count: int) -> float:
    return max(float(np.sort(view.frames.mean(axis=(1, 2)))[-count:].mean()), 1e-9)


def _standardised(frames: np.ndarray) -> np.ndarray:
    frames = frames - frames.mean(axis=1, keepdims=True)
    return np.asarray(frames / (np.linalg.norm(frames, axis=1, keepdims=True) + 1e-12))


def _parted(optics: Optics, parting: Parting) -> Optics:
    return replace(optics, tilt_na=as_pairs(parting.tilt_na), stop=CUT if parting.is_cut else UNCUT)


def sight(views: list[View], described: list[Optics], may_cut: bool) -> Sighting | None:
    """Of frames that are meant to be in the described order. None if the sample shows nothing to go by."""
    if not can_be_sighted(views[0].frames.shape[1:], described[0]):
        return None
    brightest = replace(described[0], illumination_na=_brightest_as_inner(views[0], described[0]))
    detail = np.sum([detail_map(each.frames[np.argmax(brightest.bright_field)]) for each in views], axis=0)
    window = richest_window(detail, views[0].frames.shape[1:], CROP_PX)
    views = [each.crop(*window) for each in views]
    if not all(map(_is_lit, views)) or not any(has_texture(each, brightest) for each in views):
        return None
    plain = [replace(each, aberration_rad=np.zeros(0), motion_um=0 * each.motion_um) for each in described]
    sighter = _Sighter(views, [replace(each, brightness=np.ones(len(each.brightness))) for each in plain], may_cut)
    reading, parting = sighter.refined(sighter.as_described())
    if sighter.is_suspect(reading) and reading.or_better(other := sighter.from_scratch()) is other:
        reading, parting = sighter.refined(other) if sighter.needs_its_order(other) else (reading, parting)
    if reading.misfit < FITS and not sighter.knows_inner_leds(reading):
        return None
    has_rim = any((each.optics.near_pupil_edge & (each.optics.dies.admitted > 0.5)).any() for each in reading.fits)
    model_na = _MODEL_ERROR_NA if has_rim else _RIMLESS_ERROR_NA
    error_na = np.hypot(parting.uncertainty_na, model_na * max(reading.misfit / _USUAL_MISFIT, 1))
    optics, is_seen = [_parted(each.optics, parting) for each in reading.fits], sighter.is_sure(reading)
    return Sighting(optics, reading.misfit, reading.frame_of, reading.view_of, is_seen, float(error_na))


def _brightest_as_inner(view: View, optics: Optics) -> np.ndarray:
    """Directions by which the bright field is the brightest frames, whichever LEDs those are."""
    directions = np.zeros_like(optics.illumination_na)
    directions[np.argsort(-view.mean_intensity)] = optics.illumination_na[np.argsort(optics.led_na)]
    return directions
