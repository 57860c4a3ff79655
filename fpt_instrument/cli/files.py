"""`fpt info`, `fpt import` and `fpt export`."""

import enum
from pathlib import Path
from typing import Annotated

import typer

from ..reporting.wording import capture_rows, map_rows, summary_rows
from .common import (
    AsJson,
    Channel,
    Force,
    HeightUnit,
    LateralUnit,
    PixelSize,
    ProfileOption,
    examples,
    progress_bars,
    reading,
    show,
)

app = typer.Typer()


class Order(enum.StrEnum):
    led = "led"
    colour = "colour"


@app.command(epilog=examples("fpt info capture.h5", "fpt info result.h5 --json"))
def info(
    file: Annotated[Path, typer.Argument(help="A capture, a result or another instrument's map.")],
    pixel_size: PixelSize = None,
    height_unit: HeightUnit = None,
    lateral_unit: LateralUnit = None,
    channel: Channel = None,
    as_json: AsJson = False,
) -> None:
    """Show what a capture or a map holds."""
    from ..workflow.exchanging import describe
    from ..workflow.maps import map_options

    found = describe(file, map_options(**reading(pixel_size, height_unit, lateral_unit, channel)))
    rows = [("Format", f"{found['format']}, version {found['format_version']}")]
    if found["format_version"] is None:
        rows = map_rows(found)
    elif found["format"] == "fpt-capture":
        rows += capture_rows(found)
    else:
        rows += [
            ("Pixels", "{1} × {0}, of {2:g} µm".format(*found["shape"], found["pixel_size_um"])),
            *summary_rows(found),
        ]
    show(found, rows, as_json)


@app.command(
    "import",
    epilog=examples(
        "fpt import stack.tif --out capture.h5",
        "fpt import red.tif green.tif --profile bench.toml --out capture.h5",
        "fpt import 1_16.tiff 1_4.tiff 1.tiff 4.tiff --black-level 240 --out bracketed.h5",
        "fpt import frames/ --order colour --out capture.h5",
    ),
)
def import_(
    sources: Annotated[
        list[Path],
        typer.Argument(help="TIFF, MATLAB, NumPy or HDF5 files, or folders: one, or one for each colour and exposure."),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The capture to write.")],
    profile: ProfileOption = None,
    order: Annotated[
        Order | None,
        typer.Option(help="`led` (default): LED by LED, each in every colour. `colour`: all of one colour first."),
    ] = None,
    amplitude: Annotated[bool, typer.Option("--amplitude", help="The frames are amplitude, not intensity.")] = False,
    variable: Annotated[
        str | None, typer.Option(help="Which array of a MATLAB, HDF5 or .npz file holds the frames.")
    ] = None,
    dark: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Frames with no light. Default: one named so beside the others.")
    ] = None,
    black_level: Annotated[
        float | None, typer.Option(metavar="COUNTS", help="What no light gives, in place of a dark frame.")
    ] = None,
    gamma: Annotated[float, typer.Option(help="The values are intensity to the power 1 / GAMMA.")] = 1.0,
    skip: Annotated[
        int, typer.Option(help="Each source's frames begin this many late. With none to spare, they wrap round.")
    ] = 0,
    bayer: Annotated[
        bool, typer.Option("--bayer", help="Raw frames of a colour camera: keep the pixel in four that sees the LED.")
    ] = False,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Make a capture from frames that another program saved."""
    from ..workflow.exchanging import import_frames

    with progress_bars() as progress:
        summary = import_frames(
            sources,
            out,
            profile,
            order=order.value if order else None,
            amplitude=amplitude,
            variable=variable,
            dark=dark,
            black_level=black_level,
            gamma=gamma,
            skip=skip,
            bayer=bayer,
            force=force,
            progress=progress,
        )
    show(
        summary | {"files": {"capture": str(out)}},
        capture_rows(summary) + [("Note", remark) for remark in summary["remarks"]],
        as_json,
    )


@app.command(epilog=examples("fpt export result.h5 --out surface.x3p", "fpt export capture.h5 --out frames.ome.tif"))
def export(
    file: Annotated[Path, typer.Argument(help="A result, another instrument's map, or a capture.")],
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="Heights: .x3p, .gsf, .tif, .png, .csv or .h5. Frames: .ome.tif.")
    ],
    keep_unreliable: Annotated[
        bool, typer.Option("--keep-unreliable", help="Write unreliable heights too, unmarked.")
    ] = False,
    pixel_size: PixelSize = None,
    height_unit: HeightUnit = None,
    lateral_unit: LateralUnit = None,
    channel: Channel = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Write heights or frames for another program."""
    from ..metrology.measurements.answer import read_as
    from ..workflow import exchanging
    from ..workflow.maps import is_foreign_file, map_options

    options = map_options(**reading(pixel_size, height_unit, lateral_unit, channel))
    heights = exchanging.exported(file, out, options, keep_unreliable, force)
    if heights and is_foreign_file(file):
        rows, warnings = [("Read as", read_as(heights))], heights.warnings
    else:
        rows, warnings = [], exchanging.describe(file).get("warnings", [])
    show({"files": {"export": str(out)}, "warnings": warnings}, rows, as_json)
