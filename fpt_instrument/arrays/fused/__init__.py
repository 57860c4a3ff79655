"""Each operation of `plain` as Numba kernels for the CPU. Their layouts do not show outside this package."""

from .frames import Frames
from .pixels import add_scaled_then_dot, blend, dot, phase_of, phasor, pull_back_blend, variation
from .transform import Transform

__all__ = [
    "Frames",
    "Transform",
    "add_scaled_then_dot",
    "blend",
    "dot",
    "phase_of",
    "phasor",
    "pull_back_blend",
    "variation",
]
