"""How strongly the frames of flat ground respond to a wave of phase."""

import numpy as np

from ..arrays.memory import placed
from ..arrays.sizes import BLOCK
from .model import FrameModel
from .stop import share_inside

_DIRECTIONS = np.exp(1j * np.pi * (np.arange(6) + 0.25) / 6)


def phase_response(model: FrameModel, waves: np.ndarray, edges: float = 0.0) -> np.ndarray:
    """Half the loss's curvature in a radian of phase that has so many `waves` across the square, in any direction.

    A wave shows where the pupil's edge cuts one of its two sidebands, and otherwise only through defocus.
    Beside a step every LED sees the short ones: `edges` is how much of that to allow for.
    """
    optics, patch, tabled = model.optics, model.patch, np.geomspace(0.25, max(float(waves.max()), 1), 48)
    frequency = tabled[:, None] / patch.side_um
    leds, sideband = optics.illumination_na @ (1, 1j), (optics.wavelength_um * frequency * _DIRECTIONS)[..., None]
    dies, focus_rad = optics.dies, np.pi / optics.wavelength_um * np.sqrt(optics.focus_variance_um2)

    def with_mirror(turned: np.ndarray) -> np.ndarray:
        """How much of the light interferes with the mirror's, [wave, direction, led]."""
        passed = dies.passed(share_inside((optics.objective_na - turned) / optics.die_blur_na))
        coherent = np.exp(-((focus_rad * (turned**2 - optics.led_na**2)) ** 2) / 2)
        return np.asarray(dies.admitted * np.minimum(passed, dies.mirrored) * coherent)

    ahead, behind = with_mirror(np.abs(leds + sideband)), with_mirror(np.abs(leds - sideband))
    blur = np.sin(np.pi * optics.wavelength_um * optics.defocus_um * frequency[..., None] ** 2) ** 2
    by_led = ((ahead - behind) ** 2 + 4 * ahead * behind * blur) / (4 * (dies.admitted * dies.mirrored + patch.floor))
    response = by_led.mean(axis=1) @ (model.weights * optics.brightness)
    response += edges * model.weights.sum() * np.minimum(8 * tabled / model.band, 1) ** 2
    in_block_means = np.sinc(np.minimum(tabled * BLOCK / patch.samples, 1)) ** 2
    response *= 1 - (1 - model.mean_share) * in_block_means
    return np.interp(waves, *placed([tabled, response], waves, float)).astype(np.float32)
