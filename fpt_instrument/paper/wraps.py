"""The paper's Algorithm 2: a search for wrap numbers at each pixel, then a bounded TV refinement."""

import numpy as np

from .proximal import differences, tv_change

TV_WEIGHT_NM, BOUND_WEIGHT_NM, STEPS = 10.0, 5.0, 60


def synthetic_window_nm(wavelength_nm: np.ndarray) -> tuple[float, float]:
    """A quarter of the synthetic wavelength either way; of the wavelength itself, if there is one."""
    first, second = wavelength_nm[0], wavelength_nm[min(1, len(wavelength_nm) - 1)]
    quarter = float(first * second / abs(first - second) if first != second else first) / 4
    return -quarter, quarter


def search_wraps(phases: np.ndarray, wavelength_nm: np.ndarray, window_nm: tuple[float, float]) -> np.ndarray:
    """Each colour's height, [colour, ...], for the wrap numbers that agree best within the window."""
    periods = (np.asarray(wavelength_nm) / 2).astype(np.float32).reshape(-1, *[1] * (phases.ndim - 1))
    wrapped = phases * periods / np.float32(2 * np.pi)
    best, least = np.zeros_like(wrapped), np.full(phases.shape[1:], np.inf, np.float32)
    period = float(periods.flat[0])
    for wraps in range(int(np.floor(window_nm[0] / period)) - 1, int(np.ceil(window_nm[1] / period)) + 2):
        # For a given first wrap number, the best of the others is simply the nearest.
        heights = wrapped + periods * np.rint((wrapped[0] + wraps * period - wrapped) / periods)
        mean = heights.mean(axis=0)
        outside = np.maximum(np.maximum(window_nm[0] - mean, mean - window_nm[1]), 0)
        cost = np.ptp(heights, axis=0) + 1e3 * outside + 1e-4 * np.abs(mean)
        best, least = np.where(cost < least, heights, best), np.minimum(cost, least)
    return best


def refine(
    heights: np.ndarray, tv_weight_nm: float = TV_WEIGHT_NM, bound_weight_nm: float = BOUND_WEIGHT_NM
) -> np.ndarray:
    """Minimise ½|H − mean|² + tv_weight·TV(H) + bound_weight·(distance outside the colours' heights)."""
    mean = heights.mean(axis=0)
    low, high = heights.min(axis=0) - mean, heights.max(axis=0) - mean

    def soft_bounds(change: np.ndarray) -> np.ndarray:
        return change - np.clip(change - np.clip(change, low, high), -bound_weight_nm, bound_weight_nm)

    return mean + tv_change(differences(mean), tv_weight_nm, STEPS, soft_bounds)


def tie_to_dominant_level(fields: np.ndarray) -> np.ndarray:
    """Remove each colour's phase offset, taken at the commonest combination of phases."""
    phases = np.angle(fields).reshape(len(fields), -1)
    bins = np.rint(phases[:2] * (12 / np.pi)).astype(int) % 24
    keys = bins[0] * 24 + bins[-1]
    centre = np.exp(1j * phases[:, keys == np.bincount(keys).argmax()]).mean(axis=1, keepdims=True)
    near = (np.cos(phases - np.angle(centre)) > 0.9).all(axis=0)
    offsets = np.angle(np.exp(1j * phases[:, near]).sum(axis=1))
    return fields * np.exp(-1j * offsets).astype(np.complex64)[:, None, None]
