"""`fpt measure`. Positions are microns from the centre of the result's first pixel."""

import enum
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from ..errors import InputError
from .common import AsJson, Channel, Force, HeightUnit, LateralUnit, PixelSize, examples, reading, show

app = typer.Typer(
    no_args_is_help=True,
    help="Steps, features, arrays, form, roughness and recipes.",
    epilog=examples("fpt measure step result.h5 --line 5 62 14 62", "fpt measure features result.h5 --csv found.csv"),
)

Four = tuple[float, float, float, float]
Form = enum.StrEnum("Form", "none plane sphere polynomial")
Lines = enum.StrEnum("Lines", "none rows columns")
Kind = enum.StrEnum("Kind", "pad ridge bump particle pit trench dip scratch")
Options = dict[str, Any]

Line = Annotated[Four, typer.Option("--line", metavar="X0 Y0 X1 Y1", help="Its two ends, in µm.")]
Width = Annotated[float, typer.Option("--width", metavar="UM", help="Average over a band this wide.")]
Region = Annotated[Four | None, typer.Option("--region", metavar="X Y W H", help="In µm. Default: the whole map.")]
SFilter = Annotated[float | None, typer.Option("--s-filter", metavar="UM", help="Remove shorter waves.")]
LFilter = Annotated[float | None, typer.Option("--l-filter", metavar="UM", help="Remove longer waves.")]
MinHeight = Annotated[float | None, typer.Option("--min-height", metavar="NM", help="Default: by the map's noise.")]
Plot = Annotated[Path | None, typer.Option("--plot", metavar="FILE", help="Also draw it, as .png, .svg or .pdf.")]
Csv = Annotated[Path | None, typer.Option("--csv", metavar="FILE", help="Also write the table.")]


def _carry_out(
    kind: str,
    options: Options,
    result: Annotated[Path, typer.Argument(metavar="MAP", help="A result, or another instrument's height map.")],
    level: Annotated[Form, typer.Option(help="First remove this form, fitted to the ground.")] = Form["none"],
    order: Annotated[int, typer.Option(help="Of the polynomial.")] = 2,
    level_on: Annotated[Four | None, typer.Option(metavar="X Y W H", help="Fit the form here instead.")] = None,
    zero: Annotated[Four | None, typer.Option(metavar="X Y W H", help="The region, in µm, at height zero.")] = None,
    ground: Annotated[Four | None, typer.Option(metavar="X Y W H", help="A region that lies on the ground.")] = None,
    level_lines: Annotated[Lines, typer.Option(help="First level a scan's lines to each other.")] = Lines["none"],
    despike: Annotated[bool, typer.Option("--despike", help="First leave out spikes and thin streaks.")] = False,
    budget: Annotated[bool, typer.Option("--budget", help="List the parts of a height's uncertainty.")] = False,
    plot: Plot = None,
    keep: Annotated[bool, typer.Option("--keep", help="Keep it beside the result, and in its report.")] = False,
    add_to: Annotated[Path | None, typer.Option(metavar="RECIPE", help="Add it to this recipe, or begin one.")] = None,
    name: Annotated[str | None, typer.Option(help="What the recipe calls it.")] = None,
    limits: Annotated[
        tuple[float, float] | None, typer.Option(metavar="MIN MAX", help="For the recipe, on the first number shown.")
    ] = None,
    quantity: Annotated[str | None, typer.Option(metavar="KEY", help="Set those limits on this instead.")] = None,
    pixel_size: PixelSize = None,
    height_unit: HeightUnit = None,
    lateral_unit: LateralUnit = None,
    channel: Channel = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    from ..metrology.judging.recipe import new_check
    from ..metrology.requests import parse_request
    from ..reporting import answers, tables
    from ..storage.files import require_apart, require_new
    from ..workflow.maps import as_map, both_maps, map_options
    from ..workflow.measuring import carry_out

    if (name or limits or quantity) and not add_to:
        raise InputError("--name, --limits and --quantity are for a recipe: add --add-to RECIPE.toml.")
    levelling = {"form": level.value, "order": order, "on_um": [level_on] if level_on else [], "zero_um": zero}
    levelling |= {"lines": level_lines.value, "despike": despike}
    table, golden = options.pop("csv", None), options.pop("golden", None)
    options |= {"levelling": levelling, "ground_um": ground} | (
        {"curves": True} if plot and kind == "roughness" else {}
    )
    request = parse_request(kind, options)
    check = new_check(name or kind.capitalize(), request, limits, quantity) if add_to else None
    require_apart(table, plot, add_to)
    for path, may_exist in ((table, force), (add_to, True)):
        if path:
            require_new(path, may_exist, result, golden or result)
    if plot:
        from ..reporting import measurements

        measurements.require_plot_file(plot, force, result, golden or result)
    read_as = map_options(**reading(pixel_size, height_unit, lateral_unit, channel))
    heights, good = both_maps(result, golden, read_as) if golden else (as_map(result, read_as), None)
    found = carry_out(heights, request, keep, golden=good)
    if add_to and check:
        from ..workflow.recipes import add_check

        add_check(add_to, good or heights, check, numbered=not name, placement=found.get("placement"))
    if plot:
        measurements.save_plot(measurements.answer_figure(found), plot)
    if table:
        as_text = {"features": tables.features_csv, "defects": tables.defects_csv}.get(kind, tables.spectrum_csv)
        tables.save_csv(as_text(found), table)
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
def features(
    region: Region = None,
    min_height: MinHeight = None,
    only: Annotated[list[Kind] | None, typer.Option("--kind", help="Only this kind. May be repeated.")] = None,
    min_size: Annotated[float | None, typer.Option(metavar="UM", help="Only those at least this long.")] = None,
    max_size: Annotated[float | None, typer.Option(metavar="UM", help="Only those at most this long.")] = None,
    csv: Csv = None,
) -> Options:
    """Every pad, ridge, bump, particle, pit, trench, dip and scratch: their sizes, and their statistics."""
    chosen = {"kinds": [each.value for each in only or []], "min_size_um": min_size, "max_size_um": max_size}
    return {"region_um": region, "min_height_nm": min_height, "csv": csv} | chosen


@_measurement("feature", "--at 10 62")
def feature(
    at: Annotated[tuple[float, float], typer.Option(metavar="X Y", help="A point on it, in µm.")],
    min_height: MinHeight = None,
) -> Options:
    """One feature's height and size."""
    return {"at_um": at, "min_height_nm": min_height}


@_measurement("defects", "--golden good.h5 --plot defects.png", "--golden good.h5 --add-to chip.toml --limits 0 0")
def defects(
    golden: Annotated[Path, typer.Option(metavar="MAP", help="Of a good die of the same design.")],
    region: Region = None,
    min_height: Annotated[float, typer.Option("--min-height", metavar="NM", help="The least departure.")] = 10.0,
    csv: Csv = None,
) -> Options:
    """Every departure from a golden die, of whatever kind: its place, size and height."""
    return {"golden": golden, "region_um": region, "min_height_nm": min_height, "csv": csv}


@_measurement("roughness", "--region 0 38 80 10 --s-filter 0.8 --l-filter 25 --plot rough.png")
def roughness(
    region: Region = None,
    s_filter: SFilter = None,
    l_filter: LFilter = None,
    curves: Annotated[bool, typer.Option("--curves", help="With --json: histogram, material ratio, spectrum.")] = False,
    csv: Annotated[Path | None, typer.Option("--csv", metavar="FILE", help="Also write the spectrum.")] = None,
) -> Options:
    """The field parameters of ISO 25178-2, of the reliable pixels about their plane."""
    return {
        "region_um": region,
        "s_filter_um": s_filter,
        "l_filter_um": l_filter,
        "curves": curves or bool(csv),
        "csv": csv,
    }


@_measurement("form", "--region 35 36 18 18", "--at 44 44")
def form(
    region: Region = None,
    at: Annotated[tuple[float, float] | None, typer.Option(metavar="X Y", help="A point on a lens, in µm.")] = None,
) -> Options:
    """The radius, sag and astigmatism of a lens, a membrane or the whole field."""
    return {"region_um": region, "at_um": at}


@_measurement("array", "--plot cell.png")
def array(region: Region = None) -> Options:
    """The pitch, height, duty cycle and erosion of a grating or a lattice."""
    return {"region_um": region}


@_measurement("line-roughness", "--line 0 43 87 43 --l-filter 25")
def line_roughness(line: Line, s_filter: SFilter = None, l_filter: LFilter = None) -> Options:
    """Ra, Rq, Rt and Rz along a line."""
    return {"line_um": line, "s_filter_um": s_filter, "l_filter_um": l_filter}
