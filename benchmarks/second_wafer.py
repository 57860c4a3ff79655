"""Accuracy over the full sensor on a wafer and a bench that none of the solver's constants was chosen on."""

from pathlib import Path
from typing import Any

from hardware_sim.samples import Feature, Pattern, wafer

from .common import Trial, solve
from .speed import SENSOR_PX, accuracy

BENCH: dict[str, Any] = {
    "seed": 7,
    "noise_seed": 7,
    "tilt_mrad": (-0.8, 1.7),
    "bow_nm": -3000,
    "field_curvature_um": -2,
    "vignetting": 0.15,
    "rotation_deg": -3,
    "brightness_spread": 0.1,
    "astigmatism_rad": (-0.1, 0.3),
    "colour_shift_um": (-0.5, 0.4),
    "colour_magnification": 0.9997,
}


def run(folder: Path) -> dict[str, Any]:
    """The first wafer turned, moved against the tiles, and with its pads and pits exchanged."""
    features = [Feature(11 - y, x - 7, length, width, -height) for x, y, width, length, height, *_ in wafer().features]
    trial = Trial(folder / "wafer.h5", SENSOR_PX, Pattern(features), keep=True, **BENCH)
    return accuracy(trial, *solve(trial.path))
