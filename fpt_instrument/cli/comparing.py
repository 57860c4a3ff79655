"""`fpt compare`."""

from pathlib import Path
from typing import Annotated

import typer

from .common import AsJson, Force, examples, show
from .measure import Plot, Region

app = typer.Typer()


@app.command(epilog=examples("fpt compare result.h5 zygo.datx --plot comparison.png"))
def compare(
    result: Annotated[Path, typer.Argument(help="A result with heights.")],
    other: Annotated[Path, typer.Argument(help="Zygo, Bruker, Sensofar, Keyence, X3P, SUR, or another result.")],
    region: Region = None,
    pixel_size: Annotated[float | None, typer.Option(metavar="UM", help="Theirs, if their file's is wrong.")] = None,
    plot: Plot = None,
    keep: Annotated[bool, typer.Option("--keep", help="Keep it beside the result, and in its report.")] = False,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Lay another instrument's map over ours, and give the differences."""
    from ..reporting.answers import comparison_rows
    from ..workflow import comparing

    found = comparing.compare(
        result, other, region_um=region, pixel_size_um=pixel_size, plot=plot, keep=keep, force=force
    )
    show(found, comparison_rows(found), as_json)
