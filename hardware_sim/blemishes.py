"""What a room and a camera add to a picture: stray light, dust, a black level, and uneven and hot pixels."""

from functools import cached_property

import numpy as np

from fpt_instrument.profile import Roi

from .bench import Bench
from .options import Simulation

_WINDOW_PX = 40  # the dust lies this far before the sensor, so its shadow moves with the LED


class Blemishes:
    """They belong to the bench, and follow its seed."""

    def __init__(self, options: Simulation, bench: Bench) -> None:
        random, self._bench, self._options = np.random.default_rng([options.seed, 2]), bench, options
        self._stray = (
            options.stray_light * random.lognormal(-0.03, 0.25, bench.brightness.shape) * (bench.brightness > 0)
        )
        self._stray_slope = random.normal(0, 0.5, (*bench.brightness.shape, 2)) / max(bench.sensor_px)
        self._specks = random.uniform((0, 0, 4, 0.05), (*bench.sensor_px, 15, 0.3), (options.dust_specks, 4))
        hot = int(options.hot_pixel_share * np.prod(bench.sensor_px))
        self._hot = random.integers((0, 0, 150), (*bench.sensor_px, 3000), (hot, 3))

    def spoil(self, irradiance: np.ndarray, colour: int, led: int, roi: Roi) -> np.ndarray:
        left, top, width, height = roi
        x, y = left + np.arange(width), top + np.arange(height)[:, None]
        if self._options.stray_light:
            (slope_x, slope_y), (across, down) = self._stray_slope[colour, led], self._bench.sensor_px
            glow = np.exp(slope_x * (x - across / 2)) * np.exp(slope_y * (y - down / 2))
            irradiance = irradiance + (self._stray[colour, led] * glow).astype(np.float32)
        walk = _WINDOW_PX * self._bench.illumination_na[colour, led]
        for speck_x, speck_y, radius, depth in self._specks + (*walk, 0, 0):
            columns = slice(*np.clip((int(speck_x - 2 * radius) - left, int(speck_x + 2 * radius) - left), 0, width))
            rows = slice(*np.clip((int(speck_y - 2 * radius) - top, int(speck_y + 2 * radius) - top), 0, height))
            distance = np.hypot(x[columns] - speck_x, y[rows] - speck_y) / radius
            irradiance[rows, columns] *= 1 - depth / (1 + distance**8)
        if self._options.response_spread:
            irradiance = irradiance * self._response[top : top + height, left : left + width]
        return irradiance

    @cached_property
    def _response(self) -> np.ndarray:
        spread = np.random.default_rng([self._options.seed, 4]).standard_normal(self._bench.sensor_px[::-1], np.float32)
        return 1 + np.float32(self._options.response_spread) * spread

    def black(self, roi: Roi) -> np.ndarray | float:
        """The counts that no light gives."""
        if not len(self._hot):
            return self._options.black_level
        left, top, width, height = roi
        x, y, counts = (self._hot - (left, top, 0)).T
        inside = (x >= 0) & (x < width) & (y >= 0) & (y < height)
        black = np.full((height, width), self._options.black_level, np.float32)
        black[y[inside], x[inside]] += counts[inside]
        return black
