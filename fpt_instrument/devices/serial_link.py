"""Checked commands to the LED controller over a serial port."""

import binascii
import errno
import threading
import time

import serial
from serial.tools import list_ports

from ..errors import DeviceError, TransientError

PROTOCOL_VERSION = 1
_BAUD = 500_000  # a 16 MHz clock divides down to it exactly
_REPLY_S, _BOOT_S, _TRIES = 1.5, 6.0, 3
# Arduino (two), Teensy, and the CH340 of Mega clones. Other devices are not written to uninvited.
_BOARD_VENDORS = {0x2341, 0x2A03, 0x16C0, 0x1A86}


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
            raise DeviceError(_why_closed(port, error)) from error
        try:
            self.max_current_code = self._greet()
        except BaseException:
            self.close()
            raise

    @property
    def silent_s(self) -> float:
        return time.monotonic() - self._last_sent

    def _greet(self) -> int:
        """Opening the port resets a Mega, which is then deaf for a second or two."""
        deadline = time.monotonic() + _BOOT_S
        while time.monotonic() < deadline:
            words = (self._exchange("HELLO", 0.3) or "").split()
            if words[:2] == ["OK", "fpt-leds"]:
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
        for _ in range(_TRIES if repeatable else 1):
            reply = self._exchange(command, _REPLY_S)
            if reply == "ERR unconfigured":
                raise TransientError("The LED controller has reset.")
            if reply is not None and not reply.startswith("OK"):
                raise DeviceError(
                    f"The LED controller refused {command.split()[0]}: {reply}. Check the profile's [leds]."
                )
            if reply is not None:
                return reply[2:].strip()
        raise TransientError(f"The LED controller on {self.port} gave no readable answer.")

    def _exchange(self, command: str, wait_s: float) -> str | None:
        with self._lock:
            self._sequence, self._last_sent = (self._sequence + 1) % 10_000, time.monotonic()
            tag, deadline, unended = f"@{self._sequence} ", time.monotonic() + wait_s, b""
            try:
                self._serial.read(self._serial.in_waiting)
                self._serial.write(b"\n" + _signed(tag + command) + b"\n")
                while time.monotonic() < deadline:
                    *lines, unended = (unended + self._serial.read(self._serial.in_waiting or 1)).split(b"\n")
                    for line in lines:
                        text = line.strip().rpartition(b"*")[0].decode("ascii", "replace")
                        if _signed(text) != line.strip():
                            return None
                        if text.startswith(tag):
                            return text.removeprefix(tag)
            except OSError as error:
                raise DeviceError(
                    f"The LED controller on {self.port} has gone ({error}). Check its USB cable."
                ) from error
            return None

    def close(self) -> None:
        with self._lock:
            self._serial.close()


def find_controller(port: str | None) -> SerialLink:
    """At `port`, or else on the first Arduino or Teensy that answers."""
    ports = [port] if port else sorted(each.device for each in list_ports.comports() if each.vid in _BOARD_VENDORS)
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


def _why_closed(port: str, error: Exception) -> str:
    code = getattr(error, "errno", None)
    # Windows reports a port that is in use as a PermissionError inside the message.
    if code in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in str(error):
        return f"The port {port} is held by another program. Close it there (a serial monitor, or `fpt serve`)."
    if code == errno.EACCES:
        return f"There is no permission to open {port}. On Linux, join the `dialout` group and log in again."
    return f"The port {port} cannot be opened ({error}). Check the USB cable, and leds.port in the profile."
