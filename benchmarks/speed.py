"""The whole command beside PtyLab, on three kinds of sample and one flawed bench, calibrated and not."""

import json
import sys
from pathlib import Path
from typing import Any

from hardware_sim.random_benches import flawed_bench

from .common import FPT, Trial, measure

SENSOR_PX = 4504
_SAMPLES = "wafer", "chip", "lenses"
_BENCH_SEED, _PTYLAB_TILE_PX = 5001, 256


def trial_of(folder: Path, sample: str) -> Trial:
    return Trial(folder / f"{sample}.h5", SENSOR_PX, sample=sample, keep=True, **flawed_bench(_BENCH_SEED))


def reconstruct_command(capture: Path, *options: Any) -> list[Any]:
    return [*FPT, "reconstruct", capture, "--out", capture.with_suffix(".result.h5"), "--force", "--json", *options]


def _timed(trial: Trial, ptylab_s: float, *options: Any) -> dict[str, Any]:
    usage = measure(reconstruct_command(trial.path, *options), cores=2)
    return {
        "seconds": usage.seconds,
        "peak_gib": usage.peak_gib,
        "times_faster_than_ptylab": ptylab_s / usage.seconds,
        "warnings": json.loads(usage.output)["warnings"],
        **trial.scored(trial.path.with_suffix(".result.h5")),
    }


def run(folder: Path) -> dict[str, Any]:
    trials, profile = {sample: trial_of(folder, sample) for sample in _SAMPLES}, folder / "calibrated.toml"
    measure([*FPT, "calibrate", trials["wafer"].path, "--out", profile, "--force"])  # which also compiles the kernels
    peer = measure([sys.executable, "-m", "benchmarks.ptylab_peer", trials["wafer"].path, _PTYLAB_TILE_PX], cores=2)
    ptylab_s = 50 * SENSOR_PX**2 * json.loads(peer.output.splitlines()[-1])["seconds_per_frame_pixel"]
    figures: dict[str, Any] = {"ptylab_full_sensor_s": ptylab_s}
    for sample, trial in trials.items():
        for name, options in (
            ("calibrated", ("--profile", profile)),
            ("uncalibrated", ()),
            ("preview", ("--effort", "preview")),
        ):
            figures[f"{sample}, {name}"] = _timed(trial, ptylab_s, *options)
            print(sample, name, figures[f"{sample}, {name}"], file=sys.stderr, flush=True)
    return figures
