"""One look at how far a sample is from focus: five LEDs in two colours, and a fraction of a second's work."""

from typing import Literal, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ..bench.survey.scan import CLEAR_MINIMUM, CROP_PX, Scanner
from ..bench.survey.texture import CELL_PX, detail_map, has_texture, richest_window
from ..devices import Instrument
from ..errors import InputError
from ..optics.description import Optics
from ..optics.view import View, Window, view_of
from ..pipeline.described import profile_optics
from ..profile import Profile
from .exposing import Exposer, NoLightError

_LEDS, _LEAST_LEDS, _LEAST_PX = 5, 3, 32
_REACH_DEPTHS, _STEP_DEPTHS = 7.0, 0.5
_UNKNOWN_OFFSET_DEPTHS = 3.0  # between the colours' foci, at most, where the profile does not say
_GOOD_LEVELS, _LEAST_LEVEL = (0.03, 0.7), 0.002  # of the camera's range
_NEAR_MIDDLE_UM = 150.0


class Look(NamedTuple):
    found: Literal["focus", "blank", "blur"]
    defocus_um: float = 0.0  # midway between the colours; positive if the sample is too near the objective
    offset_um: float = 0.0  # between the colours
    misfit: float = 1.0  # the loss at that defocus, as a share of the usual one


def _telling_leds(optics: Optics) -> list[int]:
    """The innermost, and each time the furthest from those already chosen.

    Opposite ones come last: they shift a grating by whole periods at the same depths, which then look like its focus.
    """
    directions = optics.illumination_na @ (1, 1j)
    inner = np.argsort(np.abs(directions), kind="stable")[: max(optics.bright_field.sum(), _LEDS)]
    places, chosen = directions[inner] - directions[inner[0]], [0]
    while len(chosen) < min(_LEDS, len(inner)):
        apart, from_opposite = (np.abs(places[:, None] + sign * places[chosen]).min(axis=1) for sign in (-1, 1))
        chosen.append(int(np.argmax(np.where(from_opposite < 0.2 * np.abs(places), apart / 100, apart))))
    return inner[chosen].tolist()


class FocusMeter:
    """It looks through the profile's region, at the richest part near its middle."""

    def __init__(self, instrument: Instrument, profile: Profile) -> None:
        if len(profile.leds.nominal_na) < _LEAST_LEDS or min((profile.camera.roi or (_LEAST_PX,) * 4)[2:]) < _LEAST_PX:
            raise InputError(f"Focusing needs {_LEAST_LEDS} LEDs, and a region of {_LEAST_PX} pixels a side.")
        self._exposer, self._profile = Exposer(instrument, profile), profile
        optics = profile_optics(profile)
        self._colours = sorted({int(np.argmax(profile.wavelength_nm)), int(np.argmin(profile.wavelength_nm))})
        self._leds = _telling_leds(optics[0])
        self._optics = [optics[colour].of_leds(np.array(self._leds)) for colour in self._colours]
        self.depth_um = float(np.mean([each.depth_of_field_um for each in self._optics]))
        self.reach_um = _REACH_DEPTHS * self.depth_um
        stated = profile.optics.chromatic_focal_offset_um
        offset_um = np.ptp(profile.calibration.defocus_um) if profile.calibration else stated
        self._most_offset_um = _UNKNOWN_OFFSET_DEPTHS * self.depth_um if offset_um is None else abs(offset_um)
        self._exposure_ms: dict[int, float] = {}
        self._dark = np.zeros((0, 0))

    def _meter(self) -> None:
        self._exposure_ms = {colour: self._exposer.exposure_ms(colour) for colour in self._colours}
        self._dark = self._exposer.pixels(None, 0, max(self._exposure_ms.values()))

    def _frame(self, led: int, colour: int) -> np.ndarray:
        return self._exposer.pixels(led, colour, self._exposure_ms[colour])

    def _level(self, frame: np.ndarray) -> float:
        counts = np.percentile(frame[::8, ::8].astype(np.float32) - self._dark[::8, ::8], 80)
        return float(counts) / self._exposer.instrument.camera.saturation_level

    def lit_frame(self) -> np.ndarray:
        """Under the innermost LED, or a `NoLightError`. The exposure is found again only if the last does not suit."""
        self._exposer.instrument.camera.set_roi(self._profile.camera.roi)
        colour = self._colours[0]
        is_fixed = self._profile.colours[colour].exposure_ms or self._profile.camera.exposure_ms
        frame = self._frame(self._leds[0], colour) if self._exposure_ms else None
        if frame is None or not (is_fixed or _GOOD_LEVELS[0] < self._level(frame) < _GOOD_LEVELS[1]):
            self._meter()
            frame = self._frame(self._leds[0], colour)
        if self._level(frame) < _LEAST_LEVEL:
            raise NoLightError("The camera sees no light. Check the sample and the light path, or run `fpt doctor`.")
        return frame

    def _window(self, first: np.ndarray, second: np.ndarray) -> Window:
        """What two LEDs show alike, such as shading, tells nothing of focus."""
        detail = detail_map(np.subtract(first, second, dtype=np.float32))
        y, x = ((np.arange(count) - (count - 1) / 2) * CELL_PX * self._profile.pixel_size_um for count in detail.shape)
        nearness = 1 / (1 + (x**2 + y[:, None] ** 2) / _NEAR_MIDDLE_UM**2)
        return richest_window(np.maximum(detail - detail.min(), 0) * nearness, first.shape, CROP_PX)

    def _views(self) -> list[View]:
        instrument = self._exposer.instrument
        try:
            first = self.lit_frame(), self._frame(self._leds[1], self._colours[0])
            window, shots = self._window(*first), [(led, colour) for colour in self._colours for led in self._leds]
            crops = [each[window] for each in first] + [self._frame(*shot)[window].copy() for shot in shots[2:]]
        finally:
            instrument.darken()
        raw, dark = np.reshape(crops, (len(self._colours), -1, *crops[0].shape)), self._dark[window].astype(np.float32)
        return [
            view_of(frames - dark, frames >= instrument.camera.saturation_level, self._profile.pixel_size_um, optics)
            for frames, optics in zip(raw, self._optics, strict=True)
        ]

    def look(self) -> Look:
        views = self._views()
        if not any(map(has_texture, views, self._optics)):
            return Look("blank")
        grid = self.depth_um * np.arange(-_REACH_DEPTHS, _REACH_DEPTHS + _STEP_DEPTHS / 2, _STEP_DEPTHS)
        with threadpool_limits(1):
            scanners = list(map(Scanner, views, self._optics))
            shares = [losses / np.median(losses) for losses in (each.losses(grid) for each in scanners)]
            # A grating repeats in depth at another distance in each colour, so the two are searched together.
            is_possible = np.abs(grid[:, None] - grid) <= self._most_offset_um + _STEP_DEPTHS * self.depth_um
            misfits = np.where(is_possible, np.sqrt(shares[0][:, None] * shares[-1]), np.inf)
            best = np.unravel_index(np.argmin(misfits), misfits.shape)
            if misfits[best] > CLEAR_MINIMUM:
                return Look("blur")
            found = [each.best_focus(grid[at], 0.7)[0] for each, at in zip(scanners, best, strict=False)]
        return Look("focus", float(np.mean(found)), found[0] - found[-1], float(misfits[best]))
