"""X3P, Gwyddion's simple field, TIFF and NumPy, which need no extra."""

import zipfile
from pathlib import Path

import numpy as np
import tifffile
import x3pio

from ...errors import InputError
from ...metrology.height_map import MOST_PIXELS, require_size
from .raw import NM_PER_UNIT, RawMap, chosen_channel, unit_named

GSF_MARK = b"Gwyddion Simple Field 1.0"
_MOST_HEADER_BYTES = 2**20


def require_modest_archive(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        if (size := sum(each.file_size for each in archive.infolist())) > 16 * MOST_PIXELS:
            raise InputError(f"{path} unpacks to {size / 1e9:,.1f} GB, more than any map of {MOST_PIXELS:,} pixels.")


def read_x3p(path: Path, channel: str | None) -> RawMap:
    """Its first row is taken as the top one, as it is written."""
    require_modest_archive(path)
    try:
        file = x3pio.read(path)
    except x3pio.X3pChecksumError as error:
        raise InputError(f"{path} does not match its own checksum, so it is damaged. Copy it again.") from error
    if not isinstance(file, x3pio.Surface) or not file.is_regular_grid:
        raise InputError(f"{path} holds a line or a cloud of points, and not a map on a regular grid.")
    names = tuple(f"Layer {number}" for number in range(1, len(file.layers) + 1))
    layer = file.layers[at := chosen_channel(path, names, channel)]
    pitch = abs(layer.x_values[1] - layer.x_values[0]), abs(layer.y_values[1] - layer.y_values[0])
    notes = file.metadata.comment if file.metadata else ""
    return RawMap("X3P", np.asarray(layer.z), "m", pitch, "m", names[at], names, notes or "")


def read_gsf(path: Path) -> RawMap:
    with path.open("rb") as file:
        header = file.read(_MOST_HEADER_BYTES).partition(b"\0")[0]
    pairs = (line.partition("=") for line in header.decode("utf-8", "replace").splitlines()[1:])
    fields = {name.strip(): value.strip() for name, _, value in pairs}
    require_size(shape := (int(fields["YRes"]), int(fields["XRes"])), str(path))
    values = np.fromfile(path, "<f4", shape[0] * shape[1], offset=len(header) // 4 * 4 + 4).reshape(shape)
    pitch = (float(fields["XReal"]) / shape[1], float(fields["YReal"]) / shape[0]) if "XReal" in fields else None
    notes = "\n".join(f"{name}: {value}" for name, value in fields.items())
    return RawMap(
        "GSF", values, unit_named(fields.get("ZUnits")), pitch, unit_named(fields.get("XYUnits")), notes=notes
    )


def is_imagej(path: Path) -> bool:
    with tifffile.TiffFile(path) as file:
        return bool(file.is_imagej)


def read_tiff(path: Path, channel: str | None) -> RawMap:
    """With ImageJ's calibration, if it has one. Dots per inch say nothing of a sample."""
    with tifffile.TiffFile(path) as file:
        names = tuple(f"Page {number}" for number in range(1, len(file.pages) + 1))
        if len(names) > 8 and channel is None:
            raise InputError(
                f"{path} has {len(names)} pages. If they are frames, use `fpt import`; else give --channel."
            )
        page, imagej = file.pages[at := chosen_channel(path, names, channel)].aspage(), file.imagej_metadata or {}
        if len(page.shape) != 2:
            raise InputError(f"{path} is a colour picture, which holds no heights. Export the map's own numbers.")
        require_size(page.shape, str(path))
        values, lateral = page.asarray(), unit_named(imagej.get("unit"))
        pitch = 1 / page.resolution[0], 1 / page.resolution[1]
        if (missing := page.tags.get("GDAL_NODATA")) is not None:
            values = np.where(values == float(missing.value), np.nan, values)
    if imagej.get("cf", 0) != 0:
        raise InputError(f"{path} has an ImageJ calibration that is no straight line. Save it as 32-bit.")
    if "yunit" in imagej:
        down = unit_named(imagej["yunit"])
        lateral = lateral if down else None
        pitch = (pitch[0], pitch[1] * NM_PER_UNIT[down] / NM_PER_UNIT[lateral]) if down and lateral else pitch
    if imagej.get("cf") == 0 and (imagej.get("c0", 0), imagej.get("c1", 1)) != (0, 1):
        values = float(imagej.get("c0", 0)) + float(imagej.get("c1", 1)) * values
    unit, notes = unit_named(imagej.get("vunit")), str(imagej.get("Info", ""))
    return RawMap("TIFF", values, unit, pitch if lateral else None, lateral, names[at], names, notes)


def read_numpy(path: Path, channel: str | None) -> RawMap:
    if not zipfile.is_zipfile(path):
        values = np.load(path, mmap_mode="r", allow_pickle=False)
        require_size(values.shape, str(path))
        return RawMap("NumPy", np.array(values).squeeze())
    require_modest_archive(path)
    with np.load(path, allow_pickle=False) as arrays:
        if not (names := tuple(name for name in arrays.files if arrays[name].ndim == 2)):
            raise InputError(f"{path} holds no array of rows and columns.")
        name = names[chosen_channel(path, names, channel)]
        return RawMap("NumPy", arrays[name], unit_named(name.rpartition("_")[2]), channel=name, channels=names)
