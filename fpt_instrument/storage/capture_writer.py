"""Writing a capture frame by frame, so that a crash at any moment leaves a usable file.

Every dataset is laid out, contiguous, before the file takes its name. After that the structure never
changes: a frame is plain bytes at a known offset, synced to disk before its flag in /complete is set.
"""

import errno
import json
import os
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np

from ..errors import FptError
from ..profile import Profile
from ..version import __version__
from .files import replacing, require_space, timestamp
from .hdf5 import FORMAT_VERSIONS, add_default_plot, create_hdf5, json_attribute, open_format

_PER_FRAME = {
    "complete": (bool, False, ""),
    "exposure_ms": (float, np.nan, "ms"),
    "time_s": (float, np.nan, "s"),
    "frame_id": (np.int64, -1, ""),
    "clipped_share": (float, 0.0, ""),
}


def create_capture(
    path: Path,
    profile: Profile,
    shape: tuple[int, int],
    dtype: Any,
    *,
    saturation_level: float | None,
    dark: np.ndarray | None = None,
    exposure_ms: np.ndarray | None = None,
    texts: Mapping[str, str] | None = None,
    devices: Mapping[str, str] | None = None,
) -> None:
    """An empty capture, with no frame marked complete. `exposure_ms` is per colour."""
    each_frame = profile.illumination_na.shape[:2]
    require_space(path, (int(np.prod(each_frame)) + 1) * shape[0] * shape[1] * np.dtype(dtype).itemsize)
    with replacing(path) as partial:
        with create_hdf5(partial) as file:
            file.attrs.update(
                format="fpt-capture",
                format_version=FORMAT_VERSIONS["fpt-capture"],
                id=str(uuid.uuid4()),
                objective_na=profile.optics.objective_na,
                pixel_size_um=profile.pixel_size_um,
                geometry=profile.optics.geometry,
                created=timestamp(),
                software=f"fpt-instrument {__version__}",
                profile_json=profile.model_dump_json(),
                devices_json=json.dumps(dict(devices or {})),
            )
            file.attrs.update({name: storable(text) for name, text in (texts or {}).items()})
            if saturation_level is not None:
                file.attrs["saturation_level"] = saturation_level
            file.create_dataset("wavelength_nm", data=profile.wavelength_nm).attrs["units"] = "nm"
            file["illumination_na"] = profile.illumination_na
            for name, (kind, fill, units) in _PER_FRAME.items():
                file.create_dataset(name, data=np.full(each_frame, fill, kind)).attrs["units"] = units
            if exposure_ms is not None:
                file["exposure_ms"][:] = np.broadcast_to(exposure_ms[:, None], each_frame)
                file["exposure_ms"].attrs["planned"] = exposure_ms
            if dark is not None:
                file.create_dataset("dark", data=dark).attrs["units"] = "counts"
            early = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            early.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            frames = file.create_dataset("frames", (*each_frame, *shape), dtype, dcpl=early, fill_time="never")
            frames.attrs["units"] = "counts"
            add_default_plot(file, "frames", profile.pixel_size_um)
            _reserve_defocus(file, each_frame[0])
        with partial.open("r+b") as raw:
            os.fsync(raw.fileno())


def _reserve_defocus(file: h5py.File, colours: int) -> None:
    """It gets its public name only once it is measured: to other readers, absent means unknown."""
    file.create_dataset("entry/defocus_um", data=np.full(colours, np.nan)).attrs["units"] = "um"


def record_defocus(path: Path, defocus_um: np.ndarray) -> None:
    with open_format(path, "fpt-capture", "r+") as file:
        file["entry/defocus_um"][:] = defocus_um
        if "defocus_um" not in file:
            file["defocus_um"] = file["entry/defocus_um"]


def add_warnings(path: Path, warnings: Sequence[str], grave: bool = False) -> None:
    """They go with the capture into every result that is made of it. `grave` ones put all its heights in doubt."""
    if warnings:
        with open_format(path, "fpt-capture", "r+") as file:
            for name in ("warnings_json", "doubts_json") if grave else ("warnings_json",):
                file.attrs[name] = json.dumps(list(dict.fromkeys([*json_attribute(file, name, []), *warnings])))


def storable(text: str) -> str:
    """HDF5 strings cannot hold NUL, nor UTF-8 a lone surrogate."""
    return text.replace("\0", "\ufffd").encode("utf-8", "replace").decode()


class FrameWriter:
    """Adds frames to a capture that `create_capture` laid out."""

    def __init__(self, path: Path, durable: bool = True) -> None:
        self.path, self._durable = path, durable
        with open_format(path, "fpt-capture") as file:
            self._layout = {name: (file[name].id.get_offset(), file[name].dtype) for name in ("frames", *_PER_FRAME)}
            self._shape = file["frames"].shape
        self._raw = path.open("r+b", buffering=0)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._raw.close()

    def write(self, colour: int, led: int, pixels: np.ndarray, **facts: float) -> None:
        """`facts` are this frame's exposure_ms, time_s, frame_id and clipped_share."""
        if pixels.shape != self._shape[2:] or not (0 <= colour < self._shape[0] and 0 <= led < self._shape[1]):
            raise ValueError(f"frame {colour}, {led} of shape {pixels.shape} does not fit {self._shape}")
        index = colour * self._shape[1] + led
        try:
            for name, value in {"frames": pixels, **facts}.items():
                self._put(name, index, value)
            self._sync()
            self._put("complete", index, True)
            self._sync()
        except OSError as error:
            cause = "the disk is full" if error.errno == errno.ENOSPC else error.strerror
            raise FptError(
                f"Cannot write to {self.path}: {cause}. The frames so far are safe; mend that and use --resume."
            ) from error

    def _put(self, name: str, index: int, value: Any) -> None:
        offset, dtype = self._layout[name]
        data = memoryview(np.ascontiguousarray(value, dtype).reshape(-1).view(np.uint8).data)
        self._raw.seek(offset + index * len(data))
        while data:
            data = data[self._raw.write(data) :]

    def _sync(self) -> None:
        if self._durable:
            os.fsync(self._raw.fileno())
