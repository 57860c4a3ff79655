"""Accuracy over the full sensor on a wafer and a bench that none of the solver's constants was chosen on."""

from pathlib import Path
from typing import Any

import numpy as np

from fpt_instrument.pipeline.described import describe
from fpt_instrument.storage.capture import Capture
from fpt_instrument.tiling.layout import lay_out
from fpt_instrument.tiling.levelling import above, least_squares_plane
from hardware_sim.samples import Feature, Pattern, wafer
from hardware_sim.scoring import worst_seam_nm

from .common import Trial, pixel_score, solve
from .speed import SENSOR_PX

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


def overlaps(path: Path) -> np.ndarray:
    """Which columns of the sensor lie in two tiles."""
    window = slice(0, SENSOR_PX), slice(0, SENSOR_PX)
    with Capture(path) as capture:
        layout = lay_out(window, describe(capture).optics, capture.pixel_size_um)
    return np.bincount(np.r_[tuple(layout.columns)]) > 1


def accuracy(trial: Trial, height: np.ndarray, reliable: np.ndarray) -> dict[str, Any]:
    """The bench is not calibrated, so a plane is left out of the form. A pixel is wrong against its 35 µm block."""
    features, error = np.abs(trial.feature_errors(height)), height - trial.scene.true_height_nm(trial.roi)
    side = len(error) // 128 * 128
    blocks = error[:side, :side].reshape(side // 128, 128, -1, 128)
    form = np.median(blocks, axis=(1, 3), keepdims=True)
    points = np.column_stack([*np.indices(form.shape[::2]).reshape(2, -1), form.ravel()])
    return {
        "features": len(features),
        "features_within_15_nm": float(np.mean(features < 15)),
        "median_feature_error_nm": float(np.median(features)),
        "worst_seam_nm": worst_seam_nm(height, height - error, reliable, overlaps(trial.path)),
        "worst_jump_anywhere_nm": worst_seam_nm(height, height - error, reliable),
        "form_error_rms_nm": float(above(points, least_squares_plane(points)).std()),
        **pixel_score((np.abs(blocks - form) > 100).reshape(side, side), reliable[:side, :side]),
    }


def run(folder: Path) -> dict[str, Any]:
    """The first wafer turned, moved against the tiles, and with its pads and pits exchanged."""
    features = [Feature(11 - y, x - 7, length, width, -height) for x, y, width, length, height, *_ in wafer().features]
    trial = Trial(folder / "wafer.h5", SENSOR_PX, Pattern(features), keep=True, **BENCH)
    return accuracy(trial, *solve(trial.path))
