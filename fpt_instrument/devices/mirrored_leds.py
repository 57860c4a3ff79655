"""Real LEDs before a simulated camera, for trying a board with no camera at hand."""

from .interfaces import LedArray, LedFault


class MirroredLeds:
    def __init__(self, real: LedArray, simulated: LedArray) -> None:
        self._real, self._simulated, self.identity = real, simulated, real.identity

    def light(self, led: int, colour: int) -> None:
        self._real.light(led, colour)
        self._simulated.light(led, colour)

    def fault(self) -> LedFault | None:
        return self._real.fault()

    def off(self) -> None:
        self._simulated.off()
        self._real.off()

    def confirm(self) -> None:
        self._real.confirm()

    def pulse_trigger(self) -> None:
        self._real.pulse_trigger()

    def close(self) -> None:
        self._real.close()
