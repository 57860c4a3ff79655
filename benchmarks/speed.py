"""The whole command beside PtyLab, on three kinds of sample and one flawed bench, calibrated and not."""

import json
import sys
from pathlib import Path
from typing import Any

from hardware_sim.random_benches import flawed_bench

from .common import FPT, Trial, measure

SENSOR_PX = 4504
SIDES_PX = {"wafer": SENSOR_PX, "chip": 2304, "lenses": 2304}
_BENCH_SEED, _PTYLAB_TILE_PX = 5001, 256


def trial_of(folder: Path, sample: str) -> Trial:
    return Trial(folder / f"{sample}.h5", SIDES_PX[sample], sample=sample, keep=True, **flawed_bench(_BENCH_SEED))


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
    trials, profile = {sample: trial_of(folder, sample) for sample in SIDES_PX}, folder / "calibrated.toml"
    measure([*FPT, "calibrate", trials["wafer"].path, "--out", profile, "--force"])  # which also compiles the kernels
    peer = measure([sys.executable, "-m", "benchmarks.ptylab_peer", trials["wafer"].path, _PTYLAB_TILE_PX], cores=2)
    per_pixel_s = 50 * json.loads(peer.output.splitlines()[-1])["seconds_per_frame_pixel"]
    figures: dict[str, Any] = {"ptylab_full_sensor_s": per_pixel_s * SENSOR_PX**2}
    for sample, trial in trials.items():
        for name, options in (("calibrated", ("--profile", profile)), ("uncalibrated", ())):
            figures[f"{sample}, {name}"] = _timed(trial, per_pixel_s * SIDES_PX[sample] ** 2, *options)
            print(sample, name, figures[f"{sample}, {name}"], file=sys.stderr, flush=True)
    return figures
