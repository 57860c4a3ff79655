"""A stage whose motor is the operator."""

from collections.abc import Callable

from ..profile import Position, StageSection
from .guarded_stage import from_controller, to_controller
from .interfaces import Waiting

# Shows the operator a sentence, and returns once that has been done.
Ask = Callable[[str], None]


class ManualStage:
    """It is where it was last asked to go. x and y are asked for as its dials read them, and z only as a change."""

    identity, can_home = "manual stage", False

    def __init__(self, section: StageSection, ask: Ask) -> None:
        self._section, self._ask, self._is_placed = section, ask, False
        self._at = to_controller(section, (0.0, 0.0, section.focus_mm or 0.0))

    def position_mm(self) -> Position:
        return self._at

    def move_to(self, target_mm: Position, speed_mm_s: float, waiting: Waiting) -> None:
        (x, y, _), words = target_mm, []
        across, down = x - self._at[0], y - self._at[1]
        rise_um = 1e3 * (from_controller(self._section, target_mm)[2] - from_controller(self._section, self._at)[2])
        if not self._is_placed:
            words.append(f"Move the stage to x {x:.3f}, y {y:.3f} mm, and bring the sample roughly into focus.")
        elif across or down:
            words.append(f"Move the stage to x {x:.3f}, y {y:.3f} mm: by {across:+.3f}, {down:+.3f} mm.")
        if self._is_placed and abs(rise_um) >= 0.5:
            words.append(
                f"Move the sample {abs(rise_um):.1f} µm {'toward' if rise_um > 0 else 'away from'} the objective."
            )
        if words:
            self._ask(" ".join(words))
        self._at, self._is_placed = target_mm, True

    def home(self, waiting: Waiting) -> None:
        """It has no home."""

    def stop(self) -> None:
        """It has no motor."""

    def close(self) -> None:
        """There is nothing to release."""
