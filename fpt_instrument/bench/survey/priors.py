"""How far each part of the optics may be from its description, as independent parameters with Gaussian priors.

A parameter's unit is one standard deviation of something physical, such as a turn of the array or a drift of the
stage. It belongs to the bench, and is then shared by every site, or to one capture or one site.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...optics.description import Optics
from . import quantities as q
from .quantities import Quantities

_MOST_FRAMES = 300  # further LEDs have no parameters of their own, which bounds the size of the problem


@dataclass(frozen=True)
class Freedom:
    """Factors on the spreads below. Focus and tilt are always free."""

    bench: float = 1.0  # what a calibration measures
    frames: float = 1.0  # drift, vibration, flicker and stray light
    aperture: float = 1.0
    stop: float = 1.0  # on the way in
    stray: float = 1.0
    less_stray: float = 1.0  # a further factor, on a fall of all frames' stray light
    rings: float = 0.0  # the spread of the outer LEDs' log brightness against the inner ones', as a film changes it
    single_leds: bool = True
    aberration_terms: int = 11  # to fourth order


UNCALIBRATED = Freedom()
CALIBRATED = Freedom(bench=0.04, stray=0.4)
FOCUS_ONLY = Freedom(frames=0.0, single_leds=False, aberration_terms=2)


class Parameters:
    """`matrix` turns amounts of each parameter into the change of [site, colour, quantity]."""

    def __init__(self, optics: list[Optics], sites: int, freedom: Freedom) -> None:
        terms = max(freedom.aberration_terms, *(len(each.aberration_rad) for each in optics))
        self.quantities = Quantities(terms, len(optics[0].brightness))
        self._optics, self._sites, self._freedom = optics, sites, freedom
        self._leds = optics[0].illumination_na @ (1, 1j)
        self._single = np.argsort(np.abs(self._leds), kind="stable")[: _MOST_FRAMES // len(optics)]
        self._columns: list[tuple[np.ndarray, np.ndarray]] = []
        self._add_pupil()
        self._add_stop()
        self._add_array()
        self._add_light()
        self._add_motion()
        rows, values = (np.concatenate(each) for each in zip(*self._columns, strict=True))
        columns = np.repeat(np.arange(len(self._columns)), [len(each) for each, _ in self._columns])
        shape = sites * len(optics) * self.quantities.count, len(self._columns)
        self.matrix = sparse.csr_array((values, (rows, columns)), shape)

    def pulls(self, amounts: np.ndarray) -> np.ndarray:
        """Half the gradient of the priors' χ², which is their product with the amounts."""
        pulls, stray = amounts.copy(), amounts[self._stray]
        pulls[self._stray] = np.where(stray < 0, stray / self._freedom.less_stray**2, stray)
        return pulls

    def _add(
        self,
        index: np.ndarray | int,
        pattern: np.ndarray | float,
        common: float = 0.0,
        by_colour: float = 0.0,
        by_site: float = 0.0,
        by_both: float = 0.0,
    ) -> None:
        """One pattern of change, with its spread in common, between colours, between sites, and between both."""
        places = np.arange(self._sites * len(self._optics)).reshape(self._sites, -1)
        index, pattern = np.broadcast_arrays(np.atleast_1d(index), pattern)
        several = self._sites > 1
        for spread, groups in (
            (common, places.reshape(1, -1)),
            (by_colour, places.T),
            (by_site * several, places),
            (by_both * several, places.reshape(-1, 1)),
        ):
            for group in groups if spread else ():
                rows = group[:, None] * self.quantities.count + index
                self._columns.append((rows.ravel(), np.tile(spread * pattern, len(group))))

    def _add_turn(self, change: np.ndarray, leds: np.ndarray | slice = slice(None), **spreads: float) -> None:
        """`change` is that of the LEDs' directions, as x + iy."""
        index = np.r_[self.quantities.of_leds(q.LED_X)[leds], self.quantities.of_leds(q.LED_Y)[leds]]
        self._add(index, np.r_[change.real, change.imag], **spreads)

    def _add_pupil(self) -> None:
        first, bench = self._optics[0], self._freedom.bench
        aperture = min(bench, self._freedom.aperture)
        self._add(q.DEFOCUS, first.depth_of_field_um, common=1.0, by_colour=bench, by_site=0.3, by_both=0.02)
        self._add(q.APERTURE, first.objective_na, common=0.04 * aperture, by_colour=0.002 * aperture)
        self._add(q.APODISATION, 1.0, common=0.08 * bench, by_colour=0.01 * bench)
        self._add(q.LOG_FOCUS_VARIANCE, 1.0, common=bench, by_colour=0.2 * bench)
        # Dark-field LEDs see the whole pupil many times over, and can pin down far more of it.
        usual = 1.0 if first.has_dark_field else 0.25
        for term in range(self._freedom.aberration_terms):
            spread = usual * (2 if term < 2 else 1)
            self._add(q.FIRST_ABERRATION + term, spread, bench, by_colour=0.15 * bench, by_site=0.15 * (term < 6))

    def _add_stop(self) -> None:
        """On the way in. It is the same stop as on the way out, but for what the lenses before it add."""
        bench = min(self._freedom.bench, self._freedom.stop) * (self._optics[0].stop.leak < 1)
        self._add(q.LEAK_ODDS, 1.0, common=bench)
        self._add(q.STOP_GAP, self._optics[0].objective_na, common=0.001 * bench)
        self._add(q.LOG_STOP_BLUR, 1.0, common=0.7 * bench)

    def _add_array(self) -> None:
        bench, leds, na = self._freedom.bench, self._leds, self._optics[0].objective_na
        walk = 0.01 * (1 - self._optics[0].stop.leak)  # across the field. With no stop on the way in, it is a tilt
        for tilt, axis, direction in ((q.TILT_X, q.LED_X, 1), (q.TILT_Y, q.LED_Y, 1j)):
            self._add(np.r_[tilt, self.quantities.of_leds(axis)], na, common=0.1, by_site=0.02)
            self._add_turn(
                na * direction + 0 * leds, common=max(0.03 * bench, walk), by_colour=0.04 * bench, by_site=walk
            )
            # Packages that are turned by their azimuth put each colour's die outward, or along the ring.
            azimuth = np.exp(1j * np.angle(np.round(leds - leds.mean(), 2) + 0.0))
            self._add_turn(na * direction * azimuth, by_colour=0.008 * bench)
        self._add_turn(1j * leds, common=0.1 * bench)
        self._add_turn(leds, common=0.04 * bench, by_colour=0.001 * bench, by_site=0.001)
        self._add_turn(leds * (1 - np.abs(leds / np.abs(leds).max()) ** 2), common=0.04 * bench)
        self._add(q.LOG_RADIUS, 1.0, common=0.5 * bench, by_colour=0.05 * bench)
        for led in self._single if self._freedom.single_leds else ():
            for direction in (1, 1j):
                self._add_turn(np.array([na * direction]), led[None], common=0.005 * bench, by_colour=0.001 * bench)

    def _add_light(self) -> None:
        bench, frames, stray = self._freedom.bench, self._freedom.frames, self._freedom.stray
        brightness, background = (self.quantities.of_leds(each) for each in (q.LOG_BRIGHTNESS, q.BACKGROUND))
        self._add(brightness, 1.0, by_colour=0.2, by_both=0.05)
        first = len(self._columns)
        self._add(background, 1.0, common=0.08 * stray, by_colour=min(0.015, 0.04 * stray), by_site=0.001)
        self._stray = slice(first, len(self._columns))
        self._add(brightness, np.abs(self._leds / np.abs(self._leds).max()) ** 2 - 0.5, by_colour=self._freedom.rings)
        if self._optics[0].has_dark_field:  # such frames are exposed apart, and far LEDs shine less on the sample
            outward = np.abs(self._leds) / self._optics[0].objective_na
            for pattern in (np.clip(5 * (outward - 1), 0, 1), outward / outward.max()):
                self._add(brightness, pattern, by_colour=0.7 * bench)
        own_stray = 0.001 if self._optics[0].has_dark_field else 0.015
        for led in self._single:
            self._add(brightness[led], 1.0, by_colour=np.hypot(0.1 * bench, 0.02 * frames), by_both=0.01 * frames)
            self._add(background[led], own_stray, by_colour=frames * stray, by_both=0.05 * frames)

    def _add_motion(self) -> None:
        first, frames = self._optics[0], self._freedom.frames
        resolved_um, when = first.wavelength_um / first.objective_na, np.linspace(-0.5, 0.5, len(self._leds))
        for axis in (q.SHIFT_X, q.SHIFT_Y, q.SHIFT_Z):
            index = self.quantities.of_leds(axis)
            self._add(index, resolved_um * when, common=0.2 * frames)
            if axis == q.SHIFT_Z:
                continue
            self._add(index, resolved_um, by_colour=0.3 * self._freedom.bench, by_both=0.05)
            for led in self._single:
                self._add(index[led], resolved_um, by_colour=0.015 * frames)
