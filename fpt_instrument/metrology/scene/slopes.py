"""A map's tilt and bow, from pairs of points that lie on one level. Steps and features do not mislead it."""

from collections.abc import Callable

import numpy as np

from .form import Form, basis_of, terms_at

SPREAD_PER_MEDIAN = 1.4826  # of the absolute values of Gaussian noise
OUTLIER_TIMES = 3.5
_PAIRS, _FIRST_LAG_PX, _LAG_GROWTH = 6000, 2, 3
_RIM_SHARE, _LEAST_RIM_PX = 0.2, 6  # the first of the map's area
_LEAST_LEVEL_SHARE = 0.35  # of close pairs along the rim, that must lie on flat parts
_NEAR_SHARE, _WORSE = 8, 1.25  # of the map's side; and times the least misfit
_REACH_PER_MISFIT = 8  # which for Gaussian noise is about `OUTLIER_TIMES` its spread
_LEAST_REACH_NM, _COARSEST_QUANTUM_NM = 0.02, 5.0
_BASIS = basis_of("polynomial", 2)[1:]


def spread_of(values: np.ndarray) -> float:
    """About zero, and unmoved by outliers."""
    return SPREAD_PER_MEDIAN * float(np.median(np.abs(values))) if values.size else 0.0


def fit_slopes(height_nm: np.ndarray, usable: np.ndarray) -> tuple[Form, float, float]:
    """The form; how far apart two points of one level may lie about it; and the spread between points two pixels apart.

    Close pairs give a first form, which tells which of the pairs further apart share a level, and so on. Only the
    map's rim counts until the last round, so that a lens or a membrane that fills the field is not form.
    """
    draw, side, lag = _pairs_of(height_nm, usable), max(height_nm.shape), _FIRST_LAG_PX
    pairs, amounts = draw(lag, True), np.zeros(len(_BASIS))
    quantum = float(np.abs(rise := pairs[:, -1])[rise != 0].min(initial=np.inf))  # heights may be whole counts
    least_reach = max(_LEAST_REACH_NM, 1.5 * quantum if quantum <= _COARSEST_QUANTUM_NM else 0)
    for turn in range(18):  # the least absolute error, and from there the least trimmed squares
        reach = _level_misfit(left := _misfits(pairs, amounts))
        amounts = _refitted(pairs, amounts, 1 / (left + 0.05) if turn < 12 else left <= reach)
    reach, rounds = max(3 * reach, least_reach), list[tuple[np.ndarray, float]]()
    while True:
        for _ in range(4 if rounds else 6):  # the reach follows the spread of the newest pairs
            amounts = _refitted(pairs, amounts, near := _misfits(pairs, amounts) <= reach)
            left = _misfits(pairs, amounts)[-_PAIRS:][near[-_PAIRS:]]
            reach = max(OUTLIER_TIMES * spread_of(left), least_reach) if len(left) > 20 else reach
        rounds.append((amounts, reach))
        if lag >= side / 2:
            break
        pairs, reach = np.r_[pairs, draw(lag := lag * _LAG_GROWTH, True)], 1.5 * reach
    # Now every level counts by its area, so that a wide plateau is not bent to suit a narrow rim.
    pairs = np.concatenate([draw(each, False) for each in (lag, lag, side // 3)])
    for _ in range(4):
        amounts = _refitted(pairs, amounts, _misfits(pairs, amounts) <= reach)
    # Far pairs may have taken a low step for part of a slope, and then nearer pairs fit worse than they did before.
    (_, close_nm), *rounds = *rounds, (amounts, reach)
    pairs = draw(side // _NEAR_SHARE + _FIRST_LAG_PX, False)
    misfits = np.array([_level_misfit(_misfits(pairs, each)) for each, _ in rounds])
    amounts, reach = rounds[np.flatnonzero(misfits <= _WORSE * misfits.min())[-1]]
    reach = min(reach, max(_REACH_PER_MISFIT * misfits.min(), rounds[0][1]))
    return Form(np.tensordot(amounts, _BASIS, 1), height_nm.shape), reach, close_nm / OUTLIER_TIMES


def _pairs_of(height_nm: np.ndarray, usable: np.ndarray) -> Callable[[int, bool], np.ndarray]:
    """What draws pairs at a lag, anywhere or on the usable part's rim: how each term changes, and then the height."""
    random, side = np.random.default_rng(0), max(usable.shape)
    points = np.array([random.integers(0, each, 20 * _PAIRS) for each in usable.shape])
    points = points[:, usable[*points]]
    low, high = points.min(axis=1, initial=side, keepdims=True), points.max(axis=1, initial=0, keepdims=True)

    def depth(at: np.ndarray) -> np.ndarray:
        return np.asarray((np.minimum(at - low, high - at) / np.maximum(high - low, 1)).min(axis=0))

    rim = max(np.quantile(np.r_[depths := depth(points), 0], _RIM_SHARE), _LEAST_RIM_PX / side)
    on_border = points[:, depths <= rim]

    def draw(lag_px: int, on_rim: bool) -> np.ndarray:
        first = (on_border if on_rim else points)[:, : 4 * _PAIRS]
        step = lag_px * np.exp(2j * np.pi * random.random(first.shape[1]))
        second = np.clip(first + np.rint([step.imag, step.real]).astype(int), 0, np.subtract(usable.shape, 1)[:, None])
        second = random.permutation(first, axis=1) if lag_px >= side / 2 else second
        good = usable[*second] & (first != second).any(axis=0) & (depth(second) <= (rim if on_rim else 1))
        far, near = (ends[:, np.flatnonzero(good)[:_PAIRS]] for ends in (second, first))
        change = terms_at(_BASIS, far[0], far[1], usable.shape) - terms_at(_BASIS, near[0], near[1], usable.shape)
        return np.asarray(np.c_[change, height_nm[*far] - height_nm[*near]])

    return draw


def _misfits(pairs: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    return np.asarray(np.abs(pairs @ np.r_[amounts, -1]))


def _level_misfit(misfits: np.ndarray) -> float:
    return float(np.quantile(np.r_[misfits, 0], _LEAST_LEVEL_SHARE))


def _refitted(pairs: np.ndarray, amounts: np.ndarray, weights: np.ndarray) -> np.ndarray:
    normal = (pairs[:, :-1].T * weights) @ pairs
    return np.asarray(amounts - np.linalg.lstsq(normal[:, :-1], normal @ np.r_[amounts, -1], rcond=1e-10)[0])
