"""Any map, from a path or as it is."""

from collections.abc import Collection
from pathlib import Path
from typing import Any, Literal

from ..errors import InputError
from ..metrology.height_map import HeightMap
from ..storage.maps.raw import MapOptions
from ..storage.maps.reading import FOR_MEASURING, is_ours, open_map
from ..storage.result import Result

Map = HeightMap | Result | Path | str
Unit = Literal["nm", "um", "mm", "m"]


def read_map(
    path: Path | str,
    *,
    pixel_size_um: float | None = None,
    height_unit: Unit | None = None,
    lateral_unit: Unit | None = None,
    channel: str | None = None,
) -> HeightMap:
    """A result with all its layers, or another instrument's map. The options stand in for what the file says."""
    options = map_options(
        pixel_size_um=pixel_size_um, height_unit=height_unit, lateral_unit=lateral_unit, channel=channel
    )
    return open_map(Path(path), options, layers=None)


def map_options(**given: Any) -> MapOptions:
    return MapOptions().changed(**given)


def as_map(source: Map, options: MapOptions | None = None, layers: Collection[str] | None = FOR_MEASURING) -> HeightMap:
    if isinstance(source, Path | str):
        return open_map(Path(source), options, layers)
    if options and options != MapOptions():
        raise InputError("A pixel size, a unit or a channel is for reading a file. This map has its own already.")
    if isinstance(source, Result):
        return source.height_map(layers)
    if not isinstance(source, HeightMap):
        raise InputError(f"A {type(source).__name__} is no map. Give a path, or HeightMap(heights_nm, pixel_size_um).")
    return source


def paths_of(*sources: Map) -> list[Path]:
    """Of those that are files, which no output may replace."""
    paths = (each if isinstance(each, Path | str) else each.source.path for each in sources)
    return [Path(each) for each in paths if each]


def is_foreign_file(source: Map) -> bool:
    return isinstance(source, Path | str) and not is_ours(Path(source))
