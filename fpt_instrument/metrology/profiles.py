"""Line profiles, and step heights after ISO 5436-1."""

from typing import Literal

import numpy as np
from pydantic import BaseModel
from scipy import ndimage

from ..errors import InputError
from ..storage.result import Result

Line = tuple[float, float, float, float]  # x and y of its start, then of its end, in µm

_CHUNK = 256  # samples read at once, so that a diagonal does not load the whole map
_LEAST_RELIABLE = 0.5


class LineProfile(BaseModel):
    distance_um: list[float]
    height_nm: list[float]
    reliable: list[bool]


class StepHeight(BaseModel):
    """Positive for a ridge, or for a single step that rises along the line."""

    step_height_nm: float
    uncertainty_nm: float
    kind: Literal["ridge", "groove", "single step"]
    edges_um: list[float]
    reliable: bool


def line_profile(result: Result, line: Line) -> LineProfile:
    """One sample a pixel, from the nearest pixel: a mean across a step would be a height that is nowhere."""
    x0, y0, x1, y1 = (value / result.pixel_size_um for value in line)
    rows_px, columns_px = result.shape
    if not all(
        -0.5 <= value <= length - 0.5
        for value, length in ((x0, columns_px), (x1, columns_px), (y0, rows_px), (y1, rows_px))
    ):
        size = f"{(columns_px - 1) * result.pixel_size_um:.2f} × {(rows_px - 1) * result.pixel_size_um:.2f}"
        raise InputError(f"The line leaves the map, which runs from 0 to {size} µm.")
    length_px = float(np.hypot(x1 - x0, y1 - y0))
    if length_px < 1:
        raise InputError("The line is shorter than a pixel. Give two different points, in µm.")
    along = np.linspace(0, 1, round(length_px) + 1)
    rows, columns = (
        np.clip(np.rint(a + along * (b - a)).astype(int), 0, n - 1)
        for a, b, n in ((y0, y1, rows_px), (x0, x1, columns_px))
    )
    heights, reliable = [], []
    for start in range(0, len(along), _CHUNK):
        down, across = rows[start : start + _CHUNK], columns[start : start + _CHUNK]
        box, inside = (
            np.s_[down.min() : down.max() + 1, across.min() : across.max() + 1],
            (down - down.min(), across - across.min()),
        )
        heights += result.height_nm[box][inside].astype(float).round(3).tolist()
        reliable += result.reliable[box][inside].tolist()
    return LineProfile(
        distance_um=(along * length_px * result.pixel_size_um).round(4).tolist(), height_nm=heights, reliable=reliable
    )


def step_height(profile: LineProfile) -> StepHeight:
    """Two parallel lines are fitted: to the middle third of the feature, and to the ground on both sides
    from a third of its width away out to one width. A single step is measured from its two sides."""
    x, z, good = np.array(profile.distance_um), np.array(profile.height_nm), np.array(profile.reliable)
    edges, rising = _edges(x, z)
    if len(edges) == 2:
        (left, right), width = edges, edges[1] - edges[0]
        beyond = np.maximum(left - x, x - right)
        feature = np.abs(x - (left + right) / 2) <= max(width / 6, 0.51 * (x[1] - x[0]))
        ground = (beyond >= width / 3) & (beyond <= max(width, 4 * (x[1] - x[0])))
        if not (ground[x < left].any() and ground[x > right].any()):
            raise InputError(f"The line must run at least {width / 3:.1f} µm past the feature on both sides.")
    else:
        gap = min(edges[0] - x[0], x[-1] - edges[0]) / 3
        feature, ground = x > edges[0] + gap, x < edges[0] - gap
    reliable = bool(min(good[feature].mean(), good[ground].mean()) > _LEAST_RELIABLE)
    used = (feature | ground) & (good | (not reliable))
    design = np.stack([np.ones_like(x), x, feature], axis=1)[used]
    fitted = np.linalg.lstsq(design, z[used], rcond=None)[0]
    # Errors of neighbouring pixels go together, so the scatter is not divided by their number.
    uncertainty = np.hypot(np.std(z[used] - design @ fitted), 0.003 * fitted[2])
    kind: Literal["ridge", "groove", "single step"] = (
        "single step" if len(edges) == 1 else "ridge" if rising else "groove"
    )
    return StepHeight(
        step_height_nm=round(fitted[2], 2),
        uncertainty_nm=round(uncertainty, 2),
        kind=kind,
        edges_um=edges,
        reliable=reliable,
    )


def _edges(x: np.ndarray, z: np.ndarray) -> tuple[list[float], bool]:
    """Where the profile crosses halfway between its two levels, and whether it first goes up."""
    if len(z) < 8:
        raise InputError("The line is too short to hold a step. Draw it across the feature, with ground on both sides.")
    level = ndimage.median_filter(z - np.median(np.diff(z)) * np.arange(len(z)), 3, mode="mirror")
    upper = level > (level.min() + level.max()) / 2
    crossings = np.flatnonzero(np.diff(upper))
    if (
        not len(crossings)
        or np.ptp(level)
        < 4 * max(np.median(np.abs(level[side] - np.median(level[side]))) for side in (upper, ~upper)) * 2 + 1
    ):
        raise InputError(
            "There is no clear step along this line. Draw it across one feature, with ground on both sides."
        )
    if len(crossings) > 2:
        raise InputError(f"The line crosses {len(crossings)} edges. Draw it across one feature only.")
    return [round(float(x[at] + x[at + 1]) / 2, 3) for at in crossings], not upper[0]
