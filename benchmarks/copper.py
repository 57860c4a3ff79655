"""Random dies of recessed copper pads in oxide, on random flawed benches. Every other bench is calibrated."""

import os
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from fpt_instrument import HeightMap, Settings, calibrate_bench, load_profile, load_stack, measure
from fpt_instrument.numerics.parallel import core_count
from fpt_instrument.pipeline.reconstruction import reconstruct_capture
from hardware_sim import samples
from hardware_sim.random_benches import flawed_bench

from .common import Trial

FIRST_SEED, COUNT = int(os.environ.get("FPT_FIRST_SEED", "9000")), int(os.environ.get("FPT_COUNT", "100"))
_DRAWN_UM = 0.12


def _pads(random: np.random.Generator) -> tuple[samples.HeightMap, float]:
    """A lattice with one pad in the middle, and its pitch."""
    radius_um = random.uniform(3, 6)
    pitch_um = radius_um * random.uniform(3, 4)
    y, x = np.mgrid[-850:850, -850:850] * _DRAWN_UM
    places = (x + 1j * y) * np.exp(1j * random.uniform(-0.2, 0.2)) / pitch_um
    outward = np.abs(places - np.rint(places)) * pitch_um / radius_um
    height = np.where(outward < 1, -random.uniform(3, 20) - random.uniform(0, 8) * (1 - outward**2), 0)
    return samples.HeightMap(height.astype(np.float32), _DRAWN_UM), pitch_um


def score_die(folder: Path, seed: int) -> dict[str, Any]:
    random, bench = np.random.default_rng([seed, 7]), flawed_bench(seed)
    oxide_nm, side_px = random.uniform(300, 1200), 16 * round(8 * 4 ** random.uniform())
    (pads, pitch_um), profile = _pads(random), None
    film: dict[str, Any] = {"film": "SiO2", "film_nm": oxide_nm, "inlay": "Cu"}
    trial = Trial(folder / f"die{seed}.h5", side_px, pads, keep=True, **bench, **film)
    if seed % 2:
        target = Trial(folder / f"target{seed}.h5", 192, keep=True, sample="strips", **bench)
        calibrate_bench(target.path, calibrated := folder / f"bench{seed}.toml", force=True)
        profile = load_profile(calibrated)
    settings = Settings(stack=load_stack(f"SiO2:{oxide_nm * random.uniform(0.95, 1.05):.0f}/Si+Cu"))
    reconstruct_capture(trial.path, result := folder / f"die{seed}.result.h5", settings, profile=profile, force=True)
    truth = HeightMap(trial.scene.true_height_nm(trial.roi), trial.scene.bench.pixel_size_um)
    middle_um = side_px * trial.scene.bench.pixel_size_um / 2
    pad, oxide = ((at - 1, at - 1, 2, 2) for at in (middle_um, middle_um + pitch_um / 2))
    found, true = (measure(each, "regions", top_um=pad, base_um=oxide) for each in (result, truth))
    return {
        "seed": seed,
        "oxide_nm": round(oxide_nm),
        "side_px": side_px,
        "calibrated": bool(profile),
        "error_nm": round(found.levelled_step_height_nm - true.levelled_step_height_nm, 1),
        "stated_nm": found.expanded_uncertainty_nm,
        "reliable": found.reliable,
        "silent": trial.scored(result)["silent"],
    }


def _row(folder: Path, seed: int) -> dict[str, Any]:
    print(row := score_die(folder, seed), flush=True)
    return row


def run(folder: Path) -> dict[str, Any]:
    with ProcessPoolExecutor(core_count(), get_context("spawn")) as pool:
        rows = list(pool.map(_row, [folder] * COUNT, range(FIRST_SEED, FIRST_SEED + COUNT)))
    error, stated, reliable = (np.array([row[name] for row in rows]) for name in ("error_nm", "stated_nm", "reliable"))
    return {
        "reliable": reliable.sum(),
        "reliable_and_within_their_interval": (reliable & (np.abs(error) <= stated)).sum(),
        "wrong_and_unmarked": (reliable & (np.abs(error) > 100)).sum(),
        "median_error_nm": np.median(np.abs(error)),
        "median_stated_nm": np.median(stated),
        "dies": rows,
    }
