"""The makers' own formats, through SurfaceTopography; and the cases that it reads wrongly, or not at all."""

import io
import re
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import ndimage

from ...errors import InputError
from ...metrology.height_map import require_size
from ..hdf5 import open_hdf5, require_self_contained
from .raw import NM_PER_UNIT, RawMap, chosen_channel, unit_named

NANOSCOPE_MARK = b"\\*File list"  # such a file may have any name
_SUR_HEADER, _SUR_PLAIN, _SUR_PACKED = 512, b"DIGITAL SURF", b"DSCOMPRESSED"
_NMS_NM_PER_UM = 1e6  # the library takes a NanoFocus pixel for mm, and it is in nm
_FILL_BEND = 0.2  # of that of measured points
_GUESSING_READERS = ("asc", "xyz", "matrix", "npy")  # which would read any table, and drop its rows in silence


class MissingExtraError(InputError):
    pass


def read_makers(path: Path, channel: str | None) -> RawMap:
    if h5py.is_hdf5(path):
        with open_hdf5(path) as file:
            require_self_contained(file)
            if "MetaData" in file and "Data/Surface" in file:
                return _read_datx(path, file)
    try:
        from SurfaceTopography import open_topography
    except ImportError as error:
        raise MissingExtraError(
            f"{path} cannot be read as X3P, GSF, TIFF, NumPy or text. If it is in a maker's own format, install the "
            'extra for those: pip install "fpt-instrument[compare]".'
        ) from error
    named = "nms" if path.suffix.lower() == ".nms" else None  # it has no mark by which to be known
    with warnings.catch_warnings(action="ignore"), open_topography(_unpacked_sur(path) or str(path), named) as reader:
        if reader.format() in _GUESSING_READERS:
            raise ValueError("it is in no maker's format")
        return _read_channel(path, reader, channel)


def _read_channel(path: Path, reader: Any, wanted: str | None) -> RawMap:
    channels = [each for each in reader.channels if each.dim == 2 and each.is_uniform is not False]
    if not channels:
        raise InputError(f"{path} holds a line or scattered points, and not a map.")
    lengths = [
        each for each in channels if getattr(each, "is_height_channel", True) and not isinstance(each.unit, tuple)
    ]
    if not lengths:
        raise InputError(f"No channel of {path} is a height. It has {', '.join(repr(each.name) for each in channels)}.")
    names = tuple(str(each.name) for each in lengths)
    channel = lengths[chosen_channel(path, names, wanted)]
    require_size(tuple(channel.nb_grid_pts), str(path))
    sizes = {} if channel.physical_sizes else {"physical_sizes": (1, 1)}
    surface = reader.topography(channel_index=channel.index, **sizes)
    across, down = (float(each) / (_NMS_NM_PER_UM if reader.format() == "nms" else 1) for each in surface.pixel_size)
    values: np.ndarray = np.ma.filled(np.ma.asarray(surface.heights(), float), np.nan).T
    unit = unit_named(surface.unit)
    pitch, warning = None if sizes else (across, down), ""
    if reader.format() == "gwy" and np.isnan(values).any():
        stored = np.ma.getdata(surface.parent_topography.heights()).T * surface.height_scale_factor
        values, warning = _under_gwyddions_mask(stored, np.isnan(values))
    if pitch and reader.format() == "di":
        pitch = _by_aspect_ratio(path, pitch, values.shape)
    return RawMap(reader.name(), values, unit, pitch, unit, str(channel.name), names, warning=warning)


def _under_gwyddions_mask(stored: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, str]:
    """A mask marks grains as often as bad points. Under bad ones lies one value, or a fill that has no noise."""
    bend = np.abs(ndimage.laplace(stored))
    noise = np.nanmedian(bend[~mask]) if not mask.all() else 0.0
    if noise > 0 and (not np.ptp(stored[mask]) > 0 or np.median(bend[mask]) < _FILL_BEND * noise):
        return np.where(mask, np.nan, stored), ""
    return stored, (
        f"The file's mask covers {mask.mean():.1%} of the map. It was taken to mark features, so the heights under it "
        "count. If it marks bad points, export the map as X3P."
    )


def _by_aspect_ratio(path: Path, pitch: tuple[float, float], shape: tuple[int, ...]) -> tuple[float, float]:
    """A NanoScope may state the fast axis's size for both, and the field's true shape only as a ratio."""
    with path.open("rb") as file:
        stated = re.search(rb"\\Aspect ratio: *([\d.]+):([\d.]+)", file.read(2**17), re.I)
    is_square = np.isclose(pitch[0] * shape[1], pitch[1] * shape[0], rtol=1e-3)
    if stated and is_square and (ratio := float(stated[1]) / float(stated[2])) > 0:
        return pitch[0], pitch[1] / ratio
    return pitch


def _read_datx(path: Path, file: h5py.File) -> RawMap:
    """Zygo's Mx. A fringe is the wavelength times the scale factor and the obliquity, which its converter lists."""
    surface = next(iter(file["Data/Surface"].values()))
    require_size(surface.shape, str(path))
    across, down, heights = (np.asarray(surface.attrs[f"{axis} Converter"][0][-1], float) for axis in "XYZ")
    values = np.asarray(surface[()], float)
    values[np.isin(values, surface.attrs.get("No Data", []))] = np.nan
    stated = np.ravel(surface.attrs["Unit"])[0]
    stated = stated.decode() if isinstance(stated, bytes) else str(stated)
    if stated.lower() == "fringes":
        values, stated = values * np.prod(heights[1:4]) * NM_PER_UNIT["m"], "nm"
    pitch = (float(across[1]), float(down[1])) if across[1] > 0 else None
    return RawMap("Zygo DATX", values, unit_named(stated), pitch, "m")


def _unpacked_sur(path: Path) -> io.BytesIO | None:
    """A compressed SUR file as the plain one: after its header and comments come a list of zlib streams, and those."""
    with path.open("rb") as file:
        header = file.read(_SUR_HEADER)
        if not header.startswith(_SUR_PACKED):
            return None
        columns, rows = struct.unpack_from("<2i", header, 108)
        require_size((rows, columns), str(path))
        comments = file.read(sum(struct.unpack_from("<2H", header, 334)))
        (count,) = struct.unpack("<I", file.read(4))
        sizes, room = list(struct.iter_unpack("<2I", file.read(8 * min(count, 2**16)))), 4 * rows * columns
        data = bytearray()
        for _, packed in sizes:
            data += zlib.decompressobj().decompress(file.read(packed), max(room - len(data), 1))
    return io.BytesIO(_SUR_PLAIN + header[len(_SUR_PLAIN) :] + comments + data)
