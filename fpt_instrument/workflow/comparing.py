"""One map against another, or less another."""

from pathlib import Path

from ..errors import InputError
from ..metrology.height_map import HeightMap
from ..metrology.placement.comparison import Comparison, compare_maps
from ..metrology.placement.registration import Freedom
from ..metrology.placement.subtraction import subtracted
from ..metrology.requests import Region
from ..reporting.answers import comparison_rows
from ..storage.kept import Kept
from .keeping import keep_with
from .maps import Map, Unit, both_maps, map_options, paths_of


def _freedom(mirror: bool, max_turn_deg: float, may_stretch: bool) -> Freedom:
    if not 0 <= max_turn_deg <= 180:
        raise InputError("The greatest turn must be 0 to 180°.")
    return Freedom(mirror, max_turn_deg, may_stretch)


def compare(
    result: Map,
    other: Map,
    *,
    region_um: Region | None = None,
    pixel_size_um: float | None = None,
    height_unit: Unit | None = None,
    lateral_unit: Unit | None = None,
    channel: str | None = None,
    mirror: bool = True,
    max_turn_deg: float = 180.0,
    plot: Path | str | None = None,
    keep: bool = False,
    name: str = "",
    force: bool = False,
) -> Comparison:
    """`region_um` is the part of ours to search. The pixel size, units and channel are for the other file.

    `name` is what the report calls the other map.
    """
    options = map_options(
        pixel_size_um=pixel_size_um, height_unit=height_unit, lateral_unit=lateral_unit, channel=channel
    )
    freedom = _freedom(mirror, max_turn_deg, may_stretch=True)
    if plot:
        from ..reporting import comparison, measurements

        measurements.require_plot_file(Path(plot), force, *paths_of(result, other))
    ours, theirs = both_maps(result, other, options)
    found, maps = compare_maps(ours, theirs, region_um, freedom)
    if plot:
        measurements.save_plot(comparison.comparison_figure(found, maps), Path(plot))
        found.files = {"plot": str(plot)}
    if keep:
        title = f"Comparison with {name or theirs.source.name}"
        keep_with(ours, Kept(title=title, rows=comparison_rows(found), warnings=found.warnings, data=found))
    return found


def subtract(
    first: Map,
    second: Map,
    *,
    align: bool = True,
    max_turn_deg: float = 10.0,
    pixel_size_um: float | None = None,
    height_unit: Unit | None = None,
    lateral_unit: Unit | None = None,
    channel: str | None = None,
) -> HeightMap:
    """The first less the second, on the first's pixels. Zero is the difference's own ground."""
    options = map_options(
        pixel_size_um=pixel_size_um, height_unit=height_unit, lateral_unit=lateral_unit, channel=channel
    )
    freedom = _freedom(False, max_turn_deg, may_stretch=False) if align else None
    return subtracted(*both_maps(first, second, options, ("uncertainty_nm",)), freedom)
