"""`fpt demo` and `fpt acquire`."""

import enum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import InputError
from ..progress import Progress
from ..reporting.painters import painters
from ..reporting.wording import capture_rows, result_rows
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
    StackOption,
    examples,
    progress_bars,
    show,
)
from .recipes import exit_unless_passed, series_rows

if TYPE_CHECKING:
    from ..daemon.client import Client

app = typer.Typer()

Metering = enum.StrEnum("Metering", ["auto", "each-led", "each-colour"])


def _require_free(result: Path, force: bool) -> None:
    """Before the capture, so that it is not made in vain."""
    from ..storage.files import companion, require_new

    for path in (result, companion(result, "height.png"), companion(result, "report.html")):
        require_new(path, force)


@app.command(epilog=examples("fpt demo --out demo", "fpt demo --out trenches --sample trenches"))
def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to fill.")] = Path("demo"),
    sample: SampleOption = "strips",
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """From a simulated sample to a height map, with no hardware."""
    from ..workflow.capturing import acquire

    _require_free(out / "result.h5", force)
    with progress_bars() as progress:
        acquire(
            out / "capture.h5",
            chosen_profile(None, True, sample),
            name=f"Simulated {Path(sample or '').stem}",
            force=force,
            progress=progress,
        )
        painters().start()
        from ..workflow.reconstructing import reconstruct

        summary = reconstruct(out / "capture.h5", out / "result.h5", force=force, progress=progress)
    summary["files"] = {"capture": str(out / "capture.h5"), **summary["files"]}
    show(summary, result_rows(summary), as_json)


@app.command(
    epilog=examples(
        "fpt acquire --simulate --sample trenches --out trenches.h5",
        'fpt acquire --profile bench.toml --name "wafer 7" --out wafer7.h5 --reconstruct',
        "fpt acquire --profile bench.toml --bracket 3 --out chrome.h5",
        "fpt acquire --profile bench.toml --out wafer7.h5 --resume",
    )
)
def acquire(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The capture to write.")],
    profile: ProfileOption = None,
    simulate: Simulate = False,
    sample: SampleOption = None,
    realtime: Annotated[
        bool, typer.Option("--realtime", help="Have the simulator take as long as the camera would.")
    ] = False,
    exposure_ms: Exposure = None,
    roi: RoiOption = None,
    name: Annotated[str, typer.Option(help="The sample's name.")] = "",
    notes: Annotated[str, typer.Option(help="Kept with the capture.")] = "",
    operator: Annotated[str, typer.Option(help="Who measures. Default: the user who is logged in.")] = "",
    lot: Annotated[str, typer.Option(help="The lot that the sample belongs to.")] = "",
    wafer: Annotated[str, typer.Option(help="Its wafer.")] = "",
    die: Annotated[tuple[int, int] | None, typer.Option(metavar="COLUMN ROW", help="Its place on that wafer.")] = None,
    stack: StackOption = None,
    metering: Annotated[
        Metering | None,
        typer.Option(help="`each-led` finds every LED its own exposure. `auto` does so for dark-field LEDs."),
    ] = None,
    bracket: Annotated[
        int | None, typer.Option(metavar="N", help="Merge N exposures of each frame, each four times the last.")
    ] = None,
    average: Annotated[int | None, typer.Option(metavar="N", help="Average N frames at each exposure.")] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Finish an interrupted capture.")] = False,
    then_reconstruct: Annotated[
        bool, typer.Option("--reconstruct", help="Then write NAME.result.h5 beside it.")
    ] = False,
    recipe: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Then reconstruct, and run this. Status 3 unless all passes.")
    ] = None,
    daemon: DaemonOption = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Light each LED in each colour, and store the frames."""
    from ..storage.files import require_new

    begun = None
    if resume and not profile:
        from ..workflow.resuming import own_profile

        begun = own_profile(out)
    bench = chosen_profile(profile or begun, simulate, sample, realtime)
    result = out.with_name("result.h5" if out.stem == "capture" else f"{out.stem}.result.h5")
    require_new(out, force or resume)
    if recipe:
        from ..storage.recipe_file import load_recipe

        load_recipe(recipe)  # so that a mistake in it costs no capture
        then_reconstruct = True
    if then_reconstruct:
        _require_free(result, force)
    client = daemon_for(daemon, bench, named=bool(profile or simulate))
    options: dict[str, Any] = {"roi": roi, "exposure_ms": exposure_ms, "name": name, "notes": notes}
    options |= {"operator": operator, "metering": metering and metering.value, "bracket": bracket, "average": average}
    options |= {"lot": lot, "wafer": wafer, "die": die}
    if stack:
        from ..pipeline.materials import load_stack

        options["stack"] = load_stack(stack)
    with progress_bars() as progress:
        if client is not None:
            if resume and out.exists():
                raise InputError(
                    f"A daemon holds the devices, and resumes only its own captures. Stop it to resume {out}."
                )
            with client:
                summary = _through_daemon(client, out, result if then_reconstruct else None, options, progress)
        else:
            from ..workflow import capturing

            summary = capturing.acquire(out, bench, **options, resume=resume, force=force, progress=progress)
            if then_reconstruct:
                painters().start()
                from ..workflow.reconstructing import reconstruct

                summary["result"] = reconstruct(out, result, force=force, progress=progress)
    solved = summary.get("result", {})
    summary |= {
        "files": ({} if summary.get("unchanged") and not as_json else {"capture": str(out)}) | solved.get("files", {}),
        "warnings": list(dict.fromkeys(summary["warnings"] + solved.get("warnings", []))),
    }
    rows = capture_rows(summary)
    said = {"Captured", *(name for name, _ in rows)}
    rows += [row for row in result_rows(solved) if row[0] not in said] if solved else []
    if recipe:
        from ..workflow.recipes import run_recipe

        summary["recipe"] = run_recipe(recipe, result)
        rows += series_rows(summary["recipe"])
    show(summary, rows, as_json)
    if recipe:
        exit_unless_passed(summary["recipe"])


def _through_daemon(
    client: "Client", out: Path, result: Path | None, options: dict[str, Any], progress: Progress
) -> dict[str, Any]:
    job = client.capture(**options, reconstruct=result is not None)
    typer.echo(f"Job {job.id} is on the daemon at {client.url}, and goes on if this terminal closes.", err=True)
    job = client.wait(job.id, progress)
    client.download(job.datasets[0], "capture.h5", out, force=True)
    summary = job.summary | {"path": str(out), "job": job.id, "dataset": job.datasets[0]}
    if result is not None:
        summary["result"] = client.wait(job.follow_ups[0], progress).summary | {
            "files": client.download_result(job.datasets[0], result, force=True)
        }
    return summary
