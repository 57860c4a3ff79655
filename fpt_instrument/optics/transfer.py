"""How strongly the frames of flat ground respond to a wave of phase."""

import numpy as np

from .model import BLOCK_SAMPLES, FrameModel

_DIRECTIONS = np.exp(1j * np.pi * (np.arange(6) + 0.25) / 6)


def phase_response(model: FrameModel, waves: np.ndarray, edges: float = 0.0) -> np.ndarray:
    """Half the loss's curvature in a radian of phase that has so many `waves` across the square, in any direction.

    A wave shows where the pupil's edge cuts one of its two sidebands, and otherwise only through defocus.
    Beside a step every LED sees the short ones: `edges` is how much of that to allow for.
    """
    optics, patch, tabled = model.optics, model.patch, np.geomspace(0.25, max(float(waves.max()), 1), 48)
    frequency = tabled[:, None] / patch.side_um
    leds, sideband = (optics.illumination_na @ (1, 1j))[:, None, None], optics.wavelength_um * frequency * _DIRECTIONS
    mirror = optics.passed_share(np.abs(leds))
    ahead, behind = (np.minimum(optics.passed_share(np.abs(leds + each)), mirror) for each in (sideband, -sideband))
    blur = np.sin(np.pi * optics.wavelength_um * optics.defocus_um * frequency**2) ** 2
    by_led = ((ahead - behind) ** 2 + 4 * ahead * behind * blur) / (4 * (mirror + patch.floor))
    response = (model.weights * optics.brightness) @ by_led.mean(axis=2)
    response += edges * model.weights.sum() * np.minimum(8 * tabled / model.band, 1) ** 2
    in_block_means = np.sinc(np.minimum(tabled * BLOCK_SAMPLES / patch.samples, 1)) ** 2
    return np.interp(waves, tabled, response * (1 - (1 - model.mean_share) * in_block_means)).astype(np.float32)
