"""`fpt report`."""

from pathlib import Path
from typing import Annotated

import typer

from .common import AsJson, Channel, Force, HeightUnit, LateralUnit, PixelSize, examples, progress_bars, reading, show

app = typer.Typer()


@app.command(
    epilog=examples(
        "fpt report result.h5 --out report.pdf",
        'fpt report lot/ --recipe chip.toml --title "Lot 17" --lab "Metrology" --logo logo.png --out lot17.pdf',
    )
)
def report(
    results: Annotated[list[Path], typer.Argument(help="Results or other maps, or folders of them.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The report: .pdf or .html.")],
    recipe: Annotated[Path | None, typer.Option(metavar="FILE", help="Judge by this. Default: the kept runs.")] = None,
    title: Annotated[str, typer.Option(help="At the top of the report.")] = "Measurement report",
    lab: Annotated[str, typer.Option(help="Who issues it.")] = "",
    logo: Annotated[Path | None, typer.Option(metavar="FILE", help="A PNG or JPEG.")] = None,
    pixel_size: PixelSize = None,
    height_unit: HeightUnit = None,
    lateral_unit: LateralUnit = None,
    channel: Channel = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Make a document for a customer: verdict, pictures, measurements, calibration and traceability."""
    from ..workflow import reports

    options = reading(pixel_size, height_unit, lateral_unit, channel)
    with progress_bars() as progress:
        found = reports.report(
            results, out, recipe=recipe, title=title, lab=lab, logo=logo, force=force, progress=progress, **options
        )
    show(found, [("Samples", str(found["samples"])), ("Verdict", found["verdict"] or "none")], as_json)
