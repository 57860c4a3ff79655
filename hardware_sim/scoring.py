"""A height map against the truth."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from .samples import Feature

WRONG_NM = 100.0


def height_errors_nm(height_nm: np.ndarray, truth_nm: np.ndarray) -> np.ndarray:
    """With their median removed, since zero is arbitrary."""
    errors = height_nm - truth_nm
    return errors - np.median(errors)


def wrong_pixels(height_nm: np.ndarray, truth_nm: np.ndarray) -> np.ndarray:
    return np.abs(height_errors_nm(height_nm, truth_nm)) > WRONG_NM


def feature_errors_nm(
    height_nm: np.ndarray, truth_nm: np.ndarray, x_um: np.ndarray, y_um: np.ndarray, features: Sequence[Feature]
) -> np.ndarray:
    """For each feature in view: the median error over its central third, less that of the ground beside it."""
    errors, half_pixel = [], 0.51 * (x_um[1] - x_um[0])
    for x, y, width, length, *_ in features:
        if x - width / 2 < x_um[0] or x + width / 2 > x_um[-1] or y - length / 2 < y_um[0] or y + length / 2 > y_um[-1]:
            continue
        columns = slice(*np.searchsorted(x_um, (x - width / 2 - 3, x + width / 2 + 3)))
        rows = slice(*np.searchsorted(y_um, (y - length / 2 - 3, y + length / 2 + 3)))
        dx, dy = np.abs(x_um[columns] - x), np.abs(y_um[rows, None] - y)
        local = height_nm[rows, columns] - truth_nm[rows, columns]
        middle = (dx <= max(width / 6, half_pixel)) & (dy <= max(length / 6, half_pixel))
        errors.append(np.median(local[middle]) - np.median(local[(dx > width / 2 + 1) | (dy > length / 2 + 1)]))
    return np.array(errors)


def worst_seam_nm(
    height_nm: np.ndarray, truth_nm: np.ndarray, reliable: np.ndarray, where: np.ndarray | None = None
) -> float:
    """The largest jump in error over 8 pixels along any 256 pixels of a row or column of ground, less the slope.

    On a square field, `where` is a mask that picks the rows, and the same columns, at which jumps count.
    """
    errors, worst = np.where(reliable, height_nm - truth_nm, np.nan), 0.0
    for lines, truth in ((errors, truth_nm), (errors.T, truth_nm.T)):
        for top in range(0, len(lines) - 255, 256):
            band, level = lines[top : top + 256 : 4], truth[top : top + 256 : 4]
            # A real step rings for a few pixels, which is no seam.
            near_step = ndimage.maximum_filter1d(np.abs(level[:, 8:] - level[:, :-8]) > 30, 25, axis=1)
            jumps = np.where(~near_step, band[:, 8:] - band[:, :-8], np.nan)
            ground = np.isfinite(jumps).mean(axis=0) > 0.6
            jumps = np.nanmedian(jumps[:, ground], axis=0)
            counted = True if where is None else where[4:-4][ground]
            worst = max(worst, float((np.abs(jumps - np.median(jumps)) * counted).max()))
    return worst
