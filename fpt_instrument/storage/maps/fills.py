"""Points at which another program wrote one value, because it had no height for them or had run out of range."""

import numpy as np

from ...numerics.masks import shrunk

_FILL_PX = 2  # from the middle of a square that noise never leaves level
_LEAST_MEASURED = 0.2  # of the map
_MOST_LEVEL = 0.2  # of measured neighbours: with more, the file's steps are coarser than its noise
_LEAST_FLIPS = 0.6  # of the signs of fourth differences, which noise flips four times in five, and a shape seldom
_LEAST_NOISE_NM = 0.1  # in those differences: less is the rounding of a surface that was computed
_ALONE = 20  # times as common as the next height either way
_MOST_POINTS = 1_000_000


def without_fills(height_nm: np.ndarray) -> tuple[np.ndarray, str]:
    """With a warning, if there were any. A measured surface has noise, so a patch of it that has none is no surface."""
    is_level = (height_nm[1:, 1:] == height_nm[:-1, 1:]) & (height_nm[1:, 1:] == height_nm[1:, :-1])
    if not (inner := shrunk(np.pad(is_level, ((1, 0), (1, 0))), _FILL_PX)).any():
        return height_nm, ""
    values = np.unique(height_nm[inner])
    if not _is_noisy(height_nm, shrunk(np.isfinite(height_nm) & ~np.isin(height_nm, values), _FILL_PX)):
        return height_nm, ""
    # Ground that is smoother than the file's steps spills into the next ones.
    heights, counts = np.unique(height_nm[np.isfinite(height_nm)], return_counts=True)
    at, counts = np.searchsorted(heights, values) + 1, np.pad(counts, 1)
    if not len(values := values[counts[at] > _ALONE * np.maximum(counts[at - 1], counts[at + 1])]):
        return height_nm, ""
    fill, named = np.isin(height_nm, values), " or ".join(f"{each:g}" for each in values[:3])
    return np.where(fill, np.nan, height_nm), (
        f"{fill.mean():.1%} of the map is at exactly {named} nm, with none of the noise of the rest. That is a fill, "
        "or the end of the instrument's range, so those points count as missing."
    )


def _is_noisy(height_nm: np.ndarray, measured: np.ndarray) -> bool:
    if measured.mean() < _LEAST_MEASURED:
        return False
    rows = np.where(measured, height_nm, np.nan)[:: 1 + height_nm.size // _MOST_POINTS]
    rises, kinks = np.diff(rows), np.diff(rows, 4)
    known = np.isfinite(pairs := kinks[:, 1:] * kinks[:, :-1])
    return bool(
        known.any()
        and np.mean(rises[np.isfinite(rises)] == 0) < _MOST_LEVEL
        and np.mean(pairs[known] < 0) > _LEAST_FLIPS
        and np.median(np.abs(kinks[:, 1:][known])) > _LEAST_NOISE_NM
    )
