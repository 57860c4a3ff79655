"""Any map, from a path or as it is."""

from collections.abc import Collection, Sequence
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from ..errors import InputError
from ..metrology.height_map import HeightMap, Source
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


def renamed(heights: HeightMap, name: str) -> HeightMap:
    """For a sample that is now called something else than its file says. An empty name changes nothing."""
    if not name:
        return heights
    other = copy(heights)
    other.source = replace(heights.source, name=name, summary={**heights.source.summary, "sample": name})
    return other


def require_names(names: Sequence[str], maps: Sequence[Map]) -> None:
    if isinstance(names, str) or len(names) not in (0, len(maps)):
        raise InputError(f"Give one name for each of the {len(maps)} maps, or none.")


def source_of(source: Map, options: MapOptions | None = None) -> Source:
    """A result's is read without its heights."""
    if isinstance(source, Path | str) and is_ours(Path(source)):
        with Result(source) as result:
            return result.source
    return as_map(source, options, ()).source


def paths_of(*sources: Map) -> list[Path]:
    """Of those that are files, which no output may replace."""
    paths = (each if isinstance(each, Path | str) else each.source.path for each in sources)
    return [Path(each) for each in paths if each]


def is_foreign_file(source: Map) -> bool:
    return isinstance(source, Path | str) and not is_ours(Path(source))


def both_maps(
    first: Map, second: Map, options: MapOptions, layers: tuple[str, ...] = ()
) -> tuple[HeightMap, HeightMap]:
    """The options are for the second map, unless only the first is another instrument's. If both need them, both."""
    if is_foreign_file(first) and not is_foreign_file(second):
        return as_map(first, options, layers), as_map(second, None, layers)
    theirs = as_map(second, options, layers)
    try:
        return as_map(first, None, layers), theirs
    except InputError:
        if not is_foreign_file(first):
            raise
        return as_map(first, options, layers), theirs
