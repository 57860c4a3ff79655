"""The operations in which a fit spends its time. Their arrays choose the form that runs.

`plain` defines each on whole arrays, and runs on a GPU. `fused` is the same in loops that stay in the CPU's cache.
"""

from typing import Any

import numpy as np

from . import fused, plain
from .memory import is_on_host


def operations(array: np.ndarray) -> Any:
    return fused if is_on_host(array) else plain


def phasor(phase: np.ndarray) -> np.ndarray:
    """exp(i·phase)."""
    return operations(phase).phasor(phase)


def phase_of(field: np.ndarray) -> np.ndarray:
    return operations(field).phase_of(field)
