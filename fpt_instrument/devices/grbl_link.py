"""Lines to and from a GRBL 1.1 controller, and what it says unasked."""

import logging
import re
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

import serial

from ..errors import DeviceError, PositionLostError
from ..profile import Position
from .guarded_stage import patient
from .interfaces import Waiting
from .serial_link import why_closed

RESET, CANCEL_JOG = b"\x18", b"\x85"
_BAUD, _BOOT_S, _ALARM_S, _REPLY_S = 115_200, 3.0, 1.5, 5.0
_ASKING_S = 0.2  # GRBL wants its status asked for no more than five times a second
_BANNER = re.compile(r"Grbl (\d+)\.(\d+)\S*")
_STATUS = re.compile(r"<(\w+)[^|]*\|MPos:(-?[\d.]+),(-?[\d.]+),(-?[\d.]+)[,|>]")
_ALARMS = {
    "1": "a limit switch was hit",
    "2": "a move would have passed its own limits",
    "3": "it was reset while moving",
    "6": "it was reset while homing",
    "7": "its door opened while homing",
    "8": "a limit switch stayed closed while homing",
    "9": "a limit switch was not found while homing",
}
_log = logging.getLogger(__name__)


class GrblLink:
    """`lost` says why the position is not known. Every alarm and every reset sets it, whenever it is heard."""

    def __init__(self, port: str) -> None:
        self.port, self.lost = port, "opening its port resets it"
        self._heard, self._unended, self._asked = deque[str](), b"", 0.0
        try:
            self._serial = serial.Serial(port, _BAUD, timeout=0.02, write_timeout=1, exclusive=True)
        except (OSError, ValueError) as error:
            raise DeviceError(why_closed(port, error, "stage.port")) from error
        try:
            self.version = self._banner(_BOOT_S) or self.reset()  # a board with USB of its own does not reset by itself
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._serial.close()

    @contextmanager
    def _talking(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.lost = "it was unplugged"
            raise DeviceError(f"The stage's controller on {self.port} has gone ({error}). Check its cable.") from error

    def send(self, data: bytes) -> None:
        _log.debug("sent %r", data)
        with self._talking():
            self._serial.write(data)

    def _listen(self, blocking: bool) -> None:
        with self._talking():
            data = self._serial.read(self._serial.in_waiting or int(blocking))
        *lines, self._unended = (self._unended + data).split(b"\n")
        for line in filter(None, (each.strip().decode("ascii", "replace") for each in lines)):
            _log.debug("received %r", line)
            self._heard.append(line)

    def _lines(self, wait_s: float, waiting: Waiting) -> Iterator[str]:
        deadline = time.monotonic() + wait_s
        while True:
            is_last = time.monotonic() >= deadline
            self._listen(blocking=not (is_last or self._heard))
            while self._heard:
                yield self._heard.popleft()
            if is_last:
                return
            waiting()

    def _banner(self, wait_s: float) -> str:
        found = next(filter(None, map(_BANNER.search, self._lines(wait_s, patient))), None)
        if found and (int(found[1]), int(found[2])) < (1, 1):
            raise DeviceError(f"The controller on {self.port} runs {found[0]}, which cannot jog. Flash GRBL 1.1.")
        return found[0] if found else ""

    def reset(self) -> str:
        """It stops any motion, and ends the silence that follows a limit's alarm. Returns its version."""
        self.lost = self.lost or "it was reset"
        self._listen(blocking=False)
        self._heard.clear()
        for wait_s in (_ALARM_S, _BOOT_S):  # GRBL forgets a reset that comes just after such an alarm
            self.send(RESET)
            if version := self._banner(wait_s):
                return version
        raise DeviceError(f"Nothing on {self.port} answers as GRBL. Check stage.port, and the controller's power.")

    def _watched(self, wait_s: float, waiting: Waiting) -> Iterator[str]:
        for line in self._lines(wait_s, waiting):
            if line.startswith("ALARM:"):
                self.lose(f"{_ALARMS.get(line[6:], 'it raised an alarm')} ({line})")
            if _BANNER.search(line):
                self.lose("its controller was reset")
            yield line

    def lose(self, cause: str) -> None:
        self.lost = cause
        self.require_position()

    def require_position(self) -> None:
        if self.lost:
            raise PositionLostError(f"The stage's position is not known: {self.lost}. It must be homed.")

    def idle(self, seconds: float, waiting: Waiting) -> None:
        for _ in self._watched(seconds, waiting):
            pass

    def ask(self, command: str, wait_s: float = _REPLY_S, waiting: Waiting = patient) -> list[str]:
        """The lines before its `ok`, which for a move means only that it is queued."""
        self.idle(0, patient)
        self.send(f"{command}\n".encode())
        said = list[str]()
        for line in self._watched(wait_s, waiting):
            if line == "ok":
                return said
            if line in ("error:8", "error:9"):
                self.lose("its controller is locked, or busy with a move that nobody asked for")
            if line == "error:15":
                raise DeviceError("The stage's controller refused a move beyond its own limits, $130 to $132.")
            if line.startswith("error:"):
                raise DeviceError(f"The stage's controller refused `{command}` with {line}. Run `fpt doctor`.")
            said.append(line)
        raise self._silence()

    def status(self, waiting: Waiting) -> tuple[str, Position]:
        self.idle(self._asked + _ASKING_S - time.monotonic(), waiting)
        self._asked = time.monotonic()
        self.send(b"?")
        for line in self._watched(_REPLY_S, waiting):
            if found := _STATUS.match(line):
                return found[1], (float(found[2]), float(found[3]), float(found[4]))
        raise self._silence()

    def _silence(self) -> DeviceError:
        self.lost = "its controller fell silent"
        return DeviceError(f"The stage's controller on {self.port} has fallen silent. Check its hold button and cable.")
