"""A result against another instrument's map."""

from pathlib import Path
from typing import Any

from ..errors import InputError
from ..metrology.comparison import compare_maps
from ..metrology.heights import Heights
from ..metrology.requests import Region
from ..reporting.answers import comparison_rows
from ..reporting.comparison import comparison_figure
from ..reporting.measurements import require_plot_file, save_plot
from ..storage.importers.height_maps import read_height_map
from ..storage.kept import Kept
from ..storage.result import Result
from .measuring import keep_with


def compare(
    result: Path | str,
    other: Path | str,
    *,
    region_um: Region | None = None,
    pixel_size_um: float | None = None,
    plot: Path | str | None = None,
    keep: bool = False,
    name: str = "",
    force: bool = False,
) -> dict[str, Any]:
    """`region_um` is the part of ours to search; `pixel_size_um` stands in for the other file's.

    `name` is what the report calls the other map.
    """
    if pixel_size_um is not None and not 1e-4 <= pixel_size_um <= 1e3:
        raise InputError("The other map's pixel size must be 0.0001 to 1,000 µm.")
    if plot:
        require_plot_file(Path(plot), force)
    with Result(result) as ours:
        found, maps = compare_maps(Heights(ours), read_height_map(Path(other), pixel_size_um), region_um)
        summary = found.model_dump(mode="json")
        if keep:
            title = f"Comparison with {name or Path(other).name}"
            keep_with(ours, Kept(title=title, rows=comparison_rows(summary), warnings=found.warnings, data=summary))
    if plot:
        save_plot(comparison_figure(found, maps), Path(plot))
    return summary | {"files": {"plot": str(plot)} if plot else {}}
