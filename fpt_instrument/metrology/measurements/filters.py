"""The Gaussian filters of ISO 16610-21 and -61. Borders are mirrored, and unreliable pixels carry no weight."""

import numpy as np
from scipy import fft

from ...errors import InputError

Pitches = tuple[float, ...]  # in µm, along each axis in turn


def hann(length: int) -> np.ndarray:
    return np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2


def _smoothed(values: np.ndarray, cutoff_um: float, pitches_um: Pitches) -> np.ndarray:
    """It passes half of a wave that is `cutoff_um` long."""
    spectrum = fft.dctn(values, workers=-1)
    for axis, length in enumerate(values.shape):
        passed = 0.5 ** ((np.arange(length) / (2 * length * pitches_um[axis]) * cutoff_um) ** 2)
        spectrum *= passed.astype(values.dtype).reshape(-1, *[1] * (values.ndim - axis - 1))
    return np.asarray(fft.idctn(spectrum, workers=-1, overwrite_x=True))


def _low_pass(height: np.ndarray, usable: np.ndarray, cutoff_um: float, pitches_um: Pitches) -> np.ndarray:
    if usable.all():
        return _smoothed(height, cutoff_um, pitches_um)
    weight = _smoothed(usable.astype(height.dtype), cutoff_um, pitches_um)
    return _smoothed(height * usable, cutoff_um, pitches_um) / np.maximum(weight, 1e-3)


def band_pass(
    height: np.ndarray, usable: np.ndarray, short_um: float | None, long_um: float | None, pitches_um: Pitches
) -> np.ndarray:
    if (short_um or long_um or np.inf) < 2 * max(pitches_um):
        raise InputError(f"A filter's cut-off must be two pixels or more, which is {2 * max(pitches_um):.3g} µm.")
    height = _low_pass(height, usable, short_um, pitches_um) if short_um else height
    return height - _low_pass(height, usable, long_um, pitches_um) if long_um else height
