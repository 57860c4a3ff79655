"""How far the numbers of 50 drawn scenes move when their maps are resampled to finer or oblong pixels."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from fpt_instrument import HeightMap, measure

from .drawn import drawn, layout_of
from .scenes import FIRST_SEED

_COUNT = 50
_WAYS = {
    "twice, cubic": (2, 2, 3),
    "thrice, linear": (3, 3, 1),
    "1 by 4, linear": (1, 4, 1),
    "2.5 by 1, cubic": (2.5, 1, 3),
}
_INTERVALS = {
    "height_nm": "expanded_uncertainty_nm",
    "width_um": "size_uncertainty_um",
    "length_um": "size_uncertainty_um",
}


def resampled(heights: HeightMap, across: float, down: float, order: int) -> HeightMap:
    lines = (
        np.arange(int((side - 1) * times) + 1) / times
        for side, times in zip(heights.shape, (down, across), strict=True)
    )
    height_nm = ndimage.map_coordinates(
        heights.relief_nm, np.meshgrid(*lines, indexing="ij"), order=order, mode="nearest"
    )
    return HeightMap(height_nm, (heights.pitch_um[0] / across, heights.pitch_um[1] / down))


def _whole_features(heights: HeightMap) -> list[Any]:
    return [each for each in measure(heights, "features").features if not each.cut_by_border]


def run(folder: Path) -> dict[str, Any]:
    figures = {name: {"numbers": 0, "moved": 0, "other_counts": 0} for name in _WAYS}
    for seed in range(FIRST_SEED, FIRST_SEED + _COUNT):
        heights = resampled(drawn(layout_of(seed)[1], seed, flawed=False), 1, 1, 0)
        before = _whole_features(heights)
        for name, way in _WAYS.items():
            after = _whole_features(resampled(heights, *way))
            figures[name]["other_counts"] += len(after) != len(before)
            for old in before if after else ():
                new = after[
                    np.argmin(
                        [sum(abs(each[key] - old[key]) for key in ("x_um", "y_um", "length_um")) for each in after]
                    )
                ]
                figures[name]["numbers"] += len(_INTERVALS)
                figures[name]["moved"] += sum(
                    abs(new[key] - old[key]) > old[interval] for key, interval in _INTERVALS.items()
                )
    return figures
