"""From a path to a `HeightMap`: which reader, which units, and whether they are believable."""

import zipfile
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np

from ...errors import FptError, InputError
from ...metrology.height_map import WALL_OFFSETS, HeightMap, Source
from ..exporters.trail import read_trail
from ..files import require_file
from ..hdf5 import FORMAT_VERSIONS, attribute, open_hdf5
from ..result import Result
from .fills import without_fills
from .raw import NM_PER_UNIT, MapOptions, RawMap

FOR_MEASURING = ("amplitude", "thickness_uncertainty_nm", WALL_OFFSETS)  # the layers that a measurement draws on
_PIXEL_UM, _FIELD_UM = (1e-5, 5e3), 1e6  # from an atom's spacing; and up to a metre
_LEAST_RELIEF_NM, _STEEPEST = 1e-3, 3.0  # the second: relief over the field's width
_LEAST_SIDE_PX = 8  # a few numbers in a log are no map
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".xyz", ".asc")


def is_ours(path: Path) -> bool:
    """A capture or a result."""
    require_file(path)
    if not h5py.is_hdf5(path):
        return False
    with open_hdf5(path) as file:
        return str(attribute(file, "format")) in FORMAT_VERSIONS


def open_map(
    path: Path, options: MapOptions | None = None, layers: Collection[str] | None = FOR_MEASURING
) -> HeightMap:
    """`layers` are those of a result to load beside its heights; None for all."""
    options = options or MapOptions()
    if not is_ours(path):
        return _in_our_units(path, _read_raw(path, options.channel), options)
    if options.height_unit not in (None, "nm") or options.lateral_unit not in (None, "um"):
        raise InputError(f"{path} is a result, which is always in nm and µm. Leave the units out.")
    with Result(path) as result:
        return result.height_map(layers, options.pixel_size_um, options.channel)


def holds_a_map(path: Path) -> bool:
    """By its content alone. Frames of our own count, since they stand for one."""
    if is_ours(path):
        return True
    try:
        values = _read_raw(path, None).values
    except InputError:
        return False
    return values.ndim == 2 and min(values.shape) >= _LEAST_SIDE_PX


def _read_raw(path: Path, channel: str | None) -> RawMap:
    try:
        raw = _by_content(path, channel)
    except (FptError, MemoryError, PermissionError):
        raise
    except Exception as error:  # each library's readers fail in their own ways
        raise InputError(
            f"{path} cannot be read as a height map: it is damaged, or in a format that is not known. "
            "Export it from its own program as X3P, or as a grid in text."
        ) from error
    if channel is not None and not raw.channels:
        raise InputError(f"{path} holds one map and no channels. Leave out --channel.")
    return raw


def _by_content(path: Path, channel: str | None) -> RawMap:
    from . import makers, open_formats, text_maps

    with path.open("rb") as file:
        start = file.read(2**16)
    if not start:
        raise InputError(f"{path} is empty. Save or copy it again.")
    if start.startswith(open_formats.GSF_MARK):
        return open_formats.read_gsf(path)
    if start.startswith(b"\x93NUMPY") or path.suffix.lower() == ".npz":
        return open_formats.read_numpy(path, channel)
    if start.startswith(b"PK") and zipfile.is_zipfile(path):
        open_formats.require_modest_archive(path)
        if path.suffix.lower() == ".x3p" or zipfile.Path(path, "main.xml").exists():
            return open_formats.read_x3p(path, channel)
    if start[:4] in (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"):
        if not open_formats.is_imagej(path):
            with suppress(Exception):  # several makers keep their maps in TIFF's private tags
                return makers.read_makers(path, channel)
        return open_formats.read_tiff(path, channel)
    if path.suffix.lower() in _TEXT_SUFFIXES and not start.startswith(makers.NANOSCOPE_MARK):
        return text_maps.read_text_map(path, channel)
    try:
        return makers.read_makers(path, channel)
    except Exception as error:
        if b"\0" in start or (isinstance(error, InputError) and not isinstance(error, makers.MissingExtraError)):
            raise
    return text_maps.read_text_map(path, channel)


def _in_our_units(path: Path, raw: RawMap, options: MapOptions) -> HeightMap:
    height_unit, lateral_unit = options.height_unit or raw.height_unit, options.lateral_unit or raw.lateral_unit
    pitch = (options.pixel_size_um,) * 2 if options.pixel_size_um else None
    if pitch is None and raw.against_pitch:
        raise InputError(f"{raw.against_pitch} Give --pixel-size.")
    if pitch is None and raw.pitch and lateral_unit:
        pitch = (raw.pitch[0] * NM_PER_UNIT[lateral_unit] / 1e3, raw.pitch[1] * NM_PER_UNIT[lateral_unit] / 1e3)
    if height_unit is None or pitch is None:
        needs = ["--height-unit"] * (height_unit is None) + ["--lateral-unit" if raw.pitch else "--pixel-size"] * (
            not pitch
        )
        raise InputError(f"{path} does not state all of its size and units. Give {' and '.join(needs)}.")
    if raw.values.ndim != 2 or min(raw.values.shape) < 2 or raw.values.dtype.kind not in "fiu":
        raise InputError(f"{path} holds {raw.values.dtype} values in the shape {raw.values.shape}, and not a map.")
    with np.errstate(over="ignore", invalid="ignore"):
        height_nm = raw.values * np.float64(NM_PER_UNIT[height_unit])
    height_nm[np.abs(height_nm) > 1e12] = np.nan  # how some programs write a missing point
    carried, conditions = read_trail(path, raw.notes)
    height_nm, filled = (height_nm, "") if conditions else without_fills(height_nm)  # our exports hold none
    absurd = _absurdities(height_nm, pitch)
    summary = {
        "format": raw.format,
        "channel": raw.channel,
        "channels": list(raw.channels),
        "height_unit": height_unit,
        "lateral_unit": None if options.pixel_size_um else lateral_unit,
        "sample": path.stem,
    } | ({"conditions": conditions} if conditions else {})
    doubts = (*absurd, *([carried["Doubtful"]] if "Doubtful" in carried else []))
    warnings = tuple(dict.fromkeys((*doubts, *carried.values(), *filter(None, [raw.warning, filled]))))
    stamp = f"{path.name}, {path.stat().st_size} bytes, {path.stat().st_mtime_ns}"
    return HeightMap(height_nm, pitch, source=Source(path.name, str(path), False, summary, warnings, doubts, stamp))


def _absurdities(height_nm: np.ndarray, pitch_um: tuple[float, float]) -> list[str]:
    found, field_um = [], max(np.multiply(pitch_um, height_nm.shape[::-1]))
    if min(pitch_um) < _PIXEL_UM[0] or max(pitch_um) > _PIXEL_UM[1] or field_um > _FIELD_UM:
        found.append(
            f"A pixel of {max(pitch_um):.3g} µm, in a field of {field_um:.3g} µm, is hard to believe. "
            "Give --pixel-size or --lateral-unit."
        )
    some = height_nm.ravel()[:: 1 + height_nm.size // 100_000]
    span = float(np.ptp(np.percentile(some[np.isfinite(some)], (1, 99)))) if np.isfinite(some).any() else 0.0
    if not found and (0 < span < _LEAST_RELIEF_NM or span > _STEEPEST * 1e3 * field_um):
        found.append(
            f"Heights that span {span:.3g} nm, in a field of {field_um:.3g} µm, are hard to believe. "
            "Check --height-unit and --pixel-size."
        )
    return found
