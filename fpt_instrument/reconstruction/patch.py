"""A piece of the frames, set in a larger square and resampled to no finer than the optics need.

Frames are not periodic, so the square has a margin in which nothing is measured.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import ndimage

from .kernels.fft import fast_size
from .kernels.simd import LANES, aligned_zeros
from .optics import Optics

MARGIN_PX = 16
COARSE_DENSITY = 0.75  # any sparser, and a fit can hide speckle between the samples


@dataclass(frozen=True)
class Patch:
    """One colour's frames as the solver takes them; intensity 1 is a typical bright-field level."""

    side_px: int  # of the square, in camera pixels
    pixel_um: float
    measured: np.ndarray  # [led, x strip, y, lane]: sqrt(intensity + floor), 0 where unknown
    floor: float
    mean_intensity: np.ndarray  # [led]

    @property
    def side_um(self) -> float:
        return self.side_px * self.pixel_um

    @property
    def samples(self) -> int:
        return int(self.measured.shape[2])

    @cached_property
    def contrast_power(self) -> np.ndarray:
        """Squared departure of the measured amplitude from each frame's mean, averaged over LEDs: [y, x]."""
        total = np.zeros(self.measured.shape[1:], np.float32)
        for frame in self.measured:
            known = frame > 0
            total += (frame - np.float32(frame.sum() / max(int(np.count_nonzero(known)), 1))) ** 2 * known
        return as_images(total) / np.float32(len(self.measured))


def as_images(strips: np.ndarray) -> np.ndarray:
    """[..., x strip, y, lane] to [..., y, x]."""
    return strips.swapaxes(-3, -2).reshape(*strips.shape[:-3], strips.shape[-2], -1)


def square_side(shape: tuple[int, ...]) -> int:
    return fast_size(max(shape[-2:]) + 2 * MARGIN_PX)


def inset(side_px: int, length: int) -> int:
    """Where in the square the first measured pixel lies."""
    return (side_px - length) // 2


def pupil_band(optics: Optics, side_um: float) -> int:
    return LANES * int(np.ceil((2 * optics.objective_na / optics.wavelength_um * side_um + 2) / LANES))


def make_patch(
    frames: np.ndarray,
    clipped: np.ndarray | None,
    optics: Optics,
    pixel_um: float,
    level: float,
    *,
    floor: float,
    side_px: int | None = None,
    shift_px: tuple[float, float] = (0.0, 0.0),
    density: float = 1.0,
) -> Patch:
    """`shift_px` is where this colour shows the sample, relative to the first, as (x, y).

    A `density` below 1 undersamples the intensity. That averages less noise, but biases nothing,
    because the model is compared at the same points.
    """
    side_px = side_px or square_side(frames.shape)
    cutoff = 2 * optics.objective_na / optics.wavelength_um * pixel_um
    samples = fast_size(max(min(1.65 * cutoff * density, 1.0) * side_px, pupil_band(optics, side_px * pixel_um)))
    count, height, width = frames.shape
    down, rows, top = _resampler(height, side_px, samples, round(shift_px[1], 3), round(cutoff, 4))
    across, columns, left = _resampler(width, side_px, samples, round(shift_px[0], 3), round(cutoff, 4))
    measured = aligned_zeros(count, samples // LANES, samples, LANES)
    image, mean_intensity = np.zeros((samples, samples), np.float32), np.zeros(count)
    inner = image[top : top + len(rows), left : left + len(columns)]
    for led in range(count):
        intensity = down @ frames[led].astype(np.float32, copy=False) @ across.T
        intensity *= np.float32(1 / level)
        mean_intensity[led] = intensity.mean()
        np.sqrt(np.maximum(intensity + np.float32(floor), np.float32(floor / 4)), out=inner)
        if clipped is not None and clipped[led].any():
            inner[ndimage.maximum_filter(clipped[led], 3)[np.ix_(rows, columns)]] = 0
        measured[led] = image.reshape(samples, -1, LANES).swapaxes(0, 1)
    return Patch(side_px, pixel_um, measured, floor, mean_intensity)


@lru_cache(maxsize=32)
def _resampler(length: int, side: int, samples: int, shift: float, cutoff: float) -> tuple[np.ndarray, np.ndarray, int]:
    """A matrix that low-passes a line and samples it; each sample's nearest pixel; the first sample."""
    position = np.arange(samples) * side / samples - inset(side, length) + shift
    inside = np.flatnonzero((position >= -1e-6) & (position <= length - 1 + 1e-6))
    frequency = np.arange(length) / (2 * length)
    passed = np.clip((cutoff + 0.06 - frequency) / 0.06, 0, 1) * np.where(frequency > 0, 2, 1) / length
    analysis = np.cos(2 * np.pi * np.outer(frequency, np.arange(length) + 0.5))
    synthesis = np.cos(2 * np.pi * np.outer(position[inside] + 0.5, frequency)) * passed
    return (synthesis @ analysis).astype(np.float32), np.rint(position[inside]).astype(int), int(inside[0])
