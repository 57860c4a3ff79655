"""Removing from a height map what only one colour's field has put there.

A field that is fitted on its own can slip by a whole turn across a plateau, or sag where its frames are blind.
"""

import numpy as np
from scipy import ndimage

from ..poisson import integrate

_SLOPE_PX = 7  # slopes are averaged over this many pixels before they are compared


def without_slips(height_nm: np.ndarray, fields: np.ndarray, rates: np.ndarray, calm: np.ndarray) -> np.ndarray:
    """Where it is `calm` the surface has no jump, and no more slope than all colours agree on."""
    false_rises, weights = [], (rates**2 / (rates @ rates)).astype(np.float32)
    for near, far in ((np.s_[..., :-1, :], np.s_[..., 1:, :]), (np.s_[..., :-1], np.s_[..., 1:])):
        smooth = calm[near] & calm[far]
        rises = np.angle(fields[far] * fields[near].conj()) * smooth / rates.astype(np.float32)[:, None, None]
        slopes = ndimage.uniform_filter(rises, (1, _SLOPE_PX, _SLOPE_PX))
        agreed = np.maximum(slopes.min(axis=0), 0) + np.minimum(slopes.max(axis=0), 0)
        wanted = np.tensordot(weights, rises - slopes, 1) + agreed
        false_rises.append((height_nm[far] - height_nm[near] - wanted) * smooth)
    return height_nm - integrate(*false_rises)
