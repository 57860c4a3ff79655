"""Growing and shrinking masks by a square."""

import numpy as np


def grown(mask: np.ndarray, pixels: int = 1) -> np.ndarray:
    result = mask.copy()
    for lines in (result, result.T) * pixels if mask.any() else ():
        lines[1:] |= lines[:-1]
        lines[:-1] |= lines[1:]
    return result


def shrunk(mask: np.ndarray, pixels: int = 1) -> np.ndarray:
    """Beyond the border the mask is taken to go on."""
    return ~grown(~mask, pixels)
