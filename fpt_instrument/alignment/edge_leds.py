"""Where the LEDs on the pupil's edge lie in one tile.

A thousandth of NA changes such an LED's frame by a sixth. That is finer than a survey can place it, and
an object that has to make up the difference comes out streaked and sloping.
"""

import numpy as np

from ..reconstruction.field import FieldFit

# In LED radii: the probing step, and how far the whole array and a single LED are expected to be off.
_STEP, _OFFSET_SPREAD, _LED_SPREAD = 0.15, 0.5, 0.2
_MODEL_ERROR = 0.02  # in amplitude


def settle_edge_leds(fit: FieldFit) -> np.ndarray:
    """One Gauss-Newton step on the array's offset and each LED's distance from the axis. Returns the offset."""
    model, optics, spectrum = fit.model, fit.model.optics, fit.spectrum()
    leds, radius = optics.illumination_na, optics.led_radius_na
    outward = leds / np.maximum(np.hypot(*leds.T), 1e-9)[:, None] * ~optics.bright_field[:, None]
    here = model.residuals(spectrum)
    model.move_leds(leds + _STEP * radius * outward)
    change = model.residuals(spectrum) - here
    pull, firmness = (np.einsum("lyx,lyx->l", change, each) / here[0].size for each in (here, change))
    pull, firmness = pull / _STEP, firmness / _STEP**2
    own, shared = ((_MODEL_ERROR / spread) ** 2 for spread in (_LED_SPREAD, _OFFSET_SPREAD))
    passed_on = own / (own + firmness)  # the share of an LED's error that it does not take up itself
    offset = -np.linalg.solve(
        (outward.T * firmness * passed_on) @ outward + shared * np.eye(2), (pull * passed_on) @ outward
    )
    single = -(pull + firmness * (outward @ offset)) / (own + firmness)
    model.move_leds(leds + radius * (offset + single[:, None] * outward))
    return radius * offset
