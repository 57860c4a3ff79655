"""One colour's optics as a vector, so that changes to it add."""

from dataclasses import dataclass, replace

import numpy as np

from ...optics.description import Optics
from ...optics.model import OpticsGradient
from ...optics.stop import Stop

DEFOCUS, APERTURE, LOG_RADIUS, APODISATION, LOG_FOCUS_VARIANCE = range(5)
LEAK_ODDS, STOP_GAP, LOG_STOP_BLUR, TILT_X, TILT_Y, FIRST_ABERRATION = range(5, 11)  # the first is a logarithm too
LED_X, LED_Y, LOG_BRIGHTNESS, BACKGROUND, SHIFT_X, SHIFT_Y, SHIFT_Z = range(7)
PER_LED = 7
_RADIUS_LIMITS_NA = (0.0005, 0.03)


@dataclass(frozen=True)
class Quantities:
    """The pupil's quantities come first, then each LED's."""

    aberration_terms: int
    leds: int

    @property
    def shared(self) -> int:
        return FIRST_ABERRATION + self.aberration_terms

    @property
    def count(self) -> int:
        return self.shared + PER_LED * self.leds

    def of_leds(self, quantity: int) -> np.ndarray:
        """The index of one quantity of every LED."""
        return self.shared + PER_LED * np.arange(self.leds) + quantity

    def changed(self, optics: Optics, change: np.ndarray) -> Optics:
        own, aberration = change[self.shared :].reshape(-1, PER_LED), change[FIRST_ABERRATION : self.shared]
        radius = optics.led_radius_na * np.exp(np.clip(change[LOG_RADIUS], -9, 9))
        (leak, gap, blur), (odds, softer) = optics.stop, np.exp(np.clip(change[[LEAK_ODDS, LOG_STOP_BLUR]], -9, 9))
        return replace(
            optics,
            focus_variance_um2=optics.focus_variance_um2 * float(np.exp(np.clip(change[LOG_FOCUS_VARIANCE], -9, 1))),
            stop=Stop(
                float(leak * odds / (1 - leak + leak * odds)), float(gap + change[STOP_GAP]), float(blur * softer)
            ),
            tilt_na=optics.tilt_na + change[[TILT_X, TILT_Y]],
            defocus_um=optics.defocus_um + float(change[DEFOCUS]),
            objective_na=optics.objective_na + float(change[APERTURE]),
            led_radius_na=float(np.clip(radius, *_RADIUS_LIMITS_NA)),
            apodisation=optics.apodisation + float(change[APODISATION]),
            aberration_rad=aberration
            + np.pad(optics.aberration_rad, (0, len(aberration) - len(optics.aberration_rad))),
            illumination_na=optics.illumination_na + own[:, [LED_X, LED_Y]],
            brightness=optics.brightness * np.exp(np.clip(own[:, LOG_BRIGHTNESS], -3, 3)),
            background=optics.background + own[:, BACKGROUND],
            motion_um=optics.motion_um + own[:, SHIFT_X:],
        )

    def change_between(self, before: Optics, after: Optics) -> np.ndarray:
        own = [
            after.illumination_na - before.illumination_na,
            np.log(after.brightness / before.brightness),
            after.background - before.background,
            after.motion_um - before.motion_um,
        ]
        return np.r_[
            after.defocus_um - before.defocus_um,
            after.objective_na - before.objective_na,
            np.log(after.led_radius_na / before.led_radius_na),
            after.apodisation - before.apodisation,
            np.log((after.focus_variance_um2 + 1e-12) / (before.focus_variance_um2 + 1e-12)),
            _log_odds(after.stop.leak) - _log_odds(before.stop.leak),
            after.stop.gap_na - before.stop.gap_na,
            np.log(after.stop.blur_na / before.stop.blur_na),
            after.tilt_na - before.tilt_na,
            after.aberration_rad - before.aberration_rad,
            np.column_stack(own).ravel(),
        ]

    def slopes(self, optics: Optics, by: OpticsGradient) -> np.ndarray:
        radius = optics.led_radius_na
        by_log_radius = by.led_radius_na * radius * (_RADIUS_LIMITS_NA[0] < radius < _RADIUS_LIMITS_NA[1])
        own = np.column_stack([by.illumination_na, by.log_brightness, by.background, by.motion_um])
        (leak, _, blur), by_log_variance = optics.stop, by.focus_variance_um2 * optics.focus_variance_um2
        pupil = by.defocus_um, by.objective_na, by_log_radius, by.apodisation, by_log_variance
        return np.r_[pupil, by.stop * (leak * (1 - leak), 1, blur), by.tilt_na, by.aberration_rad, own.ravel()]

    def probes(self, optics: Optics, floor: float) -> np.ndarray:
        """A small step in each of the pupil's quantities, then in each kind of an LED's."""
        focus, direction = 0.02 * optics.depth_of_field_um, optics.led_radius_na / 3
        shift = 0.01 * optics.wavelength_um / optics.objective_na
        aberration = np.full(self.aberration_terms, 0.05)
        pupil, stop = (focus, direction, 0.2, 0.02, 0.2), (0.5, direction, 0.3, direction, direction)
        return np.r_[pupil, stop, aberration, direction, direction, 0.02, floor / 10, shift, shift, focus]


def _log_odds(share: float) -> float:
    return float(np.log((share + 1e-12) / (1 - share + 1e-12)))
