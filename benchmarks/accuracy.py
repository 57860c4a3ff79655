"""Heights against the truth, on scalar frames, with no height range given."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fpt_instrument import load_profile
from hardware_sim.hard_samples import MADE_TO_FAIL, TALL_STEPS
from hardware_sim.samples import Feature, Pattern
from hardware_sim.scoring import feature_errors_nm, wrong_pixels

from .common import Trial, pixel_score, solve

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"


def _reference(name: str, folder: Path) -> dict[str, float]:
    if not (link := folder / f"{name}.h5").exists():
        link.symlink_to(SHARED / f"{name}.h5")
    height, reliable = solve(link)
    with h5py.File(SHARED / f"{name}-truth.h5") as file:
        truth, rows = file["height_nm"][()], file["features_um"][()] if "features_um" in file else []
    axis = np.arange(len(truth)) * 0.274
    errors = feature_errors_nm(height, truth, axis, axis, [Feature(*row) for row in rows])
    main = {"worst_feature_nm": float(np.abs(errors).max())} if len(rows) else {"rms_nm": float(np.std(height - truth))}
    return main | pixel_score(wrong_pixels(height, truth), reliable)


def run(folder: Path) -> dict[str, Any]:
    figures: dict[str, Any] = {
        name: _reference(name, folder) for name in ("steps", "steps-misaligned", "coin") if SHARED.is_dir()
    }
    figures |= {name: Trial(folder / f"{name}.h5", sample=name).score() for name in ("strips", "trenches", "pads")}
    figures["three colours"] = Trial(folder / "tall.h5", 192, TALL_STEPS, load_profile("three-colour")).score()
    for name, sample in MADE_TO_FAIL.items():
        trial = Trial(folder / "failing.h5", 192, sample)
        height, reliable = solve(trial.path)
        figures[name] = pixel_score(wrong_pixels(height, trial.scene.true_height_nm(trial.roi)), reliable)
    steps = []
    for seed in range(10):
        trial = Trial(folder / "step.h5", 128, Pattern([Feature(0, 0, 10, 16, 100)]), noise_seed=seed)
        steps.append(100 + trial.feature_errors(solve(trial.path)[0])[0])
    return figures | {"100 nm step": {"mean_nm": np.mean(steps), "standard_deviation_nm": np.std(steps, ddof=1)}}
