"""A stage that runs in this process."""

import math
import time

from fpt_instrument.devices.interfaces import Waiting
from fpt_instrument.profile import Position

from .scene import Scene
from .wafer import Chuck

_STEP_MM = 1e-4


class SimulatedStage:
    """Until it is first used, the camera sees the sample itself, centred."""

    identity, can_home = "simulated stage", True

    def __init__(self, chuck: Chuck, scene: Scene) -> None:
        self.chuck, self._scene, self.lay_out = chuck, scene, chuck.lay_out
        self._at, self._has_moved = (0.0, 0.0, chuck.focus_mm), False

    @property
    def scene(self) -> Scene:
        return self.chuck.scene_at(self._at) if self._has_moved else self._scene

    def put_at(self, position: Position) -> None:
        x, y, z = (round(each / _STEP_MM) * _STEP_MM for each in position)
        self._at, self._has_moved = (x, y, z), True

    def position_mm(self) -> Position:
        self._has_moved = True
        return self._at

    def move_to(self, target_mm: Position, speed_mm_s: float, waiting: Waiting) -> None:
        start, began = self._at, time.monotonic()
        seconds = math.dist(start, target_mm) / speed_mm_s * self._scene.options.realtime
        while (gone_s := time.monotonic() - began) < seconds:
            x, y, z = (first + (last - first) * gone_s / seconds for first, last in zip(start, target_mm, strict=True))
            self.put_at((x, y, z))
            waiting()
            time.sleep(min(0.02, seconds - gone_s))
        self.put_at(target_mm)

    def home(self, waiting: Waiting) -> None:
        """It never loses its position."""

    def stop(self) -> None:
        """It moves only within `move_to`."""

    def close(self) -> None:
        """There is nothing to release."""
