"""`fpt measure recipe`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import InputError
from .common import AsJson, Force, examples, progress_bars, show
from .measure import Csv, Plot, app

if TYPE_CHECKING:
    from ..metrology.requests import Request
    from ..storage.result import Result

LIMIT_NOT_MET = 3


@app.command(
    epilog=examples(
        "fpt measure recipe chip.toml result.h5", "fpt measure recipe chip.toml results/ --csv lot.csv --plot trend.png"
    )
)
def recipe(
    recipe: Annotated[Path, typer.Argument(help="Made with --add-to, on the page, or by hand.")],
    results: Annotated[list[Path], typer.Argument(help="Results, or folders of them.")],
    csv: Csv = None,
    plot: Plot = None,
    keep: Annotated[bool, typer.Option(help="Keep each run beside its result, and in its report.")] = True,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Run a list of measurements with limits. The exit status is 3 unless all of them pass."""
    from ..reporting import measurements, tables
    from ..storage.files import require_new
    from ..workflow.recipes import run_recipe

    if csv:
        require_new(csv, force, recipe, *results)
    if plot:
        measurements.require_plot_file(plot, force)
    with progress_bars() as progress:
        series = run_recipe(recipe, results, keep=keep, progress=progress)
    if csv:
        tables.save_csv(tables.series_csv(series), csv)
    if plot:
        measurements.save_plot(measurements.trend_figure(series), plot)
    warnings = [f"{Path(run['result']).name}: {each}" for run in series["runs"] for each in run["warnings"]]
    files = {name: str(path) for name, path in (("table", csv), ("plot", plot)) if path}
    show(series | {"warnings": warnings, "files": files}, series_rows(series), as_json)
    exit_unless_passed(series)


def series_rows(series: dict[str, Any]) -> list[tuple[str, str]]:
    from ..reporting.answers import run_rows, trend_rows

    rows = []
    for run in series["runs"]:
        rows.append((run["verdict"].upper(), run["result"] + f" ({run['sample']})" * bool(run["sample"])))
        rows += [(f"  {name}", words) for name, words in run_rows(run)]
    if len(series["runs"]) > 1:
        passed = sum(run["verdict"] == "pass" for run in series["runs"])
        rows.append(("Series", f"{passed} of {len(series['runs'])} pass"))
        rows += [(f"  {name}", words) for name, words in trend_rows(series)]
    return rows


def exit_unless_passed(series: dict[str, Any]) -> None:
    if series["verdict"] != "pass":
        raise typer.Exit(LIMIT_NOT_MET)


def add_check(
    path: Path, result: "Result", request: "Request", name: str | None, limits: tuple[float, float] | None
) -> None:
    from pydantic import ValidationError

    from ..metrology.recipe import QUANTITIES, Recipe, RecipeCheck
    from ..metrology.recipe_file import load_recipe, save_recipe
    from ..storage.files import require_new
    from ..validation import explain
    from ..workflow.recipes import taught, with_check

    require_new(path, True, result.path)
    known = load_recipe(path) if path.exists() else None
    name = name or f"{request.kind.capitalize()} {len(known.checks) + 1 if known else 1}"
    bounds = {key: value for key, value in zip(("min", "max"), limits or (), strict=False) if abs(value) < float("inf")}
    quantity = QUANTITIES.get(request.kind, ("",))[0]
    try:
        check = RecipeCheck.model_validate({"name": name, "measure": request, "limits": {quantity: bounds}})
    except ValidationError as error:
        raise InputError(explain(error, RecipeCheck)) from error
    save_recipe(
        with_check(known, check, result) if known else taught(Recipe(name=path.stem, checks=[check]), result), path
    )
