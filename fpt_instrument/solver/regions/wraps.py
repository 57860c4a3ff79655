"""The heights that a set of wrapped phases allows. Rates are radians per nanometre."""

import numpy as np


def wrap(angle: np.ndarray) -> np.ndarray:
    return angle - 2 * np.pi * np.rint(angle / (2 * np.pi))


def step_range_nm(rates: np.ndarray) -> float:
    """The tallest step that is looked for: a little under where the colours all come round again."""
    if len(rates) == 1:
        return float(np.pi / rates[0])
    return min(0.92 * float(2 * np.pi / np.diff(np.sort(rates)).min()), 5000.0)


def least_tall_nm(rates: np.ndarray) -> float:
    """From here on, the colours' phases may be those of a low step or of none, and only a search can tell."""
    return 0.8 * step_range_nm(rates) if len(rates) > 1 else np.inf


def tall_range_nm(rates: np.ndarray) -> float:
    """The tallest step that is measured. Beyond it, an LED's usual bandwidth has washed out green's interference."""
    return max(step_range_nm(rates), 2600.0) if len(rates) > 1 else step_range_nm(rates)


def candidates(phases: np.ndarray, rates: np.ndarray, low_nm: float, high_nm: float) -> tuple[np.ndarray, np.ndarray]:
    """One height for each wrap of the fastest colour that spans the range, and the phase² it leaves."""
    fastest = int(np.argmax(rates))
    first, last = ((limit * rates[fastest] - phases[fastest]) / (2 * np.pi) for limit in (low_nm, high_nm))
    heights = (phases[fastest] + 2 * np.pi * np.arange(np.floor(first), np.ceil(last) + 1)) / rates[fastest]
    errors = wrap(phases - np.outer(heights, rates))
    change = errors @ rates / (rates @ rates)
    return heights + change, ((errors - np.outer(change, rates)) ** 2).sum(axis=1)


def nearest_alias_rad(rates: np.ndarray) -> float:
    """The phase that tells the most deceptive wrong step from the right one: 0.42 rad for red and green."""
    steps, costs = candidates(
        np.zeros(len(rates)), rates, 2 * np.pi / rates.max(), step_range_nm(rates) - np.pi / rates.max()
    )
    return float(np.sqrt(costs[steps > 1].min())) if len(rates) > 1 else np.inf
