"""`fpt run` and `fpt stage`."""

import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import CancelledError, FptError, InputError, PositionLostError
from ..reporting.wafer_words import forecast_rows, outcome_rows
from .access import chosen_profile, daemon_for
from .common import (
    AsJson,
    DaemonOption,
    Force,
    ProfileOption,
    SampleOption,
    Simulate,
    examples,
    printable,
    progress_bars,
    show,
)
from .recipes import LIMIT_NOT_MET

if TYPE_CHECKING:
    from ..profile import Profile

app = typer.Typer()


def ask_operator(words: str) -> None:
    print(f"{printable(words)} Then press Enter.", file=sys.stderr, flush=True)
    if not sys.stdin.readline():
        raise FptError("This stage is moved by hand, and nobody is at the keyboard. Run it in a terminal.")


@app.command(
    epilog=examples(
        "fpt run plan.toml --profile bench.toml --out W7 --dry-run",
        "fpt run plan.toml --profile bench.toml --out W7",
        "fpt run plan.toml --profile bench.toml --out W7 --resume",
    )
)
def run(
    plan: Annotated[Path, typer.Argument(help="The dies, their sites, the marks and the recipe, as TOML.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The folder to fill. A dry run needs none.")] = None,
    profile: ProfileOption = None,
    simulate: Simulate = False,
    sample: SampleOption = None,
    realtime: Annotated[
        bool, typer.Option("--realtime", help="Have the simulator take as long as the camera and the stage would.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only check the plan, draw its route, and give its time and disk space.")
    ] = False,
    resume: Annotated[bool, typer.Option("--resume", help="Go on with the run in that folder.")] = False,
    daemon: DaemonOption = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Visit each site of a wafer, focus, capture, solve and judge it. Status 3 unless all passes."""
    from ..storage.run_ledger import has_ledger, load_ledger
    from ..workflow.wafers.plan import load_plan
    from ..workflow.wafers.running import plan_wafer, run_wafer

    if not (out or dry_run):
        raise InputError("Give the folder to fill, with --out.")
    loaded = load_plan(plan)
    begun = load_ledger(out).profile if out and resume and not profile and has_ledger(out) else None
    bench = chosen_profile(profile or begun, simulate, sample, realtime)
    client = daemon_for(daemon, bench, named=bool(profile or simulate))
    if dry_run:
        found = plan_wafer(loaded, out, client.status().profile if client else bench, force=force)
        show(found, forecast_rows(found), as_json)
        return
    assert out
    with progress_bars() as progress:
        if client:
            from ..daemon.run_client import run_through

            if hasattr(signal, "SIGHUP"):  # Ctrl-C cancels the job, and a terminal that closes does not
                signal.signal(signal.SIGHUP, signal.SIG_DFL)
            with client:
                done = run_through(client, loaded, out, resume=resume, force=force, ask=ask_operator, progress=progress)
        else:
            done = run_wafer(loaded, out, bench, resume=resume, force=force, ask=ask_operator, progress=progress)
    show(done, [(printable(name), words) for name, words in outcome_rows(done)], as_json)
    if done.verdict in ("fail", "cannot tell"):
        raise typer.Exit(LIMIT_NOT_MET)
    if not done.complete:
        typer.echo("Error: some sites have no map. Each says why; mend that, and add --resume.", err=True)
        raise typer.Exit(1)


@app.command(
    epilog=examples(
        "fpt stage --profile bench.toml",
        "fpt stage --profile bench.toml --home --to 12.5 -4 --z 0 --focus",
        "fpt stage --by 0.1 0 0",
    )
)
def stage(
    home: Annotated[bool, typer.Option("--home", help="First find its position. GRBL needs it each time.")] = False,
    to: Annotated[tuple[float, float] | None, typer.Option(metavar="X Y", help="Go there, in mm.")] = None,
    z: Annotated[float | None, typer.Option(metavar="MM", help="Go to this height.")] = None,
    by: Annotated[
        tuple[float, float, float] | None, typer.Option(metavar="X Y Z", help="Move this far, in mm.")
    ] = None,
    focus: Annotated[bool, typer.Option("--focus", help="Then bring the sample into focus.")] = False,
    check: Annotated[
        bool, typer.Option("--check", help="Then see in the frames whether each axis goes the right way.")
    ] = False,
    profile: ProfileOption = None,
    simulate: Simulate = False,
    sample: SampleOption = None,
    daemon: DaemonOption = None,
    as_json: AsJson = False,
) -> None:
    """Show where the stage is, home it or move it, within the profile's limits."""
    bench, named = chosen_profile(profile, simulate, sample), bool(profile or simulate)
    drive_stage(bench, daemon, named, as_json, home=home, to_mm=to, z_mm=z, by_mm=by, focus=focus, check=check)


def drive_stage(bench: "Profile", daemon: str | None, named: bool, as_json: bool, **asked: Any) -> None:
    from ..acquisition.stage_control import StageRequest, drive_alone

    request = StageRequest().changed(**asked)
    try:
        if client := daemon_for(daemon, bench, named):
            from ..daemon.run_client import drive_through

            with client:
                state = drive_through(client, request)
        else:
            state = drive_alone(bench, request)
    except CancelledError as error:
        raise CancelledError("Stopped, and so is the stage.") from error
    except PositionLostError as error:
        raise PositionLostError(
            f"{error} Do it all in one command, such as `fpt stage --home --to X Y --z Z --focus`, "
            "or have `fpt serve` keep the stage open."
        ) from error
    place = (
        "x {:.4f}, y {:.4f}, z {:.4f} mm".format(*state.position_mm) if state.position_mm else "not known: add --home"
    )
    rows = [("Stage", state.identity), ("Position", place), *[("Focus", "found")] * request.focus]
    rows += [("ok" if each.passed else "FAIL", f"{each.name}: {each.detail}") for each in state.checks]
    show(state.model_dump(mode="json"), rows, as_json)
    if not all(each.passed for each in state.checks):
        raise typer.Exit(1)
