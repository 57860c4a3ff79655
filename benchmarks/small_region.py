"""A calibrated 320² region, from command to report, beside the first release."""

import io
import subprocess
import sys
import tarfile
from pathlib import Path
from typing import Any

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
        options = ["--profile", folder / f"{name}.toml", "--out", trial.path.with_suffix(f".{name}.h5"), "--force"]
        return measure([*releases[name], "reconstruct", trial.path, *options], cores=2).seconds

    for name in releases:
        seconds(standard, name)  # which compiles the kernels
    for trial in trials:
        now, first = np.median([[seconds(trial, name) for name in releases] for _ in range(_ROUNDS)], axis=0)
        figures[trial.path.stem] = {"seconds": now, "first_release_seconds": first, "ratio": now / first}
        figures[trial.path.stem] |= trial.scored(trial.path.with_suffix(".now.h5"))
    return figures
