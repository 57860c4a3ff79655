"""What the runner needs of a camera, an LED array and a stage. Every wait in a driver has a timeout."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Literal, Protocol, Self

import numpy as np

from ..errors import DeviceError
from ..profile import Position, Roi

LedFault = Literal["open", "shorted"]
Waiting = Callable[[], None]  # called often during a wait, which it may end by raising


@dataclass(frozen=True)
class Frame:
    """`decode` gives the pixels. It is put off so that unpacking can overlap the next exposure."""

    frame_id: int
    decode: Callable[[], np.ndarray]


class Camera(Protocol):
    """It may also have `settings_as_read()`, a dictionary, and `missing_proofs()`, sentences. Captures keep both."""

    identity: str
    saturation_level: int
    sensor_size: tuple[int, int]  # width, height

    def set_roi(self, roi: Roi | None) -> Roi:
        """Returns the region in force. None is the whole sensor."""

    def set_exposure_ms(self, exposure_ms: float) -> float:
        """Returns the exposure in force, which is the nearest that the camera has; NaN if it cannot tell."""

    def grab(self, pulse: Callable[[], None]) -> Frame:
        """One frame that was exposed wholly after this call began, or a `TransientError`.

        A camera set to hardware trigger calls `pulse` to have the LED controller trigger it.
        """

    def close(self) -> None: ...


class LedArray(Protocol):
    identity: str

    def light(self, led: int, colour: int) -> None:
        """Light this LED alone. Returns once it is on."""

    def fault(self) -> LedFault | None:
        """What the driver chip reports of the lit LED, if anything. Asked from another thread during `grab`."""

    def off(self) -> None: ...

    def confirm(self) -> None:
        """Raise a `TransientError` unless the light has stayed as it was last set."""

    def pulse_trigger(self) -> None: ...

    def close(self) -> None: ...


class Stage(Protocol):
    """Positions are the controller's own, in mm. Limits, backlash and the order of axes are seen to above it.

    It may also have `faults()`, sentences for the doctor.
    """

    identity: str
    can_home: bool  # whether `home` finds the position by itself, or only takes the operator's word for it

    def position_mm(self) -> Position:
        """Where it stands, or a `PositionLostError` if a reset or an alarm has come since it was homed."""

    def move_to(self, target_mm: Position, speed_mm_s: float, waiting: Waiting) -> None:
        """Returns once it is there. Either z changes, or x and y do. `waiting` is to be called often meanwhile."""

    def home(self, waiting: Waiting) -> None:
        """z goes first, and away from the objective."""

    def stop(self) -> None:
        """At once. It is called whenever `move_to` or `home` raises."""

    def close(self) -> None: ...


@dataclass(frozen=True)
class Instrument:
    camera: Camera
    leds: LedArray
    stage: Stage | None = None  # if the same plug-in drives one

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def darken(self) -> None:
        """For clean-up, where a device that has gone must not hide the first error."""
        with suppress(DeviceError):
            self.leds.off()

    def close(self) -> None:
        self.darken()
        with ExitStack() as stack:
            stack.callback(self.camera.close)
            stack.callback(self.leds.close)
            if self.stage:
                self.stage.close()
