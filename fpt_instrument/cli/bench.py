"""`fpt focus`, `fpt doctor` and `fpt serve`."""

import itertools
import json
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Annotated

import typer

from ..errors import CancelledError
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
    printable,
)
from .wafers import drive_stage

app = typer.Typer()


@app.command(epilog=examples("fpt focus --profile bench.toml", "fpt focus --simulate --count 1"))
def focus(
    profile: ProfileOption = None,
    simulate: Simulate = False,
    sample: SampleOption = None,
    exposure_ms: Exposure = None,
    roi: RoiOption = None,
    count: Annotated[
        int | None, typer.Option(min=1, help="Stop after this many readings. Default: at Ctrl-C, or 1 with --json.")
    ] = None,
    move: Annotated[bool, typer.Option("--move", help="Have the stage's motor do it, once.")] = False,
    daemon: DaemonOption = None,
    as_json: AsJson = False,
) -> None:
    """Show, live, how to move the stage to the midpoint of the colours' focal planes."""
    bench, reading = chosen_profile(profile, simulate, sample), None
    if move:
        drive_stage(bench, daemon, bool(profile or simulate), as_json, focus=True, roi=roi, exposure_ms=exposure_ms)
        return
    with suppress(CancelledError), ExitStack() as stack:
        if client := daemon_for(daemon, bench, named=bool(profile or simulate)):
            stack.enter_context(client)
            readings = (client.focus(roi=roi, exposure_ms=exposure_ms) for _ in itertools.count())
        else:
            from ..acquisition.focus_guide import FocusGuide
            from ..devices.registry import open_instrument
            from ..workflow.capturing import adjusted

            guide = FocusGuide(stack.enter_context(open_instrument(bench)), adjusted(bench, roi, exposure_ms))
            readings = (guide.read() for _ in itertools.count())
        for reading in itertools.islice(readings, count or (1 if as_json else None)):
            if not as_json:
                defocus = (
                    f"  Defocus {', '.join(f'{each:+.1f}' for each in reading.defocus_um)} µm."
                    if reading.defocus_um
                    else ""
                )
                tilt = "  Tilt {:+.1f}, {:+.1f} mrad.".format(*reading.tilt_mrad) if reading.tilt_mrad else ""
                typer.echo(f"{reading.advice}{defocus}{tilt}")
    if as_json:
        typer.echo(json.dumps(reading and reading.model_dump(), indent=2))


@app.command(epilog=examples("fpt doctor --profile bench.toml", "fpt doctor --profile bench.toml --report doctor.json"))
def doctor(
    profile: ProfileOption = None,
    simulate: Simulate = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write what a maintainer needs to help from afar.")
    ] = None,
    daemon: DaemonOption = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Try what a capture will do, with the camera, the controller and every LED, and say what to fix."""
    from ..acquisition.doctor import examine
    from ..acquisition.doctor_report import write_doctor_report
    from ..storage.files import require_new
    from ..storage.profile_file import load_profile

    if report:
        require_new(report, force)
    # Only what the profile itself simulates is simulated here.
    bench, checks = chosen_profile(profile, True) if simulate else load_profile(profile), []
    client = daemon_for(daemon, chosen_profile(profile, simulate), named=bool(profile or simulate))
    for check in client.doctor() if client else examine(bench):
        checks.append(check)
        if not as_json:
            typer.echo(f"{'ok  ' if check.passed else 'FAIL'}  {check.name:17}{printable(check.detail)}")
    failed = [check.name for check in checks if not check.passed]
    if report:
        write_doctor_report(report, client.status().profile if client else bench, checks)
        typer.echo(f"Wrote {report}. It names this computer's devices and paths, and holds no frames.", err=True)
    if as_json:
        listed = [check.model_dump(exclude={"evidence"}) for check in checks]
        typer.echo(json.dumps({"passed": not failed, "checks": listed}, indent=2))
    if failed:
        typer.echo(f"Error: these checks failed: {', '.join(failed)}. Each says what to fix.", err=True)
        raise typer.Exit(1)


@app.command(epilog=examples("fpt serve --simulate", "fpt serve --profile bench.toml --data-dir D:\\captures"))
def serve(
    profile: ProfileOption = None,
    simulate: Simulate = False,
    sample: SampleOption = None,
    realtime: Annotated[
        bool, typer.Option("--realtime", help="Have the simulator take as long as the camera would.")
    ] = False,
    port: Annotated[int, typer.Option(min=0, max=65535, help="On 127.0.0.1; 0 takes any free one.")] = 8630,
    data_dir: Annotated[Path, typer.Option(metavar="DIR", help="Where captures, results and jobs are kept.")] = Path(
        "fpt-data"
    ),
) -> None:
    """Own the devices, and serve the operator's page and the HTTP API."""
    from ..daemon.server import run_daemon

    run_daemon(
        chosen_profile(profile, simulate, sample, realtime), data_dir, port, lambda line: typer.echo(line, err=True)
    )
