"""The hybrid, spatial and material-ratio parameters of ISO 25178-2. Heights are in nm about their mean."""

import numpy as np
from scipy import fft, ndimage

from ..records import Record
from .filters import hann

_BAND_ROWS = 256
_LARGEST_PX = 2048  # of the square in the middle, that the spatial parameters are taken from
_DECAY = 0.2
_CORE_PERCENT, _PEAK_PERCENT, _DALE_PERCENT = 40, 10, 80
_RATIOS = np.linspace(0, 100, 4001)


class Hybrid(Record):
    sdq: float | None
    sdr_percent: float | None


class Spatial(Record):
    sal_um: float | None
    std_deg: float | None  # square to the marks; anticlockwise from +x as the map is shown
    str: float | None


NO_SPATIAL = Spatial(sal_um=None, std_deg=None, str=None)


class MaterialRatio(Record):
    """Volumes are per area, so that 1 nm is 0.001 µm³/µm²."""

    sk_nm: float
    spk_nm: float
    svk_nm: float
    smr1_percent: float
    smr2_percent: float
    sxp_nm: float
    vmp_nm: float
    vmc_nm: float
    vvc_nm: float
    vvv_nm: float


def hybrid(height_nm: np.ndarray, usable: np.ndarray, pitch_um: tuple[float, float]) -> Hybrid:
    """Over the cells whose four corners are usable. Each corner spans a triangle with its two neighbours."""
    cells = squares = excess = 0.0
    for top in range(0, len(height_nm) - 1, _BAND_ROWS):
        z, good = height_nm[top : top + _BAND_ROWS + 1].astype(float) / 1e3, usable[top : top + _BAND_ROWS + 1]
        whole = good[1:, 1:] & good[:-1, 1:] & good[1:, :-1] & good[:-1, :-1]
        across, down = (np.diff(z, axis=1) / pitch_um[0]) ** 2, (np.diff(z, axis=0) / pitch_um[1]) ** 2
        for slope in ((x + y)[whole] for x in (across[1:], across[:-1]) for y in (down[:, 1:], down[:, :-1])):
            cells += len(slope)
            squares += slope.sum()
            excess += (slope / (np.sqrt(1 + slope) + 1)).sum()
    if not cells:
        return Hybrid(sdq=None, sdr_percent=None)
    return Hybrid(sdq=float(np.sqrt(squares / cells)), sdr_percent=float(100 * excess / cells))


def spatial(height_nm: np.ndarray, usable: np.ndarray, pitch_um: tuple[float, float]) -> Spatial:
    middle = tuple(slice(max(side - _LARGEST_PX, 0) // 2, (side + _LARGEST_PX) // 2) for side in usable.shape)
    mask = usable[middle].astype(np.float32)
    z = np.where(usable[middle], height_nm[middle], np.float32(0))
    if min(z.shape) < 8 or not z.any():
        return NO_SPATIAL
    lengths = _decay_lengths_um(z, mask, pitch_um)
    shortest, longest = float(lengths.min()), float(lengths.max())
    return Spatial(
        sal_um=shortest if shortest < np.inf else None,
        str=shortest / longest if longest < np.inf else None,
        std_deg=_direction_deg(z, pitch_um),
    )


def _decay_lengths_um(z: np.ndarray, mask: np.ndarray, pitch_um: tuple[float, float]) -> np.ndarray:
    """By direction, how far the autocorrelation stays above 0.2; infinite if beyond half the field."""
    padded = [fft.next_fast_len(3 * side // 2 + 1, real=True) for side in z.shape]
    products, pairs = (fft.irfft2(np.abs(fft.rfft2(each, padded)) ** 2, padded) for each in (z / z.std(), mask))
    alike = products / np.maximum(pairs, 1)
    turns = np.exp(1j * np.radians(np.arange(0, 180, 0.5)))
    direction = turns.real / pitch_um[0] + 1j * turns.imag / pitch_um[1]
    furthest = 0.5 / np.maximum(np.abs(direction.real) / (z.shape[1] - 1), np.abs(direction.imag) / (z.shape[0] - 1))
    lags = furthest[:, None] * np.linspace(0, 1, 1000) ** 2
    rays = lags * direction[:, None]
    along = ndimage.map_coordinates(alike / alike[0, 0], [rays.imag, rays.real], order=3, mode="grid-wrap")
    below, each = np.maximum((along < _DECAY).argmax(axis=1), 1), np.arange(len(turns))
    share = (along[each, below - 1] - _DECAY) / np.maximum(along[each, below - 1] - along[each, below], 1e-12)
    crossing = lags[each, below - 1] + share * (lags[each, below] - lags[each, below - 1])
    return np.where(along[each, below] < _DECAY, crossing, np.inf)


def _direction_deg(z: np.ndarray, pitch_um: tuple[float, float]) -> float:
    """The spectrum's strongest ray, which is square to the marks. Anticlockwise from +x as the map is shown."""
    window = np.outer(*map(hann, z.shape)).astype(np.float32)
    amplitude = np.abs(fft.fft2(z * window))
    degrees = np.arange(0, 180, 0.5)
    rays = np.exp(1j * np.radians(degrees))[:, None] * np.linspace(0, 0.5 / max(pitch_um), max(z.shape))
    where = [rays.imag * z.shape[0] * pitch_um[1], rays.real * z.shape[1] * pitch_um[0]]
    strength = ndimage.map_coordinates(amplitude, where, order=1, mode="grid-wrap").sum(axis=1)
    return float(-degrees[strength.argmax()] % 180)


def material_ratio(values_nm: np.ndarray) -> MaterialRatio:
    """The core is the line fitted to the 40 % of the curve whose secant is least steep (Annex B)."""
    ordered = np.sort(values_nm)[::-1]
    curve = np.interp(_RATIOS / 100 * (len(ordered) - 1), np.arange(len(ordered)), ordered)
    span = int(np.searchsorted(_RATIOS, _CORE_PERCENT))
    start = int(np.argmin(curve[:-span] - curve[span:]))
    slope, upper = np.polyfit(_RATIOS[start : start + span + 1], curve[start : start + span + 1], 1)
    lower = upper + 100 * slope
    peaks, dales = ordered[ordered > upper] - upper, lower - ordered[ordered < lower]

    def height_at(percent: float) -> float:
        return float(np.interp(percent, _RATIOS, curve))

    def material(percent: float) -> float:
        return float(np.maximum(ordered - height_at(percent), 0).mean(dtype=float))

    def void(percent: float) -> float:
        return float(np.maximum(height_at(percent) - ordered, 0).mean(dtype=float))

    return MaterialRatio(
        sk_nm=float(upper - lower),
        spk_nm=2 * float(peaks.mean()) if len(peaks) else 0.0,  # the height of the triangle of equal area
        svk_nm=2 * float(dales.mean()) if len(dales) else 0.0,
        smr1_percent=100 * len(peaks) / len(ordered),
        smr2_percent=100 - 100 * len(dales) / len(ordered),
        sxp_nm=height_at(2.5) - height_at(50),
        vmp_nm=material(_PEAK_PERCENT),
        vmc_nm=material(_DALE_PERCENT) - material(_PEAK_PERCENT),
        vvc_nm=void(_PEAK_PERCENT) - void(_DALE_PERCENT),
        vvv_nm=void(_DALE_PERCENT),
    )
