"""A frame that suits the sample: an exposure of its LED's own, a bracket, or an average."""

import math
from collections.abc import Iterator

import numpy as np

from ..devices import Frame
from ..errors import InputError
from ..numerics.exposures import merged
from ..profile import Profile
from .exposing import LONGEST_MS, Exposer
from .plan import Exposure

BRACKET_RATIO = 4
_LONGEST_BRACKET_MS = 60_000
_MOST_FACTOR, _LEAST_FACTOR = 64, 1 / 8  # of the colour's exposure; a mirror's dark field never gets brighter
_PEAK_SHARE, _GOOD_SHARES, _LINEAR_SHARE = 0.6, (0.3, 0.9), 0.9
_DARK_FIELD = 1.1  # of the objective's NA
_TRIES = 4


def frame_type(profile: Profile, raw: np.dtype) -> np.dtype:
    """A merged frame has fractions of a count."""
    return np.dtype(np.float32) if profile.camera.bracket * profile.camera.average > 1 else raw


class Meter:
    """Every frame that it gives has `dark` as its dark frame, whatever its exposure. That is `dark_ms` long."""

    def __init__(self, exposer: Exposer, dark: Frame, dark_ms: float) -> None:
        self._exposer, self._dark_frame, self._dark_ms = exposer, dark, dark_ms
        self._camera = exposer.profile.camera
        self._full = exposer.instrument.camera.saturation_level
        self._darks: dict[float, np.ndarray] = {}
        self._factors: dict[int, float] = {}  # by colour: the last LED's, as the first guess for the next

    def _is_metered(self, led: int, colour: int) -> bool:
        profile = self._exposer.profile
        if self._camera.metering != "auto":
            return self._camera.metering == "each-led"
        automatic = not (profile.colours[colour].exposure_ms or self._camera.exposure_ms or math.isnan(self._dark_ms))
        return automatic and math.hypot(*profile.leds.nominal_na[led]) > _DARK_FIELD * profile.optics.objective_na

    def take(self, exposure: Exposure) -> tuple[Frame, float]:
        """The frame, and the exposure that its counts stand for."""
        led, colour, exposure_ms = exposure
        assert led is not None
        metered, merging = self._is_metered(led, colour), self._camera.bracket * self._camera.average > 1
        if not (metered or merging):
            return self._exposer.take(exposure), exposure_ms
        if math.isnan(exposure_ms):
            raise InputError(
                "This camera's exposure cannot be set, so frames cannot be metered, bracketed or averaged. "
                'Set camera.metering = "each-colour", and leave out the bracket and the average.'
            )
        first, exposure_ms = self._metered(exposure) if metered else (self._exposer.take(exposure), exposure_ms)
        pixels = self._without_glow(first.decode(), exposure_ms)
        if merging:
            pixels = self._merged(pixels, exposure._replace(exposure_ms=exposure_ms))
        return Frame(first.frame_id, lambda: pixels), exposure_ms

    def _metered(self, exposure: Exposure) -> tuple[Frame, float]:
        """The first try that fills the range without clipping is kept, and a ring's LEDs are much alike."""
        base_ms, camera = exposure.exposure_ms, self._exposer.instrument.camera
        least_ms, most_ms = _LEAST_FACTOR * base_ms, max(min(_MOST_FACTOR * base_ms, LONGEST_MS), base_ms)
        wanted_ms, dark = base_ms * self._factors.get(exposure.colour, 1.0), self._dark(self._dark_ms)[::2, ::2]
        room = self._full - float(np.median(dark))
        for _ in range(_TRIES):
            exposure_ms = camera.set_exposure_ms(wanted_ms)
            frame = self._exposer.take(exposure._replace(exposure_ms=exposure_ms))
            share = float(np.percentile(frame.decode()[::2, ::2] - dark, 99.99)) / room
            change = 0.2 if share > 0.98 else _PEAK_SHARE / max(share, 1e-3)
            tried_ms, wanted_ms = wanted_ms, float(np.clip(wanted_ms * change, least_ms, most_ms))
            if _GOOD_SHARES[0] < share < _GOOD_SHARES[1] or wanted_ms == tried_ms:
                break
        self._factors[exposure.colour] = exposure_ms / base_ms
        return frame, exposure_ms

    def _merged(self, first: np.ndarray, exposure: Exposure) -> np.ndarray:
        camera = self._exposer.instrument.camera
        wanted = [exposure.exposure_ms * BRACKET_RATIO**step for step in range(self._camera.bracket)]
        times_ms = [camera.set_exposure_ms(min(each, _LONGEST_BRACKET_MS)) for each in wanted]
        times_ms = np.repeat(times_ms, self._camera.average).tolist()

        def frames() -> Iterator[np.ndarray]:
            yield first
            for each in times_ms[1:]:
                yield self._without_glow(self._exposer.pixels(exposure.led, exposure.colour, each), each)

        gains = [each / times_ms[0] for each in times_ms]
        return merged(frames(), gains, self._dark(self._dark_ms), _LINEAR_SHARE * self._full)

    def _dark(self, exposure_ms: float) -> np.ndarray:
        if exposure_ms not in self._darks:
            own = exposure_ms == self._dark_ms
            pixels = self._dark_frame.decode() if own else self._exposer.pixels(None, 0, exposure_ms)
            self._darks[exposure_ms] = pixels.astype(np.float32)
        return self._darks[exposure_ms]

    def _without_glow(self, pixels: np.ndarray, exposure_ms: float) -> np.ndarray:
        """Dark current and room light grow with the exposure. A second, longer dark frame measures them."""
        if exposure_ms < 1.5 * self._dark_ms:
            return pixels
        long_ms = min((each for each in self._darks if each >= exposure_ms), default=None)
        long_ms = long_ms or self._exposer.instrument.camera.set_exposure_ms(exposure_ms)
        share = np.float32((exposure_ms - self._dark_ms) / (long_ms - self._dark_ms))
        corrected = pixels - share * (self._dark(long_ms) - self._dark(self._dark_ms))
        corrected = np.where(pixels >= self._full, pixels, np.clip(np.rint(corrected), 0, self._full))
        return corrected.astype(pixels.dtype)
