"""How strongly the frames of flat ground respond to a wave of phase."""

import numpy as np

from .description import Optics

_DIRECTIONS = np.exp(1j * np.pi * (np.arange(6) + 0.25) / 6)


def phase_response(optics: Optics, weights: np.ndarray, floor: float, frequency_per_um: np.ndarray) -> np.ndarray:
    """The weighted sum over LEDs of (amplitude change per radian)², averaged over the wave's direction.

    A wave shows where the pupil's rim cuts one of its two sidebands, and otherwise only through defocus.
    """
    leds = (optics.illumination_na @ (1, 1j))[:, None, None]
    sideband = optics.wavelength_um * frequency_per_um[:, None] * _DIRECTIONS
    mirror = optics.passed_share(np.abs(leds))
    ahead, behind = (np.minimum(optics.passed_share(np.abs(leds + each)), mirror) for each in (sideband, -sideband))
    blur = np.sin(np.pi * optics.wavelength_um * optics.defocus_um * frequency_per_um[:, None] ** 2) ** 2
    response = ((ahead - behind) ** 2 + 4 * ahead * behind * blur) / (4 * (mirror + floor))
    return (weights * optics.brightness) @ response.mean(axis=2)
