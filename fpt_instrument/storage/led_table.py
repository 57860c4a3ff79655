"""LED positions from a CSV table, in NA or in a unit of length."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError
from .text import read_text

_VALUE = re.compile(r"([+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?)\s*([^\W\d]*)")
_NUMBERED = re.compile(r"[^\d-]*?(\d{1,9})(?:[.,]0*)?")  # 7, 7.0, LED7, #7
_MM_PER_UNIT = {"mm": 1.0, "um": 1e-3, "cm": 10.0, "m": 1e3}
_UNITS = ("na", *_MM_PER_UNIT)
_ORDER_NAMES = re.compile(r"(led|index|no|number|n|#|order|nr|id)+")
_WIRING_NAMES = re.compile(r"output|channel|pin|port|chip|address")
_SAME_PLACE_NA = 1e-5


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]

    def __getitem__(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def read_led_table(
    path: Path, na_per_mm: float | None = None, distance_mm: float | None = None
) -> list[tuple[float, float]]:
    """Directions in NA. Lengths need a relay's `na_per_mm`, or the `distance_mm` of a bare array."""
    header, columns, units, rows = _table(path)
    if rows and all(_word(rows[0][column]) in _UNITS and not _VALUE.fullmatch(rows[0][column]) for column in columns):
        units, rows = [_word(rows[0][column]) for column in columns], rows[1:]
    others = [column for column in range(len(header)) if column not in columns]
    rows = _without_footer(rows, others)
    if not rows:
        raise InputError(f"{path} has a header but no LEDs.")
    values = [[_value(path, row, *each, len(header)) for each in zip(columns, units, strict=True)] for row in rows]
    if len({is_na for row in values for _, is_na in row}) > 1:
        raise InputError(f"{path} mixes NA with lengths. Give every LED's x and y in one of them.")
    _require_order(path, header, rows, others)
    positions = np.array([[value for value, _ in row] for row in values])
    directions = positions if values[0][0][1] else _to_na(path, positions, na_per_mm, distance_mm)
    _require_apart(path, rows, others, directions)
    return [(float(x), float(y)) for x, y in directions]


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip().strip("'") for cell in cells]


def _word(cell: str) -> str:
    return re.sub(r"[^a-z#]", "", re.sub("[µμ]", "u", cell.lower()))


def _table(path: Path) -> tuple[list[str], list[int], list[str], list[_Row]]:
    """The header's cells, the columns of x and y, their units where it gives them, and the rows below it."""
    lines = read_text(path).split("\n")
    for units in (_UNITS, ("",)):
        for number, line in enumerate(lines, 1):
            for delimiter in ";\t,| ":
                names = [_word(cell) for cell in _cells(line, delimiter)]
                for unit in units:
                    x, y = (
                        [at for at, name in enumerate(names) if name in (unit + axis, axis + unit)] for axis in "xy"
                    )
                    if len(x) == len(y) == 1:
                        rows = [_Row(at, _cells(text, delimiter)) for at, text in enumerate(lines[number:], number + 1)]
                        rows = [row for row in rows if any(row.cells) and not _is_comment(row)]
                        return _cells(line, delimiter), [*x, *y], [unit] * 2, rows
    raise InputError(f"{path} has no header row that gives the unit. Name the columns na_x and na_y, or x_mm and y_mm.")


def _is_comment(row: _Row) -> bool:
    return row[0].startswith("#") and not re.fullmatch(r"#\d+", row[0])


def _without_footer(rows: list[_Row], others: list[int]) -> list[_Row]:
    """A footer has a word, such as Mean, in a column where all the rows above have a number."""
    for column in others:
        numbered = [bool(_NUMBERED.fullmatch(row[column])) for row in rows]
        count = [*numbered, False].index(False)
        labelled = all(row[column] for row in rows[count:]) and not any(numbered[count:])
        if labelled and 2 * count > len(rows) and _numbering(rows[:count], column) is not None:
            return rows[:count]
    return rows


def _value(path: Path, row: _Row, column: int, unit: str, width: int) -> tuple[float, bool]:
    """In NA or in millimetres, and whether it is NA."""
    if any(row.cells[width:]):
        raise InputError(
            f"{path}, line {row.line}: more cells than the header has. "
            "With decimal commas, separate cells by semicolons."
        )
    found = _VALUE.fullmatch(row[column])
    if not found or (found[2] and _word(found[2]) not in _UNITS):
        raise InputError(
            f"{path}, line {row.line}: {row[column][:40]!r} is not a number. "
            "Give each LED an x and a y, and nothing below them."
        )
    own = _word(found[2]) or unit
    if not own:
        raise InputError(f"{path} gives no unit. Name the columns na_x and na_y, or x_mm and y_mm.")
    if unit and (own == "na") != (unit == "na"):
        raise InputError(f"{path}, line {row.line}: {row[column][:40]!r} is not in the header's unit, {unit}.")
    return float(found[1].replace(",", ".")) * _MM_PER_UNIT.get(own, 1.0), own == "na"


def _numbering(rows: list[_Row], column: int) -> np.ndarray | None:
    """A column's numbers, if they count the LEDs: whole, nearly all different, and with few gaps."""
    found = [_NUMBERED.fullmatch(row[column]) for row in rows]
    numbers = np.array([int(each[1]) for each in found if each])
    if len(numbers) < len(rows) or len(set(numbers)) < 0.75 * len(rows):
        return None
    return numbers


def _require_order(path: Path, header: list[str], rows: list[_Row], others: list[int]) -> None:
    """Whatever it is called, a column of LED numbers must increase, unless another is plainly the order."""
    rising, astray = list[tuple[int, bool]](), list[tuple[int, bool]]()
    for column in others:
        name, numbers = _word(header[column]), _numbering(rows, column)
        named = bool(_ORDER_NAMES.fullmatch(name))
        if numbers is None or _WIRING_NAMES.search(name) or not (named or np.ptp(numbers) < 2 * len(rows)):
            continue
        (rising if (np.diff(numbers) > 0).all() else astray).append((column, named))
    if any(named for _, named in rising):
        astray = [(column, named) for column, named in astray if named]
    if astray:
        raise InputError(
            f"{path}: the LED numbers in column {astray[0][0] + 1} ({header[astray[0][0]][:40]!r}) repeat or are "
            "out of order. Sort the rows into the order in which the LEDs are lit, "
            "or delete that column if they are in it."
        )


def _require_apart(path: Path, rows: list[_Row], others: list[int], directions: np.ndarray) -> None:
    label = next((column for column in others if _numbering(rows, column) is not None), None)
    first_at: dict[tuple[float, ...], _Row] = {}
    for row, direction in zip(rows, np.rint(directions / _SAME_PLACE_NA).tolist(), strict=True):
        if (first := first_at.setdefault(tuple(direction), row)) is not row:
            which = "the LEDs" if label is None else f"LEDs {first[label]} and {row[label]},"
            raise InputError(
                f"{path}: {which} on lines {first.line} and {row.line} share a place. "
                "Correct one, or delete it if it is no LED."
            )


def _to_na(path: Path, positions_mm: np.ndarray, na_per_mm: float | None, distance_mm: float | None) -> np.ndarray:
    if na_per_mm is not None and distance_mm is None:
        return positions_mm * na_per_mm
    if distance_mm is not None and na_per_mm is None:
        return positions_mm / np.sqrt((positions_mm**2).sum(axis=1, keepdims=True) + distance_mm**2)
    raise InputError(
        f"{path} gives lengths. In the profile's [leds], give either na_per_mm (a relay lens) or distance_mm (a "
        "bare array)."
    )
