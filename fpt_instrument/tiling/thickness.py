"""One thickness for ground that several tiles see, though some of them see no step to measure it by."""

import numpy as np

_OVERLAP_NM = 2.0  # how far two tiles' thicknesses may differ where they overlap
_CONFLICT_TIMES, _CONFLICT_NM = 3.0, 30.0


def agree(uncertainty_nm: np.ndarray, overlaps: list[tuple[int, int, float]]) -> tuple[np.ndarray, ...]:
    """`overlaps` give two tiles, and the second's thickness less the first's.

    Returns what to add to each tile, its uncertainty then, and whether it contradicts the others.
    """
    own = np.hypot(uncertainty_nm, _OVERLAP_NM)
    conflicting = np.zeros(len(own), bool)
    while True:
        firmness, pull = np.diag(np.where(conflicting, 1e-8, own**-2)), np.zeros(len(own))
        for first, second, rise_nm in overlaps:
            firmness[np.ix_([first, second], [first, second])] += np.array([[1, -1], [-1, 1]]) / _OVERLAP_NM**2
            pull[[first, second]] += np.array([rise_nm, -rise_nm]) / _OVERLAP_NM**2
        covariance = np.linalg.inv(firmness)
        shift = covariance @ pull
        excess = (np.abs(shift) - _CONFLICT_TIMES * own - _CONFLICT_NM) * ~conflicting
        if excess.max() <= 0:
            # The tiles share the bench's errors, so together they are no surer than the surest.
            surest = uncertainty_nm[~conflicting].min()
            return shift, np.minimum(uncertainty_nm, np.maximum(np.sqrt(covariance.diagonal()), surest)), conflicting
        conflicting[excess.argmax()] = True
