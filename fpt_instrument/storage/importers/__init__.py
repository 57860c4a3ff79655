"""Other programs' frames, read one at a time."""

from pathlib import Path

import h5py

from ...errors import InputError
from ..files import require_file
from .arrays import open_hdf5_stack, open_numpy
from .folders import open_folder
from .images import open_image
from .matlab import open_matlab
from .stack import Stack

__all__ = ["Stack", "open_stack"]


def open_stack(path: Path, expected_count: int, variable: str | None = None) -> Stack:
    """`expected_count` only settles which axis of an array runs over the frames."""
    if path.is_dir():
        return open_folder(path)
    require_file(path)
    with path.open("rb") as file:
        magic = file.read(128)
    if magic[:2] in (b"II", b"MM", b"BM") or magic.startswith(b"\x89PNG"):
        return open_image(path)
    if magic.startswith(b"MATLAB"):
        return open_matlab(path, expected_count, variable)
    if magic.startswith((b"\x93NUMPY", b"PK")):
        return open_numpy(path, expected_count, variable)
    if h5py.is_hdf5(path):
        return open_hdf5_stack(path, expected_count, variable)
    raise InputError(f"{path} is not a TIFF, PNG, BMP, MATLAB, NumPy or HDF5 file. Save the frames as one of those.")
