"""Limited-memory BFGS in single precision, for an objective whose variables are already scaled.

SciPy's version works in double precision and holds the interpreter lock, which costs more than
the fit itself.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from ..optics.kernels.vectors import add_scaled, dot

Objective = Callable[[np.ndarray, np.ndarray], float]  # (point, gradient to fill) -> value

PATIENCE = 5


def minimise(
    objective: Objective,
    start: np.ndarray,
    evaluations: int,
    tolerance: float = 0.0,
    first_step: float = 1.0,
    memory: int = 5,
) -> tuple[np.ndarray, list[float]]:
    """The best point and the value at each step. Stops once a step gains less than `tolerance` of it."""
    point, gradient = start.copy(), np.empty_like(start)
    trial, trial_gradient = np.empty_like(start), np.empty_like(start)
    values = [objective(point, gradient)]
    pairs: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=memory)
    scale, used = first_step, 1
    while used < evaluations:
        move = _direction(gradient, pairs, scale)
        slope = dot(move, gradient)
        if not slope < 0:
            break
        while True:
            np.add(point, move, out=trial)
            value = objective(trial, trial_gradient)
            used += 1
            if value <= values[-1] + 1e-4 * slope:
                break
            if used >= evaluations or -slope < 1e-7 * values[-1]:
                return point, values
            shrink = float(np.clip(np.nan_to_num(-slope / (2 * (value - values[-1] - slope))), 0.1, 0.5))
            move *= np.float32(shrink)
            slope *= shrink
        change = trial_gradient - gradient
        curvature = dot(move, change)
        if curvature > 0:
            pairs.append((move, change, 1 / curvature))
            scale = curvature / dot(change, change)
        else:
            pairs.clear()
            scale *= 2
        point, trial, gradient, trial_gradient = trial, point, trial_gradient, gradient
        values.append(value)
        if len(values) > PATIENCE and values[-1 - PATIENCE] - value < PATIENCE * tolerance * value:
            break
    return point, values


def _direction(gradient: np.ndarray, pairs: deque[tuple[np.ndarray, np.ndarray, float]], scale: float) -> np.ndarray:
    direction, shares = -gradient, []
    for move, change, inverse in reversed(pairs):
        shares.append(inverse * dot(move, direction))
        add_scaled(direction, change, -shares[-1])
    direction *= np.float32(scale)
    for (move, change, inverse), share in zip(pairs, reversed(shares), strict=True):
        add_scaled(direction, move, share - inverse * dot(change, direction))
    return direction
