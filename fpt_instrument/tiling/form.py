"""The part of the tiles' slopes that the frames cannot resolve. Slopes are (x, y), in mrad unless said otherwise.

With no LED on the pupil's edge, a tile may tilt by a few tenths of a milliradian unseen. Chained over the
field, such errors would bend a flat wafer by tens of nanometres. So flat ground is kept flat until it is
clear that it is not. A bow may be the instrument's own, unless a reference mirror takes that away.
"""

from typing import NamedTuple

import numpy as np

TILE_RESOLUTION_MRAD, BOW_RESOLUTION_MRAD = 0.35, 0.15
_GENTLE_SPREAD = 0.3  # of slopes so slight that only the LEDs' own size turns them into brightness
_FLAT_MRAD, _FLAT_SHARE = 3.0, 0.7  # a tile is flat ground if this share of it slopes within this of the rest


def resolved_share(size: np.ndarray | float, resolution: float) -> np.ndarray:
    """None of what is under the resolution, and all of what is over twice it."""
    return np.clip(size / resolution - 1, 0, 1)


def ground_slope(height_nm: np.ndarray, sample_um: float) -> np.ndarray:
    """The mean rise per sample between steps, or NaN unless the tile is mostly flat. Doubted samples are NaN."""
    slope = np.full(2, np.nan)
    for index, axis in enumerate((1, 0)):
        rises = np.diff(height_nm, axis=axis)
        rises = rises[np.isfinite(rises)]
        level = np.abs(rises - np.median(rises)) < _FLAT_MRAD * sample_um if rises.size else np.zeros(1, bool)
        if level.mean() < _FLAT_SHARE:
            return np.full(2, np.nan)
        slope[index] = rises[level].mean()
    return slope


class Unresolved(NamedTuple):
    slopes: np.ndarray  # [tile]: what to take from each
    follows: np.ndarray  # [tile]: how far it then follows the others, from 0 to 1
    curvature: float  # the standard uncertainty of the bow that is left, in mrad for each unit of the centres


def unresolved_slopes(centres: np.ndarray, slopes: np.ndarray, keeps_bow: bool) -> Unresolved:
    """A tile whose slope is NaN keeps it."""
    flat, unresolved = np.isfinite(slopes[:, 0]), np.zeros_like(slopes)
    follows = np.zeros(len(slopes))
    if flat.sum() < 2:
        return Unresolved(unresolved, follows, 0.0)
    x, y = (centres[flat] - centres[flat].mean(axis=0)).T
    varying = slopes[flat] - slopes[flat].mean(axis=0)
    curvatures = np.concatenate([np.stack([x, y, 0 * x], axis=1), np.stack([0 * x, x, y], axis=1)])
    bow = (curvatures @ np.linalg.lstsq(curvatures, varying.T.ravel(), rcond=None)[0]).reshape(2, -1).T
    rest = varying - bow
    bow_mrad, rest_mrad, radius = (np.sqrt((each**2).sum(axis=1).mean()) for each in (bow, rest, np.c_[x, y]))
    bow_share = 1.0 if keeps_bow else resolved_share(bow_mrad, BOW_RESOLUTION_MRAD)
    follows[flat] = 1 - resolved_share(np.hypot(*rest.T), TILE_RESOLUTION_MRAD)
    unresolved[flat] = (1 - bow_share) * bow + follows[flat, None] * rest
    bow_error_mrad = max((1 - bow_share) * bow_mrad, _GENTLE_SPREAD * min(bow_mrad, 2 * BOW_RESOLUTION_MRAD))
    unsure_mrad = np.hypot(bow_error_mrad, min(rest_mrad, TILE_RESOLUTION_MRAD) / np.sqrt(flat.sum()))
    return Unresolved(unresolved, follows, float(unsure_mrad / radius))
