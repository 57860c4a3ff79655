"""Growing and shrinking masks by a square, and finding the walls between regions."""

import numpy as np
from scipy import ndimage


def grown(mask: np.ndarray, pixels: int = 1) -> np.ndarray:
    result = mask.copy()
    for lines in (result, result.T) * pixels if mask.any() else ():
        lines[1:] |= lines[:-1]
        lines[:-1] |= lines[1:]
    return result


def shrunk(mask: np.ndarray, pixels: int = 1) -> np.ndarray:
    """Beyond the border the mask is taken to go on."""
    return ~grown(~mask, pixels)


def near_walls(labels: np.ndarray, px: int = 1) -> np.ndarray:
    """The pixels that have another region within so many of them."""
    return np.asarray(ndimage.maximum_filter(labels, 2 * px + 1) != ndimage.minimum_filter(labels, 2 * px + 1))
