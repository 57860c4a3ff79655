"""Import and export."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..metrology.height_map import HeightMap
from ..metrology.measurements.answer import read_as
from ..pipeline.described import describe as describe_bench
from ..pipeline.diagnosis import diagnose
from ..profile import Profile
from ..progress import Progress, silent
from ..storage.capture import Capture
from ..storage.exporters import heights as writers
from ..storage.exporters.frames import write_ome_tiff
from ..storage.files import replacing, require_new
from ..storage.hdf5 import attribute, open_hdf5
from ..storage.importing import ImportOptions, Order, import_stacks
from ..storage.maps.raw import MapOptions
from ..storage.maps.reading import FOR_MEASURING, is_ours
from ..storage.profile_file import load_profile
from ..storage.result import Result, write_map
from .maps import Map, Unit, as_map, map_options, paths_of


def import_frames(
    sources: Path | str | Sequence[Path | str],
    out: Path | str,
    profile: Profile | Path | str | None = None,
    *,
    order: Order | None = None,
    amplitude: bool = False,
    variable: str | None = None,
    dark: Path | str | None = None,
    black_level: float | None = None,
    gamma: float = 1.0,
    skip: int = 0,
    bayer: bool = False,
    force: bool = False,
    progress: Progress = silent,
) -> dict[str, Any]:
    """One source for all colours, or one for each; and so for each exposure. Returns a description of the capture."""
    paths, out = [Path(each) for each in ([sources] if isinstance(sources, Path | str) else sources)], Path(out)
    options = ImportOptions(
        order=order,
        amplitude=amplitude,
        variable=variable,
        dark=Path(dark) if dark else None,
        black_level=black_level,
        gamma=gamma,
        skip=skip,
        bayer=bayer,
    )
    require_new(out, force, *paths, *([options.dark] if options.dark else []))
    given = profile if isinstance(profile, Profile | None) else load_profile(profile)
    remarks = import_stacks(paths, out, given, options, progress)
    with Capture(out) as capture:
        warnings = diagnose(capture, describe_bench(capture).optics)
        return capture.description() | {"path": str(out), "remarks": remarks, "warnings": warnings}


def write_png(heights: HeightMap, path: Path, range_nm: tuple[float, float] | None = None) -> None:
    """`range_nm` gives the ends of the colour scale."""
    from ..reporting.pictures import map_figure

    figure = map_figure(heights)
    if range_nm:
        figure.axes[0].images[0].set_clim(*(end - heights.offset_nm for end in range_nm))
    figure.savefig(path, format="png", dpi=220, metadata=writers.trail(heights))


_WRITERS: dict[str, Callable[[HeightMap, Path, bool], None]] = {
    ".x3p": writers.write_x3p,
    ".gsf": writers.write_gsf,
    ".tif": writers.write_tiff,
    ".tiff": writers.write_tiff,
    ".png": lambda heights, path, _: write_png(heights, path),
    ".csv": writers.write_csv,
    ".h5": lambda heights, path, _: write_map(heights, path),
}


def is_capture(path: Path) -> bool:
    """False for a result; an error for anything else."""
    with open_hdf5(path) as file:
        kind = attribute(file, "format")
    if kind not in ("fpt-capture", "fpt-result"):
        raise InputError(
            f"{path} is HDF5, but neither an fpt capture nor a result: its `format` attribute is {kind!r}. "
            "Try `fpt import`."
        )
    return bool(kind == "fpt-capture")


def _holds_frames(source: Map) -> bool:
    return isinstance(source, Path | str) and is_ours(Path(source)) and is_capture(Path(source))


def export(
    source: Map,
    out: Path | str,
    *,
    keep_unreliable: bool = False,
    force: bool = False,
    pixel_size_um: float | None = None,
    height_unit: Unit | None = None,
    lateral_unit: Unit | None = None,
    channel: str | None = None,
) -> None:
    """A map's heights, or a capture's frames, in the format that `out`'s extension names."""
    options = map_options(
        pixel_size_um=pixel_size_um, height_unit=height_unit, lateral_unit=lateral_unit, channel=channel
    )
    exported(source, Path(out), options, keep_unreliable, force)


def exported(source: Map, out: Path, options: MapOptions, keep_unreliable: bool, force: bool) -> HeightMap | None:
    """Gives the map that was read, unless the source holds frames."""
    frames = _holds_frames(source)
    if (suffix := out.suffix.lower()) not in (allowed := (".tif", ".tiff") if frames else tuple(_WRITERS)):
        raise InputError(
            f"A {'capture' if frames else 'result'} cannot be exported as '{out.suffix}'. Choose {', '.join(allowed)}."
        )
    require_new(out, force, *paths_of(source))
    with replacing(out) as partial:
        if frames:
            with Capture(Path(str(source))) as capture:
                write_ome_tiff(capture, partial)
            return None
        heights = as_map(source, options, None if suffix == ".h5" else FOR_MEASURING)
        _WRITERS[suffix](heights, partial, keep_unreliable)
        return heights


def describe(path: Path | str, options: MapOptions | None = None) -> dict[str, Any]:
    """What a capture, a result or another instrument's map holds."""
    if is_ours(Path(path)):
        with Capture(path) if is_capture(Path(path)) else Result(path) as opened:
            return opened.description()
    heights = as_map(path, options)
    known = heights.relief_nm[heights.reliable]
    return {
        **heights.source.summary,
        "format_version": None,
        "shape": list(heights.shape),
        "pixel_size_um": heights.pixel_size_um,
        "pitch_um": list(heights.pitch_um),
        "field_um": list(heights.size_um),
        "height_span_nm": [float(each) + heights.offset_nm for each in (known.min(), known.max())]
        if known.size
        else None,
        "reliable_share": known.size / heights.relief_nm.size,
        "read_as": read_as(heights),
        "warnings": heights.warnings,
    }
