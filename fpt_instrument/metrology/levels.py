"""What the budget needs to know of a set of pixels."""

import numpy as np

from .budget import Level
from .heights import Heights

_MOST_POINTS = 200


def level_of(heights: Heights, rows: np.ndarray, columns: np.ndarray, scatter_nm: float, area_um2: float) -> Level:
    some = np.s_[:: 1 + len(rows) // _MOST_POINTS]
    amplitude, film = (
        np.median(heights.layer_at(name, rows[some], columns[some]), axis=-1) if name in heights.result.file else None
        for name in ("amplitude", "thickness_uncertainty_nm")
    )
    return Level(scatter_nm, area_um2, amplitude, 0.0 if film is None else float(film))
