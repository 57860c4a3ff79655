"""Heights against the truth, on scalar frames, with no height range given."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fpt_instrument import load_profile
from hardware_sim.samples import Feature, HeightMap, Pattern, Sample
from hardware_sim.scoring import feature_errors_nm, wrong_pixels

from .common import Trial, pixel_score, solve

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"
TALL_STEPS = Pattern(
    [
        Feature(x, y, 7, 11, height)
        for x, y, height in ((-12, -12, 1400), (12, -12, -1400), (-12, 12, 900), (12, 12, -1150))
    ]
)


def _cone(slope: float) -> HeightMap:
    y, x = np.mgrid[-300:300, -300:300] * 0.1
    return HeightMap(np.maximum(8 - np.hypot(x, y), 0) * slope * 1e3, 0.1)


MADE_TO_FAIL: dict[str, Sample] = {
    "too deep": Pattern(
        [
            Feature(-12, -10, 12, 12, 1800),
            Feature(10, -10, 12, 12, -2300),
            Feature(-10, 12, 12, 10, 2900),
            Feature(12, 12, 5, 12, 150),
        ]
    ),
    "too narrow": Pattern(
        [
            Feature(x, 0, width, 25, -depth)
            for x, width, depth in ((-15, 0.6, 600), (-7, 0.8, 900), (1, 1.0, 1000), (9, 0.55, 800), (18, 5, 150))
        ]
    ),
    "too dark": Pattern([Feature(-10, 0, 14, 24, 300, amplitude=0.02), Feature(10, 0, 5, 20, 200)]),
    "too steep": _cone(0.4),
}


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
