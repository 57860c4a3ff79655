"""The LED array behind our firmware."""

import threading
from contextlib import suppress

from ..errors import DeviceError, InputError, TransientError
from ..profile import Profile
from .interfaces import LedFault
from .serial_link import PROTOCOL_VERSION, find_controller
from .tlc5955 import MAX_CURRENTS_MA, Chain, control_settings, current_codes

_DARK = -1
_HEARTBEAT_S = 0.5  # the firmware goes dark after 2 s of silence
_FAULTS: dict[str, LedFault] = {"open": "open", "shorted": "shorted"}


class SerialLeds:
    def __init__(self, profile: Profile) -> None:
        self._chain, self._current_ma = Chain.of(profile), profile.leds.current_ma
        self._link = find_controller(profile.leds.port, profile.stage.port if profile.stage else None)
        self._lit, self._configured = _DARK, False
        self.port = self._link.port
        self.identity = f"fpt-leds protocol {PROTOCOL_VERSION} on {self.port}"
        try:
            limit = self._link.max_current_code
            if current_codes(self._current_ma)[0] > limit:
                raise InputError(
                    f"leds.current_ma is {self._current_ma:g}, above the firmware's limit of "
                    f"{MAX_CURRENTS_MA[limit]:g} mA."
                )
            measured = int(self._link.ask("PROBE"))
            if problem := self._chain.length_problem(measured):
                raise DeviceError(problem)
            self.reads_back = measured > 0
            self._configure()
        except BaseException:
            self._link.close()
            raise
        self._closed = threading.Event()
        threading.Thread(target=self._heartbeat, daemon=True).start()

    def _configure(self) -> None:
        self._link.ask(f"CHAIN {self._chain.chips}")
        self._link.ask(f"CONTROL {control_settings(self._current_ma):094X}")
        self._configured = True

    def _ask(self, command: str, repeatable: bool = True) -> str:
        try:
            return self._link.ask(command, repeatable)
        except DeviceError:
            self._configured = False  # it may have reset, and the chain must then be set up again
            raise

    def _heartbeat(self) -> None:
        while not self._closed.wait(_HEARTBEAT_S):
            if self._lit != _DARK and self._link.silent_s > _HEARTBEAT_S:
                with suppress(DeviceError):  # the next real command reports it
                    self._ask("STATE", repeatable=False)

    def light(self, led: int, colour: int) -> None:
        if not self._configured:
            self._configure()
        self._lit = self._chain.greyscale_bit(led, colour)
        self._ask(f"LIGHT {self._lit}")

    def fault(self) -> LedFault | None:
        return _FAULTS.get(self._ask("FAULTS")) if self.reads_back and self._lit != _DARK else None

    def off(self) -> None:
        self._lit = _DARK
        self._ask("OFF")

    def confirm(self) -> None:
        if int(self._ask("STATE").split()[1]) != self._lit:
            self._configured = False
            raise TransientError(
                "The LED went out during the exposure: the controller reset, or lost touch with this computer."
            )

    def pulse_trigger(self) -> None:
        self._ask("TRIGGER", repeatable=False)

    def close(self) -> None:
        self._closed.set()
        self._link.close()
