"""The numeric arrays of a MATLAB version 5 file, in structs and cells too, read as a stream.

SciPy can only load a whole variable at once, which for a full sensor is gigabytes.
"""

import io
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import IO, Any

import numpy as np

_STORED_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_CLASS_TYPES = {6: "f8", 7: "f4", 8: "i1", 9: "u1", 10: "i2", 11: "u2", 12: "i4", 13: "u4", 14: "i8", 15: "u8"}
_CELL, _STRUCT, _COMPRESSED, _COMPLEX_FLAG = 1, 2, 15, 0x800
_DEEPEST, _LONGEST_HEADER = 16, 2**20


class _Inflating(io.RawIOBase):
    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._inflater = file, zlib.decompressobj()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = b""
        while not data and not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or self._file.read(2**16)
            data = self._inflater.decompress(packed, len(buffer))
            if not packed:
                break
        buffer[: len(data)] = data
        return len(data)


class _Source:
    """Counts what it has read. Skipping is put off until the next read, so the end of a variable costs nothing."""

    def __init__(self, file: IO[bytes], order: str) -> None:
        self._file, self.order, self.position, self._behind = file, order, 0, 0

    def read(self, count: int) -> bytes:
        while self._behind:
            if not (skipped := len(self._file.read(min(self._behind, 2**22)))):
                raise EOFError("it ends inside an array")
            self._behind -= skipped
        self.position += count
        if len(data := self._file.read(count)) < count:
            raise EOFError("it ends inside an array")
        return data

    def skip_to(self, position: int) -> None:
        if position < self.position:
            raise ValueError("an array is longer than its container")
        self._behind += position - self.position
        self.position = position

    def tag(self) -> tuple[int, int, int]:
        """An element's type, its length, and its length with padding. A short one lies inside its tag."""
        (kind,) = struct.unpack(self.order + "I", self.read(4))
        if kind >> 16:
            return kind & 0xFFFF, kind >> 16, 4
        (size,) = struct.unpack(self.order + "I", self.read(4))
        return kind, size, -(-size // 8) * 8

    def element(self) -> bytes:
        _, size, padded = self.tag()
        if size > _LONGEST_HEADER:
            raise ValueError("an array's header is impossibly long")
        return self.read(padded)[:size]

    def integers(self) -> list[int]:
        return list(np.frombuffer(self.element(), self.order + "i4").tolist())


@dataclass(frozen=True)
class Array:
    """Its values can be read only until the next array is asked for."""

    name: str  # with the fields that lead to it; the members of a cell share its name
    among: tuple[int, ...]  # the shape of the cells and struct arrays that hold it, slowest axis first
    shape: tuple[int, ...]
    dtype: np.dtype
    _source: _Source

    def pieces(self, count: int) -> Iterator[np.ndarray]:
        """Its values in MATLAB's order, `count` at a time."""
        stored = np.dtype(self._source.order + _STORED_TYPES[self._source.tag()[0]])
        for _ in range(prod(self.shape) // count):
            yield np.frombuffer(self._source.read(count * stored.itemsize), stored).astype(self.dtype, copy=False)


def arrays_in(path: Path) -> Iterator[Array]:
    with path.open("rb") as file:
        order = "<" if file.read(128)[126:] == b"IM" else ">"
        while tag := file.read(8):
            kind, size = struct.unpack(order + "2I", tag)
            start = file.tell()
            if kind != _COMPRESSED:
                file.seek(start - 8)
            source = _Source(io.BufferedReader(_Inflating(file)) if kind == _COMPRESSED else file, order)
            yield from _walk(source, "", (), 0)
            file.seek(start + size)


def _walk(source: _Source, name: str, among: tuple[int, ...], depth: int) -> Iterator[Array]:
    _, size, _ = source.tag()
    end = source.position + size
    flags = source.integers()[0] if size and depth < _DEEPEST else 0
    if (kind := flags & 0xFF) in (_CELL, _STRUCT, *_CLASS_TYPES):
        shape = tuple(source.integers())
        name += source.element().decode("ascii", "replace")
        if kind in _CLASS_TYPES:
            yield Array(name, among, shape, np.dtype(complex if flags & _COMPLEX_FLAG else _CLASS_TYPES[kind]), source)
        else:
            members = [name] if kind == _CELL else [f"{name}.{field}" for field in _field_names(source)]
            inside = (*among, *(length for length in shape[::-1] if length != 1))
            for _ in range(prod(shape) if members else 0):
                for member in members:
                    yield from _walk(source, member, inside, depth + 1)
    source.skip_to(end)


def _field_names(source: _Source) -> list[str]:
    (width,), packed = source.integers(), source.element()
    return [packed[at : at + width].split(b"\0")[0].decode("ascii", "replace") for at in range(0, len(packed), width)]
