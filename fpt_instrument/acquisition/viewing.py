"""Frames of a small region for the guides, exposed well even if the LEDs are not wired as described."""

from collections.abc import Iterable

import numpy as np

from ..devices import Camera, Instrument
from ..optics.hot_pixels import mend_hot_pixels
from ..optics.view import View
from ..profile import Profile
from .exposing import Exposer

GLANCE_MS = 20.0
_MOST_GLANCES = 64


def set_middle(camera: Camera, profile: Profile, side_px: int) -> None:
    """Of the profile's region."""
    left, top, width, height = profile.camera.roi or (0, 0, *camera.sensor_size)
    across, down = min(width, side_px), min(height, side_px)
    camera.set_roi((left + (width - across) // 2, top + (height - down) // 2, across, down))


class Viewer(Exposer):
    """It meters on the brightest LED, since the one that is described as the centre may lie beyond the stop."""

    def __init__(self, instrument: Instrument, profile: Profile) -> None:
        super().__init__(instrument, profile)
        self._metered_led = super().centre_led
        self._exposures: dict[int, tuple[float, np.ndarray]] = {}

    @property
    def centre_led(self) -> int:
        return self._metered_led

    def glance(self, leds: Iterable[int], colour: int) -> np.ndarray:
        """Each LED's mean counts above dark, in a brief exposure. NaN where its chip finds no LED."""
        exposure_ms = min(self.profile.camera.exposure_ms or GLANCE_MS, GLANCE_MS)
        counts = [np.nan if self.is_open(led, colour) else self.pixels(led, colour, exposure_ms).mean() for led in leds]
        return np.asarray(np.array(counts) - self.pixels(None, colour, exposure_ms).mean())

    def is_open(self, led: int, colour: int) -> bool:
        self.instrument.leds.light(led, colour)
        return self.instrument.leds.fault() == "open"

    def exposure(self, colour: int, leds: np.ndarray) -> tuple[float, np.ndarray]:
        """And the dark frame that goes with it. Both are found once."""
        if colour not in self._exposures:
            if not (self.profile.colours[colour].exposure_ms or self.profile.camera.exposure_ms):
                some = leds[np.argsort(np.hypot(*self.profile.leds.nominal_na[leds].T), kind="stable")[:_MOST_GLANCES]]
                self._metered_led = int(some[np.argmax(np.nan_to_num(self.glance(some.tolist(), colour)))])
            exposure_ms = self.exposure_ms(colour)
            self._exposures[colour] = exposure_ms, self.pixels(None, colour, exposure_ms)
        return self._exposures[colour]

    def view(self, colour: int, leds: np.ndarray, skipped: Iterable[int] = ()) -> View:
        """Its level is that of the brightest frames. Those of `skipped` LEDs are black."""
        exposure_ms, dark = self.exposure(colour, leds)
        raw = np.stack([dark if led in skipped else self.pixels(led, colour, exposure_ms) for led in leds.tolist()])
        return view_above(raw, dark, self.instrument.camera.saturation_level, self.profile.pixel_size_um)

    def views(self, leds: np.ndarray) -> list[View]:
        """In every colour. The LEDs are off afterwards."""
        try:
            return [self.view(colour, leds) for colour in range(len(self.profile.colours))]
        finally:
            self.instrument.darken()


def view_above(raw: np.ndarray, dark: np.ndarray, saturation_level: float, pixel_um: float) -> View:
    frames, clipped = raw.astype(np.float32) - np.float32(np.median(dark)), raw >= saturation_level
    mend_hot_pixels(frames, clipped)
    level = float(np.sort(frames.mean(axis=(1, 2)))[-5:].mean())
    return View(frames, clipped if clipped.any() else None, pixel_um, max(level, 1e-3))
