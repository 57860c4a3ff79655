"""The level parts of a map: its ground and its plateaus."""

import numpy as np
from skimage.measure import label

from ...numerics.masks import grown, shrunk
from .cells import contacts_of

_NOISE_TIMES = 10 / 3  # of the lower quartile of slopes, which noise alone passes at under a pixel in a thousand
_PLATEAU_PX = 2  # a plateau holds a flat square that reaches this far from its centre
_SHOULDER_PX, _BAND_ROWS = 2, 64
_LEVEL_SHARE = 0.08  # of a plateau's height, within which half of it lies


def _slope(height_nm: np.ndarray) -> np.ndarray:
    """In nm a pixel: the steepest rise to a neighbour along x, and along y, as one length."""
    slope, framed = np.empty_like(height_nm), np.pad(height_nm, 1, mode="edge")
    for top in range(0, len(slope), _BAND_ROWS):  # a band stays in the processor's cache
        band = framed[top : top + _BAND_ROWS + 2]
        y, x = np.square(np.diff(band[:, 1:-1], axis=0)), np.square(np.diff(band[1:-1], axis=1))
        slope[top : top + _BAND_ROWS] = np.sqrt(np.maximum(y[1:], y[:-1]) + np.maximum(x[:, 1:], x[:, :-1]))
    return slope


def find_flats(above_nm: np.ndarray, least_nm: float, has_plateaus: bool) -> tuple[np.ndarray, ...]:
    """Each pixel's flat, the ground first, and −1 on slopes; their levels; and them, less shoulders."""
    slope = _slope(above_nm)
    noise = float(np.quantile(slope.ravel()[:: 1 + 2 * (slope.size // 200_000)], 0.25))
    gentle = slope <= (steepest := max(least_nm / 4, _NOISE_TIMES * noise))
    ground = gentle & (np.abs(above_nm) <= least_nm / 2)
    patches = label(grown(shrunk(gentle & ~ground & has_plateaus, _PLATEAU_PX), _PLATEAU_PX), connectivity=1).ravel()
    patch, height = patches[index := np.flatnonzero(patches)], above_nm.ravel()[index]
    levels = np.zeros(len(areas := np.bincount(patch, minlength=1)), np.float32)
    for reach in (np.inf, 2 * least_nm, least_nm / 2):  # toward the commonest height, where a part of it strays
        near = np.abs(off := height - levels[patch]) <= reach
        levels += np.bincount(patch, off * near, 1) / np.maximum(np.bincount(patch, near, 1), 1)
    off, thickness = np.abs(height - levels[patch]), np.minimum(least_nm / 3, _LEVEL_SHARE * np.abs(levels)) + noise / 2
    is_level = np.bincount(patch, off <= thickness[patch], 1) > areas / 2
    is_level &= np.bincount(patch, slope.ravel()[index] <= steepest / 2, 1) > areas / 2
    flats, numbers = np.subtract(ground, 1, dtype=np.int32), np.cumsum(is_level, dtype=np.int32)
    flats.ravel()[index] = np.where(is_level[patch] & (off <= least_nm / 2), numbers[patch], -1)
    levels, is_flat, line = np.r_[np.float32(0), levels[is_level]], flats >= 0, flats.ravel()
    for _ in range(_SHOULDER_PX):  # beside a wall, pixels slope that are still level, and would lead to another flat
        at, other = (contacts := contacts_of(flats >= 0)).ravel(), line[contacts[::-1].ravel()]
        fits = (other >= 0) & (np.abs(above_nm.ravel()[at] - levels[other]) <= least_nm / 4)
        line[at[fits]] = other[fits]
    return flats, levels, is_flat
