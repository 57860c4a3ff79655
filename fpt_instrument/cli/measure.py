"""`fpt measure`. Positions are microns from the centre of the result's first pixel."""

from pathlib import Path
from typing import Annotated

import typer

from .common import AsJson, Force, examples, show

app = typer.Typer(
    no_args_is_help=True,
    help="Line profiles, step heights and roughness.",
    epilog=examples(
        "fpt measure step result.h5 --line 5 62 14 62", "fpt measure roughness result.h5 --region 0 38 80 10"
    ),
)

ResultFile = Annotated[Path, typer.Argument(help="A result with heights.")]
LineOption = Annotated[
    tuple[float, float, float, float], typer.Option("--line", metavar="X0 Y0 X1 Y1", help="Its two ends, in µm.")
]
Plot = Annotated[Path | None, typer.Option("--plot", metavar="FILE", help="Also draw it, as .png, .svg or .pdf.")]


@app.command(epilog=examples("fpt measure profile result.h5 --line 0 62 87 62 --plot profile.png"))
def profile(
    result: ResultFile, line: LineOption, plot: Plot = None, force: Force = False, as_json: AsJson = False
) -> None:
    """Heights along a line."""
    from ..metrology.profiles import line_profile
    from ..storage.result import Result

    with Result(result) as opened:
        found = line_profile(opened, line)
    if plot:
        from ..reporting.measurements import plot_profile

        plot_profile(found, None, plot, force)
    rows = [
        (f"{x:.3f}", f"{z:9.2f}  {'yes' if good else 'no'}")
        for x, z, good in zip(found.distance_um, found.height_nm, found.reliable, strict=True)
    ]
    show(found.model_dump(), [("distance_um", "height_nm  reliable"), *rows], as_json)


@app.command(epilog=examples("fpt measure step result.h5 --line 5 62 14 62"))
def step(
    result: ResultFile, line: LineOption, plot: Plot = None, force: Force = False, as_json: AsJson = False
) -> None:
    """The height of the ridge, groove or step that a line crosses (ISO 5436-1)."""
    from ..metrology.profiles import line_profile, step_height
    from ..storage.result import Result

    with Result(result) as opened:
        along = line_profile(opened, line)
    found = step_height(along)
    if plot:
        from ..reporting.measurements import plot_profile

        plot_profile(along, found, plot, force)
    rows = [
        ("Step height", f"{found.step_height_nm:+.1f} ± {found.uncertainty_nm:.1f} nm"),
        ("Feature", f"{found.kind}, with edges at {' and '.join(f'{x:.2f}' for x in found.edges_um)} µm"),
    ]
    warnings = [] if found.reliable else ["Most of the pixels that this step rests on are unreliable. Do not trust it."]
    show(found.model_dump() | {"warnings": warnings}, rows, as_json)


@app.command(
    epilog=examples("fpt measure roughness result.h5", "fpt measure roughness result.h5 --region 0 38 80 10 --json")
)
def roughness(
    result: ResultFile,
    region: Annotated[
        tuple[float, float, float, float] | None, typer.Option(metavar="X Y W H", help="In µm. Default: the whole map.")
    ] = None,
    plot: Plot = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Sa, Sq, Sz, Ssk and Sku of the reliable pixels, after removing their plane."""
    from ..metrology import roughness as areal
    from ..storage.result import Result

    with Result(result) as opened:
        found = areal.roughness(opened, region)
        if plot:
            from ..reporting.measurements import plot_roughness

            plot_roughness(opened, region, found, plot, force)
    rows = [
        (name, f"{value:.3f} nm") for name, value in (("Sa", found.sa_nm), ("Sq", found.sq_nm), ("Sz", found.sz_nm))
    ]
    rows += [
        (name, "undefined" if value is None else f"{value:.3f}")
        for name, value in (("Ssk", found.ssk), ("Sku", found.sku))
    ]
    show(
        found.model_dump(),
        [*rows, ("Pixels", f"{found.pixels:,}; {found.left_out_share:.1%} left out as unreliable")],
        as_json,
    )
