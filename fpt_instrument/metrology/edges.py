"""Where a profile passes from one level to another."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..errors import InputError

_LEAST_STEP_NM, _NOISE_TIMES = 3.0, 8
_RINGING_PX, _RINGING_SHARE = 3, 0.25
_LONGEST_WALL_UM, _FLAT_SHARE = 3.0, 1 / 8


class Edge(NamedTuple):
    at_um: float
    rise_nm: float


def find_edges(x: np.ndarray, z: np.ndarray) -> list[Edge]:
    if len(z) < 8:
        raise InputError("The line is too short to hold a step. Draw it across the feature, with ground on both sides.")
    level = z - np.median(np.diff(z)) * np.arange(len(z))
    return _sharp_edges(x, level) or _gentle_edges(x, ndimage.median_filter(level, 3, mode="mirror"))


def _sharp_edges(x: np.ndarray, z: np.ndarray) -> list[Edge]:
    """Runs of samples that rise, or fall, far faster than the noise, between flat stretches."""
    rises = np.diff(z)
    noise = 1.5 * float(np.median(np.abs(rises)))
    least = max(_LEAST_STEP_NM, _NOISE_TIMES * noise)
    heading = np.sign(rises) * (np.abs(rises) > least / 3)
    bounds = np.r_[0, 1 + np.flatnonzero(np.diff(heading)), len(heading)]
    runs = [(a, b) for a, b in zip(bounds, bounds[1:], strict=False) if heading[a] and abs(z[b] - z[a]) > least]

    def rings(start: int, stop: int) -> bool:
        beside = (abs(z[b] - z[a]) for a, b in runs if a <= stop + _RINGING_PX and b >= start - _RINGING_PX)
        return bool(abs(z[stop] - z[start]) < _RINGING_SHARE * max(beside))

    runs = [(a, b) for a, b in runs if not rings(a, b) and a > 0 and b < len(z) - 1]
    ends = [0, *(at for run in runs for at in run), len(z) - 1]
    flats = [z[a : b + 1] for a, b in zip(ends[::2], ends[1::2], strict=True)]
    edges = []
    for (start, stop), before, after in zip(runs, flats, flats[1:], strict=False):
        rise = float(np.median(after) - np.median(before))
        scatter = max(np.median(np.abs(each - np.median(each))) for each in (before, after))
        if x[stop] - x[start] <= _LONGEST_WALL_UM and abs(rise) > max(least, scatter / _FLAT_SHARE):
            wall = (z[start : stop + 1] - z[start]) / (z[stop] - z[start])
            edges.append(Edge(round(float(np.interp(0.5, wall, x[start : stop + 1])), 3), rise))
    return edges


def _gentle_edges(x: np.ndarray, z: np.ndarray) -> list[Edge]:
    """Where a profile of two levels crosses halfway between them."""
    upper = z > (z.min() + z.max()) / 2
    crossings = np.flatnonzero(np.diff(upper))
    scatter = max(np.median(np.abs(z[side] - np.median(z[side]))) for side in (upper, ~upper) if side.any())
    if not len(crossings) or np.ptp(z) < 1 + scatter / _FLAT_SHARE * (1 if len(crossings) <= 2 else 3):
        raise InputError("There is no clear step along this line. Draw it across a feature, with ground on both sides.")
    rise = float(np.median(z[upper]) - np.median(z[~upper]))
    return [Edge(round(float(x[at] + x[at + 1]) / 2, 3), -rise if upper[at] else rise) for at in crossings]
