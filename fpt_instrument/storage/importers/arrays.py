"""NumPy files, and PtyLab's HDF5."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import IO

import h5py
import numpy as np

from ...errors import InputError
from ...profile import Profile
from ..hdf5 import open_hdf5
from .stack import Stack, choose_array, frames_come_first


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
    name = None
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            names = [each.removesuffix(".npy") for each in archive.namelist() if each.endswith(".npy")]
        name = choose_array(path, {each: _shape_of(path, each) for each in names}, variable)
    with _member(path, name) as file:
        stored, fortran, dtype = _header(file)
    leading = frames_come_first(stored, expected_count, usually=True)
    shape = stored if leading else (*stored[2:], *stored[:2])

    def frames() -> Iterator[np.ndarray]:
        if leading != fortran and (leading or len(stored) == 3):
            with _member(path, name) as file:
                _header(file)
                for _ in range(prod(shape[:-2])):
                    data = file.read(prod(shape[-2:]) * dtype.itemsize)
                    yield np.frombuffer(data, dtype).reshape(shape[-2:], order="F" if fortran else "C")
            return
        # Here each frame is spread through the whole file, and the system pages it in and out.
        whole = np.load(path, mmap_mode="r") if name is None else np.load(path)[name]
        for index in np.ndindex(shape[:-2]):
            yield whole[index if leading else (..., *index)]

    return Stack(path, shape, dtype, frames)


def dataset_frames(path: Path, name: str) -> Iterator[np.ndarray]:
    with h5py.File(path) as file:
        for index in np.ndindex(file[name].shape[:-2]):
            yield file[name][index]


def open_hdf5_stack(path: Path) -> Stack:
    with open_hdf5(path) as file:
        if missing := [
            name for name in ("ptychogram", "encoder", "wavelength", "dxd", "zled", "magnification") if name not in file
        ]:
            advice = (
                "It is a capture already: use it as it is." if "frames" in file else f"It lacks {', '.join(missing)}."
            )
            raise InputError(f"{path} is not a PtyLab FPM file. {advice}")
        stack = Stack(
            path, file["ptychogram"].shape, file["ptychogram"].dtype, lambda: dataset_frames(path, "ptychogram")
        )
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
