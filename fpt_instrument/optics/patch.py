"""A piece of the frames, set in a larger square and resampled to no finer than the optics need.

Frames are not periodic, so the square has a margin in which nothing is measured.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from .description import Optics
from .kernels.fft import fast_size
from .kernels.simd import LANES, aligned_zeros
from .resampling import resampler

MARGIN_PX = 16
COARSE_DENSITY = 0.75  # any sparser, and a fit can hide speckle between the samples
_LEDS_AT_ONCE = 5  # what fits in cache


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

    @property
    def intensity(self) -> np.ndarray:
        """[led, y, x], with the floor."""
        return as_images(self.measured) ** 2

    @property
    def known(self) -> np.ndarray:
        """[y, x]: where every frame was measured."""
        return as_images(self.measured.min(axis=0) > 0)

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


def _as_strips(images: np.ndarray) -> np.ndarray:
    return images.reshape(*images.shape[:-1], -1, LANES).swapaxes(-3, -2)


def square_side(shape: tuple[int, ...]) -> int:
    return fast_size(max(shape[-2:]) + 2 * MARGIN_PX)


def inset(side_px: int, length: int) -> int:
    """Where in the square the first measured pixel lies."""
    return (side_px - length) // 2


def pupil_band(optics: Optics, side_um: float, slack_na: float = 0.0) -> int:
    return LANES * int(np.ceil((2 * (optics.objective_na + slack_na) / optics.wavelength_um * side_um + 2) / LANES))


def make_patch(
    frames: np.ndarray,
    clipped: np.ndarray | None,
    optics: Optics,
    pixel_um: float,
    level: float,
    *,
    floor: float,
    side_px: int | None = None,
    density: float = 1.0,
) -> Patch:
    """A `density` below 1 undersamples the intensity. That averages less noise, but biases nothing,
    because the model is compared at the same points.
    """
    side_px = side_px or square_side(frames.shape)
    cutoff = 2 * optics.objective_na / optics.wavelength_um * pixel_um
    samples = fast_size(max(min(1.65 * cutoff * density, 1.0) * side_px, pupil_band(optics, side_px * pixel_um)))
    step_px = side_px / samples * (1 + optics.growth)  # so that all colours show the sample at one scale
    rows, columns = (
        resampler(length, -inset(side_px, length) - optics.growth * side_px / 2, step_px, samples, round(cutoff, 3))
        for length in frames.shape[1:]
    )
    measured = aligned_zeros(len(frames), samples // LANES, samples, LANES)
    mean_intensity = np.zeros(len(frames))
    for first in range(0, len(frames), _LEDS_AT_ONCE):
        leds = slice(first, first + _LEDS_AT_ONCE)
        intensity = columns.across(rows.down(frames[leds].astype(np.float32, copy=False)))
        intensity *= np.float32(1 / level)
        mean_intensity[leds] = intensity.mean(axis=(1, 2))
        intensity += np.float32(floor)
        np.sqrt(np.maximum(intensity, np.float32(floor / 4), out=intensity), out=intensity)
        if clipped is not None and clipped[leds].any():
            intensity[ndimage.maximum_filter(clipped[leds], (1, 3, 3))[:, rows.nearest][..., columns.nearest]] = 0
        images = np.zeros((len(intensity), samples, samples), np.float32)
        images[:, rows.samples, columns.samples] = intensity
        measured[leds] = _as_strips(images)
    return Patch(side_px, pixel_um, measured, floor, mean_intensity)
