"""NumPy files, and HDF5 files: plain ones, and PtyLab's."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import IO

import numpy as np

from ...errors import InputError
from ...profile import Profile
from ..hdf5 import FORMAT_VERSIONS, attribute, open_hdf5
from .hdf5_arrays import arrays_in
from .stack import Stack, as_grey, choose_array, dark_among, frames_come_first

_PTYLAB_ITEMS = ("ptychogram", "encoder", "wavelength", "dxd", "zled", "magnification")


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    read = (
        np.lib.format.read_array_header_1_0
        if np.lib.format.read_magic(file) == (1, 0)
        else np.lib.format.read_array_header_2_0
    )
    return read(file)


@contextmanager
def _member(path: Path, name: str | None) -> Iterator[IO[bytes]]:
    if name is None:
        with path.open("rb") as file:
            yield file
    else:
        with zipfile.ZipFile(path) as archive, archive.open(f"{name}.npy") as member:
            yield member


def _shape_of(path: Path, name: str) -> tuple[int, ...]:
    with _member(path, name) as file:
        return _header(file)[0]


def open_numpy(path: Path, expected_count: int, variable: str | None) -> Stack:
    name, shapes = None, {}
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            names = [each.removesuffix(".npy") for each in archive.namelist() if each.endswith(".npy")]
        shapes = {each: _shape_of(path, each) for each in names}
        name = choose_array(path, shapes, variable)
    with _member(path, name) as file:
        stored, fortran, dtype = _header(file)
    # A last axis of 3 or 4 holds red, green, blue and alpha, if the axes before the picture's hold the frames.
    samples = stored[-1:] * (len(stored) > 3 and stored[-1] in (3, 4) and prod(stored[:-3]) == expected_count)
    leading = bool(samples) or frames_come_first(stored, expected_count, usually=True)
    shape = stored[: len(stored) - len(samples)] if leading else (*stored[2:], *stored[:2])
    shape, each_frame = (
        shape if len(stored) != 2 else (1, *stored),
        (*(stored if len(stored) == 2 else shape)[-2:], *samples),
    )

    def frames() -> Iterator[np.ndarray]:
        if len(stored) == 2 or (leading != fortran and (leading or len(stored) == 3)):
            with _member(path, name) as file:
                _header(file)
                for _ in range(prod(shape[:-2])):
                    data = file.read(prod(each_frame) * dtype.itemsize)
                    yield as_grey(np.frombuffer(data, dtype).reshape(each_frame, order="F" if fortran else "C"), path)
            return
        # Here each frame is spread through the whole file, and the system pages it in and out.
        whole = np.load(path, mmap_mode="r") if name is None else np.load(path)[name]
        for index in np.ndindex(shape[:-2]):
            yield as_grey(whole[index if leading else (..., *index)], path)

    stack = Stack(path, shape, dtype, frames)
    if dark := dark_among(shapes, stack):
        with np.load(path) as members:
            stack.dark = members[dark]
    return stack


def open_hdf5_stack(path: Path, expected_count: int, variable: str | None) -> Stack:
    with open_hdf5(path) as file:
        if attribute(file, "format") in FORMAT_VERSIONS:
            kind = attribute(file, "format").removeprefix("fpt-")
            raise InputError(f"{path} is a {kind} already: use it as it is.")
        arrays = arrays_in(file)
        is_ptylab = all(name in file for name in _PTYLAB_ITEMS)
    shapes = {name: held.whole_shape for name, held in arrays.items()}
    held = arrays[choose_array(path, shapes, variable.lstrip("/") if variable else "ptychogram" if is_ptylab else None)]
    leading = bool(held.among) or frames_come_first(held.shape, expected_count, usually=True)
    shape = held.whole_shape if leading else (*held.shape[2:], *held.shape[:2])
    stack = Stack(path, shape, held.dtype, lambda: held.frames(path, leading))
    if dark := dark_among(shapes, stack):
        stack.dark = next(arrays[dark].frames(path))
    return _with_ptylab_bench(stack) if is_ptylab else stack


def _with_ptylab_bench(stack: Stack) -> Stack:
    with open_hdf5(path := stack.path) as file:
        if "NA" not in file:
            stack.notes.append("The file gives no NA, so its own description of the bench was not used.")
            return stack
        wavelength, pixel, distance, magnification, na = (
            float(np.ravel(file[name])[0]) for name in ("wavelength", "dxd", "zled", "magnification", "NA")
        )
        if sorted(file["encoder"].shape) != sorted((stack.count, 2)):
            raise InputError(f"{path} has {stack.count} frames, but its encoder has shape {file['encoder'].shape}.")
        # Positions are row then column, and light from an LED at +x travels toward −x.
        positions = (file["encoder"][()] if file["encoder"].shape[1] == 2 else file["encoder"][()].T)[:, ::-1]
    directions = -positions / np.sqrt((positions**2).sum(axis=1, keepdims=True) + distance**2)
    stack.profile = transmission_profile(path.stem, wavelength * 1e9, na, pixel * 1e6, magnification, directions)
    return stack


def transmission_profile(
    name: str, wavelength_nm: float, na: float, pixel_um: float, magnification: float, directions: np.ndarray
) -> Profile:
    return Profile.model_validate(
        {
            "name": name,
            "optics": {"objective_na": na, "magnification": magnification, "geometry": "transmission"},
            "colours": [{"wavelength_nm": round(wavelength_nm, 3)}],
            "leds": {"directions_na": directions.tolist()},
            "camera": {"pixel_size_um": pixel_um},
        }
    )
