"""Three stepper motors, their screws and their switches. Positions are mm from the switches at the positive ends."""

import math
from dataclasses import dataclass, field

import numpy as np


@dataclass
class Move:
    """A straight one, from rest to rest."""

    by_mm: np.ndarray
    top_speed: float
    acceleration: float
    gone_mm: float = 0.0
    speed: float = 0.0
    length_mm: float = field(init=False)

    def __post_init__(self) -> None:
        self.length_mm = float(np.linalg.norm(self.by_mm))

    def advance(self, seconds: float, is_held: bool) -> np.ndarray:
        """How far it has come, along each axis."""
        braking = math.sqrt(2 * self.acceleration * (self.length_mm - self.gone_mm))
        change = self.acceleration * seconds
        self.speed = max(self.speed - change, 0) if is_held else min(self.speed + change, self.top_speed, braking)
        self.gone_mm = min(self.gone_mm + self.speed * seconds, self.length_mm)
        return self.by_mm * (self.gone_mm / self.length_mm)

    @property
    def is_done(self) -> bool:
        return self.gone_mm >= self.length_mm


class Mechanics:
    """The table follows its motors only once their backlash is taken up."""

    def __init__(self, start_mm: tuple[float, float, float], backlash_mm: tuple[float, float, float]) -> None:
        self.motors_mm, self.table_mm = np.array(start_mm), np.array(start_mm)
        self._play_mm = np.array(backlash_mm) / 2
        self.has_moved = False

    def turn(self, by_mm: np.ndarray) -> None:
        self.motors_mm = self.motors_mm + by_mm
        self.table_mm = np.clip(self.table_mm, self.motors_mm - self._play_mm, self.motors_mm + self._play_mm)
        self.has_moved |= bool(by_mm.any())
