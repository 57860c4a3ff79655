"""The interference that an LED's bandwidth washes out across a tall step."""

from collections.abc import Sequence

import numpy as np

from ..optics.grid import phasor
from ..optics.patch import Patch
from .surface import SurfaceFit


def with_coherence(fit: SurfaceFit, patches: Sequence[Patch]) -> list[Patch]:
    """The frames that one wavelength would have made, if the surface is about as the fit has it now.

    The loss is worked out on three lines of the spectrum, by Gauss and Hermite's rule, and added to the frames.
    """
    height_nm, spreads = fit.height_nm, fit.rates * [model.optics.relative_bandwidth for model in fit.models]
    turn = phasor(np.sqrt(3) * spreads[:, None, None] * height_nm)
    lines = [fit.predict(height_nm, fit.reflectance * each) for each in (1, turn, turn.conj())]
    return [
        patch.with_intensity(patch.intensity + (2 * middle - blue - red) / 6)
        for patch, middle, blue, red in zip(patches, *lines, strict=True)
    ]
