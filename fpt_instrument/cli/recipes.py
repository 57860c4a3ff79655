"""`fpt measure recipe`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .common import AsJson, Channel, Force, HeightUnit, LateralUnit, PixelSize, examples, progress_bars, reading, show
from .measure import Csv, Plot, app

LIMIT_NOT_MET = 3


@app.command(
    epilog=examples(
        "fpt measure recipe chip.toml result.h5", "fpt measure recipe chip.toml results/ --csv lot.csv --plot trend.png"
    )
)
def recipe(
    recipe: Annotated[Path, typer.Argument(help="Made with --add-to, on the page, or by hand.")],
    results: Annotated[
        list[Path], typer.Argument(metavar="MAPS...", help="Results or other maps, or folders of them.")
    ],
    csv: Csv = None,
    statistics: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the lot's figures, as CSV.")
    ] = None,
    plot: Plot = None,
    keep: Annotated[bool, typer.Option(help="Keep each run beside its map, and a taught map in the recipe.")] = True,
    teach: Annotated[bool, typer.Option("--teach", help="The first map is known to be good: teach with it.")] = False,
    pixel_size: PixelSize = None,
    height_unit: HeightUnit = None,
    lateral_unit: LateralUnit = None,
    channel: Channel = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Run a list of measurements with limits. The exit status is 3 unless all of them pass."""
    from ..reporting import tables
    from ..storage.files import require_apart, require_new
    from ..workflow.lots import lot_of
    from ..workflow.recipes import run_recipe

    require_apart(csv, statistics, plot)
    inputs = [recipe, *(Path(each.path) for each in lot_of(results).members)] if csv or statistics or plot else []
    for table in filter(None, (csv, statistics)):
        require_new(table, force, *inputs)
    if plot:
        from ..reporting import lots, measurements

        measurements.require_plot_file(plot, force, *inputs)
    with progress_bars() as progress:
        options = reading(pixel_size, height_unit, lateral_unit, channel)
        series = run_recipe(recipe, results, keep=keep, teach=teach, progress=progress, **options)
    if csv:
        tables.save_csv(tables.series_csv(series), csv)
    if statistics:
        tables.save_csv(tables.trends_csv(series), statistics)
    if plot:
        measurements.save_plot(lots.trend_figure(series), plot)
    warnings = series.warnings + [
        f"{Path(run['result']).name}: {each}" for run in series["runs"] for each in run["warnings"]
    ]
    files = {name: str(path) for name, path in (("table", csv), ("statistics", statistics), ("plot", plot)) if path}
    show(series | {"warnings": warnings, "files": files}, series_rows(series), as_json)
    exit_unless_passed(series)


def series_rows(series: dict[str, Any]) -> list[tuple[str, str]]:
    from ..reporting.answers import order_words, run_rows, standing_words, trend_rows

    rows = []
    for run in series["runs"]:
        rows.append(
            (run["verdict"].upper(), run["result"] + f" ({run['sample']})" * bool(run["sample"]) + standing_words(run))
        )
        rows += [(f"  {name}", words) for name, words in run_rows(run)]
    rows += [("SKIPPED", "{file}: {reason}".format(**each)) for each in series["skipped"]]
    if len(series["runs"]) > 1:
        passed = sum(run["verdict"] == "pass" for run in series["runs"])
        rows.append(("Series", f"{passed} of {len(series['runs'])} pass, {order_words(series)}"))
        rows += [(f"  {name}", words) for name, words in trend_rows(series)]
    return rows


def exit_unless_passed(series: dict[str, Any]) -> None:
    if series["verdict"] not in ("pass", "no verdict"):
        raise typer.Exit(LIMIT_NOT_MET)
