"""A map in text: a grid of heights, with or without its axes, or a list of x, y and z."""

import re
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...metrology.height_map import require_size
from .raw import NM_PER_UNIT, RawMap, unit_named
from .text_table import Table, read_table

_UNIT = r"([nuµμmcp]?m|micron|nanometer)s?(?![a-zµ²0-9])"
_JOIN = r"[\s_/(\[:=,;\"]+(?:in\s+)?"
_HEIGHT_UNIT = re.compile(
    rf"(?<![a-z])(?:z|height|heights|höhe|value units?|werteinheiten|z[ -]?units?){_JOIN}{_UNIT}", re.I
)
_LATERAL_UNIT = re.compile(rf"(?<![a-z])x{_JOIN}{_UNIT}", re.I)
_SIZE = r"^\W*(?:{})\s*[:=]\s*([\d.,]+(?:e[+-]?\d+)?)\s*(\S+)\s*$"
_FIELD_WIDTH, _FIELD_HEIGHT, _PIXEL = (
    re.compile(_SIZE.format(names), re.I | re.M) for names in ("width|breite", "height|höhe", "pixel(?: size)?")
)
_TO_METRES = re.compile(r"height conversion factor \(-> m\)\s*=\s*([\d.e+-]+)", re.I)
_MOST_XYZ_COLUMNS, _LEAST_FILLED = 6, 0.05
_LEAST_AXIS = 6  # fewer heights could be evenly spaced by chance


def read_text_map(path: Path) -> RawMap:
    table = read_table(path)
    rows, columns = table.values.shape
    if min(rows, columns) < 3:
        raise InputError(f"{path} holds {rows} × {columns} numbers: a line, and not a map.")
    words = "\n".join([*table.header, *(_first_line(path) if table.has_corner else [])])
    height_unit, lateral_unit = (
        unit_named(found[1]) if (found := pattern.search(words)) else None for pattern in (_HEIGHT_UNIT, _LATERAL_UNIT)
    )
    is_xyz = _is_xyz(table)
    if not is_xyz and (stated := _stated_pitch(words, table.values.shape)):
        factor = _TO_METRES.search(words)
        values = _without_axes(table)[0] if table.has_corner else table.values
        values, height_unit = (values * float(factor[1]), "m") if factor else (values, height_unit)
        return RawMap("a grid in text", values, height_unit, *stated)
    if columns == 3 or is_xyz:
        values, pitch = _gridded(path, _in_xyz_order(table))
        return RawMap("x, y and z in text", values, height_unit, pitch, lateral_unit)
    values, along_axes = _without_axes(table)
    return RawMap("a grid in text", values, height_unit, along_axes, lateral_unit)


def _first_line(path: Path) -> list[str]:
    with path.open("rb") as file:
        return [file.read(100).decode("utf-8", "replace").replace("\0", "")]


def _is_xyz(table: Table) -> bool:
    """Few columns, of which the first repeats its values."""
    rows, columns = table.values.shape
    return columns <= _MOST_XYZ_COLUMNS and rows > 8 * columns and len(np.unique(table.values[:, 0])) < rows / 2


def _in_xyz_order(table: Table) -> np.ndarray:
    letters = [name.strip().lower()[:1] for name in table.names]
    is_named = len(letters) == table.values.shape[1] and {"x", "y", "z"} <= set(letters)
    return table.values[:, [letters.index(each) for each in "xyz"] if is_named else [0, 1, 2]]


def _step(axis: np.ndarray) -> float | None:
    """Of evenly spaced numbers, as far as their rounding allows."""
    step = (axis[-1] - axis[0]) / (len(axis) - 1)
    is_even = step != 0 and np.abs(axis - axis[0] - step * np.arange(len(axis))).max() < 0.25 * abs(step)
    return float(step) if is_even else None


def _without_axes(table: Table) -> tuple[np.ndarray, tuple[float, float] | None]:
    """A first row or column that is evenly spaced, where the last is not, holds positions and not heights."""
    values = table.values
    across, down = _step(values[0, 1:]), _step(values[1:, 0])
    if not (table.has_corner and across and down):
        across = across if values.shape[1] > _LEAST_AXIS and _step(values[-1, 1:]) is None else None
        down = down if len(values) > _LEAST_AXIS and _step(values[1:, -1]) is None else None
    values = values[bool(across) :, bool(down) :]
    if across and down:
        return values[:: int(np.sign(down)), :: int(np.sign(across))], (abs(across), abs(down))
    return values, None


def _stated_pitch(words: str, shape: tuple[int, ...]) -> tuple[tuple[float, float], str] | None:
    """In nm, from a header that gives the pixel or, as Gwyddion's does, the field."""

    def length_nm(pattern: re.Pattern[str]) -> float | None:
        found = pattern.search(words)
        unit = unit_named(found[2]) if found else None
        return float(found[1].replace(",", ".")) * NM_PER_UNIT[unit] if found and unit else None

    if pixel := length_nm(_PIXEL):
        return (pixel, pixel), "nm"
    width, height = length_nm(_FIELD_WIDTH), length_nm(_FIELD_HEIGHT)
    return ((width / shape[1], height / shape[0]), "nm") if width and height else None


def _gridded(path: Path, points: np.ndarray) -> tuple[np.ndarray, tuple[float, float]]:
    """In any order. A point that is left out is a missing one."""
    points = points[np.isfinite(points[:, :2]).all(axis=1)]
    (columns, across), (rows, down) = (_indices(path, points[:, axis]) for axis in (0, 1))
    require_size(shape := (int(rows.max()) + 1, int(columns.max()) + 1), str(path))
    if len(points) < _LEAST_FILLED * shape[0] * shape[1] or len(np.unique(rows * shape[1] + columns)) < len(points):
        raise InputError(f"The points of {path} are scattered, or some are given twice. Export the map on its grid.")
    values = np.full(shape, np.nan)
    values[rows, columns] = points[:, 2]
    return values, (across, down)


def _indices(path: Path, positions: np.ndarray) -> tuple[np.ndarray, float]:
    distinct, which = np.unique(positions, return_inverse=True)
    gaps = np.diff(distinct)
    if len(gaps):
        # Rounding makes the gaps unequal, so steps are counted from one to the next.
        index = np.r_[0, np.cumsum(np.rint(gaps / np.median(gaps[gaps > 1e-3 * np.quantile(gaps, 0.9)])))]
        pitch, first = np.polyfit(index, distinct, 1)
        if index[-1] < 1e7 and np.abs(distinct - first - pitch * index).max() < 0.3 * pitch:
            return index.astype(int)[which], float(pitch)
    raise InputError(f"The points of {path} do not lie on a regular grid of rows and columns. Export the map on one.")
