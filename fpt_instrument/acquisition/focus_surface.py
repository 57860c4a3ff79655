"""A wafer's shape from the places that have been focused so far: a plane, a bow, and a little warp."""

from collections.abc import Sequence

import numpy as np

from ..profile import Pair, Position

# What a wafer may be like before any of it is seen, as standard deviations.
_LEVEL_UM, _TILT_MRAD, _BEND_UM_PER_MM2, _MOST_BOW_UM, _WARP_SHARE = 1e4, 5.0, 0.3, 100.0, 0.03
_NOISE_UM = 0.6  # of one focus
_POWERS = [(across, order - across) for order in range(4) for across in range(order + 1)]
_ROUNDS = 8


class FocusSurface:
    """`places` are all those that it may be asked about."""

    def __init__(self, places: Sequence[Pair]) -> None:
        self._middle = (np.min(places, axis=0) + np.max(places, axis=0)) / 2
        self._radius = max(float(np.hypot(*(np.array(places) - self._middle).T).max()), 0.1)
        bow_um = min(_BEND_UM_PER_MM2 * self._radius**2, _MOST_BOW_UM)
        spreads = _LEVEL_UM, _TILT_MRAD * self._radius, bow_um, _WARP_SHARE * bow_um
        self._spreads = np.array([spreads[sum(each)] for each in _POWERS])
        self.points: list[Position] = []

    def _terms(self, places: np.ndarray) -> np.ndarray:
        x, y = ((places - self._middle) / self._radius).T
        return np.column_stack([x**across * y**down for across, down in _POWERS]) * self._spreads

    def at(self, place: Pair) -> tuple[float, float]:
        """z in mm, and its standard uncertainty in µm. A die that stands out, as on a speck of dirt, hardly counts."""
        points = np.array(self.points)
        level_mm = float(np.median(points[:, 2]))
        terms, z_um, noise = self._terms(points[:, :2]), 1e3 * (points[:, 2] - level_mm), _NOISE_UM
        weights = np.ones(len(z_um))
        for _ in range(_ROUNDS):
            covariance = np.linalg.inv(terms.T * weights @ terms / noise**2 + np.eye(len(_POWERS)))
            shape = covariance @ (terms.T * weights) @ z_um / noise**2
            errors = z_um - terms @ shape
            noise = max(_NOISE_UM, 1.48 * float(np.median(np.abs(errors))))
            weights = 1 / (1 + (errors / (2.4 * noise)) ** 2)
        (own,) = self._terms(np.array([place]))
        return level_mm + float(own @ shape) / 1e3, float(np.sqrt(own @ covariance @ own + noise**2))
