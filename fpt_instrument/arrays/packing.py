"""A descent's point is one vector of floats, and a fit's variables are views of it."""

from itertools import accumulate
from math import prod
from typing import Any

import numpy as np

from .memory import zeros
from .sizes import BLOCK


class Packing:
    """Of variables with these shapes and types, float32 or complex64. Each starts on a cache line."""

    def __init__(self, *variables: tuple[tuple[int, ...], Any]) -> None:
        self._variables = variables
        self._lengths = [prod(shape) * np.dtype(dtype).itemsize // 4 for shape, dtype in variables]
        *self._starts, self._size = accumulate((length + -length % BLOCK for length in self._lengths), initial=0)

    def zeros(self, like: np.ndarray) -> np.ndarray:
        return zeros(self._size, like=like)

    def views(self, point: np.ndarray) -> list[np.ndarray]:
        places = zip(self._variables, self._starts, self._lengths, strict=True)
        return [point[at : at + length].view(dtype).reshape(shape) for (shape, dtype), at, length in places]
