"""Options, output and error handling that all commands share."""

import enum
import errno
import json
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Any

import typer
from rich import progress as bars
from rich.console import Console

from ..errors import CancelledError, FptError, InputError
from ..progress import Progress

Force = Annotated[bool, typer.Option("--force", help="Replace files that exist.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
ProfileOption = Annotated[
    str | None, typer.Option("--profile", metavar="FILE", help="The bench's profile. Default: the paper's bench.")
]
Simulate = Annotated[bool, typer.Option("--simulate", help="Use the simulator and no real device.")]
SampleOption = Annotated[
    str | None,
    typer.Option(
        "--sample",
        help="For the simulator: strips, trenches, pads, step, usaf, wafer, mirror, "
        "a random kind such as chip, or a height map file.",
    ),
]
DaemonOption = Annotated[
    str | None,
    typer.Option("--daemon", metavar="URL", help="Use this daemon. One on this machine is found without it."),
]
RoiOption = Annotated[
    tuple[int, int, int, int] | None, typer.Option("--roi", metavar="X Y W H", help="Only this region, in pixels.")
]
StackOption = Annotated[
    str | None,
    typer.Option("--stack", help="The sample's materials: a TOML file, or a short form such as SiO2:300/Si (in nm)."),
]
Exposure = Annotated[
    float | None, typer.Option("--exposure-ms", help="For every colour. Default: the profile's, or else automatic.")
]

Unit = enum.StrEnum("Unit", "nm um mm m")
PixelSize = Annotated[
    float | None, typer.Option("--pixel-size", metavar="UM", help="If the file's is missing or wrong.")
]
HeightUnit = Annotated[Unit | None, typer.Option("--height-unit", help="Of the file's heights, if missing or wrong.")]
LateralUnit = Annotated[Unit | None, typer.Option("--lateral-unit", help="Of its positions, if missing or wrong.")]
Channel = Annotated[str | None, typer.Option("--channel", metavar="NAME", help="Which of the file's maps.")]

_json_shown = threading.Event()  # standard output may hold only one document


def examples(*commands: str) -> str:
    return "\b\nExamples:\n" + "\n".join(f"  {command}" for command in commands)


def reading(pixel_size: float | None, height: Unit | None, lateral: Unit | None, channel: str | None) -> dict[str, Any]:
    """The four options of every command that takes a map, as `read_map` names them."""
    units = {"height_unit": height and height.value, "lateral_unit": lateral and lateral.value}
    return {"pixel_size_um": pixel_size, "channel": channel} | units


def printable(text: str) -> str:
    """Text from a file must not be able to steer the terminal."""
    return "".join(each if each.isprintable() or each == "\n" else " " if each.isspace() else "\ufffd" for each in text)


def warn(message: str) -> None:
    typer.secho(f"Warning: {printable(message)}", fg="yellow", bold=True, err=True)


def show(summary: dict[str, Any], rows: Sequence[tuple[str, str]], as_json: bool) -> None:
    if as_json:
        typer.echo(json.dumps(summary, indent=2))
        _json_shown.set()
    else:
        rows = [*rows, *(("Wrote" * (not index), path) for index, path in enumerate(summary.get("files", {}).values()))]
        width = max(len(name) for name, _ in rows)
        for name, value in rows:
            typer.echo(f"{name:{width}}  " + printable(value).replace("\n", "\n" + " " * (width + 2)))
    for message in summary.get("warnings", []):
        warn(message)


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """On standard error: bars on a terminal, and a line for each stage in a log."""
    console, tasks = Console(stderr=True), dict[str, bars.TaskID]()
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(elapsed_when_finished=True),
    )
    with bars.Progress(*columns, console=console, disable=not console.is_terminal, redirect_stdout=False) as display:

        def update(stage: str, done: int, total: int) -> None:
            if stage not in tasks:
                tasks[stage] = display.add_task(printable(stage), total=total, completed=done)
                if not console.is_terminal:
                    typer.echo(f"{printable(stage)}...", err=True)
            display.update(tasks[stage], completed=done, total=total)

        yield update


def _stop(*_: object) -> None:
    raise CancelledError(
        "Stopped. What was finished is kept: go on with `fpt acquire --resume`, or by running `fpt reconstruct` again."
    )


def run_app(app: typer.Typer) -> None:
    """Status 2 for bad input and 1 for anything else, with a traceback only if FPT_DEBUG is set."""
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", lambda **_: None)(errors="replace")  # a Windows code page lacks some signs
    # A signal unwinds like any error, so that the LEDs are switched off on the way out.
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name) and (name != "SIGHUP" or signal.getsignal(signal.SIGHUP) != signal.SIG_IGN):
            signal.signal(getattr(signal, name), _stop)
    try:
        sys.exit(typer.main.get_command(app)(standalone_mode=False))
    except Exception as error:
        if os.environ.get("FPT_DEBUG") and not hasattr(error, "format_message"):
            raise
        sys.exit(_report(error))


def _report(error: Exception) -> int:
    """Returns the exit status. The parser's own errors know theirs, and print the usage."""
    usage: Any = error if hasattr(error, "format_message") else None
    if usage:
        usage.show()
        message, status = usage.format_message(), usage.exit_code
    else:
        message, status = _explain(error), 2 if isinstance(error, InputError) else 1
        typer.echo(f"Error: {printable(message)}", err=True)
    if "--json" in sys.argv[1:] and not _json_shown.is_set():
        typer.echo(json.dumps({"error": message, "status": status}, indent=2))
    return int(status)


def _explain(error: Exception) -> str:
    if isinstance(error, FptError):
        return str(error)
    if isinstance(error, OSError) and error.errno == errno.ENOSPC:
        return "The disk is full. Free some space and run the command again."
    if isinstance(error, OSError):
        return (
            f"{error.strerror or error}{f': {error.filename}' if error.filename else ''}. "
            "Check the path and its permissions."
        )
    if isinstance(error, MemoryError):
        return "This computer ran out of memory. Close other programs, or use a smaller --roi."
    return (
        f"An unexpected fault occurred ({type(error).__name__}: {error}). "
        "Set FPT_DEBUG=1 for details, and please report it."
    )
