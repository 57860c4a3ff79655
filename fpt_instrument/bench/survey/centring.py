"""Where an LED array lies whose description is off centre, from which of its frames are bright."""

import numpy as np

from ...optics.description import Optics
from ...optics.view import View

_DARK, _BRIGHT = 0.25, 0.6  # of the brightest frames' level
_RIM = 0.1  # of the NA: an LED this near the rim may be either
_STEPS = 41


def recentred(views: list[View], optics: list[Optics]) -> list[Optics]:
    """As they are, unless the bright frames are not those described, and moving the array explains them all."""
    means = np.array([view.mean_intensity for view in views])
    levels = (means / np.maximum(np.sort(means, axis=1)[:, -2:-1], 1e-30)).mean(axis=0)
    first = optics[0]
    outside = first.led_na > (1 + 3 * _RIM) * first.objective_na
    if not ((levels[first.bright_field] < _DARK).any() or (levels[outside] > 1.4 * _DARK).any()):
        return optics
    leds, best, reach = first.illumination_na @ (1, 1j) / first.objective_na, 0j, 2.0
    for _ in range(3):
        axis = np.linspace(-reach, reach, _STEPS)
        offsets = (best + axis + 1j * axis[:, None]).ravel()
        depth = 1 - np.abs(leds + offsets[:, None])
        lit = 0.5 + 0.5 * np.tanh(depth / max(reach / 8, _RIM / 2))
        best, reach = offsets[np.argmin(((lit - np.minimum(levels, 1)) ** 2).sum(axis=1))], reach / 8
    depth = 1 - np.abs(leds + best)
    if ((levels > _BRIGHT) & (depth < -_RIM)).any() or ((levels < _DARK) & (depth > _RIM)).any():
        return optics
    return [each.with_offset(first.objective_na * np.array([best.real, best.imag])) for each in optics]
