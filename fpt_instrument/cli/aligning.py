"""`fpt wiring` and `fpt align`."""

import itertools
import json
import sys
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console

from ..errors import CancelledError, InputError
from .access import chosen_profile, daemon_for
from .common import (
    AsJson,
    DaemonOption,
    Exposure,
    Force,
    ProfileOption,
    RoiOption,
    SampleOption,
    Simulate,
    examples,
    progress_bars,
    show,
    warn,
)
from .recipes import LIMIT_NOT_MET

if TYPE_CHECKING:
    from ..acquisition.findings import AlignReading

app = typer.Typer()


def _ask(question: str) -> bool:
    typer.echo(question, err=True)
    answer = sys.stdin.readline()
    return bool(answer) and not answer.strip().lower().startswith(("n", "s"))


@app.command(epilog=examples("fpt wiring --profile bench.toml --out wired.toml"))
def wiring(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The profile to write. A drawing goes beside it, as HTML.")],
    profile: ProfileOption = None,
    ask: Annotated[
        bool | None,
        typer.Option("--ask/--no-ask", help="For a move of the stage, which proves the sign. Default: at a terminal."),
    ] = None,
    simulate: Simulate = False,
    sample: SampleOption = None,
    exposure_ms: Exposure = None,
    roi: RoiOption = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Light each output in turn, and find its LED, its colour and its chip, and how the board is turned."""
    from ..reporting.alignment import wiring_rows
    from ..workflow.wiring import find_wiring

    asks = sys.stdin.isatty() if ask is None else ask
    with progress_bars() as progress:
        summary = find_wiring(
            out,
            chosen_profile(profile, simulate, sample),
            roi=roi,
            exposure_ms=exposure_ms,
            ask=_ask if asks else None,
            force=force,
            progress=progress,
        )
    show(summary, wiring_rows(summary), as_json)


@app.command(epilog=examples("fpt align --profile bench.toml", "fpt align capture.h5 --picture rings.png"))
def align(
    capture: Annotated[Path | None, typer.Argument(help="Default: look now, again and again.")] = None,
    profile: ProfileOption = None,
    picture: Annotated[Path | None, typer.Option(metavar="FILE", help="Also draw the last reading, as a PNG.")] = None,
    count: Annotated[
        int | None,
        typer.Option(min=1, help="Stop after this many readings. Default: at Ctrl-C, or 1 with --json or in a log."),
    ] = None,
    simulate: Simulate = False,
    sample: SampleOption = None,
    exposure_ms: Exposure = None,
    roi: RoiOption = None,
    daemon: DaemonOption = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Show the LED rings in the objective's stop, and say what to move. Status 3 means: adjust."""
    from ..reporting import alignment as drawn
    from ..storage.files import replacing, require_new

    if capture and (simulate or sample or roi or exposure_ms or daemon or count):
        raise InputError(
            "--simulate, --sample, --roi, --exposure-ms, --daemon and --count are for the live guide. "
            "Leave them out, or leave out the file."
        )
    if picture:
        require_new(picture, force, *filter(None, [capture]))
    reading, is_watched = None, sys.stdout.isatty() and not as_json
    with suppress(CancelledError), ExitStack() as stack:
        readings: Iterator[AlignReading]
        if capture:
            from ..workflow.aligning import align as read_capture

            readings = iter([read_capture(capture, profile)])
        elif client := daemon_for(
            daemon, bench := chosen_profile(profile, simulate, sample), bool(profile or simulate)
        ):
            stack.enter_context(client)
            readings = (client.align(roi=roi, exposure_ms=exposure_ms) for _ in itertools.count())
        else:
            from ..acquisition.align_guide import AlignGuide
            from ..devices.registry import open_instrument
            from ..workflow.capturing import adjusted

            guide = AlignGuide(stack.enter_context(open_instrument(bench)), adjusted(bench, roi, exposure_ms))
            readings = (guide.read() for _ in itertools.count())
        for reading in itertools.islice(readings, count or (None if is_watched else 1)):
            if not as_json:
                if is_watched and not capture:
                    Console().clear()
                typer.echo(drawn.align_text(reading))
    if reading is None:
        raise CancelledError("Stopped before the first reading.")
    if picture and reading.leds:
        with replacing(picture) as partial:
            partial.write_bytes(drawn.align_png(reading))
    if as_json:
        typer.echo(json.dumps(reading.model_dump(), indent=2))
    for message in reading.warnings:
        warn(message)
    if reading.verdict != "good":
        raise typer.Exit(LIMIT_NOT_MET)
