"""Scalar helpers written so that a loop over them vectorises."""

from typing import Any

import numpy as np
from numba import njit

from .simd import splat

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


@inline
def vector_sincos(angle: Any) -> Any:
    """The same series, for a vector of `simd`."""
    rounder, one = splat(1.5 * 2**23), splat(1.0)  # adding the first leaves no bits for a fraction
    x = angle * splat(0.5) - splat(np.pi) * (angle * splat(0.5 / np.pi) + rounder - rounder)
    q = x * x
    sin = x * (one - q * (splat(1 / 6) - q * (splat(1 / 120) - q * (splat(1 / 5040) - q * splat(1 / 362880)))))
    cos = splat(1 / 720) - q * (splat(1 / 40320) - q * splat(1 / 3628800))
    cos = one - q * (splat(0.5) - q * (splat(1 / 24) - q * cos))
    return (sin + sin) * cos, cos * cos - sin * sin
