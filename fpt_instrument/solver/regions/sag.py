"""Removing from a height map the slopes that only one colour's field has put there."""

import numpy as np
from scipy import ndimage

from ...numerics.poisson import enlarged, integrate

_BIN_PX = 4
_SLOPE_BINS = 3  # slopes are averaged over this many before they are compared


def without_sag(height_nm: np.ndarray, fields: np.ndarray, rates: np.ndarray, calm: np.ndarray) -> np.ndarray:
    """Where it is `calm`, the surface keeps no more slope than all colours agree on.

    A field that is fitted on its own sags where its frames are blind, and each colour differently.
    """
    rows, columns = (length // _BIN_PX * _BIN_PX for length in calm.shape)
    middle = np.s_[..., _BIN_PX // 2 : rows : _BIN_PX, _BIN_PX // 2 : columns : _BIN_PX]
    smooth = np.asarray(calm[:rows, :columns].reshape(rows // _BIN_PX, _BIN_PX, -1, _BIN_PX).all(axis=(1, 3)))
    sparse, excesses = fields[middle], []
    for near, far in ((np.s_[..., :-1, :], np.s_[..., 1:, :]), (np.s_[..., :-1], np.s_[..., 1:])):
        rises = np.angle(sparse[far] * sparse[near].conj()) / rates[:, None, None]
        # On a steep slope the colours' phases alias differently from one sample to the next.
        gentle = (
            smooth[near] & smooth[far] & (np.abs(height_nm[middle][far] - height_nm[middle][near]) * rates.max() < 2)
        )
        slopes = ndimage.uniform_filter(rises * gentle, (1, _SLOPE_BINS, _SLOPE_BINS))
        agreed = np.maximum(slopes.min(axis=0), 0) + np.minimum(slopes.max(axis=0), 0)
        excesses.append(np.tensordot(rates**2 / (rates @ rates), slopes, 1) - agreed)
    return height_nm - enlarged(integrate(*excesses), height_nm.shape, _BIN_PX)
