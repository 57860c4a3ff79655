"""Where one map lies on another. Positions are x + iy, in microns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..records import rounded


class Pose(NamedTuple):
    """A map's own position p lies at `turn · p + shift`, with its x reversed first if `mirrored`."""

    turn: complex = 1 + 0j  # with any lateral scale
    shift: complex = 0j
    mirrored: bool = False

    def placed(self, own: np.ndarray | complex) -> np.ndarray:
        return np.asarray(self.turned(own) + self.shift)

    def turned(self, way: np.ndarray | complex) -> np.ndarray:
        """Of a direction, which no shift changes."""
        return np.asarray(self.turn * (-np.conj(way) if self.mirrored else way))

    def own(self, placed: np.ndarray | complex) -> np.ndarray:
        return self.inverse().placed(placed)

    def after(self, inner: "Pose") -> "Pose":
        turn = self.turn * (inner.turn.conjugate() if self.mirrored else inner.turn)
        return Pose(turn, complex(self.placed(inner.shift)), self.mirrored != inner.mirrored)

    def inverse(self) -> "Pose":
        back = Pose(1 / (self.turn.conjugate() if self.mirrored else self.turn), 0j, self.mirrored)
        return back._replace(shift=-complex(back.turned(self.shift)))

    @property
    def rotation_deg(self) -> float:
        return rounded(np.angle(self.turn, deg=True), 4)

    @property
    def shift_um(self) -> list[float]:
        return [rounded(self.shift.real, 3), rounded(self.shift.imag, 3)]


def about(middle: complex, turn: complex, shift: complex = 0j) -> Pose:
    """A turn about that point, and then a shift."""
    return Pose(complex(turn), complex(middle - turn * middle + shift))


def pose_of(rotation_deg: float, shift_um: Sequence[float]) -> Pose:
    return Pose(complex(np.exp(1j * np.radians(rotation_deg))), complex(shift_um[0], shift_um[1]))
