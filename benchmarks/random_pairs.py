"""Random samples on random flawed benches, with no calibration: every height must be right or marked."""

import os
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import h5py

from fpt_instrument.numerics.parallel import core_count
from hardware_sim.random_benches import flawed_bench
from hardware_sim.random_samples import BEYOND_LIMITS, NESTED, WITHIN_LIMITS
from hardware_sim.scoring import MapScore, score_map

from .common import Trial, solve

FIRST_SEED = int(os.environ.get("FPT_FIRST_SEED", "3000"))  # a whole thousand. The solver was mended on lower ones
SEEDS, _FIRST_NESTED = range(FIRST_SEED, FIRST_SEED + 130), 110


def kind_of(seed: int) -> str:
    kinds = list(NESTED if seed % 1000 >= _FIRST_NESTED else WITHIN_LIMITS | BEYOND_LIMITS)
    return kinds[seed % len(kinds)]


def score_pair(folder: Path, seed: int, side_px: int | None = None) -> MapScore:
    """Every other capture lacks its dark frame, and every third is solved at fast effort."""
    kind = kind_of(seed)
    trial = Trial(
        folder / f"pair{seed}.h5",
        side_px or (448 if kind in ("chip", "rings") else 224),
        keep=True,
        with_dark=bool(seed % 2),
        sample=kind,
        sample_seed=seed,
        **flawed_bench(seed),
    )
    height, reliable = solve(trial.path, effort="auto" if seed % 3 else "fast")
    with h5py.File(trial.path.with_suffix(".result.h5")) as result:
        return score_map(height, reliable, result["uncertainty_nm"][()], trial.scene.true_height_nm(trial.roi))


def _row(folder: Path, seed: int) -> dict[str, Any]:
    row = asdict(score_pair(folder, seed))
    print(seed, kind_of(seed), *(f"{name} {value:.4g}" for name, value in row.items()), flush=True)
    return {"seed": seed, "kind": kind_of(seed), **row}


def run(folder: Path) -> dict[str, Any]:
    with ProcessPoolExecutor(core_count(), get_context("spawn")) as pool:
        rows = list(pool.map(_row, [folder] * len(SEEDS), SEEDS))
    worst = {}
    for kind in dict.fromkeys(map(kind_of, SEEDS)):
        own = [row for row in rows if row["kind"] == kind]
        worst[kind] = {name: max(row[name] for row in own) for name in ("rms_nm", "wrong", "silent")}
        worst[kind] |= {name: min(row[name] for row in own) for name in ("reliable", "covered")}
    return {"worst": worst, "pairs": rows}
