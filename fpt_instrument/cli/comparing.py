"""`fpt compare`, `fpt subtract` and `fpt stitch`."""

from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError
from .common import AsJson, Channel, Force, HeightUnit, LateralUnit, PixelSize, examples, progress_bars, reading, show
from .measure import Plot, Region

app = typer.Typer()

MapFile = Annotated[Path, typer.Argument(help="A result, or another instrument's height map.")]
MaxTurn = Annotated[float, typer.Option("--max-turn", metavar="DEG", help="Try no greater turn.")]


@app.command(epilog=examples("fpt compare result.h5 zygo.datx --plot comparison.png --no-mirror --max-turn 10"))
def compare(
    result: MapFile,
    other: MapFile,
    region: Region = None,
    mirror: Annotated[bool, typer.Option(help="Whether theirs may be mirrored.")] = True,
    max_turn: MaxTurn = 180.0,
    pixel_size: PixelSize = None,
    height_unit: HeightUnit = None,
    lateral_unit: LateralUnit = None,
    channel: Channel = None,
    plot: Plot = None,
    keep: Annotated[bool, typer.Option("--keep", help="Keep it beside the result, and in its report.")] = False,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Lay another instrument's map over ours, and give the differences. Size, units and channel are for theirs."""
    from ..reporting.answers import comparison_rows
    from ..workflow import comparing

    options = reading(pixel_size, height_unit, lateral_unit, channel)
    found = comparing.compare(
        result,
        other,
        region_um=region,
        mirror=mirror,
        max_turn_deg=max_turn,
        plot=plot,
        keep=keep,
        force=force,
        **options,
    )
    show(found, comparison_rows(found), as_json)


@app.command(epilog=examples("fpt subtract after.h5 before.h5 --out etched.h5"))
def subtract(
    first: MapFile,
    second: MapFile,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The difference: .h5, or any format of `fpt export`.")],
    align: Annotated[bool, typer.Option(help="First lay the second over the first, by their features.")] = True,
    max_turn: MaxTurn = 10.0,
    pixel_size: PixelSize = None,
    height_unit: HeightUnit = None,
    lateral_unit: LateralUnit = None,
    channel: Channel = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """The first map less the second, as a new map: after and before an etch or a polish."""
    from ..storage.files import require_new
    from ..workflow import comparing, exchanging

    require_new(out, force, first, second)
    options = reading(pixel_size, height_unit, lateral_unit, channel)
    difference = comparing.subtract(first, second, align=align, max_turn_deg=max_turn, **options)
    exchanging.export(difference, out, force=force)
    found = {name: difference.source.summary[name] for name in ("rotation_deg", "shift_um", "correlation")}
    placed = "turned by {:+.2f}°, with its first pixel at {:.2f}, {:.2f} µm".format(
        found["rotation_deg"], *found["shift_um"]
    )
    rows = [("The second", placed), ("Reliable", f"{difference.reliable.mean():.1%} of pixels")]
    show(found | {"warnings": difference.warnings, "files": {"difference": str(out)}}, rows, as_json)


@app.command(
    epilog=examples("fpt stitch field*.h5 --out die.h5", "fpt stitch a.h5 b.h5 --at 0,0 --at 1050,0 --out die.h5")
)
def stitch(
    maps: Annotated[list[Path], typer.Argument(help="Overlapping results or other maps, in any order.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The result to write.")],
    at: Annotated[
        list[str] | None, typer.Option(metavar="X,Y", help="Each map's rough position in turn, in µm.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="The layout. Default: beside the result.")] = None,
    pixel_size: PixelSize = None,
    height_unit: HeightUnit = None,
    lateral_unit: LateralUnit = None,
    channel: Channel = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Join overlapping maps into one, with no stage positions."""
    from ..reporting.answers import stitching_rows
    from ..workflow import stitching

    positions, options = [_position(each) for each in at or []], reading(pixel_size, height_unit, lateral_unit, channel)
    with progress_bars() as progress:
        found = stitching.stitch(
            maps, out, positions_um=positions or None, plot=plot, force=force, progress=progress, **options
        )
    show(found, stitching_rows(found), as_json)


def _position(text: str) -> tuple[float, float]:
    try:
        x, y = map(float, text.split(","))
    except ValueError as error:
        raise InputError(f"--at takes x and y in µm with a comma between, such as 1050,0, and not '{text}'.") from error
    return x, y
