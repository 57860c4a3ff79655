"""The blocks of numbers in a text file, however a person or a spreadsheet saved it, and the lines around them."""

import csv
import re
from collections import Counter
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
_NUMBER_FIRST = re.compile(r'[ "]*[+-]?\.?\d')
_CHUNK_CELLS = 200_000


class Line(NamedTuple):
    number: int  # from 1
    text: str

    def refusal(self, path: Path, why: str) -> InputError:
        return InputError(f"Line {self.number} of {path}, '{self.text.strip()[:60]}', {why}")


class Block(NamedTuple):
    """Rows that follow each other with no other line between them."""

    heading: list[Line]  # since the block before. Blank lines are left out
    rows: list[int]  # indices of lines


class Table:
    def __init__(self, path: Path) -> None:
        self.path, self._lines = path, read_text(path, MOST_BYTES).split("\n")
        layout = _layout([line for line in self._lines if line.strip() and not _COMMENT.match(line)])
        if layout is None:
            raise InputError(f"{path} cannot be read as a height map: it holds no rows of numbers.")
        self.separator, self._width, self._has_notes = layout
        self.blocks, self.footer = self._divided()

    def cells(self, text: str) -> list[str]:
        return _cells(text, self.separator)

    def line(self, at: int) -> Line:
        return Line(at + 1, self._lines[at])

    def _is_row(self, text: str) -> bool:
        """A title that a spreadsheet has padded with separators is none. A spoilt row is one, and is refused."""
        cells = [each.strip() for each in self.cells(text)][: self._width if self._has_notes else None]
        numbers = sum(bool(_NUMBER.fullmatch(each)) for each in cells)
        if _COMMENT.match(text) or not any(cells):
            return False
        if all(map(_is_value, cells)):
            is_size = len(given := list(filter(None, cells))) <= 2 and all(map(str.isdecimal, given))
            return not (is_size and cells[0])
        return numbers > self._width / 2 and (self._width > 6 or len(cells) >= self._width) and not _is_wyko(text)

    def _divided(self) -> tuple[list[Block], list[Line]]:
        blocks, heading, is_open = list[Block](), list[Line](), False
        empty: list[int] = []  # rows of empty cells, which are missing points only between two other rows
        for at, text in enumerate(self._lines):
            if (is_open and _NUMBER_FIRST.match(text)) or self._is_row(text):
                if not is_open:
                    blocks.append(Block(heading, []))
                blocks[-1].rows.extend((*empty, at))
                heading, empty, is_open = [], [], True
            elif not any(map(str.strip, cells := self.cells(text))):
                is_open &= len(cells) == self._width
                empty = [*empty, at] if is_open else []
            else:
                heading, empty, is_open = [*heading, self.line(at)], [], False
        if not blocks:
            raise InputError(f"{self.path} cannot be read as a height map: it holds no rows of numbers.")
        return blocks, heading

    def corner(self, rows: list[int]) -> Line | None:
        """The first cell, if it is a word, blank or left out, as that between two axes is."""
        cells = self.cells(self._lines[rows[0]])
        if len(cells) == self._width - 1:
            return Line(rows[0] + 1, "")
        return None if cells[0].strip() and _is_value(cells[0]) else Line(rows[0] + 1, cells[0])

    def values(self, rows: list[int]) -> np.ndarray:
        width, step = self._width, max(_CHUNK_CELLS // self._width, 1)
        values = np.empty((len(rows), width))
        self._require_plain_decimals(rows[:: 1 + len(rows) * width // _CHUNK_CELLS])
        self._require_whole_end(rows)
        for start in range(0, len(rows), step):
            chunk = rows[start : start + step]
            cells = [self.cells(self._lines[at]) for at in chunk]
            if self._has_notes:
                cells = [row[:width] if len(row) == width + 1 else row for row in cells]
            if not start and self.corner(rows) is not None and len(cells[0]) in (width - 1, width):
                cells[0] = ["", *cells[0][len(cells[0]) == width :]]
            values[start : start + step] = _parsed(self.path, cells, chunk, width)
        some = rows[:: 1 + len(rows) // 200]
        ends_in_separator = all(not self.cells(self._lines[at])[-1].strip() for at in some)
        return values[:, :-1] if ends_in_separator and np.isnan(values[:, -1]).all() else values

    def _require_plain_decimals(self, rows: list[int]) -> None:
        """2,013 is two thousand or two. Other cells must show which, unless the separator does."""
        cells = [(at, each.strip()) for at in rows for each in self.cells(self._lines[at])]
        numbers = [(at, each) for at, each in cells if _NUMBER.fullmatch(each)]
        mark, other = ".," if self.separator == ";" else ",."
        marked = [(at, each) for at, each in numbers if mark in each]
        grouped = re.compile(rf"[+-]?[1-9]\d{{0,2}}[{mark}]\d{{3}}")
        could_group = [each for each in marked if grouped.fullmatch(each[1])]
        is_mixed = any(other in each for _, each in numbers)
        is_shown = len(could_group) < len(marked) or (mark == "." and len(marked) >= len(numbers) / 3)
        if could_group and (is_mixed or not is_shown):
            at, cell = could_group[0]
            raise InputError(
                f"Line {at + 1} of {self.path} has '{cell}', whose '{mark}' may mark thousands or decimals. "
                "Save the numbers with a decimal point, and with no separator of thousands."
            )

    def _require_whole_end(self, rows: list[int]) -> None:
        """A file that stops within its last number has as many cells as a whole one, but that lacks its exponent."""
        if rows[-1] == len(self._lines) - 1 and len(rows) > 2:
            *others, last = (self.cells(self._lines[at])[-1].lower().partition("e")[2] for at in rows[-50:])
            if len(last) < min(map(len, others)):
                raise self.line(rows[-1]).refusal(self.path, "stops within a number. Save or copy the file again.")


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.replace('"', "").split()
    return (
        next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if '"' in line else line.split(separator)
    )


def _is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.strip())) or cell.strip().lower() in _MISSING


def _is_wyko(text: str) -> bool:
    """Its keys are followed by a type, a length and a value, which look like a short row."""
    return bool(re.match(r"[A-Za-z]\w*\t\d{1,2}\t\d+\t[^\t]*$", text))


def _layout(lines: list[str]) -> tuple[str, int, bool] | None:
    """What fits most lines: the separator, the count of numbers, and whether a note follows them."""
    best = Counter[tuple[str, int, bool]]()
    for separator in _SEPARATORS:
        for cells in (_cells(line, separator) for line in lines[:: 1 + len(lines) // 40]):
            has_note = len(cells) > 3 and not _is_value(cells[-1]) and not _NUMBER_FIRST.match(cells[-1])
            cells = cells[: len(cells) - has_note]
            if len(cells) > 1 and all(map(_is_value, cells)) and any(_NUMBER.match(each.strip()) for each in cells):
                best[separator, len(cells), has_note] += 1
    return best.most_common(1)[0][0] if best else None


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
