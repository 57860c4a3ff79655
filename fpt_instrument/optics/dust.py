"""Dust before the sensor. Its shadow walks with the direction of the light, and so passes for a dent in the sample."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np


class Speck(NamedTuple):
    x_px: float  # from the sensor's centre, under light along the axis
    y_px: float
    walk_px: float  # for each unit of the light's NA
    depth: tuple[float, ...]  # the share of the light that it takes, at 0, 1, 2, … pixels from its centre


def lift_shadows(frames: np.ndarray, specks: Iterable[Speck], directions: np.ndarray, origin_px: np.ndarray) -> None:
    """In place. `directions` is each frame's (x, y), and `origin_px` is where their pixel (0, 0) lies on the sensor."""
    shape = np.array(frames.shape[:0:-1])
    for speck in specks:
        reach = len(speck.depth)
        centres = (speck.x_px, speck.y_px) + speck.walk_px * directions - origin_px
        first = np.maximum(centres.min(axis=0) - reach, 0).astype(int)
        last = np.minimum(centres.max(axis=0) + reach + 1, shape).astype(int)
        if (first < last).all():
            x, y = (np.arange(first[axis], last[axis]) - centres[:, axis, None] for axis in (0, 1))
            depth = np.interp(np.hypot(x[:, None], y[:, :, None]), np.arange(reach + 1), (*speck.depth, 0))
            frames[:, first[1] : last[1], first[0] : last[0]] /= 1 - depth
