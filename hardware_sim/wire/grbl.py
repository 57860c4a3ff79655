"""GRBL 1.1h as its source has it: protocol.c, system.c, jog.c, motion_control.c, limits.c and report.c.

Left out are arcs, work offsets, overrides, the spindle, and the blending of one move into the next.
"""

import re
from collections import deque
from collections.abc import Generator, Iterator

import numpy as np

from .mechanics import Mechanics, Move

_RX_BYTES, _LINE_BYTES, _PLANNER_BLOCKS = 128, 80, 15
_BOOT_S, _ALARM_S, _COAST_S = 0.6, 0.5, 0.004
_HARD_LIMIT, _SOFT_LIMIT, _RESET_IN_MOTION, _RESET_IN_HOMING = 1, 2, 3, 6
# A microscope's stage, set up with care. Whole numbers are those that GRBL prints as such.
SETTINGS: dict[int, float] = {
    0: 10,
    1: 255,
    2: 0,
    3: 0,
    4: 0,
    5: 0,
    6: 0,
    10: 1,
    11: 0.01,
    12: 0.002,
    13: 0,
    20: 1,
    21: 1,
    22: 1,
    23: 0,
    24: 600.0,
    25: 6000.0,
    26: 25,
    27: 0.5,
    30: 1000,
    31: 0,
    32: 0,
    100: 800.0,
    101: 800.0,
    102: 4000.0,
    110: 6000.0,
    111: 6000.0,
    112: 1200.0,
    120: 400.0,
    121: 400.0,
    122: 200.0,
    130: 200.0,
    131: 200.0,
    132: 20.0,
}
Status = Generator[None, None, int]  # it yields while it waits, and returns a status code


class Grbl:
    """Bytes go in by `receive` and come out in `sent`. Time passes in `advance`."""

    def __init__(self, mechanics: Mechanics, settings: dict[int, float]) -> None:
        self.mechanics, self.settings, self.sent = mechanics, SETTINGS | settings, bytearray()
        self._now, self._received, self._planned = 0.0, deque[int](), deque[Move]()
        self.power_up()

    def _of_axes(self, first: int) -> np.ndarray:
        return np.array([self.settings[first + axis] for axis in range(3)])

    def power_up(self) -> None:
        """As when its port is opened. The count starts from zero, wherever the table is."""
        self._halt()
        self._steps, self._is_booted, self.state = np.zeros(3), False, "Alarm" if self.settings[22] else "Idle"
        self._alarm, self._is_reset, self._is_asked = 0, False, False
        self._program = self._boot()

    def receive(self, data: bytes) -> None:
        for byte in data if self._is_booted else ():
            if byte == 0x18:
                self.reset()
            elif byte == ord("?"):
                self._is_asked = True
            elif byte == 0x85 or (byte == ord("!") and self.state == "Jog"):
                self._is_cancelled = self.state == "Jog"
            elif byte == ord("!") and self.state in ("Idle", "Run"):
                self.state = "Hold"
            elif byte == ord("~") and self.state == "Hold" and not self.is_moving:
                self.state = "Run" if self._planned else "Idle"
            elif byte < 0x80 and byte not in b"!~" and len(self._received) < _RX_BYTES:
                self._received.append(byte)

    def reset(self) -> None:
        """Ctrl-X, or the abort button."""
        if self.state == "Home":
            self._alarm = self._alarm or _RESET_IN_HOMING
        elif self.state in ("Run", "Jog") or self.is_moving:
            self._alarm = _RESET_IN_MOTION
        self._is_reset = True
        self._halt()

    def trip_switch(self) -> None:
        """As a crash does, or noise on its wire."""
        if self.settings[21] and self.state not in ("Alarm", "Home") and not self._alarm and self._is_booted:
            self.reset()
            self._alarm = _HARD_LIMIT

    @property
    def is_moving(self) -> bool:
        return bool(self._planned) and self._planned[0].speed > 0

    def _halt(self) -> None:
        """Motors that are stopped dead slip, and nothing counts those steps."""
        if self.is_moving:
            move = self._planned[0]
            self.mechanics.turn(move.by_mm / move.length_mm * min(move.speed * _COAST_S, move.length_mm - move.gone_mm))
        self._planned.clear()
        self._is_cancelled, self._of_move = False, np.zeros(3)

    def advance(self, seconds: float) -> None:
        self._now += seconds
        if self._planned:
            self._step(self._planned[0], seconds)
        next(self._program)

    def _step(self, move: Move, seconds: float) -> None:
        made = np.rint(move.advance(seconds, self._is_cancelled or self.state == "Hold") * self._of_axes(100))
        self._steps += made - self._of_move
        self.mechanics.turn((made - self._of_move) / self._of_axes(100))
        self._of_move = made
        if self._is_cancelled and (move.is_done or not move.speed):
            move.speed = 0
            self._halt()
            self._target = self._steps / self._of_axes(100)
        elif move.is_done:
            self._planned.popleft()
            self._of_move = np.zeros(3)
        if not self._planned and self.state in ("Run", "Jog"):
            self.state = "Idle"
        if ((at := self.mechanics.motors_mm) > 0).any() or (at < -self._of_axes(130)).any():
            self.trip_switch()

    def _say(self, line: str) -> None:
        self.sent += f"{line}\r\n".encode()

    def _delay(self, seconds: float) -> Iterator[None]:
        end = self._now + seconds
        while self._now < end:
            yield

    def _boot(self) -> Iterator[None]:
        yield from self._delay(_BOOT_S)
        self._is_booted = True
        while True:
            self._received.clear()
            self._alarm, self._is_reset, self._is_asked = 0, False, False
            self._target, self._modes, self._feed = self._steps / self._of_axes(100), {0, 21, 90}, 0.0
            self._say("\r\nGrbl 1.1h ['$' for help]")
            if self.state == "Alarm":
                self._say("[MSG:'$H'|'$X' to unlock]")
            else:
                self.state = "Idle"
            for _ in self._lines():
                yield from self._realtime()
                if self._is_reset:
                    break

    def _realtime(self) -> Iterator[None]:
        yield
        if alarm := self._alarm:
            self.state = "Alarm"
            self._say(f"ALARM:{alarm}")
            yield from self._delay(_ALARM_S)
            if alarm in (_HARD_LIMIT, _SOFT_LIMIT):  # it hears nothing more, not even `?`, until it is reset
                self._say("[MSG:Reset to continue]")
                self._is_reset = False
                while not self._is_reset:
                    yield
        if self._is_asked and not self._is_reset and self.state != "Home":
            self._is_asked, at = False, self._steps / self._of_axes(100) / (25.4 if self.settings[13] else 1)
            state = f"Hold:{int(self.is_moving)}" if self.state == "Hold" else self.state
            place = ",".join(f"{each:.{4 if self.settings[13] else 3}f}" for each in at)
            speed = 60 * self._planned[0].speed if self._planned else 0
            self._say(f"<{state}|{'M' if int(self.settings[10]) & 1 else 'W'}Pos:{place}|FS:{speed:.0f},0>")

    def _lines(self) -> Iterator[None]:
        line = ""
        while True:
            if not self._received or self.state == "Hold":
                yield
            elif (sign := chr(self._received.popleft())) not in "\r\n":
                line += sign.upper() * (sign > " ")
            else:
                yield
                code = yield from self._execute(re.sub(r"\(.*?\)|;.*|/", "", line))
                self._say(f"error:{code}" if code else "ok")
                line = ""

    def _execute(self, line: str) -> Status:
        if len(line) >= _LINE_BYTES:
            return 11
        if line.startswith("$J="):
            return (yield from self._g_code(line[3:], True)) if self.state in ("Idle", "Jog") else 8
        if line.startswith("$"):
            return (yield from self._system(line[1:]))
        if line and self.state in ("Alarm", "Jog"):
            return 9
        return (yield from self._g_code(line, False))

    def _system(self, line: str) -> Status:
        if line == "$" and self.state != "Run":
            for number, value in self.settings.items():
                self._say(f"${number}={value:.{0 if isinstance(SETTINGS[number], int) else 3}f}")
        elif line == "X":
            if self.state == "Alarm":
                self.state = "Idle"
                self._say("[MSG:Caution: Unlocked]")
        elif self.state not in ("Idle", "Alarm"):
            return 8
        elif line == "H":
            return (yield from self._home()) if self.settings[22] else 5
        elif (found := re.fullmatch(r"(\d+)=(\d+\.?\d*)", line)) and int(found[1]) in self.settings:
            self.settings[int(found[1])] = float(found[2])
        else:
            return 3
        return 0

    def _g_code(self, line: str, is_jog: bool) -> Status:
        words = re.findall(r"([A-Z])([-+]?(?:\d+\.?\d*|\.\d+))", line)
        if "".join(map("".join, words)) != line:
            return 2 if line[0].isalpha() else 1
        codes = {float(value) for letter, value in words if letter == "G"}
        values = {letter: float(value) for letter, value in words if letter != "G"}
        if codes - {0, 1, 4, 20, 21, 53, 90, 91} or values.keys() - set("XYZFP"):
            return 20
        if is_jog and codes & {0, 1, 4}:
            return 16
        modes = set(self._modes)
        for group in ({0, 1}, {20, 21}, {90, 91}):
            modes = modes - group | {int(each) for each in codes & group} if codes & group else modes
        unit = 25.4 if 20 in modes else 1.0
        feed = unit * values["F"] if "F" in values else 0.0 if is_jog else self._feed
        if not feed and (is_jog or (1 in modes and values.keys() & set("XYZ"))):
            return 22
        if not is_jog:
            self._modes, self._feed = modes, feed
        if 4 in codes:
            if "P" not in values:
                return 28
            while self._planned:
                yield
            yield from self._delay(values["P"])
        start = self._target * (91 in modes and 53 not in codes)
        target = np.array(
            [start[at] + unit * values[name] if name in values else self._target[at] for at, name in enumerate("XYZ")]
        )
        if values.keys() & set("XYZ") and self.settings[20] and any((target > 0) | (target < -self._of_axes(130))):
            return 15 if is_jog else (yield from self._soft_limit())
        while len(self._planned) >= _PLANNER_BLOCKS:
            yield
        by_steps = np.rint(target * self._of_axes(100)) - np.rint(self._target * self._of_axes(100))
        self._target = target
        if self._plan(by_steps / self._of_axes(100), feed if is_jog or 1 in modes else np.inf) and self.state == "Idle":
            self.state = "Jog" if is_jog else "Run"
        return 0

    def _soft_limit(self) -> Status:
        self.state = "Hold" if self._planned else self.state
        while self.is_moving:
            yield
        self.reset()
        self._alarm = _SOFT_LIMIT
        yield
        return 0

    def _plan(self, by_mm: np.ndarray, feed: float) -> bool:
        """A move of under a step is dropped."""
        if not by_mm.any():
            return False
        shares = np.maximum(np.abs(by_mm) / np.linalg.norm(by_mm), 1e-12)
        speed = min(feed, *(self._of_axes(110) / shares)) / 60
        self._planned.append(Move(by_mm, speed, min(self._of_axes(120) / shares)))
        return True

    def _home(self) -> Status:
        self.state, is_low = "Home", np.array([int(self.settings[23]) >> axis & 1 for axis in range(3)])
        switches = -self._of_axes(130) * is_low
        rest = switches + self.settings[27] * (2 * is_low - 1)
        for axes in ((0, 0, 1), (1, 1, 0)):
            for place, rate in ((switches, 25), (rest, 25), (switches, 24), (rest, 25)):
                self._plan((place - self.mechanics.motors_mm) * axes, self.settings[rate])
                while self._planned:
                    yield
                yield from self._delay(self.settings[26] / 1e3)
        self._steps = np.rint(rest * self._of_axes(100))
        self._target, self.state = self._steps / self._of_axes(100), "Idle"
        return 0
