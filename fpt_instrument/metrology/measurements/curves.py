"""How a surface's heights are distributed, and its power over wavelength."""

from itertools import product

import numpy as np
from scipy import fft

from ..records import Record
from .filters import hann

_BINS, _BANDS, _LARGEST_PX = 100, 60, 1024


class Curves(Record):
    histogram_height_nm: list[float]
    histogram_share: list[float]
    material_ratio_percent: list[float]
    material_height_nm: list[float]
    frequency_per_um: list[float]
    power_nm2_um2: list[float]  # two-sided and areal: over the plane of frequencies, it sums to Sq²
    spectrum_method: str = "Hann's window on squares that overlap by half; two-sided, areal, mean over directions"


def curves_of(height_nm: np.ndarray, usable: np.ndarray, pitch_um: tuple[float, float]) -> Curves:
    values = height_nm[usable][:: 1 + int(usable.sum()) // 2_000_000]
    low, high = np.percentile(values, (0.01, 99.99))
    counts, bounds = np.histogram(values, _BINS, (low, max(high, low + 1e-3)))
    ratios = np.linspace(0, 100, 101)
    frequency, power = power_spectrum(height_nm, usable, pitch_um)
    return Curves(
        histogram_height_nm=((bounds[1:] + bounds[:-1]) / 2).round(4).tolist(),
        histogram_share=(counts / len(values)).round(6).tolist(),
        material_ratio_percent=ratios.tolist(),
        material_height_nm=np.percentile(values, 100 - ratios).round(4).tolist(),
        frequency_per_um=frequency.tolist(),
        power_nm2_um2=power.tolist(),
    )


def power_spectrum(
    height_nm: np.ndarray, usable: np.ndarray, pitch_um: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Averaged over squares that overlap by half, each under Hann's window, and then over directions."""
    side, (across, down) = min(*height_nm.shape, _LARGEST_PX), pitch_um
    taper = hann(side)
    window = np.outer(taper, taper)
    total, weight = np.zeros((side, side // 2 + 1)), 1e-12
    for top, left in product(*(range(0, length - side + 1, -(-side // 2)) for length in usable.shape)):
        square, known = (each[top : top + side, left : left + side] for each in (height_nm, usable))
        if known.any():
            total += np.abs(fft.rfft2((square - square.mean(where=known)) * window * known)) ** 2
            weight += np.sum(window**2, where=known)
    power = total * across * down / weight
    frequency = np.hypot(fft.fftfreq(side, down)[:, None], fft.rfftfreq(side, across)).ravel()
    bounds = (np.unique(np.rint(np.geomspace(1, side / 2 + 1, _BANDS))) - 0.5) / (side * max(pitch_um))
    band = np.searchsorted(bounds, frequency)
    # Each band is summed by itself: differences of one running sum would lose a floor beneath a peak.
    count, sums, middles = (
        np.bincount(band, each, len(bounds) + 1)[1:-1] for each in (None, np.ravel(power), frequency)
    )
    return (middles / np.maximum(count, 1))[count > 0], (sums / np.maximum(count, 1))[count > 0]
