"""The block of numbers in a text file, however a person or a spreadsheet saved it."""

import csv
import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ..text import read_text

MOST_BYTES = 2**30
_SEPARATORS = (";", "\t", "|", ",", " ")
_MISSING = {"", "n/a", "na", "#n/a", "#nv", "nan", "-nan", "null", "none", "-", "--", "---", "*", "***", "?", "bad"}
_MISSING |= {"nodata", "no data", "1.#qnan", "-1.#ind", "#num!", "#value!", "#div/0!", "inf", "-inf"}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_COMMENT = re.compile(r"\s*(#(?![A-Za-z/0]+[!,;\t]|N/A|NV)|%|//)")
_CHUNK_CELLS = 200_000


class Table(NamedTuple):
    values: np.ndarray
    header: list[str]  # the lines before the numbers
    has_corner: bool  # the first cell was a word or was blank, as that between two axes is
    names: list[str]  # of the columns, if the header's last line gives them


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.replace('"', "").split()
    return (
        next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if '"' in line else line.split(separator)
    )


def _is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.strip())) or cell.strip().lower() in _MISSING


def _is_data(cells: list[str], least_numbers: int = 1) -> bool:
    """All but its first cell, which may be the corner between two axes."""
    return (
        all(map(_is_value, cells[1:])) and sum(bool(_NUMBER.fullmatch(each.strip())) for each in cells) >= least_numbers
    )


def _layout(lines: list[str]) -> tuple[str, int] | None:
    """The separator and the number of cells that fit most of some lines from all through the file."""
    some, best = lines[:: 1 + len(lines) // 40], Counter[tuple[str, int]]()
    for separator in _SEPARATORS:
        rows = (_cells(line, separator) for line in some)
        best.update(
            (separator, len(cells)) for cells in rows if len(cells) > 1 and _is_value(cells[0]) and _is_data(cells)
        )
    return best.most_common(1)[0][0] if best else None


def _without_notes(lines: list[str]) -> list[str]:
    """Without a last column of words, if most rows of numbers end in one."""
    some = lines[:: 1 + len(lines) // 40]
    for separator in _SEPARATORS:
        rows = (_cells(line, separator) for line in some)
        if sum(len(row) > 3 and _is_data(row[:-1], 2) and not _is_value(row[-1]) for row in rows) > len(some) / 2:
            last = re.compile(rf'{re.escape(separator)}("[^"]*"|[^{separator}]*)\s*$')
            return [last.sub("", line, 1) if len(_cells(line, separator)) > 3 else line for line in lines]
    return lines


def read_table(path: Path) -> Table:
    every = _without_notes(read_text(path, MOST_BYTES).split("\n"))
    numbers = [at for at, line in enumerate(every) if line.strip() and not _COMMENT.match(line)]
    if (layout := _layout([every[at] for at in numbers])) is None:
        raise InputError(f"{path} cannot be read as a height map: it holds no rows of numbers.")
    separator, width = layout

    def is_row(at: int) -> bool:
        cells = _cells(every[at], separator)
        return _is_data(cells, 0 if any(each.strip() for each in cells[1:]) else 2) and _is_row_wide(cells, width)

    rows = _block(numbers, is_row)
    corner = _cells(every[rows[0]], separator)
    values, step = np.empty((len(rows), width)), max(_CHUNK_CELLS // width, 1)
    for start in range(0, len(rows), step):
        chunk = rows[start : start + step]
        cells = [_cells(every[at], separator) for at in chunk]
        if not start and len(corner) in (width - 1, width):  # an axis may have a word for its corner, or nothing
            cells[0] = (
                corner if len(corner) == width and _is_value(corner[0]) else ["", *corner[len(corner) == width :]]
            )
        values[start : start + step] = _parsed(path, cells, chunk, width)
    header = [line for line in every[: rows[0]] if line.strip()]
    names = _cells(header[-1].lstrip("#% "), separator) if header else []
    ends_in_separator = all(not _cells(every[at], separator)[-1].strip() for at in rows[:: 1 + len(rows) // 200])
    has_corner = (
        len(corner) < width or corner[0].strip().lower() not in _MISSING - {""} and bool(np.isnan(values[0, 0]))
    )
    return Table(
        values[:, :-1] if ends_in_separator and np.isnan(values[:, -1]).all() else values, header, has_corner, names
    )


def _is_row_wide(cells: list[str], width: int) -> bool:
    """A title that a spreadsheet has padded with separators is no row; one that was cut short is, and is refused."""
    filled = sum(bool(each.strip()) for each in cells)
    return (len(cells) == width and _is_value(cells[0])) or filled > max(width / 2, 2)


def _block(numbers: list[int], is_row: Callable[[int], bool]) -> list[int]:
    first = next((index for index, at in enumerate(numbers) if is_row(at)), 0)
    last = next((index for index in range(len(numbers) - 1, first, -1) if is_row(numbers[index])), first)
    return numbers[first : last + 1]


def _parsed(path: Path, rows: list[list[str]], lines: list[int], width: int) -> np.ndarray:
    for row, at in zip(rows, lines, strict=True):
        if len(row) != width:
            raise InputError(
                f"Line {at + 1} of {path} has {len(row)} cells, and the others have {width}. Mend that line."
            )
    cells = "\0".join(cell for row in rows for cell in row).replace(",", ".").split("\0")
    try:
        return np.array(cells, float).reshape(-1, width)
    except ValueError:
        pass
    for index, cell in enumerate(cells):
        if not _is_value(cell):
            raise InputError(f"Line {lines[index // width] + 1} of {path} has '{cell.strip()[:40]}' among its numbers.")
    return np.array([np.nan if cell.strip().lower() in _MISSING else float(cell) for cell in cells]).reshape(-1, width)
