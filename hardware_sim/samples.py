"""Things to put under the simulated microscope. Lengths are microns from the centre of the field."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import ndimage


class Feature(NamedTuple):
    x_um: float
    y_um: float
    width_um: float
    length_um: float
    height_nm: float
    amplitude: float = 1.0


class Sample(Protocol):
    def surface(self, x_um: np.ndarray, y_um: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Height in nm and reflected amplitude, as [y, x], on two increasing axes."""


@dataclass(frozen=True)
class Pattern:
    """Rectangles on flat ground; later ones lie over earlier ones."""

    features: Sequence[Feature] = ()
    ground_amplitude: float = 1.0

    def surface(self, x_um: np.ndarray, y_um: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        height = np.zeros((len(y_um), len(x_um)), np.float32)
        amplitude = np.full(height.shape, self.ground_amplitude, np.float32)
        for x, y, width, length, height_nm, feature_amplitude in self.features:
            columns = slice(*np.searchsorted(x_um, (x - width / 2, x + width / 2)))
            rows = slice(*np.searchsorted(y_um, (y - length / 2, y + length / 2)))
            height[rows, columns], amplitude[rows, columns] = height_nm, feature_amplitude
        return height, amplitude


@dataclass(frozen=True)
class HeightMap:
    """A measured or computed surface, centred on the field and continued flat past its edges."""

    height_nm: np.ndarray
    pixel_um: float

    def surface(self, x_um: np.ndarray, y_um: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = (
            axis / self.pixel_um + (n - 1) / 2 for axis, n in zip((y_um, x_um), self.height_nm.shape, strict=True)
        )
        where = np.meshgrid(rows, columns, indexing="ij")
        height = ndimage.map_coordinates(self.height_nm, where, np.float32, order=1, mode="nearest")
        return height, np.ones_like(height)


@dataclass(frozen=True)
class Lattice:
    """A pitch standard: square posts over the whole field, a little askew as anything put down by hand is."""

    pitch_um: float
    height_nm: float
    turn_rad: float = 0.12

    def surface(self, x_um: np.ndarray, y_um: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cells = (x_um + 1j * y_um[:, None]) * np.exp(-1j * self.turn_rad) / self.pitch_um
        height = np.float32(self.height_nm) * ((cells.real % 1 < 0.5) & (cells.imag % 1 < 0.5))
        return height, np.ones_like(height)


def strips() -> Pattern:
    """The paper's simulated sample: six strips 1 µm wide and ten 2 µm wide."""
    narrow = [
        Feature(x, -18, 1, 20, h) for x, h in zip(np.linspace(-30, 30, 6), np.linspace(-592, 592, 6), strict=True)
    ]
    wide = [Feature(x, 18, 2, 20, h) for x, h in zip(np.linspace(-34, 34, 10), np.linspace(-515, 515, 10), strict=True)]
    return Pattern(narrow + wide)


def trenches() -> Pattern:
    """The paper's etched sample, as far as its aspect ratio stays under 0.5."""
    depths = (80, 250, 420, 600, 800, 1000)
    rows = ((-26, 7.88), (0, 4.2), (26, 2.19))
    return Pattern(
        [Feature(13.5 * (i - 2.5), y, width, 15, -depth) for y, width in rows for i, depth in enumerate(depths)]
    )


def pads() -> Pattern:
    """Wide plateaus, two of them half a wave high in one colour, where a solver most easily stalls."""
    places = ((-20, -20, 160), (20, -20, -395), (-20, 20, 100), (20, 20, 550))
    return Pattern([Feature(x, y, 25, 25, height) for x, y, height in places])


def step(height_nm: float = 100.0) -> Pattern:
    """A step standard, with lines to focus on."""
    lines = [Feature(x, y, 3, 9, height_nm) for x in (-28, -14, 0, 14, 28) for y in (-29, 29)]
    return Pattern([Feature(0, 0, 24, 30, height_nm), *lines, *(Feature(x, 0, 10, 3, height_nm) for x in (-29, 29))])


def usaf_elements() -> dict[tuple[int, int], tuple[float, float, float]]:
    """(group, element) to the x and y of its upright bars' centre, and its period."""
    elements = {}
    for group, x in ((8, -22.0), (9, 6.0), (10, 24.0)):
        y = -33.0
        for element in range(1, 7):
            period = 1e3 / 2 ** (group + (element - 1) / 6)
            elements[group, element] = (x, y + 1.25 * period, period)
            y += 2.5 * period + 3.5
    return elements


def usaf() -> Pattern:
    """Groups 8 to 10 of a USAF 1951 target: chrome bars on glass."""
    bars = []
    for x, y, period in usaf_elements().values():
        for offset in (-period, 0, period):
            bars.append(Feature(x + offset, y, period / 2, 2.5 * period, 0))
            bars.append(Feature(x + 3.5 * period, y + offset, 2.5 * period, period / 2, 0))
    return Pattern(bars, ground_amplitude=0.3)


def wafer(half_width_um: float = 640.0) -> Pattern:
    """Seeded lines and pads, one to each 32 µm cell, over the whole field."""
    random, features = np.random.default_rng(2026), []
    centres = np.arange(-half_width_um + 16, half_width_um, 32)
    for y in centres:
        for x in centres:
            sides = [random.choice([1.5, 2, 3, 5, 8, 14]), random.uniform(10, 18)]
            width, length = sides[:: random.choice([1, -1])]
            height = random.choice([1, -1]) * random.uniform(60, 580)
            features.append(Feature(x + random.uniform(-2, 2), y + random.uniform(-2, 2), width, length, height))
    return Pattern(features)
