"""The `fpt` command: parses, calls, prints. Commands import what they need when they run."""

import gc
import sys
from typing import Annotated

import typer

from ..version import __version__
from . import (
    aligning,
    bench,
    calibrating,
    capturing,
    comparing,
    files,
    profiles,
    recipes,
    reports,
    results,
    verifying,
    wafers,
)
from .common import examples, run_app

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for module in (capturing, wafers, results, aligning, bench, calibrating, verifying, comparing, reports, files):
    app.add_typer(module.app)
app.add_typer(recipes.app, name="measure")
app.add_typer(profiles.app, name="profile")


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"fpt-instrument {__version__}")
        raise typer.Exit


@app.callback(epilog=examples("fpt demo --out demo", "fpt acquire --profile bench.toml --out wafer.h5 --reconstruct"))
def options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Nanometre heights over a millimetre field, from a Fourier ptychographic topography microscope."""


def main() -> None:
    # The thread that drives the devices must not wait long for one that computes, or collects while it imports.
    sys.setswitchinterval(0.001)
    gc.set_threshold(50_000)
    try:
        run_app(app)
    finally:
        gc.freeze()  # or the interpreter would spend a third of a second collecting Numba on its way out
