"""From irradiance to 12-bit counts."""

import numpy as np

FULL_SCALE = 4095
BLACK_LEVEL = 16
COUNTS_PER_MS = 1.8  # from a flat mirror
READOUT_BYTES_PER_S = 380e6  # USB 3
_ELECTRONS_PER_COUNT, _READ_NOISE_ELECTRONS = 2.3, 2.5
_NORMAL_ABOVE_ELECTRONS = 40  # where shot noise is Gaussian, and far quicker to draw as such


def expose(
    irradiance: np.ndarray,
    exposure_ms: float,
    random: np.random.Generator,
    gain: float = 1.0,
    black: np.ndarray | float = BLACK_LEVEL,
) -> np.ndarray:
    mean = irradiance * np.float32(exposure_ms * COUNTS_PER_MS * _ELECTRONS_PER_COUNT)
    noise = random.standard_normal(mean.shape, np.float32)
    electrons = mean + noise * np.sqrt(mean + np.float32(_READ_NOISE_ELECTRONS**2))
    faint = mean < _NORMAL_ABOVE_ELECTRONS
    electrons[faint] = random.poisson(mean[faint]) + _READ_NOISE_ELECTRONS * noise[faint]
    counts = np.rint(electrons * np.float32(gain / _ELECTRONS_PER_COUNT) + black)
    return np.clip(counts, 0, FULL_SCALE).astype(np.uint16)
