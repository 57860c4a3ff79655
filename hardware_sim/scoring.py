"""A height map against the truth."""

from collections.abc import Sequence

import numpy as np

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
