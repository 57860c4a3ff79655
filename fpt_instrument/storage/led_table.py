"""LED positions from a CSV table, in NA or in millimetres."""

import csv
import re
from pathlib import Path

import numpy as np

from ..errors import InputError
from .text import read_text

_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?")
_INDEX_NAMES = {"led", "index", "no", "number", "n", "#"}


def read_led_table(
    path: Path, na_per_mm: float | None = None, distance_mm: float | None = None
) -> list[tuple[float, float]]:
    """Directions in NA. Millimetres need a relay's `na_per_mm`, or the `distance_mm` of a bare array."""
    lines = read_text(path).split("\n")
    for number, line in enumerate(lines):
        for delimiter in ";\t,| ":
            if header := _header(_cells(line, delimiter)):
                unit, columns, index, width = header
                rows = _rows(path, lines, number + 1, delimiter, columns, index, width)
                return [(float(x), float(y)) for x, y in _to_na(path, np.array(rows), unit, na_per_mm, distance_mm)]
    raise InputError(f"{path} has no header row that gives the unit. Name the columns na_x and na_y, or x_mm and y_mm.")


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip().strip("'") for cell in cells]


def _header(cells: list[str]) -> tuple[str, tuple[int, int], int | None, int] | None:
    names = [re.sub(r"[^a-z#]", "", cell.lower()) for cell in cells]
    for unit in ("na", "mm"):
        x, y = ([at for at, name in enumerate(names) if name in (unit + axis, axis + unit)] for axis in "xy")
        if len(x) == len(y) == 1:
            return (
                unit,
                (x[0], y[0]),
                next((at for at, name in enumerate(names) if name in _INDEX_NAMES), None),
                len(cells),
            )
    return None


def _rows(
    path: Path, lines: list[str], first: int, delimiter: str, columns: tuple[int, int], index: int | None, width: int
) -> list[list[float]]:
    rows, numbers = [], []
    for number, line in enumerate(lines[first:], first + 1):
        cells = _cells(line, delimiter)
        if not any(cells) or cells[0].startswith("#"):
            continue
        if any(cells[width:]):
            raise InputError(
                f"{path}, line {number}: more cells than the header has. "
                "With decimal commas, separate cells by semicolons."
            )
        values = [cells[column] if column < len(cells) else "" for column in columns]
        for value in values:
            if not _NUMBER.fullmatch(value):
                raise InputError(
                    f"{path}, line {number}: {value[:40]!r} is not a number. "
                    "Give each LED an x and a y, and nothing below them."
                )
        rows.append([float(value.replace(",", ".")) for value in values])
        numbers.append(cells[index] if index is not None and index < len(cells) else "")
    if not rows:
        raise InputError(f"{path} has a header but no LEDs.")
    if (
        all(_NUMBER.fullmatch(each) for each in numbers)
        and (np.diff([float(each.replace(",", ".")) for each in numbers]) <= 0).any()
    ):
        raise InputError(
            f"{path}: the LED numbers repeat or are out of order. "
            "Sort the rows into the order in which the LEDs are lit."
        )
    return rows


def _to_na(
    path: Path, positions: np.ndarray, unit: str, na_per_mm: float | None, distance_mm: float | None
) -> np.ndarray:
    if unit == "na":
        return positions
    if na_per_mm is not None and distance_mm is None:
        return positions * na_per_mm
    if distance_mm is not None and na_per_mm is None:
        return positions / np.sqrt((positions**2).sum(axis=1, keepdims=True) + distance_mm**2)
    raise InputError(
        f"{path} is in millimetres. In the profile's [leds], give either na_per_mm (a relay lens) or distance_mm (a "
        "bare array)."
    )
