"""Opening and creating files so that nothing is lost, and failures say why."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
from filelock import FileLock, Timeout

from ..errors import FptError, InputError

FORMAT_VERSIONS = {"fpt-capture": 1, "fpt-result": 1}


def timestamp() -> str:
    return datetime.now().astimezone().isoformat(timespec="seconds")


def require_file(path: Path) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the file inside it.")
    if not path.is_file():
        raise InputError(f"{path} does not exist. Check the name and the folder.")


def require_new(path: Path, force: bool, *inputs: Path) -> None:
    """Refuse to write over anything, or over an input even when forced."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a file name.")
    if path.exists() and any(each.exists() and path.samefile(each) for each in inputs):
        raise InputError(f"{path} is also the input. Choose another name.")
    if path.exists() and not force:
        raise InputError(f"{path} exists already. Choose another name, or add --force to replace it.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {path.parent} ({error.strerror}). Choose another place.") from error


def require_space(path: Path, needed_bytes: int) -> None:
    free = shutil.disk_usage(path.parent).free
    if free < needed_bytes + 2**22:
        raise FptError(
            f"{path} needs {needed_bytes / 1e6:,.0f} MB and its disk has {free / 1e6:,.0f} MB free. "
            "Free some space, or write to another disk."
        )


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A name to write to, which becomes `path` only if all goes well."""
    partial = path.with_name(f".{path.stem[:100]}.{os.getpid()}.partial{path.suffix}")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


class WriteLock:
    """Keeps two writers off one file. The system releases it if the holder dies."""

    def __init__(self, path: Path) -> None:
        self._path, self._lock = path, FileLock(path.with_name(f".{path.name}.lock"), timeout=0, thread_local=False)

    def __enter__(self) -> None:
        try:
            self._lock.acquire()
        except Timeout as error:
            raise FptError(
                f"{self._path} is being written by another process. Wait for it, or choose another name."
            ) from error

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):  # Windows removes the file on release instead
            os.unlink(self._lock.lock_file)
        self._lock.release()


def open_hdf5(path: Path, mode: str = "r", stream: BinaryIO | None = None) -> h5py.File:
    """Read through an open `stream`, the file is not locked. On Windows a reader's lock stops its writer."""
    require_file(path)
    try:
        return h5py.File(stream or path, mode)
    except PermissionError as error:
        raise InputError(f"There is no permission to open {path}.") from error
    except OSError as error:
        if "unable to lock" in str(error).lower() or "already open" in str(error):
            raise FptError(f"{path} is in use by another program. Wait for it, or close it there.") from error
        if h5py.is_hdf5(path):
            raise InputError(f"{path} is truncated or damaged. Copy it again from its source.") from error
        raise InputError(
            f"{path} is not an HDF5 file. For TIFF, PNG, MATLAB or NumPy frames, use `fpt import`."
        ) from error


def attribute(node: Any, name: str, default: Any = None) -> Any:
    """As a plain Python value, however the writer's language stored it."""
    value = node.attrs.get(name, default)
    if isinstance(value, np.ndarray | np.generic):
        value = value.item() if value.size == 1 else value.tolist()
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else value


def open_format(path: Path, expected: str, mode: str = "r", stream: BinaryIO | None = None) -> h5py.File:
    file = open_hdf5(path, mode, stream)
    found, version = attribute(file, "format"), attribute(file, "format_version")
    kind = expected.removeprefix("fpt-")
    if found == expected and version == FORMAT_VERSIONS[expected]:
        return file
    file.close()
    if found != expected:
        if isinstance(found, str) and found in FORMAT_VERSIONS:
            raise InputError(f"{path} is a {found.removeprefix('fpt-')}, and a {kind} is needed here.")
        raise InputError(
            f"{path} is HDF5 but not an fpt {kind}: its `format` attribute is {found!r}. Try `fpt import`."
        )
    if isinstance(version, int | float) and version > FORMAT_VERSIONS[expected]:
        raise InputError(
            f"{path} has format version {version}, which is newer than this release reads. Upgrade fpt-instrument."
        )
    raise InputError(f"{path} has no valid `format_version` attribute (found {version!r}).")


def add_default_plot(file: h5py.File, signal: str, pixel_um: float) -> None:
    """NeXus attributes, which tell viewers such as silx and H5Web what to show."""
    file.attrs.update(NX_class="NXroot", default="entry")
    entry = file.create_group("entry")
    entry.attrs.update(NX_class="NXentry", default="data")
    data = entry.create_group("data")
    data[signal] = file[signal]
    for name, length in zip(("y_um", "x_um"), file[signal].shape[-2:], strict=True):
        data.create_dataset(name, data=np.arange(length) * pixel_um).attrs["units"] = "um"
    data.attrs.update(NX_class="NXdata", signal=signal, axes=["."] * (file[signal].ndim - 2) + ["y_um", "x_um"])
    file[signal].attrs["interpretation"] = "image"


def companion(result: Path, name: str) -> Path:
    """A file that goes with a result: height.png beside result.h5, and wafer.height.png beside wafer.h5."""
    return result.with_name(name if result.stem == "result" else f"{result.stem}.{name}")
