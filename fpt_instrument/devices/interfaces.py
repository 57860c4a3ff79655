"""What the runner needs of a camera and of an LED array. Every wait in a driver has a timeout."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, Protocol, Self

import numpy as np

from ..errors import DeviceError
from ..profile import Roi

LedFault = Literal["open", "shorted"]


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


@dataclass(frozen=True)
class Instrument:
    camera: Camera
    leds: LedArray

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
        try:
            self.leds.close()
        finally:
            self.camera.close()
