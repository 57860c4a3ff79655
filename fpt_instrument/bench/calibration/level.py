"""What is level, where the frames have not told a target's tilt from the array's offset."""

from dataclasses import replace

import numpy as np

from ...optics.description import Optics

_UNNOTICED = 0.1  # of an LED's light: what its brightness could as well account for
_TILT_ERROR_NA = 0.0025  # of a fit that has only the stop to go by


def least_tilted(optics: list[Optics]) -> list[Optics]:
    """The target is taken to be level, and its tilt to be the array's, as far as the stop then admits the same light.

    Any further, LEDs that have been seen to shine would be held to be put out.
    """
    is_within_error = np.hypot(*optics[0].tilt_na) < _TILT_ERROR_NA
    for share in np.linspace(0, 1, 20, endpoint=False):
        level = [replace(each, tilt_na=share * each.tilt_na) for each in optics]
        changes = [new.dies.admitted - each.dies.admitted for new, each in zip(level, optics, strict=True)]
        if is_within_error or np.abs(changes).max() < _UNNOTICED:
            return level
    return optics
