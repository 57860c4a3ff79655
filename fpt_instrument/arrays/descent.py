"""Limited-memory BFGS in single precision, for an objective whose variables are already scaled.

SciPy's version works in double precision and holds the interpreter lock, which costs more than
the fit itself.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

from .memory import zeros
from .operations import operations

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
    point, gradient, trial, trial_gradient = (zeros(start.size, like=start) for _ in range(4))
    point[:], dot = start, operations(start).dot
    values = [objective(point, gradient)]
    pairs: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=memory)
    scale, used = first_step, 1
    spare: tuple[np.ndarray, np.ndarray] | None = None
    while used < evaluations:
        # Fresh memory costs more than the arithmetic, so the pair that was dropped last is used again.
        move, change = spare or (np.empty_like(start), np.empty_like(start))
        slope = _direction(gradient, pairs, scale, move)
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
        np.subtract(trial_gradient, gradient, out=change)
        curvature = dot(move, change)
        spare = pairs[0][:2] if len(pairs) == memory else None
        if curvature > 0:
            pairs.append((move, change, 1 / curvature))
            scale = curvature / dot(change, change)
        else:
            pairs.clear()
            scale *= 2
        point, trial, gradient, trial_gradient = trial, point, trial_gradient, gradient
        values.append(value)
        if has_settled(values, tolerance):
            break
    return point, values


def has_settled(values: list[float], tolerance: float) -> bool:
    return len(values) > PATIENCE and values[-1 - PATIENCE] - values[-1] < PATIENCE * tolerance * values[-1]


def _direction(
    gradient: np.ndarray, pairs: deque[tuple[np.ndarray, np.ndarray, float]], scale: float, out: np.ndarray
) -> float:
    """Nocedal's two loops, with each update and the next product in one pass. Returns the slope along `out`."""
    np.multiply(gradient, np.float32(-1 if pairs else -scale), out=out)
    dot, add_scaled_then_dot = operations(out).dot, operations(out).add_scaled_then_dot
    if not pairs:
        return dot(out, gradient)
    moves, changes, inverses = zip(*pairs, strict=True)
    shares, product = np.zeros(len(pairs)), dot(moves[-1], out)
    for at in reversed(range(len(pairs))):
        shares[at] = inverses[at] * product
        keep, following = (1.0, moves[at - 1]) if at else (scale, changes[0])
        product = add_scaled_then_dot(out, keep, changes[at], -keep * shares[at], following)
    for at, following in enumerate((*changes[1:], gradient)):
        product = add_scaled_then_dot(out, 1.0, moves[at], shares[at] - inverses[at] * product, following)
    return product
