"""Whether each LED shone, by what the camera saw. The driver chip's flag for a short is only a suspicion."""

import math

import numpy as np

from ..profile import Profile

_INSIDE = 0.8  # of the NA: such an LED lights any reflecting sample
_LEAST_COUNTS = 0.25


class LightWatch:
    def __init__(self, profile: Profile) -> None:
        self._inside = np.hypot(*profile.leds.nominal_na.T) < _INSIDE * profile.optics.objective_na
        self._brightest = np.zeros(len(profile.colours))
        self._flag_overruled = np.zeros(len(profile.colours), bool)
        self.unproven: list[tuple[int, int]] = []  # LED and colour: flagged, and too far out to be seen

    def problem(self, led: int, colour: int, counts: float, exposure_ms: float, shorted: bool) -> str | None:
        """`counts` is the frame's mean above dark. With 3.3 V logic, the chip can flag a healthy red LED."""
        rate = counts / (1.0 if math.isnan(exposure_ms) else exposure_ms)
        seen = counts > _LEAST_COUNTS and rate > (0.1 if self._inside[led] else 0.001) * self._brightest[colour]
        self._brightest[colour] = max(self._brightest[colour], rate)
        if seen:
            self._flag_overruled[colour] |= shorted
            return None
        if shorted and (self._inside[led] or not self._flag_overruled[colour]):
            return "gives no light, and its driver chip reports it as shorted"
        self.unproven += [(led, colour)] * shorted
        return "gives no light" if self._inside[led] else None
