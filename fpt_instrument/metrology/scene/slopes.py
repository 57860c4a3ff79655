"""A map's tilt and bow, from pairs of points that lie on one level. Steps and features do not mislead it."""

from typing import NamedTuple

import numpy as np

from .form import Form, basis_of, terms_at

SPREAD_PER_MEDIAN = 1.4826  # of the absolute values of Gaussian noise
OUTLIER_TIMES = 3.5
_PAIRS = 6000
_FIRST_LAG_PX, _LAG_GROWTH = 2, 3
_RIM_SHARE, _LEAST_RIM_PX = 0.05, 6
_LEAST_LEVEL_SHARE = 0.35  # of close pairs along the rim, that must lie on flat parts
_NEAR_SHARE, _WORSE = 8, 1.25  # of the map's side; and times the least misfit
_REACH_PER_MISFIT = 8  # which for Gaussian noise is about `OUTLIER_TIMES` its spread
_LEAST_REACH_NM, _COARSEST_QUANTUM_NM = 0.02, 5.0


class Slopes(NamedTuple):
    form: Form  # at no particular level
    reach_nm: float  # how far apart two points of one level may be, once the form is gone
    close_nm: float  # the spread of the difference between points two pixels apart


def spread_of(values: np.ndarray) -> float:
    """About zero, and unmoved by outliers."""
    return SPREAD_PER_MEDIAN * float(np.median(np.abs(values))) if values.size else 0.0


def fit_slopes(height_nm: np.ndarray, usable: np.ndarray) -> Slopes:
    """Close pairs give a first form, which tells which of the pairs further apart share a level, and so on.

    Only the map's rim counts until the last round, so that a lens or a membrane that fills the field is not form.
    """
    pairs = _Pairs(height_nm, usable)
    change, rise = pairs.draw(_FIRST_LAG_PX, on_rim=True)
    quantum = float(np.abs(rise[rise != 0]).min(initial=np.inf))  # heights may be whole counts
    least_reach = max(_LEAST_REACH_NM, 1.5 * quantum if quantum <= _COARSEST_QUANTUM_NM else 0)
    amounts, reach = _concentrated(change, rise)
    amounts, reach = _trimmed(change, rise, amounts, max(reach, least_reach), least_reach, rounds=6)
    close_nm, lag, rounds = reach / OUTLIER_TIMES, _FIRST_LAG_PX, []
    while lag < max(height_nm.shape) / 2:
        lag *= _LAG_GROWTH
        change, rise = (np.concatenate(each) for each in zip((change, rise), pairs.draw(lag, on_rim=True), strict=True))
        newest = slice(-_PAIRS, None)
        amounts, reach = _trimmed(change, rise, amounts, 1.5 * reach, least_reach, rounds=4, judged=newest)
        rounds.append((amounts, reach))
    # Now every level counts by its area, so that a wide plateau is not bent to suit a narrow rim.
    everywhere = [pairs.draw(each, on_rim=False) for each in (lag, lag, max(height_nm.shape) // 3)]
    change, rise = (np.concatenate(each) for each in zip(*everywhere, strict=True))
    for _ in range(4):
        near = np.abs(rise - change @ amounts) <= reach
        amounts = amounts + _solved(change[near], (rise - change @ amounts)[near])
    # Far pairs may have taken a low step for part of a slope, and then nearer pairs fit worse than they did before.
    change, rise = pairs.draw(max(height_nm.shape) // _NEAR_SHARE + _FIRST_LAG_PX, on_rim=False)
    rounds.append((amounts, reach))
    misfits = [np.quantile(np.r_[np.abs(rise - change @ each), 0], _LEAST_LEVEL_SHARE) for each, _ in rounds]
    amounts, reach = rounds[np.flatnonzero(np.array(misfits) <= _WORSE * min(misfits))[-1]]
    reach = min(reach, max(_REACH_PER_MISFIT * min(misfits), rounds[0][1]))
    return Slopes(Form(np.tensordot(amounts, pairs.basis, 1), height_nm.shape), reach, close_nm)


class _Pairs:
    def __init__(self, height_nm: np.ndarray, usable: np.ndarray) -> None:
        self._height, self._usable, self._random = height_nm, usable, np.random.default_rng(0)
        self.basis = basis_of("polynomial", 2)[1:]
        rows, columns = (self._random.integers(0, side, 20 * _PAIRS) for side in height_nm.shape)
        good = usable[rows, columns]
        self._points = np.stack([rows[good], columns[good]])
        # The rim is that of the usable part, which need not be the whole map.
        self._low, self._high = self._points.min(axis=1, initial=max(usable.shape)), self._points.max(axis=1, initial=0)
        depth = self._depth(self._points)
        self._rim_depth = (
            max(np.quantile(depth, 4 * _RIM_SHARE), _LEAST_RIM_PX / max(usable.shape)) if good.any() else 0
        )
        self._rim = self._points[:, depth <= self._rim_depth]

    def _depth(self, points: np.ndarray) -> np.ndarray:
        inside = np.minimum(points.T - self._low, self._high - points.T) / np.maximum(self._high - self._low, 1)
        return np.asarray(inside.min(axis=1, initial=1))

    def draw(self, lag_px: int, on_rim: bool) -> tuple[np.ndarray, np.ndarray]:
        """How each term changes across each pair, and how the height does."""
        first = self._rim if on_rim else self._points
        if lag_px >= max(self._usable.shape) / 2:
            second = self._random.permutation(first, axis=1)
        else:
            step = lag_px * np.exp(2j * np.pi * self._random.random(first.shape[1]))
            second = first + np.rint([step.imag, step.real]).astype(int)
            second = np.clip(second.T, 0, np.subtract(self._usable.shape, 1)).T
        good = self._usable[*second] & (first != second).any(axis=0)
        good &= self._depth(second) <= (self._rim_depth if on_rim else 1)
        first, second = first[:, good][:, :_PAIRS], second[:, good][:, :_PAIRS]
        far, near = (terms_at(self.basis, rows, columns, self._usable.shape) for rows, columns in (second, first))
        return far - near, (self._height[*second] - self._height[*first]).astype(float)


def _solved(change: np.ndarray, rise: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.lstsq(change.T @ change, change.T @ rise, rcond=1e-10)[0])


def _concentrated(change: np.ndarray, rise: np.ndarray) -> tuple[np.ndarray, float]:
    """Least trimmed squares, from the fit with the least absolute error."""
    amounts, reach = np.zeros(change.shape[1]), 0.0
    if not len(rise):
        return amounts, reach
    for _ in range(12):
        weight = 1 / np.sqrt(np.abs(rise - change @ amounts) + 0.05)
        amounts = _solved(change * weight[:, None], rise * weight)
    for _ in range(6):
        left = np.abs(rise - change @ amounts)
        reach = float(np.quantile(left, _LEAST_LEVEL_SHARE))
        amounts = _solved(change[left <= reach], rise[left <= reach])
    return amounts, 3 * reach


def _trimmed(
    change: np.ndarray,
    rise: np.ndarray,
    amounts: np.ndarray,
    reach: float,
    least_reach: float,
    rounds: int,
    judged: slice = slice(None),
) -> tuple[np.ndarray, float]:
    """Least squares on the pairs within reach, while the reach follows the spread of the `judged` ones."""
    for _ in range(rounds):
        near = np.abs(rise - change @ amounts) <= reach
        amounts = _solved(change[near], rise[near])
        left = (rise - change @ amounts)[judged][near[judged]]
        reach = max(OUTLIER_TIMES * spread_of(left), least_reach) if len(left) > 20 else reach
    return amounts, reach
