"""Taking one frame under one LED, and finding how long to expose."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from ..devices import Frame, Instrument
from ..errors import DeviceError, TransientError
from ..profile import Profile
from .plan import Exposure

ATTEMPTS = 4
# Edges ring to more than 3.4 times a flat mirror's level, so the level is set well under a third.
_LEVEL_SHARE, _PEAK_SHARE = 0.22, 0.75
_FIRST_GUESS_MS, LONGEST_MS = 20.0, 5000.0


class NoLightError(DeviceError):
    """The LED may be sound, and nothing lie under the objective."""


class Exposer:
    """Retries what was only lost, and counts how often."""

    def __init__(self, instrument: Instrument, profile: Profile) -> None:
        self.instrument, self.profile, self.retries = instrument, profile, 0
        self.flagged_shorted: set[tuple[int | None, int]] = set()  # LED and colour

    def name(self, exposure: Exposure) -> str:
        if exposure.led is None:
            return "the dark frame"
        return f"LED {exposure.led} at {self.profile.colours[exposure.colour].wavelength_nm:g} nm"

    def take(self, exposure: Exposure) -> Frame:
        camera, leds = self.instrument.camera, self.instrument.leds
        for _ in range(ATTEMPTS):
            try:
                camera.set_exposure_ms(exposure.exposure_ms)
                if exposure.led is None:
                    leds.off()
                else:
                    leds.light(exposure.led, exposure.colour)
                with ThreadPoolExecutor(1) as pool:  # the exposure hides the time that the chips take to answer
                    asking = pool.submit(leds.fault)
                    frame = camera.grab(leds.pulse_trigger)
                fault = asking.result()
                leds.confirm()
                if fault == "open":
                    raise DeviceError(
                        f"The driver chip reports {self.name(exposure)} as open. Mend it, and run `fpt doctor`."
                    )
                if fault == "shorted":
                    self.flagged_shorted.add((exposure.led, exposure.colour))
                return frame
            except TransientError as error:
                self.retries += 1
                last = error
        raise DeviceError(f"{ATTEMPTS} tries at {self.name(exposure)} failed. {last} Run `fpt doctor`.")

    def pixels(self, led: int | None, colour: int, exposure_ms: float) -> np.ndarray:
        return self.take(Exposure(led, colour, exposure_ms)).decode()

    @property
    def centre_led(self) -> int:
        return int(np.argmin(np.hypot(*self.profile.leds.nominal_na.T)))

    def exposures_ms(self) -> tuple[float, ...]:
        return tuple(map(self.exposure_ms, range(len(self.profile.colours))))

    def exposure_ms(self, colour: int) -> float:
        """The colour's own from the profile, else the camera's, else found from the sample. NaN if unknown."""
        given = self.profile.colours[colour].exposure_ms or self.profile.camera.exposure_ms
        return self.instrument.camera.set_exposure_ms(given or self._find_exposure_ms(colour))

    def _find_exposure_ms(self, colour: int) -> float:
        camera, exposure_ms = self.instrument.camera, _FIRST_GUESS_MS
        if math.isnan(camera.set_exposure_ms(exposure_ms)):
            return math.nan
        black = float(np.median(self.pixels(None, colour, exposure_ms)[::4, ::4]))
        room = camera.saturation_level - black
        for _ in range(8):
            exposure_ms = camera.set_exposure_ms(exposure_ms)
            rows = self.pixels(self.centre_led, colour, exposure_ms)[::2]
            # The lesser of two neighbours, so that a hot pixel is not taken for the picture's peak.
            level, peak = np.percentile(np.minimum(rows[:, :-1:2], rows[:, 1::2]), (80, 99.99)) - black
            change = (
                0.2
                if peak >= 0.98 * room
                else min(_LEVEL_SHARE * room / max(level, 0.1), _PEAK_SHARE * room / max(peak, 0.1), 30)
            )
            if 0.5 < change < 3 or exposure_ms >= LONGEST_MS:
                break
            exposure_ms = min(exposure_ms * change, LONGEST_MS)
        if level < 0.01 * room:
            name = self.name(Exposure(self.centre_led, colour, exposure_ms))
            raise NoLightError(
                f"The camera sees no light from {name}, even in {exposure_ms:g} ms. "
                "Check the sample and the light path, or run `fpt doctor`."
            )
        return min(exposure_ms * change, LONGEST_MS)
