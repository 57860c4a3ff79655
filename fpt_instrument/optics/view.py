"""One colour's frames over a small region, as they come from a capture."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays.memory import HOST
from .description import Optics
from .patch import Patch, make_patch
from .stop import PUT_OUT

Window = tuple[slice, slice]  # rows, columns
_UNEVEN_BACKGROUND = 1.4  # the mean over LEDs, against the least


def centre_of(window: Window) -> np.ndarray:
    """As (x, y)."""
    return np.array([(axis.start + axis.stop - 1) / 2 for axis in window[::-1]])


@dataclass(frozen=True)
class View:
    frames: np.ndarray  # [led, y, x], float32, dark level removed
    clipped: np.ndarray | None
    pixel_um: float
    level: float  # counts in a typical bright-field pixel

    def floor(self, optics: Optics) -> float:
        """Added under the square root. It tames the darkest pixels, where the model is least exact,
        but must stay below the signal of dark-field frames."""
        return 1e-4 if optics.has_dark_field else 0.05

    def patch(self, optics: Optics, density: float = 1.0, side_px: int | None = None, like: np.ndarray = HOST) -> Patch:
        """On the device that holds `like`."""
        frames = self.frames, self.clipped, optics, self.pixel_um, self.level
        return make_patch(*frames, floor=self.floor(optics), side_px=side_px, density=density, like=like)

    def noise(self, optics: Optics) -> float:
        """The variance of a patch's amplitudes that is due to noise.

        The optics put nothing at the pixel pitch, so high differences along both axes see only noise.
        """
        frame = self.frames[np.argmax(optics.bright_field), :256, :256] / self.level
        amplitude = np.sqrt(np.maximum(frame, 0) + self.floor(optics))
        differences = np.diff(np.diff(amplitude, 3, axis=0), 3, axis=1)
        passed = min(1.0, 4 * optics.objective_na / optics.wavelength_um * self.pixel_um + 0.06) ** 2
        return float(np.median(np.abs(differences)) / (0.6745 * 20)) ** 2 * passed

    @cached_property
    def mean_intensity(self) -> np.ndarray:
        return self.frames.mean(axis=(1, 2)).astype(float) / self.level

    @cached_property
    def extremes(self) -> np.ndarray:
        """[(darkest, brightest), led]: each frame's deepest fringe and its high ground, less what noise adds."""
        some = self.frames[:, ::2, ::2] / np.float32(self.level)
        pairs = self.frames[:, ::8, : self.frames.shape[2] // 2 * 2].reshape(len(some), -1, 2) / np.float32(self.level)
        noise = np.median(np.abs(np.diff(pairs)), axis=(1, 2)) / 0.954
        darkest, middle, brightest = np.percentile(some, (0.1, 50, 85), axis=(1, 2))
        # Shot noise is less in a fringe than on the ground around it.
        darkest += 3.1 * noise * np.sqrt(np.clip(darkest / np.maximum(middle, 1e-6), 0.1, 1)) ** (middle > 4 * noise)
        return np.array([darkest, brightest - noise])

    def background_limits(self, optics: Optics) -> tuple[float, float]:
        """Of the frames' mean background. It adds light, and no more than their darkest parts hold.

        The frames of LEDs that the stop puts out hold nothing else.
        """
        darkest = float(np.sort(self.extremes[0][~optics.unlit])[:3].mean())
        is_shown = np.count_nonzero(optics.dies.admitted < PUT_OUT) >= 3
        return min(darkest, 0.8 * darkest * is_shown), _UNEVEN_BACKGROUND * max(darkest, 0.0) + 0.01

    def of_leds(self, leds: np.ndarray) -> Self:
        return replace(self, frames=self.frames[leds], clipped=None if self.clipped is None else self.clipped[leds])

    def crop(self, rows: slice, columns: slice) -> Self:
        clipped = None if self.clipped is None else self.clipped[:, rows, columns]
        return replace(self, frames=self.frames[:, rows, columns], clipped=clipped)


def view_of(frames: np.ndarray, clipped: np.ndarray | None, pixel_um: float, optics: Optics) -> View:
    lit = optics.bright_field
    level = float(np.mean([frames[led].mean() for led in np.flatnonzero(lit)]) / optics.brightness[lit].mean())
    return View(frames, clipped, pixel_um, level if level > 0 else max(float(frames.std()), 1e-30))
