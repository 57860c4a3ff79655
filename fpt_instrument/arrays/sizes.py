"""The sizes of image that transform quickly on every device."""

import numpy as np

BLOCK = 16  # every side is a whole number of these

_SIZES = sorted(BLOCK * 2**two * 3**three * five for two in range(14) for three in range(6) for five in (1, 5, 25))


def fast_size(least: float) -> int:
    """The smallest that is 16 times a product of twos, threes and at most two fives."""
    return next(size for size in _SIZES if size >= least)


def middle(spectra: np.ndarray, side: int) -> np.ndarray:
    """A view of their lowest frequencies."""
    cut = (spectra.shape[-1] - side) // 2
    return spectra[..., cut : cut + side, cut : cut + side]


def for_real_image(weights: np.ndarray) -> np.ndarray:
    """The rms of a spectrum's weights at opposite frequencies, which a real image cannot tell apart."""
    return np.sqrt((weights**2 + np.roll(weights[::-1, ::-1], (1, 1), (0, 1)) ** 2) / 2)
