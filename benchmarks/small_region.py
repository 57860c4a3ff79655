"""A calibrated 320² region, from command to report, beside the first release."""

import io
import json
import shutil
import subprocess
import sys
import tarfile
import tomllib
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hardware_sim.random_benches import flawed_bench

from .common import FPT, Trial, measure

_FIRST_RELEASE = "0cde99a"
_BENCH_SEED, _ROUNDS = 5002, 2


def _first_release(folder: Path) -> list[Any]:
    """Its `fpt`, from this repository's history."""
    repository = Path(__file__).parents[1]
    archive = subprocess.run(["git", "archive", _FIRST_RELEASE], cwd=repository, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return ["env", f"PYTHONPATH={folder}", sys.executable, "-P", *FPT[1:]]


def _with_calibration(capture: Path, profile: Path) -> Path:
    """A copy that holds the calibration, which is the only place where the first release looks for one."""
    bench = tomllib.loads(profile.read_text(encoding="utf-8"))
    with h5py.File(shutil.copyfile(capture, copy := capture.with_suffix(".calibrated.h5")), "r+") as file:
        file.attrs["profile_json"] = json.dumps(bench)
        file["illumination_na"][...] = bench["calibration"]["illumination_na"]
    return copy


def run(folder: Path) -> dict[str, Any]:
    """The releases take turns, since a shared machine's speed drifts."""
    releases, figures = {"now": FPT, "first": _first_release(folder / "first")}, {}
    standard, *trials = (
        Trial(folder / f"{sample}.h5", sample=sample, keep=True, **flawed_bench(_BENCH_SEED))
        for sample in ("strips", "chip", "lenses")
    )
    for name, fpt in releases.items():
        measure([*fpt, "calibrate", standard.path, "--out", folder / f"{name}.toml", "--force"])

    def seconds(trial: Trial, name: str) -> float:
        profile, out = folder / f"{name}.toml", trial.path.with_suffix(f".{name}.h5")
        given = [trial.path, "--profile", profile] if name == "now" else [_with_calibration(trial.path, profile)]
        return measure([*releases[name], "reconstruct", *given, "--out", out, "--force"], cores=2).seconds

    for name in releases:
        seconds(standard, name)  # which compiles the kernels
    for trial in trials:
        now, first = np.median([[seconds(trial, name) for name in releases] for _ in range(_ROUNDS)], axis=0)
        figures[trial.path.stem] = {"seconds": now, "first_release_seconds": first, "ratio": now / first}
        figures[trial.path.stem] |= trial.scored(trial.path.with_suffix(".now.h5"))
    return figures
