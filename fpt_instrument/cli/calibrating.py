"""`fpt calibrate`."""

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import InputError
from ..reporting.wording import calibration_rows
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
)

if TYPE_CHECKING:
    from ..pipeline.standard import Standard

app = typer.Typer()

StepHeights = Annotated[
    list[float] | None,
    typer.Option("--step-height", metavar="NM", help="Of a step standard; negative for a groove. Once for each."),
]
StepUncertainties = Annotated[
    list[float] | None, typer.Option("--step-uncertainty", metavar="NM", help="Its certificate's ±, at 95 %.")
]
StandardIds = Annotated[list[str] | None, typer.Option("--standard-id", help="Its serial or certificate number.")]
Pitch = Annotated[
    float | None,
    typer.Option("--pitch", metavar="UM", help="Of a grating, or between a lattice's nearest neighbours."),
]
PitchUncertainty = Annotated[
    float, typer.Option("--pitch-uncertainty", metavar="UM", help="Its certificate's ±, at 95 %.")
]


def certificates(
    heights: list[float] | None, uncertainties: list[float] | None, identities: list[str] | None
) -> list[dict[str, Any]]:
    """The fields of each `Standard`, but for its capture."""
    count = len(heights or [])
    if any(given and len(given) != count for given in (uncertainties, identities)):
        raise InputError("Give --step-uncertainty and --standard-id once for each --step-height, or not at all.")
    listed = zip(heights or [], uncertainties or [0.0] * count, identities or [""] * count, strict=True)
    return [dict(zip(("height_nm", "uncertainty_nm", "identity"), each, strict=True)) for each in listed]


def standards_on(captures: list[Path], stated: list[dict[str, Any]]) -> list["Standard"]:
    from ..pipeline.standard import Standard

    return [Standard(capture=path, height_nm=0).changed(**each) for path, each in zip(captures, stated, strict=True)]


@app.command(
    epilog=examples(
        "fpt calibrate --profile bench.toml --out calibrated.toml",
        "fpt calibrate standard.h5 --step-height 100.4 --step-uncertainty 0.6 --standard-id 5123-07 --out new.toml",
        "fpt calibrate target.h5 low.h5 high.h5 --step-height 100.4 --step-height -452 --out new.toml",
        "fpt calibrate grating.h5 --pitch 10 --profile calibrated.toml --out new.toml",
    )
)
def calibrate(
    out: Annotated[Path, typer.Option(metavar="FILE", help="The profile to write. Its plots go beside it, as HTML.")],
    captures: Annotated[
        list[Path] | None,
        typer.Argument(help="A capture of any textured sample, then one of each standard. Default: take one now."),
    ] = None,
    profile: ProfileOption = None,
    step_height: StepHeights = None,
    step_uncertainty: StepUncertainties = None,
    standard_id: StandardIds = None,
    pitch: Pitch = None,
    pitch_uncertainty: PitchUncertainty = 0.0,
    flat: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A capture of a clean mirror, to find dust on all of the sensor."),
    ] = None,
    insist: Annotated[bool, typer.Option("--insist", help="Accept a scale or a sign that would be refused.")] = False,
    simulate: Simulate = False,
    sample: SampleOption = None,
    exposure_ms: Exposure = None,
    roi: RoiOption = None,
    daemon: DaemonOption = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Measure focus, the LEDs, aberration, colour registration, dust, and the scales of height and length."""
    from ..pipeline.pitch import require_pitch
    from ..pipeline.standard import require_step_height
    from ..storage.files import require_new
    from ..workflow.calibrating import calibrate_bench
    from ..workflow.capturing import acquire

    if captures and (simulate or sample or roi or exposure_ms or daemon):
        raise InputError(
            "--simulate, --sample, --roi, --exposure-ms and --daemon are for taking a capture. "
            "Leave them out, or leave out the file."
        )
    if flat and not captures:
        raise InputError("--flat goes with a file. Capture the textured sample with `fpt acquire` too, and give both.")
    stated = certificates(step_height, step_uncertainty, standard_id)
    if len(captures or [None]) - len(stated) not in (0, 1):
        raise InputError("Give one capture for each --step-height. One more, of a textured sample, may go first.")
    for height_nm in step_height or []:
        require_step_height(height_nm)
    require_pitch(pitch, pitch_uncertainty)
    grating: dict[str, Any] = {"pitch_um": pitch, "pitch_uncertainty_um": pitch_uncertainty}
    page = out.with_suffix(".html")
    for path in (out, page):
        require_new(path, force)
    bench = None if captures else chosen_profile(profile, simulate, sample)
    with progress_bars() as progress:

        def solve(paths: list[Path], base: Any) -> dict[str, Any]:
            standards = standards_on(paths[len(paths) - len(stated) :], stated)
            return calibrate_bench(
                paths[0],
                out,
                base,
                standards=standards,
                flat=flat,
                insist=insist,
                force=force,
                progress=progress,
                **grating,
            )

        if bench is None:
            summary = solve(captures or [], profile)
        elif client := daemon_for(daemon, bench, named=bool(profile or simulate)):
            names = ("step_height_nm", "step_uncertainty_nm", "standard_id")
            standard = dict(zip(names, stated[0].values(), strict=True)) if stated else {}
            with client:
                job = client.calibrate(roi=roi, exposure_ms=exposure_ms, insist=insist, **grating, **standard)
                job = client.wait(job.id, progress)
                client.download(job.datasets[0], "profile.toml", out, force=True)
                client.download(job.datasets[0], "profile.html", page, force=True)
            summary = job.summary | {"files": {"profile": str(out), "plots": str(page)}}
        else:
            with tempfile.TemporaryDirectory(dir=out.parent, prefix=".calibrating-") as folder:
                acquire(
                    frames := Path(folder, "live capture.h5"),
                    bench,
                    roi=roi,
                    exposure_ms=exposure_ms,
                    progress=progress,
                )
                summary = solve([frames], bench)
    show(summary, calibration_rows(summary), as_json)
