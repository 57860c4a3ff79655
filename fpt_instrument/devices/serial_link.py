"""Checked commands to the LED controller over a serial port."""

import binascii
import errno
import logging
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import serial
from serial.tools import list_ports

from ..errors import DeviceError, TransientError
from .usb_host import udev_advice

PROTOCOL_VERSION = 1
_BAUD = 500_000  # a 16 MHz clock divides down to it exactly
_REPLY_S, _TRIES = 1.5, 3
# A Mega's bootloader starts the sketch after a second. Any byte holds it up, until five seconds of silence.
_BOOT_S, _HELD_BOOT_S = 4.0, 12.0
_BANNER, _GARBLED = b"READY fpt-leds", "garbled"
_TEENSY = 0x16C0
# Arduino (two), Teensy, and the CH340 of Mega clones. Other devices are not written to uninvited.
_BOARD_VENDORS = {0x2341, 0x2A03, _TEENSY, 0x1A86}
_log = logging.getLogger(__name__)


def _signed(text: str) -> bytes:
    return f"{text}*{binascii.crc_hqx(text.encode(), 0xFFFF):04X}".encode()


class SerialLink:
    """Safe to share between threads."""

    def __init__(self, port: str) -> None:
        self.port, self._lock, self._sequence = port, threading.Lock(), 0
        self._last_sent = time.monotonic()
        try:
            self._serial = serial.Serial(port, _BAUD, timeout=0.05, write_timeout=1, exclusive=True)
        except (OSError, ValueError) as error:
            raise DeviceError(why_closed(port, error, "leds.port")) from error
        try:
            self.max_current_code = self._greet()
        except BaseException:
            self.close()
            raise

    @property
    def silent_s(self) -> float:
        return time.monotonic() - self._last_sent

    def _greet(self) -> int:
        """Opening the port resets a Mega, and must be followed by silence. A Teensy just carries on."""
        if not any(each.device == self.port and each.vid == _TEENSY for each in list_ports.comports()):
            self._await_banner(_BOOT_S)
        for _ in range(_TRIES):
            reply = self._exchange("HELLO")
            if reply is None and not self._await_banner(_HELD_BOOT_S):
                break
            if (words := (reply or "").split())[:2] == ["OK", "fpt-leds"]:
                if int(words[2]) != PROTOCOL_VERSION:
                    raise DeviceError(
                        f"The firmware on {self.port} speaks protocol {words[2]}, not {PROTOCOL_VERSION}. "
                        "Flash the sketch in firmware/."
                    )
                return int(words[3])
        raise DeviceError(
            f"Nothing on {self.port} answers as the LED controller. Check the port, and flash the sketch in firmware/."
        )

    def ask(self, command: str, repeatable: bool = True) -> str:
        """The words after OK."""
        silences = 0
        for _ in range(_TRIES if repeatable else 1):
            with self._lock:  # no other thread may speak to a board that could be in its bootloader
                reply = self._exchange(command)
                rebooted = reply is None and self._await_banner(_HELD_BOOT_S)
            if rebooted or reply == "ERR unconfigured":
                raise TransientError("The LED controller has reset.")
            if (silences := silences + (reply is None)) > 1:
                raise DeviceError(f"The LED controller on {self.port} has fallen silent. Plug it in again.")
            if reply is None or reply == _GARBLED:
                continue
            if not reply.startswith("OK"):
                raise DeviceError(
                    f"The LED controller refused {command.split()[0]}: {reply}. Check the profile's [leds]."
                )
            return reply[2:].strip()
        raise TransientError(f"The LED controller on {self.port} gave no readable answer.")

    @contextmanager
    def _talking(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise DeviceError(f"The LED controller on {self.port} has gone ({error}). Check its USB cable.") from error

    def _lines(self, wait_s: float) -> Iterator[bytes]:
        deadline, unended = time.monotonic() + wait_s, b""
        while time.monotonic() < deadline:
            *lines, unended = (unended + self._serial.read(self._serial.in_waiting or 1)).split(b"\n")
            for line in lines:
                _log.debug("received %r", line.strip())
                yield line.strip()
        _log.debug("no more within %g s, after %r", wait_s, unended)

    def _await_banner(self, wait_s: float) -> bool:
        with self._talking():
            return any(line.endswith(_BANNER) for line in self._lines(wait_s))

    def _exchange(self, command: str) -> str | None:
        """None for silence."""
        self._sequence, self._last_sent = (self._sequence + 1) % 10_000, time.monotonic()
        tag = f"@{self._sequence} "
        with self._talking():
            self._serial.read(self._serial.in_waiting)
            self._serial.write(b"\n" + _signed(tag + command) + b"\n")
            _log.debug("sent %s%s", tag, command)
            for line in self._lines(_REPLY_S):
                text = line.rpartition(b"*")[0].decode("ascii", "replace")
                if _signed(text) != line:
                    return _GARBLED
                if text.startswith(tag):
                    return text.removeprefix(tag)
        return None

    def close(self) -> None:
        with self._lock:
            self._serial.close()


def find_controller(port: str | None, stage_port: str | None = None) -> SerialLink:
    """At `port`, or else on the first Arduino or Teensy that answers. Opening the stage's would reset it."""
    taken = stage_port and os.path.normcase(os.path.realpath(stage_port))
    boards = (each.device for each in list_ports.comports() if each.vid in _BOARD_VENDORS)
    ports = [port] if port else sorted(each for each in boards if os.path.normcase(os.path.realpath(each)) != taken)
    problems = []
    for each in ports:
        try:
            return SerialLink(each)
        except DeviceError as error:
            problems.append(str(error))
    raise DeviceError(
        " ".join(problems)
        or "No Arduino or Teensy is plugged in. Check its USB cable, or set leds.port in the profile."
    )


def why_closed(port: str, error: Exception, key: str) -> str:
    code = getattr(error, "errno", None)
    # Windows reports a port that is in use as a PermissionError inside the message.
    if code in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in str(error):
        return f"The port {port} is held by another program. Close it there (a serial monitor, or `fpt serve`)."
    if code == errno.EACCES:
        return f"There is no permission to open {port}. {udev_advice()} Or join the `dialout` group, and log in again."
    return f"The port {port} cannot be opened ({error}). Check the USB cable, and {key} in the profile."
