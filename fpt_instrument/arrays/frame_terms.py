"""What both forms of `Frames` are given. Lengths are in Fourier pixels, and all these arrays are the host's."""

from typing import NamedTuple

import numpy as np


class Pupils(NamedTuple):
    """Each LED's view of the pupil. `pupil_equations` says what `leds` and `shape` hold."""

    corners: np.ndarray  # [led, (kx, ky)]: where its window starts in the object's spectrum
    leds: np.ndarray  # [led, 9]
    shape: np.ndarray  # [5]
    phase: np.ndarray  # [band + 3, band + 3]: the pupil's own, sampled from −band / 2 − 1 on


class Leaning(NamedTuple):
    """How each direction's spectrum is interpolated between three nodes, which lie at −1, 0 and 1."""

    first_node: np.ndarray  # [led]
    place: np.ndarray  # [led, (x, y), k]: the two add up to where a frequency lies


class Lighting(NamedTuple):
    """Arrays over LEDs, but for the last two."""

    gain: np.ndarray
    floor: np.ndarray  # added to the predicted intensity
    weight: np.ndarray  # an LED with none is left out
    mean_share: float  # how much the mean error of each block of samples counts
    single_mode: bool  # whether the second modes are left out
