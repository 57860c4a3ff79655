"""MATLAB files, whose frames run along the last axes."""

import io
import struct
import zlib
from collections.abc import Iterator
from itertools import count, islice
from math import prod
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
from scipy.io import loadmat, whosmat

from ...profile import Profile
from .arrays import dataset_frames, transmission_profile
from .stack import Stack, choose_array, frames_come_first

_STORED_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_COMPRESSED, _COMPLEX_FLAG = 15, 0x800
_ZHENG_FRAMES = "imlow_HDR"  # the name in the Zheng lab's published data sets, which hold amplitude


def open_matlab(path: Path, expected_count: int, variable: str | None) -> Stack:
    if h5py.is_hdf5(path):
        with h5py.File(path) as file:
            shapes = {name: node.shape[::-1] for name, node in file.items() if isinstance(node, h5py.Dataset)}
            name = choose_array(path, shapes, variable)
            dtype = file[name].dtype
            scalars = {key: float(file[key][0, 0]) for key in ("wlength", "xint", "yint") if shapes.get(key) == (1, 1)}
        stack = Stack(
            path,
            (*shapes[name][:1:-1], *shapes[name][:2]),
            dtype,
            lambda: (frame.T for frame in dataset_frames(path, name)),
        )
    else:
        listed = whosmat(path)
        name = choose_array(path, {name: shape for name, shape, _ in listed}, variable)
        index, (_, stored, kind) = next(each for each in enumerate(listed) if each[1][0] == name)
        dtype = np.dtype(kind if kind.startswith(("int", "uint", "single", "double")) else object)
        if frames_come_first(stored, expected_count, usually=False):
            stack = Stack(
                path, stored, dtype, lambda: iter(loadmat(path, variable_names=[name])[name].reshape(-1, *stored[-2:]))
            )
        else:
            stack = Stack(path, (*stored[:1:-1], *stored[:2]), dtype, lambda: _stream(path, index, stored))
        scalars = {
            key: float(value.item())
            for key, value in loadmat(path, variable_names=["wlength", "xint", "yint"]).items()
            if key[0] != "_"
        }
    stack.amplitude = name == _ZHENG_FRAMES
    if stack.amplitude and len(scalars) == 3:
        stack.profile = _zheng_bench(path, stack.count, scalars)
        stack.notes.append(
            "This has the layout of the Zheng lab's published data, so its frames were read as amplitude."
        )
    return stack


def _zheng_bench(path: Path, leds: int, scalars: dict[str, float]) -> Profile:
    """A 4 mm grid lit in a spiral, 90.88 mm below a 1 mm slide, with NA 0.1 and 1.845 µm pixels."""
    moves = (1j**turn for turn in count() for _ in range(turn // 2 + 1))
    positions = complex(scalars["xint"], scalars["yint"]) + 4 * np.cumsum([0, *islice(moves, leds - 1)])
    sines = np.linspace(0, 0.9, 2000)
    reach_mm = 90.88 * np.tan(np.arcsin(sines)) + np.tan(np.arcsin(sines / 1.52))
    directions = -np.interp(np.abs(positions), reach_mm, sines) * np.exp(1j * np.angle(positions))
    return transmission_profile(
        path.stem, scalars["wlength"] * 1e9, 0.1, 3.69, 2.0, np.stack([directions.real, directions.imag], axis=1)
    )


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


def _stream(path: Path, index: int, shape: tuple[int, ...]) -> Iterator[np.ndarray]:
    """The frames of a version 5 file's nth array. SciPy could only load all of them at once."""
    with path.open("rb") as file:
        order = "<" if file.read(128)[126:] == b"IM" else ">"
        for _ in range(index):
            file.seek(struct.unpack(order + "2I", file.read(8))[1], io.SEEK_CUR)
        source: IO[bytes] = file
        if struct.unpack(order + "2I", file.read(8))[0] == _COMPRESSED:
            source = io.BufferedReader(_Inflating(file))
            source.read(8)
        if struct.unpack(order + "4I", source.read(16))[2] & _COMPLEX_FLAG:
            raise ValueError("its values are complex")
        for _ in ("dimensions", "name"):
            kind, size = struct.unpack(order + "2I", source.read(8))
            source.read(0 if kind >> 16 else -(-size // 8) * 8)  # a short element lies inside its tag
        stored = np.dtype(order + _STORED_TYPES[struct.unpack(order + "2I", source.read(8))[0]])
        for _ in range(prod(shape[2:])):
            yield np.frombuffer(source.read(shape[0] * shape[1] * stored.itemsize), stored).reshape(
                shape[:2], order="F"
            )
