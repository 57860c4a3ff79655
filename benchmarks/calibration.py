"""Calibration, and reconstruction without it, on seeded random benches."""

import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from fpt_instrument import calibrate_bench
from fpt_instrument.numerics.parallel import core_count

from .common import Trial

BENCHES = 20


def random_bench(seed: int) -> dict[str, Any]:
    random = np.random.default_rng(seed)

    def within(radius: float) -> tuple[float, float]:
        point = radius * np.sqrt(random.random()) * np.exp(2j * np.pi * random.random())
        return point.real, point.imag

    return {
        "sample": ("strips", "wafer")[seed % 2],
        "seed": seed,
        "noise_seed": seed,
        "defocus_um": random.uniform(-15, 15, 2).tolist(),
        "rotation_deg": random.uniform(-5, 5),
        "offset_na": within(0.01),
        "brightness_spread": 0.1,
        "led_scatter_na": 0.001,
        "astigmatism_rad": within(0.5),
        "colour_shift_um": within(1.0),
    }


def score_calibration(found: dict[str, Any], defocus_um: np.ndarray, illumination_na: np.ndarray) -> dict[str, Any]:
    stated, defocus = found["uncertainty"], np.abs(found["defocus_um"] - defocus_um)
    offset = abs(found["chromatic_focal_offset_um"] - (defocus_um[0] - defocus_um[1]))
    directions = float(np.sqrt(((found["illumination_na"] - illumination_na) ** 2).sum(axis=-1).mean()))
    covered = (
        (defocus <= stated["defocus_um"]).all()
        and offset <= stated["chromatic_focal_offset_um"]
        and directions <= stated["illumination_na"]
    )
    return {"focus_um": float(max(*defocus, offset)), "directions_na": directions, "covered": bool(covered)}


def _one_bench(folder: Path, seed: int) -> dict[str, Any]:
    trial, started = Trial(folder / f"bench{seed}.h5", keep=True, **random_bench(seed)), time.perf_counter()
    found, bench = calibrate_bench(trial.path, folder / f"bench{seed}.toml", force=True), trial.scene.bench
    row = {
        "seconds": time.perf_counter() - started,
        **score_calibration(found, bench.defocus_um, bench.illumination_na),
    }
    print(seed, row := row | trial.score(), flush=True)
    return row


def run(folder: Path) -> dict[str, Any]:
    """A bench to each core, so each calibration has about one."""
    with ProcessPoolExecutor(core_count(), get_context("spawn")) as pool:
        rows = list(pool.map(_one_bench, [folder] * BENCHES, range(BENCHES)))
    names = ("seconds", "focus_um", "directions_na", "worst_feature_nm", "wrong_share")
    worst = {name: max(row[name] for row in rows) for name in names}
    return {"worst": worst, "covered": sum(row["covered"] for row in rows), "benches": rows}
