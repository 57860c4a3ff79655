"""The standard uncertainty of each height. The factors were set on the simulator: see docs/method.md."""

import numpy as np

from .pixels import Residuals

_OBLIQUITY = 0.003  # of a step's height, on a feature as wide as `_NARROW_UM`
_NARROW_UM = 2.5
WAVELENGTH_SPREAD = 0.004  # of an LED's centroid about its stated wavelength, as the colours share it


def local_uncertainty_nm(
    residuals: Residuals,
    amplitude: np.ndarray,
    disagreement_rad: np.ndarray,
    rates: np.ndarray,
    narrowness_nm: np.ndarray,
) -> np.ndarray:
    """What a tile can tell of its own error."""
    phase_variance = residuals.phase_noise_rad(amplitude) ** 2 + disagreement_rad**2
    phase_variance += np.float32(0.008) * residuals.local_misfit
    return np.sqrt(phase_variance / np.float32(rates @ rates) + narrowness_nm**2).astype(np.float32)


def narrowness_nm(step_nm: np.ndarray, width_um: np.ndarray) -> np.ndarray:
    """The error that a region owes to its walls, which a thin surface does not model."""
    return (_OBLIQUITY * np.abs(step_nm) * _NARROW_UM / width_um).astype(np.float32)


def whole_uncertainty_nm(
    local_nm: np.ndarray, height_nm: np.ndarray, doubt: np.ndarray, scale: float, form_nm: float, wrap_nm: float
) -> np.ndarray:
    """With what belongs to the whole field: the relative uncertainty of the `scale`, and long waves."""
    total = np.sqrt(local_nm**2 + (np.float32(scale) * height_nm) ** 2 + np.float32(form_nm**2))
    # A doubted pixel may be a whole wrap out.
    return np.where(doubt > 0, np.maximum(total, np.float32(wrap_nm / 2)), total)
