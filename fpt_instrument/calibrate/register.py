"""The shift between two colours' pictures of one sample."""

import numpy as np
from scipy import fft, ndimage

_REACH_PX = 12


def edge_map(field: np.ndarray) -> np.ndarray:
    """Edges lie in the same places in every colour, whatever their phase steps are."""
    dy, dx = np.gradient(field)
    return np.abs(dx) ** 2 + np.abs(dy) ** 2


def find_shift_px(reference: np.ndarray, moved: np.ndarray, reach_px: int = _REACH_PX) -> tuple[np.ndarray, float]:
    """Where `moved` shows what `reference` shows at the origin, as (x, y), and their correlation there."""
    ramps = [np.clip(np.minimum(np.arange(n), np.arange(n)[::-1]) / (0.1 * n), 0, 1) for n in reference.shape]
    first, second = ((image - ndimage.gaussian_filter(image, 4)) * np.outer(*ramps) for image in (reference, moved))
    cross = fft.fft2(second) * fft.fft2(first).conj() / first.size
    best, reach = np.zeros(2), float(reach_px)
    for points in (2 * reach_px + 1, 21, 21):
        x, y = (centre + np.linspace(-reach, reach, points) for centre in best)
        down, across = (
            np.exp(2j * np.pi * np.outer(at, fft.fftfreq(n))) for at, n in zip((y, x), cross.shape, strict=True)
        )
        surface = (down @ cross @ across.T).real
        row, column = np.unravel_index(np.argmax(surface), surface.shape)
        best, reach = np.array([x[column], y[row]]), 2 * reach / (points - 1)
    return best, float(surface.max() / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-30))


def shifted(field: np.ndarray, shift_px: np.ndarray) -> np.ndarray:
    """A periodic field, moved by (x, y)."""
    return fft.ifft2(ndimage.fourier_shift(fft.fft2(field), shift_px[::-1]))
