"""`fpt verify`."""

import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import InputError
from .access import chosen_profile, daemon_for
from .calibrating import (
    Pitch,
    PitchUncertainty,
    StandardIds,
    StepHeights,
    StepUncertainties,
    certificates,
    standards_on,
)
from .common import AsJson, DaemonOption, ProfileOption, RoiOption, Simulate, examples, progress_bars, show
from .recipes import LIMIT_NOT_MET

if TYPE_CHECKING:
    from ..profile import Profile, Roi

app = typer.Typer()

_SMALL_PX, _SIMULATED_STEP_NM = 512, 100.0


@app.command(
    epilog=examples(
        "fpt verify --profile bench.toml --step-height 100.4 --step-uncertainty 0.6 --out checks/",
        "fpt verify --profile bench.toml --step-height 100.4 --step-uncertainty 0.6 --out checks/ --quick",
        "fpt verify --mirror a.h5 --mirror b.h5 --standard step.h5 --step-height 100.4 --target usaf.h5",
        "fpt verify --profile bench.toml --grating grating.h5 --pitch 10 --out checks/",
    )
)
def verify(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where every verification is kept.")] = Path("verification"),
    profile: ProfileOption = None,
    quick: Annotated[bool, typer.Option("--quick", help="The morning check: only the standards.")] = False,
    step_height: StepHeights = None,
    step_uncertainty: StepUncertainties = None,
    standard_id: StandardIds = None,
    pitch: Pitch = None,
    pitch_uncertainty: PitchUncertainty = 0.0,
    mirror: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Use this capture. Twice, for noise.")
    ] = None,
    standard: Annotated[list[Path] | None, typer.Option(metavar="FILE", help="One for each --step-height.")] = None,
    target: Annotated[Path | None, typer.Option(metavar="FILE", help="A capture of a USAF 1951 target.")] = None,
    grating: Annotated[Path | None, typer.Option(metavar="FILE", help="A capture of the --pitch standard.")] = None,
    simulate: Simulate = False,
    roi: RoiOption = None,
    daemon: DaemonOption = None,
    as_json: AsJson = False,
) -> None:
    """Measure noise, flatness, the scales of height and length, and resolution. Status 3 means: calibrate again."""
    from ..pipeline.pitch import require_pitch
    from ..pipeline.standard import require_step_height
    from ..storage.files import require_new
    from ..workflow import verifying

    require_pitch(pitch, pitch_uncertainty)
    bench = None if mirror or standard or target or grating else chosen_profile(profile, simulate)
    is_simulated = bench is not None and bench.camera.driver == "simulator"
    stated = certificates(step_height or [_SIMULATED_STEP_NM] * is_simulated, step_uncertainty, standard_id)
    for each in stated:
        require_step_height(each["height_nm"])
    if bench is None and len(standard or []) != len(stated):
        raise InputError("Give one --standard for each --step-height.")
    if bench is not None and not (stated or pitch):
        raise InputError("Give the step standard's certified height with --step-height.")
    require_new(out / "verification", True)
    with tempfile.TemporaryDirectory(dir=out, prefix=".capturing-") as folder:
        if bench is not None:
            guide = _Guide(bench, daemon_for(daemon, bench, named=bool(profile or simulate)), Path(folder), roi)
            mirror = [] if quick else guide.mirror()
            standard = [guide.standard(each["height_nm"]) for each in stated]
            grating = guide.grating(pitch) if pitch else None
            target = None if quick else guide.target()
        with progress_bars() as progress:
            summary = verifying.verify(
                out,
                mirrors=mirror or [],
                standards=standards_on(standard or [], stated),
                target=target,
                grating=grating,
                pitch_um=pitch,
                pitch_uncertainty_um=pitch_uncertainty,
                profile=profile if bench is None else guide.bench,
                progress=progress,
            )
    show(summary, summary.pop("rows"), as_json)
    if summary["calibrate_again"]:
        raise typer.Exit(LIMIT_NOT_MET)


class _Guide:
    """Asks for each sample in turn, and captures it. The simulator changes its own."""

    def __init__(self, bench: "Profile", client: Any, folder: Path, roi: "Roi | None") -> None:
        self.bench = client.status().profile if client else bench
        self._client, self._folder, self._roi, self._count = client, folder, roi, 0
        self._simulated = self.bench.camera.driver == "simulator" and not client

    def _ask_for(self, sample: str) -> None:
        if not self._simulated:
            typer.echo(f"Put {sample} under the objective, in focus. Then press Enter.", err=True)
            if not sys.stdin.readline():
                raise InputError(
                    "No one answered. Run this at a terminal, or give --mirror, --standard, --grating and --target."
                )

    def _middle(self, side_px: int = _SMALL_PX) -> "Roi | None":
        """A step or a target needs only a small field."""
        if self._roi or self._simulated:
            return self._roi
        x, y, width, height = self.bench.camera.roi or (0, 0, self.bench.camera.width, self.bench.camera.height)
        across, down = min(width, side_px), min(height, side_px)
        return x + (width - across) // 2, y + (height - down) // 2, across, down

    def _capture(self, name: str, roi: "Roi | None", **simulation: Any) -> Path:
        from ..devices.registry import simulated
        from ..workflow.capturing import acquire

        self._count += 1
        path = self._folder / f"{self._count}.h5"
        with progress_bars() as progress:
            if self._client:
                job = self._client.wait(self._client.capture(name, roi=roi, reconstruct=False).id, progress)
                self._client.download(job.datasets[0], "capture.h5", path)
            else:
                bench = simulated(self.bench, noise_seed=self._count, **simulation) if self._simulated else self.bench
                acquire(path, bench, roi=roi, name=name, progress=progress)
        return path

    def mirror(self) -> list[Path]:
        self._ask_for("a clean, flat mirror")
        return [self._capture("Verification: mirror", self._roi, sample="mirror") for _ in range(2)]

    def standard(self, height_nm: float) -> Path:
        self._ask_for(f"the {height_nm:+g} nm step standard")
        return self._capture("Verification: step", self._middle(), sample="step", step_height_nm=height_nm)

    def grating(self, pitch_um: float) -> Path:
        self._ask_for(f"the grating of {pitch_um:g} µm pitch")
        return self._capture("Verification: pitch", self._middle(2 * _SMALL_PX), sample="lattice", pitch_um=pitch_um)

    def target(self) -> Path:
        self._ask_for("the finest groups of a USAF 1951 target, square to the camera,")
        return self._capture("Verification: target", self._middle(), sample="usaf")
