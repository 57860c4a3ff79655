"""The model of GRBL behind a pseudo-terminal, and the stage that it drives."""

import time
from pathlib import Path
from typing import Literal, get_args

import numpy as np

from fpt_instrument.profile import Position, StageSection

from .grbl import Grbl
from .mechanics import Mechanics
from .serial_board import SerialBoard

StageFault = Literal["stage reset", "stage power cut", "stage alarm", "stage hold", "stage garbled", "stage unplugged"]
STAGE_FAULTS = get_args(StageFault)

_MIDDLE_MM, _BACKLASH_MM = (-100.0, -100.0, -10.0), (0.012, 0.012, 0.003)
_SLICE_S, _ABSENT_S = 0.004, 0.03


def stage_reaching(port: Path) -> StageSection:
    """z homes away from the objective, and the limits take in the place where homing ends."""
    return StageSection(
        driver="grbl",
        port=str(port),
        x_mm=(-99.6, 99.6),
        y_mm=(-99.6, 99.6),
        z_mm=(-9.6, 0.5),
        zero_mm=_MIDDLE_MM,
        reverse=["z"],
        focus_mm=0.0,
        speed_mm_s=100.0,
        z_speed_mm_s=20.0,
    )


class StageBoard(SerialBoard):
    """An Uno. A move goes on after the port has been closed."""

    def __init__(self, port: Path, settings: dict[int, float] | None = None) -> None:
        self.mechanics = Mechanics(_MIDDLE_MM, _BACKLASH_MM)
        self.grbl = Grbl(self.mechanics, settings or {})
        self.reach_mm = np.array([self.position_mm] * 2)  # the least and the most, but for homing's visit to a switch
        self._garbling = False
        super().__init__(port)

    @property
    def position_mm(self) -> Position:
        """Where the table truly is, as the profile counts."""
        x, y, z = (self.mechanics.table_mm - _MIDDLE_MM).tolist()
        return x, y, -z

    def reset(self) -> None:
        self.grbl.power_up()
        self.grbl.sent.clear()

    def strike(self, fault: StageFault) -> None:
        """A garbled line loses the first digit of its first coordinate."""
        with self._lock:
            self._garbling |= fault == "stage garbled"
            {
                "stage reset": self.grbl.reset,
                "stage power cut": self.grbl.power_up,
                "stage alarm": self.grbl.trip_switch,
                "stage hold": lambda: self.grbl.receive(b"!"),
                "stage unplugged": self.unplug,
            }.get(fault, lambda: None)()

    def _run(self) -> None:
        """Its clock keeps up with the wall's, unless this process is held up for long."""
        done = time.monotonic()
        while not self._stopped.wait(_SLICE_S if self._host_present else _ABSENT_S):
            done = max(done, time.monotonic() - 0.25)
            with self._lock:
                while done < time.monotonic():
                    done += _SLICE_S
                    is_travelling = self.grbl.state in ("Run", "Jog", "Hold")
                    self.grbl.advance(_SLICE_S)
                    if is_travelling:
                        self.reach_mm = np.sort([*self.reach_mm, self.position_mm], axis=0)[::2]
                if self._terminal >= 0:
                    self._exchange_with_host()

    def _hear(self, data: bytes) -> None:
        if self._garbling and data.startswith(b"$J="):
            self._garbling, at = False, data.index(b"-") + 1
            data = data[:at] + data[at + 1 :]
        self.grbl.receive(data)

    def _said(self) -> bytes:
        said, self.grbl.sent = self.grbl.sent, bytearray()
        return bytes(said)
