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

    def correlation(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        down, across = (
            np.exp(2j * np.pi * np.outer(at, fft.fftfreq(n))) for at, n in zip((y, x), cross.shape, strict=True)
        )
        return (down @ cross @ across.T).real

    best, reach = np.zeros(2), float(reach_px)
    for points in (2 * reach_px + 1, 21, 21):
        x, y = (centre + np.linspace(-reach, reach, points) for centre in best)
        surface = correlation(x, y)
        # A grating matches itself a period away, so the nearer of two peaks is preferred.
        nearness = 1 - 0.3 * (x**2 + y[:, None] ** 2) / reach_px**2 if reach == reach_px else 1
        row, column = np.unravel_index(np.argmax(surface * nearness), surface.shape)
        best, reach = np.array([x[column], y[row]]), 2 * reach / (points - 1)
    peak = correlation(*(centre + np.arange(-1, 2) for centre in best))
    return _pinned_part(best, peak), float(peak[1, 1] / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-30))


def _pinned_part(shift: np.ndarray, peak: np.ndarray) -> np.ndarray:
    """Straight lines match at any shift along them. `peak` is the correlation a pixel either way of `shift`."""
    twist = (peak[0, 2] + peak[2, 0] - peak[0, 0] - peak[2, 2]) / 4
    bend_x, bend_y = (2 * line[1] - line[0] - line[2] for line in (peak[1], peak[:, 1]))
    sharpness, axes = np.linalg.eigh([[bend_x, twist], [twist, bend_y]])
    return axes @ ((sharpness > 0.1 * sharpness.max()) * (shift @ axes))


def shifted(field: np.ndarray, shift_px: np.ndarray) -> np.ndarray:
    """A periodic field, moved by (x, y)."""
    return fft.ifft2(ndimage.fourier_shift(fft.fft2(field), shift_px[::-1]))
