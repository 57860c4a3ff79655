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
def add_scaled(target: Any, source: Any, factor: float) -> None:
    for index in range(target.size):
        target[index] += f32(factor) * source[index]
