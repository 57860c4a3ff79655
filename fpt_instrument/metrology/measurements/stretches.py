"""A line across a map, divided into stretches by the rules that divide a scene."""

from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ..height_map import HeightMap
from ..requests import Line
from ..scene.division import divide
from ..scene.ground import ROUGHNESS_TIMES, ground_of
from ..scene.slopes import spread_of
from .profiles import averaged, distances_um, line_pixels

_LEAST_STEP_NM, _LEAST_SHARE = 3.0, 0.05  # the second of the line's whole relief
_LEAST_SAMPLES, _STRIP_ROWS = 8, 5


class Cut(NamedTuple):
    distance_um: np.ndarray
    height_nm: np.ndarray  # over the ground's form
    reliable: np.ndarray
    pixels: np.ndarray  # flat indices, along its middle
    roughness_nm: float
    bounds_um: np.ndarray  # its ends, and the edges between its stretches
    levels_nm: np.ndarray  # of each stretch


def cut_along(heights: HeightMap, line: Line, width_um: float) -> Cut:
    rows, columns = line_pixels(heights, line, width_um)
    if len(rows) < _LEAST_SAMPLES:
        raise InputError("The line is too short to hold a step. Draw it across the feature, with ground on both sides.")
    ground, middle = ground_of(heights), rows.shape[1] // 2
    z, reliable = averaged(
        heights.relief_nm[rows, columns] - ground.form.at(rows, columns), heights.doubt[rows, columns] == 0
    )
    x = distances_um(line, len(z))
    grains = max(width_um / np.sqrt(ground.grain_um2), 1)
    noise = spread_of(np.diff(z, 2)) / np.sqrt(6) / 2
    roughness = max(ground.roughness_nm / np.sqrt(grains), noise)
    # Long waves may have carried the ground off its form here.
    near_ground = np.abs(z) <= max(ROUGHNESS_TIMES * ground.waviness_nm, _LEAST_STEP_NM)
    z = z - (np.median(z[near_ground]) if near_ground.sum() > 3 else 0)
    z -= 0 if ground.is_flat else ground.waves_at(rows[:, middle], columns[:, middle])
    least = max(
        _LEAST_STEP_NM, ROUGHNESS_TIMES * noise, ground.least_nm / np.sqrt(grains), _LEAST_SHARE * float(np.ptp(z))
    )
    division = divide(np.tile(z.astype(np.float32), (_STRIP_ROWS, 1)), least, ground.is_flat)
    starts = np.r_[0, 1 + np.flatnonzero(np.diff(division.cells[0].astype(int)))]
    starts, levels = _distinct(z, starts, least)
    edges = [_crossing(x, z, at, (levels[index] + levels[index + 1]) / 2) for index, at in enumerate(starts[1:])]
    pixels = rows[:, middle] * heights.shape[1] + columns[:, middle]
    return Cut(x, z, reliable, pixels, float(roughness), np.r_[x[0], edges, x[-1]], levels)


def _distinct(z: np.ndarray, starts: np.ndarray, least_nm: float) -> tuple[np.ndarray, np.ndarray]:
    """Stretches that differ by no more than their own scatter are one. The end of a wall is none."""
    starts = starts[(starts == 0) | ((starts > 1) & (starts < len(z) - 1))]
    while True:
        parts = np.split(z, starts[1:])
        levels = np.array([np.median(part) for part in parts])
        inner = [part[len(part) // 4 : len(part) - len(part) // 4] for part in parts]
        scatter = np.array([spread_of(part - np.median(part)) for part in inner])
        margin = np.abs(np.diff(levels)) / np.maximum(0.75 * least_nm, 3 * np.maximum(scatter[1:], scatter[:-1]))
        if not len(margin) or margin.min() >= 1:
            return starts, levels
        starts = np.delete(starts, 1 + margin.argmin())


def _crossing(x: np.ndarray, z: np.ndarray, at: int, level_nm: float) -> float:
    rise = z[at] - z[at - 1]
    share = np.clip((level_nm - z[at - 1]) / rise, 0, 1) if rise else 0.5
    return float(x[at - 1] + share * (x[at] - x[at - 1]))
