"""A stage behind GRBL 1.1. Every move is a jog, which can be cancelled without losing the position."""

import math
import re
import time

from ..errors import DeviceError, InputError
from ..profile import Position, StageSection
from .grbl_link import CANCEL_JOG, GrblLink
from .guarded_stage import AXES, limits_of, patient, to_controller
from .interfaces import Waiting

# GRBL's settings, by number. Those of an axis are x's, and y's and z's follow.
_HOLD, _REPORT, _INCHES, _SOFT_LIMITS, _HOMING, _HOMING_SIDES, _LOCATING, _SEEKING = 1, 10, 13, 20, 22, 23, 24, 25
_PULL_OFF, _STEPS, _RATE, _ACCELERATION, _TRAVEL = 27, 100, 110, 120, 130
_NEEDED = (_HOLD, _REPORT, _INCHES, _SOFT_LIMITS, _HOMING, _HOMING_SIDES, _LOCATING, _SEEKING, _PULL_OFF)
_STRAY_MM, _SPARE_S, _WATCH_S = 0.01, 5.0, 0.25
_COARSEST_Z_UM = 2.0


class GrblStage:
    can_home = True

    def __init__(self, section: StageSection) -> None:
        if not section.port:
            raise InputError("A GRBL stage needs its serial port. Give stage.port in the profile.")
        self._section, self._link = section, GrblLink(section.port)
        self.identity = f"{self._link.version} on {section.port}"
        self._at, self._is_homing = (0.0, 0.0, 0.0), False
        try:
            found = (re.match(r"\$(\d+)=(-?[\d.]+)", line) for line in self._link.ask("$$"))
            self._settings = {int(each[1]): float(each[2]) for each in found if each}
            self._require_safe()
        except BaseException:
            self.close()
            raise

    def _require_safe(self) -> None:
        settings, section = self._settings, self._section
        of_axes = [first + axis for first in (_STEPS, _RATE, _ACCELERATION, _TRAVEL) for axis in range(3)]
        if missing := [each for each in (*_NEEDED, *of_axes) if each not in settings]:
            raise DeviceError(f"{self.identity} does not list its setting ${missing[0]}. It must be GRBL 1.1.")
        if not settings[_HOMING]:
            raise DeviceError(
                "The stage's controller cannot home, so its position is never known. Fit limit switches, and set $22=1."
            )
        if settings[_INCHES] or not int(settings[_REPORT]) & 1:
            raise DeviceError("The stage's controller must report its machine position in mm. Set $10=1 and $13=0.")
        if bool(int(settings[_HOMING_SIDES]) & 4) == ("z" in section.reverse):
            raise InputError(
                "By this profile, homing would drive the sample toward the objective. If the controller's z homes "
                f"away from it, {'take z out of' if 'z' in section.reverse else 'add z to'} stage.reverse. "
                "If not, move its switch and change $23."
            )
        corners = (to_controller(section, each) for each in zip(*limits_of(section), strict=True))
        for axis, ends in enumerate(zip(*corners, strict=True)):
            if min(ends) < -settings[_TRAVEL + axis] or max(ends) > 0:
                raise InputError(
                    f"stage.{AXES[axis]}_mm is {min(ends):g} to {max(ends):g} mm for the controller, which travels "
                    f"from {-settings[_TRAVEL + axis]:g} to 0. Check it, stage.zero_mm and stage.reverse."
                )

    def faults(self) -> list[str]:
        step_um = 1e3 / self._settings[_STEPS + 2]
        found = {
            "Its motors let go after each move, so z may sink during a capture: set $1=255.": self._settings[_HOLD]
            != 255,
            "It would obey a garbled line at any distance: set $20=1.": not self._settings[_SOFT_LIMITS],
            f"A step of z is {step_um:.1f} µm, which is too coarse to focus: use microsteps.": step_um > _COARSEST_Z_UM,
        }
        return [words for words, holds in found.items() if holds]

    def position_mm(self) -> Position:
        self._link.require_position()
        self._link.ask("G4P0")  # refused unless it is idle and unlocked, and quicker than a status
        return self._at

    def move_to(self, target_mm: Position, speed_mm_s: float, waiting: Waiting) -> None:
        start = self.position_mm()
        steps = [1 / self._settings[_STEPS + axis] for axis in range(3)]
        # Its reports are rounded to 1 µm.
        if not (axes := [axis for axis in range(3) if abs(target_mm[axis] - start[axis]) > 1e-4]):
            return
        words = "".join(f"{AXES[axis].upper()}{target_mm[axis]:.4f}" for axis in axes)
        self._link.ask(f"$J=G53G21G90{words}F{60 * speed_mm_s:.1f}")
        due = time.monotonic() + (seconds := self._seconds(start, target_mm, speed_mm_s))
        while True:
            left_s = due - time.monotonic()
            self._link.idle(left_s if left_s < 2 * _WATCH_S else _WATCH_S, waiting)
            state, self._at = self._link.status(waiting)
            # The line has no checksum, and a lost digit is another place.
            for at, first, last, step in zip(self._at, start, target_mm, steps, strict=True):
                if not min(first, last) - step - _STRAY_MM <= at <= max(first, last) + step + _STRAY_MM:
                    raise DeviceError("The stage left its path, and was stopped. Check its controller's cable.")
            if state == "Idle":
                return
            if state != "Jog":
                self._link.lose(f"its controller went into the state {state}")
            if time.monotonic() > due + seconds + _SPARE_S:
                raise DeviceError("The stage took far too long over a move, and was stopped. Run `fpt doctor`.")

    def _seconds(self, start: Position, target: Position, speed_mm_s: float) -> float:
        """As GRBL plans it, so that it is asked just as it arrives."""
        length = math.dist(start, target)
        shares = [(axis, abs(target[axis] - start[axis]) / length) for axis in range(3) if target[axis] != start[axis]]
        speed = min(speed_mm_s, *(self._settings[_RATE + axis] / 60 / share for axis, share in shares))
        acceleration = min(self._settings[_ACCELERATION + axis] / share for axis, share in shares)
        speed = min(speed, math.sqrt(length * acceleration))
        return length / speed + speed / acceleration + 0.02

    def home(self, waiting: Waiting) -> None:
        settings = self._settings
        search_mm = 1.5 * (max(settings[_TRAVEL], settings[_TRAVEL + 1]) + settings[_TRAVEL + 2])
        minutes = search_mm / settings[_SEEKING] + 14 * settings[_PULL_OFF] / settings[_LOCATING]
        self._is_homing = True
        self._link.reset()
        self._link.ask("$H", 60 * minutes + 2 * _SPARE_S, waiting)
        state, self._at = self._link.status(waiting)
        if state != "Idle":
            self._link.lose(f"homing ended in the state {state}")
        self._is_homing, self._link.lost = False, ""

    def stop(self) -> None:
        """Only a reset ends homing. A jog that was just sent may not have begun, so the cancel is repeated."""
        if self._is_homing:
            self._is_homing = False
            self._link.reset()
            return
        self._link.send(CANCEL_JOG)
        deadline = time.monotonic() + _SPARE_S
        while not self._link.lost and time.monotonic() < deadline:
            self._link.idle(0.05, patient)
            state, self._at = self._link.status(patient)
            if state == "Idle":
                return
            self._link.send(CANCEL_JOG)
        self._link.send(b"!")  # whatever it is doing

    def close(self) -> None:
        self._link.close()
