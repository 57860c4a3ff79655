"""What the capture and result formats share."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

import h5py
import numpy as np

from ..errors import FptError, InputError
from .files import require_file

FORMAT_VERSIONS = {"fpt-capture": 1, "fpt-result": 1}
_Json = TypeVar("_Json", list[Any], dict[str, Any])
_CHUNK_PX, _CHUNK_COLUMNS = 8192, 2560


def damaged(path: Path | str) -> InputError:
    return InputError(f"{path} is truncated or damaged. Copy it again from its source.")


@contextmanager
def blaming_damage(node: Any) -> Iterator[None]:
    """For reading what is known to be there. HDF5 tells of damage in all these ways."""
    try:
        yield
    except (OSError, RuntimeError, KeyError) as error:
        raise damaged(os.fsdecode(h5py.h5f.get_name(node.id))) from error


class Image(h5py.Dataset):
    """A dataset that names its file when a part fails its checksum."""

    def __getitem__(self, index: Any, new_dtype: Any = None) -> Any:
        with blaming_damage(self):
            return super().__getitem__(index, new_dtype)


def create_hdf5(path: Path) -> h5py.File:
    """With no data held back. HDF5 crashes if it finds the disk full only while it closes a dataset."""
    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    access.set_libver_bounds(h5py.h5f.LIBVER_EARLIEST, h5py.h5f.LIBVER_LATEST)
    access.set_cache(0, 0, 0, 0.0)
    access.set_sieve_buf_size(0)
    return h5py.File(h5py.h5f.create(os.fsencode(path), fapl=access))


def create_image(file: h5py.File, name: str, shape: tuple[int, ...], dtype: Any, fill: float = 0) -> h5py.Dataset:
    """With checksums. Each covers a few rows, since images are written in bands and read at every nth row."""
    columns = -(-shape[-1] // -(-shape[-1] // _CHUNK_COLUMNS))
    chunks = (*(1,) * (len(shape) - 2), min(_CHUNK_PX // columns, shape[-2]), columns)
    return file.create_dataset(name, shape, dtype, chunks=chunks, fletcher32=True, fillvalue=fill or None)


def open_hdf5(path: Path, mode: str = "r", stream: BinaryIO | None = None) -> h5py.File:
    """Read through an open `stream`, the file is not locked. On Windows a reader's lock stops its writer.

    Nor is it when it is added to: a `WriteLock` keeps other writers off, and a viewer must not.
    """
    require_file(path)
    try:
        return h5py.File(stream or path, mode, **({"locking": False} if mode == "r+" else {}))
    except PermissionError as error:
        raise InputError(f"There is no permission to open {path}.") from error
    except OSError as error:
        if "unable to lock" in str(error).lower() or "already open" in str(error):
            raise FptError(f"{path} is in use by another program. Wait for it, or close it there.") from error
        if h5py.is_hdf5(path):
            raise damaged(path) from error
        raise InputError(
            f"{path} is not an HDF5 file. For TIFF, PNG, MATLAB or NumPy frames, use `fpt import`."
        ) from error


def require_self_contained(file: h5py.File) -> None:
    """Refuses a file whose contents would come from other files. No link is followed to find out."""

    def leaves(name: str, link: Any) -> str | None:
        if isinstance(link, h5py.HardLink):
            item = file[name]
            return name if isinstance(item, h5py.Dataset) and (item.external or item.is_virtual) else None
        return None if isinstance(link, h5py.SoftLink) else name

    with blaming_damage(file):
        name = file.visititems_links(leaves)
    if name:
        raise InputError(
            f"In {file.filename}, `{name}` is kept in another file: external storage, external links and virtual "
            "datasets are refused. Save a copy that holds all its data, as `h5repack --merge` does."
        )


def attribute(node: Any, name: str, default: Any = None) -> Any:
    """As a plain Python value, however the writer's language stored it."""
    with blaming_damage(node):
        value = node.attrs.get(name, default)
    if isinstance(value, np.ndarray | np.generic):
        value = value.item() if value.size == 1 else value.tolist()
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else value


def json_attribute(node: Any, name: str, default: _Json) -> _Json:
    """`default` too if it is not JSON of that type."""
    try:
        value = json.loads(attribute(node, name, ""))
    except (TypeError, ValueError):
        return default
    return value if isinstance(value, type(default)) else default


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
