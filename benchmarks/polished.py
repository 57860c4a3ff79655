"""Roughness of a few nanometres on random flawed benches, with and without a calibration."""

from pathlib import Path
from typing import Any

import numpy as np

from fpt_instrument import HeightMap, calibrate_bench, measure, reconstruct
from hardware_sim.random_benches import flawed_bench

from .common import Trial

SEEDS, SIDE_PX = range(8010, 8020), 192  # the budget was set on the ten before


def _row(trial: Trial, profile: Path | None) -> dict[str, Any]:
    reconstruct(trial.path, result := trial.path.with_suffix(".result.h5"), profile=profile, force=True)
    truth = HeightMap(trial.scene.true_height_nm(trial.roi), trial.scene.bench.pixel_size_um)
    found, true = (measure(each, "roughness") for each in (result, truth))
    row = {"sq_nm": true.sq_nm, "error_nm": found.sq_nm - true.sq_nm, "stated_nm": found.sq_uncertainty_nm}
    row |= trial.scored(result)
    print(*(f"{name} {value:.3g}" for name, value in row.items()), flush=True)
    return row


def _tally(rows: list[dict[str, float]]) -> dict[str, Any]:
    column = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return {
        "sq_nm": [column["sq_nm"].min(), column["sq_nm"].max()],
        "worst_sq_error_share": np.abs(column["error_nm"] / column["sq_nm"]).max(),
        "sq_within_its_uncertainty": (np.abs(column["error_nm"]) < column["stated_nm"]).sum(),
        "median_stated_share": np.median(column["stated_nm"] / column["sq_nm"]),
        "worst_rms_nm": column["rms_nm"].max(),
        "least_reliable": column["reliable"].min(),
        "least_covered": column["covered"].min(),
    }


def run(folder: Path) -> dict[str, Any]:
    rows: dict[str, list[dict[str, float]]] = {"calibrated": [], "not": []}
    for seed in SEEDS:
        target, rough = (
            Trial(folder / f"{name}{seed}.h5", SIDE_PX, keep=True, sample=name, sample_seed=seed, **flawed_bench(seed))
            for name in ("strips", "polished")
        )
        calibrate_bench(target.path, profile := folder / f"bench{seed}.toml", force=True)
        rows["calibrated"].append(_row(rough, profile))
        rows["not"].append(_row(rough, None))
    return {name: _tally(each) for name, each in rows.items()}
