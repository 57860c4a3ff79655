"""A list of points in text: which column is which, and where each point lies on the grid."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...metrology.height_map import require_size
from .raw import is_named_height, unit_named
from .text_table import Line, Table

_MOST_COLUMNS, _LEAST_FILLED = 12, 0.05
_MOST_OFF_GRID = 0.3  # of a pixel
_FLAGS = re.compile(r"valid|mask|flag|status|\bbad\b", re.I)


class Column(NamedTuple):
    name: str
    role: str = ""  # x, y or z
    unit: str | None = None


def is_list(values: np.ndarray) -> bool:
    """Few columns and many rows, and one column keeps nearly still from row to row, but for a few jumps."""
    rows, columns = values.shape
    if columns > _MOST_COLUMNS or rows <= 8 * columns:
        return False
    for column in values.T:
        gaps = np.diff(np.sort(column[np.isfinite(column)]))
        if len(gaps) and gaps.max() > 0 and np.median(gaps) < 0.1 * gaps.mean() * (columns <= 6) + 1e-300:
            return True
    return False


def named_columns(table: Table, heading: list[Line], count: int) -> tuple[list[Column], list[Line]]:
    """From the last line that names x and y, and one of units below it; and the heading's other lines."""
    for at in range(len(heading) - 1, max(len(heading) - 4, -1), -1):
        names = _names(table, heading[at].text, count)
        if len(names) < count or not {"x", "y"} <= {_column(name).role for name in names[:count]}:
            continue
        below = _names(table, heading[at + 1].text, count) if at + 1 < len(heading) else []
        has_units = len(below) >= count and any(unit_named(each.strip("()[] ")) for each in below)
        columns = [_column(name, below[index] if has_units else "") for index, name in enumerate(names[:count])]
        return columns, heading[:at] + heading[at + 1 + has_units :]
    return [], heading


def _names(table: Table, text: str, count: int) -> list[str]:
    text = text.lstrip("#% ")
    if len(cells := table.cells(text)) >= count and table.separator != " ":
        names = [each.strip() for each in cells]
        given = list(filter(None, names))  # WSxM lines its titles up with doubled tabs
        return given if len(given) == count else names
    return re.findall(r"[^\s,;(\[]+(?:\s*[(\[][^)\]]*[)\]]|\s+in\s+[^\s,;]+)?", text.replace('"', ""))


def _column(name: str, below: str = "") -> Column:
    words = re.findall(r"[^\W_]+", re.sub(r"(?i)^([xyz])(pos|coord)", r"\1 \2", name).lower())
    axes = {"x", "y", "z"} & set(words)
    role = axes.pop() if len(axes) == 1 else ""
    if role != "x" and role != "y":
        role = "z" if is_named_height(name + " height" * bool(role)) else ""
    return Column(name, role, next(filter(None, map(unit_named, [*words[1:], below.strip("()[] ")])), None))


def column_of(path: Path, columns: list[Column], role: str) -> int:
    """Of x or y. A column that counts pixels may stand beside the one of lengths."""
    found = [at for at, each in enumerate(columns) if each.role == role]
    found = [at for at in found if columns[at].unit] or found
    if len(found) > 1:
        names = " and ".join(repr(columns[at].name) for at in found)
        raise InputError(f"{path} has more than one column of {role}: {names}. Keep one.")
    return found[0]


def require_no_flags(path: Path, columns: list[Column], values: np.ndarray) -> None:
    for column, flags in zip(columns, values.T, strict=True):
        if not column.role and _FLAGS.search(column.name) and len(np.unique(flags)) > 1:
            raise InputError(
                f"The column '{column.name}' of {path} marks some points, and it is not known how. "
                "Remove the points that are bad, and that column."
            )


def gridded(path: Path, points: np.ndarray) -> tuple[np.ndarray, tuple[float, float]]:
    """Rows of x, y and z, in any order. A point that is left out is a missing one."""
    points = points[np.isfinite(points[:, :2]).all(axis=1)]
    (columns, across), (rows, down) = (_indices(path, points[:, axis]) for axis in (0, 1))
    require_size(shape := (int(rows.max()) + 1, int(columns.max()) + 1), str(path))
    if len(points) < _LEAST_FILLED * shape[0] * shape[1] or len(np.unique(rows * shape[1] + columns)) < len(points):
        raise InputError(f"The points of {path} are scattered, or some are given twice. Export the map on its grid.")
    values = np.full(shape, np.nan)
    values[rows, columns] = points[:, 2]
    return values, (across, down)


def _indices(path: Path, positions: np.ndarray) -> tuple[np.ndarray, float]:
    """Positions gather in lines, as far as their rounding and a stage's jitter allow."""
    distinct, which = np.unique(positions, return_inverse=True)
    if len(gaps := np.diff(distinct)):
        ordered = np.sort(gaps)
        extent = np.cumsum(np.minimum(ordered, ordered[max(len(gaps) - 2, 0)]))  # one hole does not count
        lines = np.r_[0, np.cumsum(gaps > ordered[np.searchsorted(extent, 0.4 * extent[-1])] / 3)]
        steps = np.diff(np.bincount(lines, distinct) / np.bincount(lines))
        index = np.r_[0, np.cumsum(np.rint(steps / np.median(steps)))][lines]
        pitch, first = np.polyfit(index, distinct, 1)
        if index[-1] < 1e7 and np.abs(distinct - first - pitch * index).max() < _MOST_OFF_GRID * pitch:
            return index.astype(int)[which], float(pitch)
    raise InputError(f"The points of {path} do not lie on a regular grid of rows and columns. Export the map on one.")
