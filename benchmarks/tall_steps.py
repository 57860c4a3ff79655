"""Lone edges and wide pads of 1.3 to 6 µm, on random flawed benches with no calibration."""

import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from fpt_instrument import Settings
from fpt_instrument.numerics.parallel import core_count
from fpt_instrument.pipeline.reconstruction import reconstruct_capture
from hardware_sim.random_benches import flawed_bench
from hardware_sim.random_samples import Relief, tall_step

from .common import Trial

FIRST_SEED = int(os.environ.get("FPT_FIRST_SEED", "9000"))  # the solver was mended on lower ones
BANDS_NM = (1300, 2600), (2600, 6000)


def trial_of(folder: Path, seed: int) -> Trial:
    """Seeds take the bands in turn."""
    sample = Relief(tall_step(np.random.default_rng([seed, 25]), *BANDS_NM[seed % 2]))
    return Trial(folder / f"tall{seed}.h5", 160, sample, keep=True, **flawed_bench(seed))


def row_of(folder: Path, seed: int) -> dict[str, Any]:
    trial = trial_of(folder, seed)
    summary = reconstruct_capture(trial.path, result := trial.path.with_suffix(".result.h5"), Settings(), force=True)
    truth, height = trial.scene.true_height_nm(trial.roi), trial.heights(result)
    top = truth > (truth.max() + truth.min()) / 2
    error_nm = np.median((height - truth)[top]) - np.median((height - truth)[~top])
    row = {
        "seed": seed,
        "step_nm": float(np.median(truth[top]) - np.median(truth[~top])),
        "error_nm": float(error_nm),
        **trial.scored(result),
    }
    row |= {cause: any(cause in each for each in summary["warnings"]) for cause in ("too tall", "film")}
    print(*(f"{name} {value:.4g}" for name, value in row.items()), flush=True)
    return row


def _tally(rows: list[dict[str, Any]]) -> dict[str, Any]:
    is_right = np.array([row["wrong"] <= 0.001 for row in rows])
    is_reliable = np.array([row["reliable"] >= 0.9 for row in rows])
    marked = [row for row, sure in zip(rows, is_reliable, strict=True) if not sure]
    return {
        "right_and_reliable": (is_right & is_reliable).sum(),
        "their_worst_error_nm": np.abs([row["error_nm"] for row in rows])[is_right & is_reliable].max(initial=0),
        "right_and_marked": (is_right & ~is_reliable).sum(),
        "wrong": (~is_right).sum(),
        "called_too_tall": sum(row["too tall"] for row in marked),
        "blamed_on_a_film": sum(row["film"] for row in marked),
        "worst_silent": max(row["silent"] for row in rows),
    }


def run(folder: Path) -> dict[str, Any]:
    seeds = range(FIRST_SEED, FIRST_SEED + 100)
    with ProcessPoolExecutor(core_count(), get_context("spawn")) as pool:
        rows = list(pool.map(row_of, [folder] * len(seeds), seeds))
    return {
        f"{low} to {high} nm": _tally([row for row in rows if row["seed"] % 2 == band])
        for band, (low, high) in enumerate(BANDS_NM)
    }
