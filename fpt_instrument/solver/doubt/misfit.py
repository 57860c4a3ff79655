"""How well a model explains the frames, on a scale where more than 1 means that it does not."""

import numpy as np

from ...optics.model import FrameModel

# A scalar model with one wavelength per colour leaves a few percent of an edge's contrast.
_EXPLAINED_SHARE = 0.12
_NOISE_ALLOWANCE = 2.5
_FLOOR = 1.2e-3  # even on a mirror, the level of an LED on the pupil's edge is modelled only to a few percent


def misfit(residual_power: np.ndarray, contrast: np.ndarray, noise: float) -> np.ndarray:
    return residual_power / (_EXPLAINED_SHARE * contrast + _NOISE_ALLOWANCE * noise + _FLOOR)


def patch_misfit(model: FrameModel, noise: float) -> float:
    """Of the object that the model was last evaluated on."""
    share = max(int(np.count_nonzero(model.patch.covered)), 1) / model.patch.samples**2
    return float(misfit(model.frame_losses.mean() / share, model.patch.contrast_power.mean() / share, noise))
