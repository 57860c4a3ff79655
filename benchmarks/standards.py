"""Lone step standards on random flawed benches, and then steps measured with and without that calibration."""

import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from fpt_instrument import Settings, calibrate_bench, load_profile, measure
from fpt_instrument.numerics.parallel import core_count
from fpt_instrument.pipeline.reconstruction import reconstruct_capture
from hardware_sim.random_benches import flawed_bench
from hardware_sim.samples import Feature, Pattern

from .common import Trial

FIRST_SEED = int(os.environ.get("FPT_FIRST_SEED", "3000"))
HEIGHTS_NM = (20, 50, 100, 100, 180, 300, 500, 900)
SIDE_PX = 256


def lone_step(seed: int) -> Feature:
    """Every other one runs across the whole field."""
    random = np.random.default_rng([seed, 4])
    height = random.choice([-1, 1]) * HEIGHTS_NM[seed % len(HEIGHTS_NM)]
    return Feature(random.uniform(-5, 5), 0, random.uniform(8, 30), 300 if (seed + seed // 8) % 2 else 42, height)


def steps(seed: int) -> Pattern:
    random = np.random.default_rng([seed, 5])
    places = [(x, y) for x in (-24, -8, 8, 24) for y in (-24, -8, 8, 24)]
    return Pattern(
        [
            Feature(x + random.uniform(-1, 1), y, random.uniform(2, 7), random.uniform(8, 11), height)
            for (x, y), height in zip(places, random.choice([-1, 1], 16) * random.uniform(30, 650, 16), strict=True)
        ]
    )


def _true_scale(trial: Trial) -> float:
    """The colours count as the square of their phase per nanometre."""
    stated = load_profile().wavelength_nm
    return float(1 / np.average(stated / trial.scene.bench.wavelength_nm, weights=stated**-2))


def _one_bench(job: tuple[Path, int]) -> dict[str, Any]:
    folder, seed = job
    feature, options = lone_step(seed), flawed_bench(seed)
    standard = Trial(folder / f"{seed}-standard.h5", SIDE_PX, Pattern([feature]), keep=True, **options)
    sample = Trial(folder / f"{seed}-steps.h5", SIDE_PX, steps(seed), keep=True, **options)
    if not (profile := folder / f"{seed}.toml").exists():
        calibrate_bench(standard.path, profile, step_height_nm=feature.height_nm, force=True)
    found = load_profile(profile).calibration
    assert found is not None
    reading = found.standards[0]
    row: dict[str, Any] = {
        "height_nm": feature.height_nm,
        "straight": feature.length_um > 100,
        "held": found.held,
        "scale_error": reading.certified_nm / reading.measured_nm / _true_scale(standard) - 1,
        "stated": reading.uncertainty_nm / abs(reading.measured_nm),
        "applied": found.height_scale != 1,
        "focus_error_um": float(np.abs(found.defocus_um - standard.scene.bench.defocus_um).max()),
    }
    for name, given in (("calibrated", load_profile(profile)), ("uncalibrated", None)):
        if not (result := folder / f"{seed}-{name}.h5").exists():
            reconstruct_capture(sample.path, result, Settings(), profile=given)
        row[name] = _measured(result, sample)
    return row


def _measured(result: Path, sample: Trial) -> list[tuple[float, float]]:
    """Each step's error, and its expanded uncertainty. Steps that the result marks as unreliable are left out."""
    (x_um, y_um), found = sample.scene.axes_um(sample.roi), []
    assert isinstance(sample.scene.sample, Pattern)
    for feature in sample.scene.sample.features:
        x, y, reach = feature.x_um - x_um[0], feature.y_um - y_um[0], feature.width_um / 2 + 4
        step = measure(result, "step", line_um=(x - reach, y, x + reach, y))
        if step["reliable"]:
            found.append((step["step_height_nm"] - feature.height_nm, step["expanded_uncertainty_nm"]))
    return found


def _coverage(rows: list[dict[str, Any]], name: str) -> dict[str, float]:
    error, stated = np.array([step for row in rows for step in row.pop(name)]).T
    return {"steps": len(error), "covered": np.mean(np.abs(error) <= stated), "median_expanded_nm": np.median(stated)}


def run(folder: Path) -> dict[str, Any]:
    with ProcessPoolExecutor(core_count(), get_context("spawn")) as pool:
        rows = list(pool.map(_one_bench, [(folder, FIRST_SEED + index) for index in range(2 * len(HEIGHTS_NM))]))
    return {
        **{name: _coverage(rows, name) for name in ("calibrated", "uncalibrated")},
        "worst_scale_error_from_100_nm": max(abs(row["scale_error"]) for row in rows if abs(row["height_nm"]) >= 100),
        "scale_within_stated": sum(abs(row["scale_error"]) <= row["stated"] for row in rows),
        "standards": rows,
    }
