"""Tall ridges and trenches in silicon, from the Maxwell solver, so that their walls cast shadows."""

from pathlib import Path
from typing import Any

import h5py

from fpt_instrument import Settings
from fpt_instrument.pipeline.reconstruction import reconstruct_capture
from hardware_sim.samples import Feature, Pattern
from hardware_sim.scoring import feature_errors_nm, wrong_pixels

from ..common import pixel_score
from .frames import AXIS_UM, PROFILE, Line, record

HEIGHTS_NM, WIDTH_UM, PERIOD_UM = ((1500, 1900, 2400), (-1600, -2100, -2500)), 8.0, 17.3
_ORDERS_PER_UM = 14


def run(folder: Path) -> dict[str, Any]:
    features = [
        Feature(27.0 * (column - 1), 40.0 * (row - 0.5), WIDTH_UM, 24, height)
        for row, heights in enumerate(HEIGHTS_NM)
        for column, height in enumerate(heights)
    ]
    if not (path := folder / "tall.h5").exists():
        record([Line(each, PERIOD_UM, PERIOD_UM, _ORDERS_PER_UM) for each in features], path)
    summary = reconstruct_capture(path, result := folder / "tall.result.h5", Settings(), profile=PROFILE, force=True)
    with h5py.File(result) as file:
        height, reliable = file["height_nm"][()], file["reliable"][()]
    truth = Pattern(features).surface(AXIS_UM, AXIS_UM)[0]
    return {
        "heights_nm": [each.height_nm for each in features],
        "errors_nm": feature_errors_nm(height, truth, AXIS_UM, AXIS_UM, features).round(),
        "marked": [reliable[truth == each.height_nm].mean() < 0.5 for each in features],
        "warnings": summary["warnings"],
        **pixel_score(wrong_pixels(height, truth), reliable),
    }
