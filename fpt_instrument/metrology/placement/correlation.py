"""Normalised correlation of two masked images over their overlap, at every shift at once."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from .sheets import Sheet, less_form

_DETAIL_PX = 40


class Sums(NamedTuple):
    """By shift, about each overlap's own means. A shift past the fixed image's size stands for a negative one."""

    pixels: np.ndarray
    fixed: np.ndarray  # of squares
    moving: np.ndarray
    both: np.ndarray  # of products


def detail(sheet: Sheet, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Heights less their long waves, on which maps differ most; and where there are any."""
    height, known = sheet.at(positions)
    mask = (known > 0.3).astype(np.float32)
    height = less_form(height, positions, mask).astype(np.float32)
    long_waves, weight = (ndimage.uniform_filter(each, _DETAIL_PX) for each in (height * mask, mask))
    return (height - long_waves / np.maximum(weight, 1e-3)) * mask, mask


def spectra(height: np.ndarray, mask: np.ndarray, shape: list[int]) -> np.ndarray:
    return np.asarray(fft.rfft2(np.stack([mask, height, height**2]), shape, workers=-1))


def overlap_sums(fixed: np.ndarray, moving: np.ndarray, shape: list[int]) -> Sums:
    products = fixed[[0, 1, 2, 0, 0, 1]] * moving[[0, 0, 0, 1, 2, 1]].conj()
    count, a, aa, b, bb, ab = fft.irfft2(products, shape, workers=-1)
    some = np.maximum(count, 1)
    return Sums(count, aa - a * a / some, bb - b * b / some, ab - a * b / some)


def shift_px(peak: int, shape: list[int], fixed_shape: tuple[int, ...]) -> complex:
    """Of the moving image's first pixel from the fixed one's, for a flat index of the sums."""
    at = np.array(np.unravel_index(peak, shape))
    row, column = np.where(at < fixed_shape, at, at - shape)
    return complex(column, row)
