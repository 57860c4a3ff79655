"""The Gaussian filters of ISO 16610-21 and -61. Borders are mirrored, and unreliable pixels carry no weight."""

import numpy as np
from scipy import fft


def _smoothed(values: np.ndarray, cutoff_px: float) -> np.ndarray:
    """It passes half of a wave that is `cutoff_px` long."""
    spectrum = fft.dctn(values, workers=-1)
    for axis, length in enumerate(values.shape):
        passed = 0.5 ** ((np.arange(length) / (2 * length) * cutoff_px) ** 2)
        spectrum *= passed.astype(values.dtype).reshape(-1, *[1] * (values.ndim - axis - 1))
    return np.asarray(fft.idctn(spectrum, workers=-1, overwrite_x=True))


def low_pass(height: np.ndarray, usable: np.ndarray, cutoff_px: float) -> np.ndarray:
    if usable.all():
        return _smoothed(height, cutoff_px)
    weight = _smoothed(usable.astype(height.dtype), cutoff_px)
    return _smoothed(height * usable, cutoff_px) / np.maximum(weight, 1e-3)


def band_pass(height: np.ndarray, usable: np.ndarray, short_px: float | None, long_px: float | None) -> np.ndarray:
    height = low_pass(height, usable, short_px) if short_px else height
    return height - low_pass(height, usable, long_px) if long_px else height
