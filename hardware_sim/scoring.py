"""A height map against the truth."""

from collections.abc import Sequence
from dataclasses import dataclass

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


@dataclass(frozen=True)
class MapScore:
    """Shares are of the pixels that lie over two from any true step."""

    rms_nm: float  # of the reliable pixels that are not wrong
    wrong: float
    silent: float  # wrong, and marked reliable
    reliable: float
    covered: float  # reliable pixels within twice their uncertainty
    uncertainty_nm: float  # their median


def _less_plane(error_nm: np.ndarray, trusted: np.ndarray) -> np.ndarray:
    """The plane is that of the commonest error, so that a wrong region cannot tilt it."""
    sparse = np.where(trusted, error_nm, np.nan)[::4, ::4]
    y, x = np.arange(len(error_nm))[:, None], np.arange(error_nm.shape[1])
    down, across = (np.nan_to_num(np.nanmedian(np.diff(sparse, axis=axis))) / 4 for axis in (0, 1))
    error_nm = error_nm - down * y - across * x
    error_nm = error_nm - np.quantile(error_nm[trusted], 0.5, method="lower")
    rows, columns = np.nonzero(trusted[::4, ::4] & (np.abs(error_nm[::4, ::4]) < WRONG_NM))
    terms = np.stack([np.ones(len(rows)), 4 * rows, 4 * columns], axis=1)
    level, down, across = np.linalg.lstsq(terms, error_nm[4 * rows, 4 * columns], rcond=None)[0]
    return error_nm - level - down * y - across * x


def score_map(
    height_nm: np.ndarray, reliable: np.ndarray, uncertainty_nm: np.ndarray, truth_nm: np.ndarray
) -> MapScore:
    """A plane is left out."""
    kinks = np.abs(ndimage.laplace(truth_nm, mode="mirror")) > 25
    kinks[[0, -1]] = kinks[:, [0, -1]] = False
    clear = ~ndimage.maximum_filter(kinks, 3)
    trusted = clear & reliable
    error = _less_plane(height_nm - truth_nm, trusted if trusted.mean() > 0.02 else clear)
    wrong, right = np.abs(error) > WRONG_NM, trusted & (np.abs(error) <= WRONG_NM)
    return MapScore(
        rms_nm=float(error[right].std()) if right.any() else 0.0,
        wrong=float(wrong[clear].mean()),
        silent=float((wrong & reliable)[clear].mean()),
        reliable=float(reliable[clear].mean()),
        covered=float((np.abs(error) <= 2 * uncertainty_nm)[trusted].mean()) if trusted.any() else 1.0,
        uncertainty_nm=float(np.median(uncertainty_nm[trusted])) if trusted.any() else 0.0,
    )
