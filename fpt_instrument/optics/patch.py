"""A piece of the frames, set in a larger square and resampled to no finer than the optics need.

Frames are not periodic, so the square has a margin in which nothing is measured.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..arrays.memory import HOST, on_host, placed, selected, zeros
from ..arrays.sizes import BLOCK, fast_size
from .description import Optics
from .resampling import resampler

MARGIN_PX = 16
COARSE_DENSITY = 0.75  # any sparser, and a fit can hide speckle between the samples
_LEDS_AT_ONCE = 5  # what fits in cache


@dataclass(frozen=True)
class Patch:
    """One colour's frames as the solver takes them; intensity 1 is a typical bright-field level.

    Whatever is fitted to them runs on the device that holds `measured`. The properties are on the host.
    """

    side_px: int  # of the square, in camera pixels
    pixel_um: float
    measured: np.ndarray  # [led, y, x]: sqrt(intensity + floor), 0 where unknown
    floor: float

    @property
    def side_um(self) -> float:
        return self.side_px * self.pixel_um

    @property
    def samples(self) -> int:
        return int(self.measured.shape[2])

    @property
    def intensity(self) -> np.ndarray:
        """[led, y, x], with the floor."""
        return on_host(self.measured) ** 2

    @property
    def known(self) -> np.ndarray:
        """[y, x]: where every frame was measured."""
        return on_host(self.measured.min(axis=0) > 0)

    @cached_property
    def covered(self) -> np.ndarray:
        """[y, x]: where any was."""
        return on_host(self.measured.max(axis=0) > 0)

    def mean_amplitude(self, leds: np.ndarray) -> np.ndarray:
        """[y, x], over a mask of LEDs."""
        return on_host(selected(self.measured, leds).mean(axis=0))

    @cached_property
    def contrast_power(self) -> np.ndarray:
        """Squared departure of the measured amplitude from each frame's mean, averaged over LEDs: [y, x]."""
        total = zeros(self.measured.shape[1:], like=self.measured)
        for frame in self.measured:
            known = (frame > 0).astype(np.float32)
            total += np.square(frame - frame.sum() / np.maximum(known.sum(), 1)) * known
        return on_host(total) / np.float32(len(self.measured))


def square_side(shape: tuple[int, ...]) -> int:
    return fast_size(max(shape[-2:]) + 2 * MARGIN_PX)


def inset(side_px: int, length: int) -> int:
    """Where in the square the first measured pixel lies."""
    return (side_px - length) // 2


def pupil_band(optics: Optics, side_um: float, slack_na: float = 0.0) -> int:
    return BLOCK * int(np.ceil((2 * (optics.objective_na + slack_na) / optics.wavelength_um * side_um + 2) / BLOCK))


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
    like: np.ndarray = HOST,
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
    measured = zeros((len(frames), samples, samples), like=like)
    for first in range(0, len(frames), _LEDS_AT_ONCE):
        leds = slice(first, first + _LEDS_AT_ONCE)
        intensity = columns.across(rows.down(placed(frames[leds], like)))
        intensity *= np.float32(1 / level)
        intensity += np.float32(floor)
        np.sqrt(np.maximum(intensity, np.float32(floor / 4), out=intensity), out=intensity)
        if clipped is not None and clipped[leds].any():
            spoilt = ndimage.maximum_filter(clipped[leds], (1, 3, 3))[:, rows.nearest][..., columns.nearest]
            intensity *= placed(~spoilt, like, bool)
        measured[leds, rows.samples, columns.samples] = intensity
    return Patch(side_px, pixel_um, measured, floor)
