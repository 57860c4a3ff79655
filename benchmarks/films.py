"""Films and metals on random flawed benches, told their stack and not."""

import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fpt_instrument import Settings, load_stack
from fpt_instrument.numerics.parallel import core_count
from fpt_instrument.pipeline.reconstruction import reconstruct_capture
from hardware_sim.random_benches import flawed_bench
from hardware_sim.samples import Feature, Pattern
from hardware_sim.scoring import score_map

from .common import Trial

FIRST_SEED = int(os.environ.get("FPT_FIRST_SEED", "4000"))
# Film, its thickness, substrate, and whether it is lines on a bare substrate and not trenches in the film.
CASES = [
    *(("SiO2", nm, "Si", False) for nm in (50, 120, 260, 480, 720, 950, 1200)),
    ("Si3N4", 200, "Si", False),
    ("SiO2", 560, "Si", True),
    ("Si3N4", 330, "Si", True),
    ("Au", 90, "Si", True),
    ("Cr", 70, "glass", True),
]


def _pattern(random: np.random.Generator, thickness_nm: float, lines: bool) -> Pattern:
    """Trenches have three depths, of which the last goes right through."""
    heights = [thickness_nm] if lines else -thickness_nm * np.r_[random.uniform(0.15, 0.9, 2), 1]
    places = [(x, y) for x in (-21, 0, 21) for y in (-21, 0, 21)]
    return Pattern(
        [
            Feature(
                x + random.uniform(-2, 2), y, random.uniform(3, 12), random.uniform(10, 14), heights[at % len(heights)]
            )
            for at, (x, y) in enumerate(places)
        ]
    )


def _one(job: tuple[Path, int]) -> dict[str, Any]:
    folder, index = job
    (film, nm, substrate, lines), seed = CASES[index], FIRST_SEED + index
    random, ground_nm = np.random.default_rng([seed, 6]), 0 if lines else nm
    options: dict[str, Any] = flawed_bench(seed) | {"film": film, "film_nm": ground_nm, "substrate": substrate}
    options["tilt_mrad"] = 0, 0  # so that heights are changes of thickness
    trial = Trial(folder / f"{seed}.h5", 256, _pattern(random, nm, lines), keep=True, **options)
    truth, row = trial.scene.true_height_nm(trial.roi), dict[str, Any](case=f"{nm} nm of {film} on {substrate}")
    for name, stack in (
        ("told", load_stack(f"{film}:{nm * random.uniform(0.9, 1.1):.0f}/{substrate}")),
        ("untold", None),
    ):
        summary = reconstruct_capture(
            trial.path, result := folder / f"{seed}-{name}.h5", Settings(stack=stack), force=True
        )
        with h5py.File(result) as file:
            height, reliable, uncertainty = (file[each][()] for each in ("height_nm", "reliable", "uncertainty_nm"))
            score = score_map(height, reliable, uncertainty, truth)
            row[name] = {
                "silent": score.silent,
                "reliable": round(score.reliable, 3),
                "covered": round(score.covered, 3),
            }
            if stack:
                full = np.abs(ground_nm + truth - nm) < 0.5
                row[name]["worst_step_nm"] = np.abs(trial.feature_errors(height)).max().round(1)
                row[name]["film_error_nm"] = round(float(np.median(file["thickness_nm"][()][full])) - nm, 1)
        row[name]["warned"] = any("--stack" in each for each in summary["warnings"])
    return row


def run(folder: Path) -> dict[str, Any]:
    with ProcessPoolExecutor(core_count(), get_context("spawn")) as pool:
        return {"cases": list(pool.map(_one, [(folder, index) for index in range(len(CASES))]))}
