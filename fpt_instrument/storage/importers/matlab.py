"""MATLAB files, whose frames run along the last axes."""

from collections.abc import Iterator
from itertools import count, islice
from math import prod
from pathlib import Path

import h5py
import numpy as np

from ...profile import Profile
from . import hdf5_arrays, matlab_5
from .arrays import transmission_profile
from .stack import Stack, choose_array, dark_among, frames_come_first

_ZHENG_FRAMES = "imlow_HDR"  # the name in the Zheng lab's published data sets, which hold amplitude
_ZHENG_SCALARS = ("wlength", "xint", "yint")


def open_matlab(path: Path, expected_count: int, variable: str | None) -> Stack:
    stack, name, scalars = (_open_7_3 if h5py.is_hdf5(path) else _open_5)(path, expected_count, variable)
    stack.amplitude = name == _ZHENG_FRAMES
    if stack.amplitude and len(scalars) == len(_ZHENG_SCALARS):
        stack.profile = _zheng_bench(path, stack.count, scalars)
        stack.notes.append(
            "This has the layout of the Zheng lab's published data, so its frames were read as amplitude."
        )
    return stack


def _open_7_3(path: Path, expected_count: int, variable: str | None) -> tuple[Stack, str, dict[str, float]]:
    """HDF5 holds MATLAB's axes in reverse order."""
    with h5py.File(path) as file:
        arrays = {name.replace("/", "."): held for name, held in hdf5_arrays.arrays_in(file).items()}
        shapes = {name: held.whole_shape[::-1] for name, held in arrays.items()}
        held = arrays[name := choose_array(path, shapes, variable)]
        scalars = {key: float(file[key][0, 0]) for key in _ZHENG_SCALARS if shapes.get(key) == (1, 1)}
    if held.among or not frames_come_first(shapes[name], expected_count, usually=False):
        shape, leading = (*held.whole_shape[:-2], *held.shape[:-3:-1]), True
    else:
        shape, leading = (*held.shape[2:], *held.shape[1::-1]), False
    stack = Stack(path, shape, held.dtype, lambda: (frame.T for frame in held.frames(path, leading)))
    if dark := dark_among(shapes, stack):
        stack.dark = next(arrays[dark].frames(path)).T
    return stack, name, scalars


def _open_5(path: Path, expected_count: int, variable: str | None) -> tuple[Stack, str, dict[str, float]]:
    members, scalars = dict[str, list[matlab_5.Array]](), {}
    for array in matlab_5.arrays_in(path):
        members.setdefault(array.name, []).append(array)
        if array.name in _ZHENG_SCALARS and array.shape == (1, 1):
            scalars[array.name] = float(next(array.pieces(1))[0])
    whole = {
        name: first
        for name, (first, *others) in members.items()
        if 1 + len(others) == prod(first.among) and all(each.shape == first.shape for each in others)
    }
    shapes = {name: (*first.shape, *first.among[::-1]) for name, first in whole.items()}
    first = whole[name := choose_array(path, shapes, variable)]
    leading = not first.among and frames_come_first(first.shape, expected_count, usually=False)

    def frames(name: str) -> Iterator[np.ndarray]:
        for array in (each for each in matlab_5.arrays_in(path) if each.name == name):
            if leading and len(array.shape) > 2:  # each frame is spread through the whole array
                values = next(array.pieces(prod(array.shape))).reshape(array.shape, order="F")
                yield from (values[index] for index in np.ndindex(array.shape[:-2]))
            else:
                yield from (each.reshape(array.shape[:2], order="F") for each in array.pieces(prod(array.shape[:2])))

    shape = first.shape if leading else (*shapes[name][:1:-1], *first.shape[:2])
    stack = Stack(path, shape, first.dtype, lambda: frames(name))
    if dark := dark_among(shapes, stack):
        stack.dark = next(frames(dark))
    return stack, name, scalars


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
