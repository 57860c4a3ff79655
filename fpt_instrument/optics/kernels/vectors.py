"""Flat-vector arithmetic without temporaries or BLAS threads."""

from typing import Any

from .elementary import f32
from .simd import kernel


@kernel
def dot(first: Any, second: Any) -> float:
    result = f32(0)
    for index in range(first.size):
        result += first[index] * second[index]
    return float(result)


@kernel
def add_scaled_then_dot(target: Any, keep: float, source: Any, factor: float, other: Any) -> float:
    """target = keep · target + factor · source, and its dot product with `other`, in one pass over memory."""
    result = f32(0)
    for index in range(target.size):
        target[index] = f32(keep) * target[index] + f32(factor) * source[index]
        result += target[index] * other[index]
    return float(result)
