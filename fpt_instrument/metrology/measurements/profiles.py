"""Heights along a line."""

import numpy as np

from ...errors import InputError
from ..height_map import HeightMap
from ..records import Record
from ..requests import Line, ProfileRequest
from ..scene.ground import ground_of
from .answer import Answer, Reference

_MOST_STRANDS = 64


class LineProfile(Record):
    distance_um: list[float]
    height_nm: list[float | None]  # None where the map has no point
    reliable: list[bool]


class Profile(LineProfile, Answer):
    pass


def line_pixels(heights: HeightMap, line: Line, width_um: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """Rows and columns, [along, across]."""
    (across, down), (rows_px, columns_px) = heights.pitch_um, heights.shape
    start, end = complex(*line[:2]), complex(*line[2:])
    length_px = float(np.hypot((end - start).real / across, (end - start).imag / down))
    if not length_px >= 1:
        raise InputError("The line is shorter than a pixel. Give two different points, in µm.")
    spare_um = max(width_um - min(across, down), 0)
    strands = min(round(spare_um / min(across, down)) + 1, _MOST_STRANDS)
    aside = 1j * np.linspace(-spare_um / 2, spare_um / 2, strands) * (end - start) / abs(end - start)
    ends = np.array([[start], [end]]) + aside
    x, y = ends.real / across, ends.imag / down
    if min(x.min(), y.min()) < -0.5 or x.max() > columns_px - 0.5 or y.max() > rows_px - 0.5:
        size = f"{(columns_px - 1) * across:.2f} × {(rows_px - 1) * down:.2f}"
        raise InputError(
            f"The line{', with its width,' * bool(spare_um)} leaves the map, which runs from 0 to {size} µm."
        )
    rows, columns = (
        np.clip(np.rint(np.linspace(at[0], at[1], round(length_px) + 1)).astype(int), 0, count - 1)
        for at, count in ((y, rows_px), (x, columns_px))
    )
    return rows, columns


def averaged(height_nm: np.ndarray, reliable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Across a band, over the reliable pixels where they are most; and where they are. Gaps are bridged."""
    mostly = reliable.mean(axis=1) > 0.5
    used = np.isfinite(height_nm) & (reliable | ~mostly[:, None])
    known = np.flatnonzero(used.any(axis=1))
    if not len(known):
        raise InputError("The map has no heights along this line: its points are missing.")
    mean = np.sum(height_nm, axis=1, where=used, dtype=float)[known] / used.sum(axis=1)[known]
    return np.interp(np.arange(len(used)), known, mean), mostly


def distances_um(line: Line, count: int) -> np.ndarray:
    return np.linspace(0, np.hypot(line[2] - line[0], line[3] - line[1]), count)


def with_gaps(height_nm: np.ndarray, is_missing: np.ndarray) -> list[float | None]:
    return [None if gap else each for each, gap in zip(height_nm.round(3).tolist(), is_missing, strict=True)]


def line_profile(heights: HeightMap, line: Line, width_um: float = 0.0) -> LineProfile:
    """One sample a pixel, from the nearest pixel: a mean along a step would be a height that is nowhere."""
    pixels = line_pixels(heights, line, width_um)
    height, reliable = averaged(heights.relief_nm[pixels], heights.doubt[pixels] == 0)
    is_missing = np.isnan(heights.relief_nm[pixels]).all(axis=1)
    return LineProfile(
        distance_um=distances_um(line, len(height)).round(4).tolist(),
        height_nm=with_gaps(height + heights.offset_nm, is_missing),
        reliable=reliable.tolist(),
    )


def straightened_nm(heights: HeightMap, line: Line) -> np.ndarray:
    """What to add to a profile for the ground's slope between the line and the pixels that stand for it."""
    rows, columns = (each[:, 0] for each in line_pixels(heights, line))
    x, y = (np.linspace(line[axis], line[axis + 2], len(rows)) / heights.pitch_um[axis] for axis in (0, 1))
    form = ground_of(heights).form
    return np.asarray(form.at(y, x) - form.at(rows, columns))


def profile_along(heights: HeightMap, request: ProfileRequest) -> Profile:
    is_levelled = request.levelling.form != "none" or bool(heights.ground_um)
    reference = Reference(kind="stored zero", words="the levelled map's zero" if is_levelled else "the map's own zero")
    return Profile(**line_profile(heights, request.line_um, request.width_um), reference=reference)
