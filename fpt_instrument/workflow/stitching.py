"""From overlapping maps to one result."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..metrology.height_map import HeightMap
from ..metrology.mosaic.mosaic import MOST_FIELDS, Mosaic, Stitching
from ..progress import Progress, silent
from ..storage.files import companion, replacing, require_apart, require_new, require_space
from ..storage.maps.reading import FOR_MEASURING
from ..storage.result import Result, create_map
from .maps import Map, Unit, as_map, is_foreign_file, map_options, paths_of, require_names

_CARRIED = ("uncertainty_nm", "thickness_nm", *FOR_MEASURING)


def stitch(
    maps: Sequence[Map],
    out: Path | str,
    *,
    positions_um: Sequence[tuple[float, float]] | None = None,
    plot: Path | str | None = None,
    pixel_size_um: float | None = None,
    height_unit: Unit | None = None,
    lateral_unit: Unit | None = None,
    channel: str | None = None,
    names: Sequence[str] = (),
    force: bool = False,
    progress: Progress = silent,
) -> Stitching:
    """Writes the result, and a picture of the layout beside it. `positions_um` are rough: x and y of each map.

    `names` are what to call the maps, in place of their files' names.
    """
    from ..reporting.measurements import require_plot_file, save_plot
    from ..reporting.mosaics import layout_figure

    if isinstance(maps, Path | str) or not 2 <= len(maps) <= MOST_FIELDS:
        raise InputError(f"Give 2 to {MOST_FIELDS} maps to stitch.")
    if positions_um is not None and (np.shape(positions_um) != (len(maps), 2) or not np.isfinite(positions_um).all()):
        raise InputError(f"Give one position, x and y in µm, for each of the {len(maps)} maps, in their order.")
    require_names(names, maps)
    out, plot = Path(out), Path(plot or companion(Path(out), "layout.png"))
    if out.suffix.lower() not in (".h5", ".hdf5"):
        raise InputError("The stitched map is a result: give it a name that ends in .h5, and export that.")
    require_apart(out, plot)
    require_new(out, force, *paths_of(*maps))
    require_plot_file(plot, force, *paths_of(*maps))
    options = map_options(
        pixel_size_um=pixel_size_um, height_unit=height_unit, lateral_unit=lateral_unit, channel=channel
    )
    loaded = [as_map(each, options, ()) for each in maps]
    rough_um = None if positions_um is None else np.array(positions_um, float) @ (1, 1j)
    mosaic = Mosaic(loaded, _names(loaded, names), rough_um, progress)
    with ExitStack() as opened, replacing(out) as partial:
        _write(mosaic, [_layers(each, opened) for each in maps], partial, progress)
    found = mosaic.record()
    with Result(out) as result:
        save_plot(layout_figure(result, found), plot)
    found.files = {"result": str(out), "layout": str(plot)}
    return found


def _names(maps: Sequence[HeightMap], given: Sequence[str]) -> list[str]:
    choices = [list(given)] if given else [[each.source.name for each in maps], [each.source.path for each in maps]]
    numbered = [f"map {number}" for number in range(1, len(maps) + 1)]
    return next((names for names in choices if all(names) and len(set(names)) == len(names)), numbered)


def _layers(source: Map, opened: ExitStack) -> Mapping[str, Any]:
    """Those of a file stay on disk."""
    if isinstance(source, HeightMap | Result):
        return source.layers
    return {} if is_foreign_file(source) else opened.enter_context(Result(source)).layers


def _write(mosaic: Mosaic, layers: list[Mapping[str, Any]], path: Path, progress: Progress) -> None:
    depths = {name: {each[name].shape[:-2] if name in each else None for each in layers} for name in _CARRIED}
    carried = {name: depth for name, found in depths.items() if len(found) == 1 and (depth := found.pop()) is not None}
    planes = 1 + sum(int(np.prod(depth)) for depth in carried.values())
    require_space(path, (4 * planes + 2) * mosaic.shape[0] * mosaic.shape[1])
    with create_map(path, mosaic.shape, mosaic.pixel_um, carried, mosaic.summary()) as file:
        for done, box in enumerate(blocks := list(mosaic.blocks())):
            progress("Blending", done, len(blocks))
            height, doubt = mosaic.heights(box, pieces := mosaic.pieces(box))
            file["height_nm"][box], file["doubt"][box], file["reliable"][box] = height, doubt, doubt == 0
            for name in carried if pieces else ():
                image = np.nan_to_num(mosaic.layer([each[name] for each in layers], pieces))
                file[name][..., *box] = np.hypot(image, mosaic.seam_nm) if name == "uncertainty_nm" else image
        progress("Blending", len(blocks), len(blocks))
