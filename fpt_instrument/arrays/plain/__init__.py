"""The definition of each operation, on whole arrays. This is the form that a GPU runs."""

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
