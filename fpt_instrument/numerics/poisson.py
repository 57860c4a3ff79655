"""Smooth images: the one whose differences come nearest to given ones, and its enlargement."""

import numpy as np
from scipy import fft


def integrate(down: np.ndarray, across: np.ndarray) -> np.ndarray:
    """`down` has one row fewer than the image, and `across` one column fewer. The result's mean is zero."""
    sources = np.zeros((len(across), down.shape[1]), down.dtype)
    sources[:-1] += down
    sources[1:] -= down
    sources[:, :-1] += across
    sources[:, 1:] -= across
    rows, columns = (-4 * np.sin(np.pi / 2 * np.arange(n) / n).astype(down.dtype) ** 2 for n in sources.shape)
    laplacian = rows[:, None] + columns
    laplacian[0, 0] = np.inf
    return fft.idctn(fft.dctn(sources) / laplacian)


def enlarged(coarse: np.ndarray, shape: tuple[int, ...], factor: int) -> np.ndarray:
    """By linear interpolation, from one value at the middle of each bin of `factor` pixels a side."""
    image = coarse.astype(np.float32)
    for axis, length in enumerate(shape):
        position = np.clip((np.arange(length) + 0.5) / factor - 0.5, 0, image.shape[axis] - 1)
        before = np.minimum(position.astype(int), max(image.shape[axis] - 2, 0))
        share = np.expand_dims((position - before).astype(np.float32), 1 - axis)
        image = image.take(before, axis) * (1 - share) + image.take(before + 1, axis, mode="clip") * share
    return image
