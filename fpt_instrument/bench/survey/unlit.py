"""Which LEDs give no light, although those around them do."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ...optics.description import Optics
from ...optics.view import View

_NEIGHBOURS = 4
_DIM, _PLAIN = 0.45, 0.25  # as shares of the neighbours' level, which may include a black level, and of their contrast
_NOISE = 0.05  # of the bright-field level


def with_dead_leds(view: View, optics: Optics) -> Optics:
    """The stop and a tilt darken whole arcs of a ring, and a grating opposite LEDs. Neither is taken for this."""
    leds, na = optics.illumination_na @ (1, 1j), optics.objective_na
    smooth = ndimage.uniform_filter(view.frames[:, :256:2, :256:2], (1, 5, 5)) / view.level
    levels, contrasts = view.mean_intensity, np.ptp(np.percentile(smooth, (1, 99), axis=(1, 2)), axis=0)
    dead = np.zeros(len(leds), bool)
    for led in np.flatnonzero(optics.led_na < 1.05 * na):
        alike = optics.bright_field if optics.bright_field[led] else optics.led_na > optics.led_na[led] - 0.03 * na
        others = np.setdiff1d(np.flatnonzero(alike), led)
        near = others[np.argsort(np.abs(leds[others] - leds[led]))[:_NEIGHBOURS]]
        if len(near) and (level := np.median(levels[near])) > _DIM:
            dead[led] = levels[led] < _DIM * level and contrasts[led] < _PLAIN * np.median(contrasts[near]) + _NOISE
    opposite = optics.opposite_leds
    return replace(optics, unlit=dead & (~dead[opposite] | (opposite == np.arange(len(leds)))))
