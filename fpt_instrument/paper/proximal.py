"""The total-variation steps of the paper's two algorithms."""

from collections.abc import Callable

import numpy as np


def differences(image: np.ndarray) -> np.ndarray:
    result = np.zeros_like(image, shape=(2, *image.shape))
    result[0, :-1], result[1, :, :-1] = np.diff(image, axis=0), np.diff(image, axis=1)
    return result


def divergence(vectors: np.ndarray) -> np.ndarray:
    result = vectors[0] + vectors[1]
    result[1:] -= vectors[0, :-1]
    result[:, 1:] -= vectors[1, :, :-1]
    return result


def tv_change(
    slopes: np.ndarray, weight: float, steps: int, limit: Callable[[np.ndarray], np.ndarray] | None = None
) -> np.ndarray:
    """The change c that minimises ½|c|² + weight·TV(slopes + ∇c), by ascent on the dual.

    `limit` is the proximal map of any further penalty on c.
    """
    dual, change = np.zeros_like(slopes), np.zeros_like(slopes[0])
    for _ in range(steps if weight > 0 else 0):
        dual += (slopes + differences(change)) * 0.24
        dual /= np.maximum(1, np.sqrt(dual[0] ** 2 + dual[1] ** 2) / weight)
        change = divergence(dual) if limit is None else limit(divergence(dual))
    return change


def prox_tv(image: np.ndarray, weight: float, steps: int = 3) -> np.ndarray:
    return image + tv_change(differences(image), weight, steps)


def prox_circular_tv(phase: np.ndarray, weight: float, steps: int = 3) -> np.ndarray:
    """Differences are taken the short way round the circle, so a wrap is no edge."""
    slopes = differences(phase)
    return phase + tv_change(slopes - 2 * np.pi * np.rint(slopes / (2 * np.pi)), weight, steps)
