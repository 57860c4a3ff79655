"""Scalar helpers written so that a loop over them vectorises."""

from typing import Any

import numpy as np
from numba import njit

f32 = np.float32
inline: Any = njit(inline="always", fastmath=True, error_model="numpy")


@inline
def wrap(angle: Any) -> Any:
    return angle - f32(2 * np.pi) * np.floor(angle * f32(0.5 / np.pi) + f32(0.5))


@inline
def sincos(angle: Any) -> Any:
    """Taylor series of the half angle, good to 1e-5."""
    x = wrap(angle) * f32(0.5)
    q = x * x
    sin = x * (f32(1) - q * (f32(1 / 6) - q * (f32(1 / 120) - q * (f32(1 / 5040) - q * f32(1 / 362880)))))
    cos = f32(1 / 720) - q * (f32(1 / 40320) - q * f32(1 / 3628800))
    cos = f32(1) - q * (f32(0.5) - q * (f32(1 / 24) - q * cos))
    return f32(2) * sin * cos, cos * cos - sin * sin
