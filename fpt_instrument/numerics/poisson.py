"""The image whose differences come nearest to given ones."""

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
