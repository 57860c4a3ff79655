"""`fpt measure`. Positions are microns from the centre of the result's first pixel."""

import enum
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import InputError
from .common import AsJson, Force, examples, show

app = typer.Typer(
    no_args_is_help=True,
    help="Steps, features, roughness and recipes.",
    epilog=examples("fpt measure step result.h5 --line 5 62 14 62", "fpt measure features result.h5 --csv found.csv"),
)

Four = tuple[float, float, float, float]
Form = enum.StrEnum("Form", "none plane sphere polynomial")
Options = dict[str, Any]

Line = Annotated[Four, typer.Option("--line", metavar="X0 Y0 X1 Y1", help="Its two ends, in µm.")]
Width = Annotated[float, typer.Option("--width", metavar="UM", help="Average over a band this wide.")]
Region = Annotated[Four | None, typer.Option("--region", metavar="X Y W H", help="In µm. Default: the whole map.")]
SFilter = Annotated[float | None, typer.Option("--s-filter", metavar="UM", help="Remove shorter waves.")]
LFilter = Annotated[float | None, typer.Option("--l-filter", metavar="UM", help="Remove longer waves.")]
MinHeight = Annotated[float, typer.Option("--min-height", metavar="NM", help="Lower features are ground.")]
Plot = Annotated[Path | None, typer.Option("--plot", metavar="FILE", help="Also draw it, as .png, .svg or .pdf.")]
Csv = Annotated[Path | None, typer.Option("--csv", metavar="FILE", help="Also write the table.")]


def _carry_out(
    kind: str,
    options: Options,
    result: Annotated[Path, typer.Argument(help="A result with heights.")],
    level: Annotated[Form, typer.Option(help="First remove this form, fitted to the ground.")] = Form["none"],
    order: Annotated[int, typer.Option(help="Of the polynomial.")] = 2,
    level_on: Annotated[Four | None, typer.Option(metavar="X Y W H", help="Fit the form here instead.")] = None,
    zero: Annotated[Four | None, typer.Option(metavar="X Y W H", help="The region, in µm, at height zero.")] = None,
    budget: Annotated[bool, typer.Option("--budget", help="List the parts of a height's uncertainty.")] = False,
    plot: Plot = None,
    keep: Annotated[bool, typer.Option("--keep", help="Keep it beside the result, and in its report.")] = False,
    add_to: Annotated[Path | None, typer.Option(metavar="RECIPE", help="Add it to this recipe, or begin one.")] = None,
    name: Annotated[str | None, typer.Option(help="What the recipe calls it.")] = None,
    limits: Annotated[
        tuple[float, float] | None, typer.Option(metavar="MIN MAX", help="For the recipe, on the first number shown.")
    ] = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    from ..metrology.requests import parse_request
    from ..reporting import answers, tables
    from ..storage.files import require_new
    from ..storage.result import Result
    from ..workflow.measuring import carry_out
    from .recipes import add_check

    if (name or limits) and not add_to:
        raise InputError("--name and --limits are for a recipe: add --add-to RECIPE.toml.")
    levelling = {"form": level.value, "order": order, "on_um": [level_on] if level_on else [], "zero_um": zero}
    table = options.pop("csv", None)
    request = parse_request(
        kind, options | {"levelling": levelling} | ({"curves": True} if plot and kind == "roughness" else {})
    )
    if table:
        require_new(table, force, result)
    if plot:
        from ..reporting import measurements

        measurements.require_plot_file(plot, force)
    with Result(result) as opened:
        found = carry_out(opened, request, keep)
        if add_to:
            add_check(add_to, opened, request, name, limits)
        if plot:
            measurements.save_plot(measurements.answer_figure(opened, request, found), plot)
    if table:
        tables.save_csv(tables.features_csv(found), table)
    files = {label: str(path) for label, path in (("plot", plot), ("table", table), ("recipe", add_to)) if path}
    rows = answers.answer_rows(kind, found) + (answers.budget_rows(found) if budget and "budget" in found else [])
    show(found | {"files": files}, rows, as_json)


def _measurement(kind: str, *samples: str) -> Callable[[Callable[..., Options]], None]:
    """Makes a command of a function that gathers one kind's own options. It also takes those of `_carry_out`."""

    def register(gather: Callable[..., Options]) -> None:
        own = inspect.signature(gather).parameters
        result, *shared = list(inspect.signature(_carry_out).parameters.values())[2:]

        @functools.wraps(gather)
        def command(**given: Any) -> None:
            options = gather(**{name: given.pop(name) for name in own})
            _carry_out(kind, options, **given)

        parameters = [result, *own.values(), *shared]
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {each.name: each.annotation for each in parameters}
        app.command(kind, epilog=examples(*(f"fpt measure {kind} result.h5 {each}" for each in samples)))(command)

    return register


@_measurement("profile", "--line 0 62 87 62 --width 5 --plot profile.png")
def profile(line: Line, width: Width = 0.0) -> Options:
    """Heights along a line."""
    return {"line_um": line, "width_um": width}


@_measurement("step", "--line 5 62 14 62 --budget", "--line 5 62 14 62 --add-to chip.toml --limits -525 -505")
def step(line: Line, width: Width = 0.0) -> Options:
    """The height of each ridge, groove or step that a line crosses (ISO 5436-1)."""
    return {"line_um": line, "width_um": width}


@_measurement("regions", "--top 9 55 1 12 --base 12 55 3 12")
def regions(
    top: Annotated[Four, typer.Option(metavar="X Y W H", help="In µm.")],
    base: Annotated[Four, typer.Option(metavar="X Y W H", help="In µm.")],
) -> Options:
    """The height of one region over another."""
    return {"top_um": top, "base_um": base}


@_measurement("features", "--csv found.csv --plot found.png")
def features(region: Region = None, min_height: MinHeight = 20.0, csv: Csv = None) -> Options:
    """Every pad, ridge, bump, pit, trench and dip, with its size."""
    return {"region_um": region, "min_height_nm": min_height, "csv": csv}


@_measurement("feature", "--at 10 62")
def feature(
    at: Annotated[tuple[float, float], typer.Option(metavar="X Y", help="A point on it, in µm.")],
    min_height: MinHeight = 20.0,
) -> Options:
    """One feature's height and size."""
    return {"at_um": at, "min_height_nm": min_height}


@_measurement("roughness", "--region 0 38 80 10 --s-filter 0.8 --l-filter 25 --plot rough.png")
def roughness(
    region: Region = None,
    s_filter: SFilter = None,
    l_filter: LFilter = None,
    curves: Annotated[bool, typer.Option("--curves", help="With --json: histogram, material ratio, spectrum.")] = False,
) -> Options:
    """Sa, Sq, Sz, Ssk and Sku of the reliable pixels, after removing their plane."""
    return {"region_um": region, "s_filter_um": s_filter, "l_filter_um": l_filter, "curves": curves}


@_measurement("line-roughness", "--line 0 43 87 43 --l-filter 25")
def line_roughness(line: Line, s_filter: SFilter = None, l_filter: LFilter = None) -> Options:
    """Ra, Rq and Rt along a line."""
    return {"line_um": line, "s_filter_um": s_filter, "l_filter_um": l_filter}
