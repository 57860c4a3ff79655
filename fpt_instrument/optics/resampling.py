"""Low-pass filtering a frame, less the blur of its pixels, and sampling it more sparsely."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..arrays.memory import placed

_ROLL_OFF = 0.06  # cycles per pixel, above the cutoff
_REACH_PX = 25  # the filter's second zero; beyond it no tap reaches 0.001
_BLOCK = 16
_PIXEL_AREA = 1 / 20  # this much of the second difference undoes the blur of a square pixel


@dataclass(frozen=True)
class Resampler:
    """A banded matrix, as dense blocks: each makes a run of samples from a run of pixels."""

    blocks: list[tuple[slice, slice, np.ndarray]]
    nearest: np.ndarray  # each sample's pixel
    samples: slice  # those of the square's that fall on the frame

    def down(self, frames: np.ndarray) -> np.ndarray:
        out = np.empty_like(frames, shape=(len(frames), len(self.nearest), frames.shape[2]))
        for samples, pixels, taps in self.blocks:
            out[:, samples] = placed(taps, frames) @ frames[:, pixels]
        return out

    def across(self, frames: np.ndarray) -> np.ndarray:
        lines = frames.reshape(-1, frames.shape[2])
        out = np.empty_like(lines, shape=(len(lines), len(self.nearest)))
        for samples, pixels, taps in self.blocks:
            out[:, samples] = lines[:, pixels] @ placed(taps, lines).T
        return out.reshape(*frames.shape[:2], -1)


@lru_cache(maxsize=32)
def resampler(length: int, first_px: float, step_px: float, samples: int, cutoff: float) -> Resampler:
    """For a line of `length` pixels, mirrored at its ends. `first_px` is where the first of the `samples` lies."""
    position = first_px + step_px * np.arange(samples)
    inside = np.flatnonzero((position >= -1e-6) & (position <= length - 1 + 1e-6))
    position = position[inside]
    nearest = np.rint(position).astype(int)
    pixels = nearest[:, None] + np.arange(-_REACH_PX, _REACH_PX + 1)
    apart = pixels - position[:, None]
    width = min(2 * cutoff + _ROLL_OFF, 1.0)
    taps = np.sinc(width * apart) * (np.sinc(_ROLL_OFF * apart + 0.5) + np.sinc(_ROLL_OFF * apart - 0.5))
    taps[:, 1:-1] -= _PIXEL_AREA * np.diff(taps, 2, axis=1)
    mirrored = np.minimum(pixels % (2 * length), (-1 - pixels) % (2 * length))
    matrix = np.zeros((len(position), length), np.float32)
    np.add.at(
        matrix, (np.arange(len(position))[:, None], mirrored), (taps / taps.sum(axis=1, keepdims=True)).astype("f")
    )
    blocks = []
    for start in range(0, len(position), _BLOCK):
        made = slice(start, start + _BLOCK)
        used = slice(int(mirrored[made].min()), int(mirrored[made].max()) + 1)
        blocks.append((made, used, matrix[made, used].copy()))
    return Resampler(blocks, nearest, slice(int(inside[0]), int(inside[-1]) + 1))
