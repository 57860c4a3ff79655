"""Import and export."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..pipeline.described import describe as describe_bench
from ..pipeline.diagnosis import diagnose
from ..profile import Profile
from ..progress import Progress, silent
from ..storage.capture import Capture
from ..storage.exporters import heights
from ..storage.exporters.frames import write_ome_tiff
from ..storage.files import replacing, require_new
from ..storage.hdf5 import attribute, open_hdf5
from ..storage.importing import ImportOptions, Order, import_stacks
from ..storage.profile_file import load_profile
from ..storage.result import Result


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


def _write_png(result: Result, path: Path, keep_unreliable: bool) -> None:
    from ..reporting.pictures import height_figure

    height_figure(result).savefig(path, format="png", dpi=220, metadata=heights.trail(result))


_WRITERS: dict[str, Callable[[Result, Path, bool], None]] = {
    ".x3p": heights.write_x3p,
    ".gsf": heights.write_gsf,
    ".tif": heights.write_tiff,
    ".tiff": heights.write_tiff,
    ".png": _write_png,
    ".csv": heights.write_csv,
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


def export(source: Path | str, out: Path | str, *, keep_unreliable: bool = False, force: bool = False) -> None:
    """A result's heights, or a capture's frames, in the format that `out`'s extension names."""
    source, out = Path(source), Path(out)
    frames, suffix = is_capture(source), out.suffix.lower()
    if suffix not in (allowed := (".tif", ".tiff") if frames else tuple(_WRITERS)):
        raise InputError(
            f"A {'capture' if frames else 'result'} cannot be exported as '{out.suffix}'. Choose {', '.join(allowed)}."
        )
    require_new(out, force, source)
    with replacing(out) as partial:
        if frames:
            with Capture(source) as capture:
                write_ome_tiff(capture, partial)
        else:
            with Result(source) as result:
                _WRITERS[suffix](result, partial, keep_unreliable)


def describe(path: Path | str) -> dict[str, Any]:
    """What a capture or a result holds."""
    with Capture(path) if is_capture(Path(path)) else Result(path) as opened:
        return opened.description()
