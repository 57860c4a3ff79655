"""The only way to a stage: within the profile's limits, from a known position, and stopped by any error."""

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Self

from ..errors import DeviceError, InputError, PositionLostError
from ..profile import Position, StageSection
from .interfaces import Stage, Waiting

AXES = "xyz"
_SAME_MM = 1e-4
_ARRIVED_MM = 0.01  # of a target, which a stage reaches only to the nearest step


def patient() -> None:
    """For a caller that never ends a wait."""


def limits_of(section: StageSection) -> list[tuple[float, float]]:
    return [each or (-math.inf, math.inf) for each in (section.x_mm, section.y_mm, section.z_mm)]


def beyond_limits(section: StageSection, position: tuple[float, ...]) -> str | None:
    """Why that x, y and perhaps z may not be gone to."""
    for name, value, (low, high) in zip(AXES, position, limits_of(section), strict=False):
        if not (math.isfinite(value) and low <= value <= high):
            return f"{name} = {value:.4f} mm is outside the stage's limits of {low:g} to {high:g} mm"
    return None


def to_controller(section: StageSection, position: Position) -> Position:
    x, y, z = (
        zero + (-value if name in section.reverse else value)
        for name, value, zero in zip(AXES, position, section.zero_mm, strict=True)
    )
    return x, y, z


def from_controller(section: StageSection, reading: Position) -> Position:
    x, y, z = (
        round(zero - value if name in section.reverse else value - zero, 6)
        for name, value, zero in zip(AXES, reading, section.zero_mm, strict=True)
    )
    return x, y, z


def legs(section: StageSection, start: Position, target: Position, slack: frozenset[int]) -> Iterator[Position]:
    """Each changes z, or x and y. z is at its lowest while they change, and every axis ends by going up.

    `slack` holds the axes that were not last moved upward through their backlash.
    """

    def run_up(axis: int) -> float:
        is_taken_up = axis not in slack and target[axis] > start[axis] - _SAME_MM
        if is_taken_up or target[axis] - start[axis] >= section.backlash_mm:
            return start[axis]
        return max(target[axis] - section.backlash_mm, limits_of(section)[axis][0])

    across = math.dist(start[:2], target[:2]) > _SAME_MM
    low = run_up(2)
    if across and section.retract_mm:
        low = min(low, max(min(start[2], target[2]) - section.retract_mm, limits_of(section)[2][0]))
    places = [(*start[:2], low)]
    if across:
        if any(run_up(axis) != start[axis] for axis in (0, 1)):
            x, y = (max(target[axis] - section.backlash_mm, limits_of(section)[axis][0]) for axis in (0, 1))
            places.append((x, y, low))
        places.append((*target[:2], low))
    last = start
    for place in (*places, (*places[-1][:2], target[2])):
        if math.dist(last, place) > _SAME_MM:
            yield (last := place)


class GuardedStage:
    """Positions are the profile's. One that is `by_hand` is asked for each move whole."""

    def __init__(self, driver: Stage, section: StageSection, owned: bool = True) -> None:
        self.driver, self.section, self._owned = driver, section, owned
        self.identity, self.by_hand = driver.identity, section.driver == "manual"
        self._slack = frozenset(range(3))
        self._aims: dict[Position, Position] = {}  # by where the last move ended, which is only the nearest step

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._owned:
            self.driver.close()

    def position(self) -> Position:
        return from_controller(self.section, self.driver.position_mm())

    def known_position(self) -> Position | None:
        try:
            return self.position()
        except PositionLostError:
            return None

    def home(self, waiting: Waiting = patient) -> None:
        """If its switches lie beyond the limits, it then comes within those."""
        self._slack = frozenset(range(3))
        with self._stopping():
            self.driver.home(waiting)
        if self.driver.can_home and beyond_limits(self.section, at := self.position()):
            x, y, z = (min(max(each, low), high) for each, (low, high) in zip(at, limits_of(self.section), strict=True))
            self.move_to((x, y, z), waiting)

    def aim(self) -> Position:
        """Its position, or the target that this is the nearest step to. Moves by a distance start from it."""
        return self._aims.get(at := self.position(), at)

    def move_to(self, target: Position, waiting: Waiting = patient) -> Position:
        """Returns where it then stands."""
        if problem := beyond_limits(self.section, target):
            raise InputError(f"The stage was not moved: {problem}.")
        start, slack, self._slack = self.aim(), self._slack, frozenset(range(3))
        for place in [target] if self.by_hand else legs(self.section, start, target, slack):
            waiting()
            before = self.position()
            is_across = math.dist(before[:2], place[:2]) > abs(before[2] - place[2])
            speed = self.section.speed_mm_s if is_across else self.section.z_speed_mm_s
            with self._stopping():
                self.driver.move_to(to_controller(self.section, place), speed, waiting)
            if math.dist(now := self.position(), place) > _ARRIVED_MM:
                raise DeviceError(
                    "The stage stopped at {:.4f}, {:.4f}, {:.4f} mm, ".format(*now)
                    + "on its way to {:.4f}, {:.4f}, {:.4f}. Check that nothing holds it.".format(*place)
                )
        self._slack = slack & {0, 1} if math.dist(start[:2], target[:2]) <= _SAME_MM else frozenset()
        self._aims = {(reached := self.position()): target}
        return reached

    def require_still_at(self, position: Position) -> None:
        if math.dist(self.position(), position) > _ARRIVED_MM / 5:
            raise DeviceError("Something else has moved the stage. Leave it alone while it is in use.")

    @contextmanager
    def _stopping(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            with suppress(DeviceError):  # a stage that has gone must not hide the first error
                self.driver.stop()
            raise
