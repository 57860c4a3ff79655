"""From irradiance to 12-bit counts."""

import numpy as np

FULL_SCALE = 4095
BLACK_LEVEL = 16
COUNTS_PER_MS = 1.8  # from a flat mirror
READOUT_BYTES_PER_S = 380e6  # USB 3
_ELECTRONS_PER_COUNT, _READ_NOISE_ELECTRONS = 2.3, 2.5
_NORMAL_ABOVE_ELECTRONS = 40  # where shot noise is Gaussian, and far quicker to draw as such
_PIXELS_AT_ONCE = 2**20


def expose(
    irradiance: np.ndarray,
    exposure_ms: float,
    random: np.random.Generator,
    gain: float = 1.0,
    black: np.ndarray | float = BLACK_LEVEL,
) -> np.ndarray:
    counts, black = np.empty(irradiance.shape, np.uint16), np.broadcast_to(np.float32(black), irradiance.shape)
    step = max(_PIXELS_AT_ONCE // irradiance[0].size, 1)
    for rows in (slice(top, top + step) for top in range(0, len(counts), step)):
        electrons = _electrons(irradiance[rows], exposure_ms, random)
        counts[rows] = np.clip(
            np.rint(electrons * np.float32(gain / _ELECTRONS_PER_COUNT) + black[rows]), 0, FULL_SCALE
        )
    return counts


def _electrons(irradiance: np.ndarray, exposure_ms: float, random: np.random.Generator) -> np.ndarray:
    mean = irradiance * np.float32(exposure_ms * COUNTS_PER_MS * _ELECTRONS_PER_COUNT)
    noise = random.standard_normal(mean.shape, np.float32)
    electrons = mean + noise * np.sqrt(mean + np.float32(_READ_NOISE_ELECTRONS**2))
    faint = (mean < _NORMAL_ABOVE_ELECTRONS) & (mean != 0)
    electrons[faint] = random.poisson(mean[faint]) + _READ_NOISE_ELECTRONS * noise[faint]
    return np.asarray(electrons)
