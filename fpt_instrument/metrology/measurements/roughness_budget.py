"""The uncertainties of texture parameters. docs/guides/measuring.md gives each part's basis."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import fft

from ..height_map import Source
from ..records import uncertainty_key
from ..scene.slopes import spread_of
from .budget import COVERAGE_FACTOR, LONG_WAVE_UM
from .filters import Pitches

_NOISE_NM, _HELD_WAVINESS_NM = 0.25, 0.4
_LEAST_GAIN = 0.4  # what the instrument shows less of than this is taken to be beyond its band
_SCALES = ("contrast_uncertainty", "height_scale_uncertainty")
_POWERS = {"sdq": 1, "sdr_percent": 2}  # of the height scale. A length has 1, and a shape none
_EXTREMES = ("sz_nm", "sp_nm", "sv_nm", "rt_nm", "rz_nm")
_RESOLUTIONS = {"std_deg": 0.5, "str": 0.01}
_BY_CHANCE = {"ssk": 5, "sku": 15, "smr1_percent": 300, "smr2_percent": 300}  # times a height's error over Sq


def rms_uncertainty_share(
    source: Source, rms_nm: float, longest_um: float, frequency_per_um: np.ndarray, variance: np.ndarray
) -> float | None:
    """Expanded, as a share of the rms. `variance` is in proportion to that at each frequency.

    It is None for a map that does not state its instrument's transfer function.
    """
    summary = source.summary
    if not (source.solved and (transfer := summary.get("transfer")) and variance.sum() > 0 and rms_nm > 0):
        return None
    gain = np.maximum(np.interp(frequency_per_um, transfer["frequency_per_um"], transfer["gain"]), _LEAST_GAIN)
    lost = math.sqrt(variance @ gain**-2 / variance.sum()) - 1
    is_held, waviness_nm = (summary.get("calibration") or {}).get("held"), summary.get("waviness_nm") or 0.0
    if is_held and summary.get("tiles") == 1:
        waviness_nm = min(waviness_nm, _HELD_WAVINESS_NM)
    floor_nm = math.hypot(_NOISE_NM, waviness_nm * min(longest_um / LONG_WAVE_UM, 1))
    added = 1 - math.sqrt(max(1 - (floor_nm / rms_nm) ** 2, 0))
    scale = math.hypot(*(summary.get(name) or 0 for name in _SCALES))
    return COVERAGE_FACTOR * scale + max(lost, added)  # the two pull opposite ways, and neither is random


def _restored(surface: np.ndarray, source: Source, pitches_um: Pitches) -> np.ndarray | None:
    """The surface with the waves restored that the instrument lost, if it states its transfer function."""
    if not (source.solved and (transfer := source.summary.get("transfer"))):
        return None
    axes = (np.arange(side) / (2 * side * pitch) for side, pitch in zip(surface.shape, pitches_um, strict=True))
    frequency = np.sqrt(sum(each**2 for each in np.ix_(*axes)))
    gain = np.maximum(np.interp(frequency, transfer["frequency_per_um"], transfer["gain"]), _LEAST_GAIN)
    return np.asarray(fft.idctn(fft.dctn(surface) / gain))


def pixel_noise_nm(height_nm: np.ndarray, usable: np.ndarray) -> float:
    """From the second difference along every axis at once, to which a smooth texture adds little."""
    bends = np.where(usable, height_nm, np.nan)
    for axis in (axis for axis, side in enumerate(bends.shape) if side > 2):
        bends = np.diff(bends, 2, axis) / np.sqrt(6)
    return spread_of(bends[np.isfinite(bends)])


def uncertainties(
    values: Mapping[str, float | None],
    parameters: Callable[[np.ndarray], Mapping[str, float | None]],
    surface: np.ndarray,
    noise: np.ndarray,
    source: Source,
    pitches_um: Pitches,
    rms_share: float | None,
) -> dict[str, Any]:
    """Expanded, by key. Each parameter is taken again with the map's `noise` added once more and taken away, and with
    lost waves restored. `surface` may be only a part of that which gave the `values`.
    """
    before, noisier, noisier_too = (parameters(surface + sign * noise) for sign in (0, 1, -1))
    restored = before if (whole := _restored(surface, source, pitches_um)) is None else parameters(whole)
    scale = math.hypot(*(source.summary.get(name) or 0 for name in _SCALES)) * source.solved
    stretch = COVERAGE_FACTOR * (source.summary.get("length_scale_uncertainty") or 0.0)
    found: dict[str, float | None] = {}
    for name, value in values.items():
        changes = [_change(name, before[name], each[name]) for each in (noisier, noisier_too, restored)]
        power = _POWERS.get(name, name.endswith("_nm"))
        if value is None or None in changes:
            found[uncertainty_key(name)] = None if value is None else abs(value)
            continue
        chance = COVERAGE_FACTOR * noise.std() * (1 if name in _EXTREMES else 2 * noise.size**-0.5)
        floor = _RESOLUTIONS.get(name, 0) + _BY_CHANCE.get(name, 0) * chance / max(surface.std(), 1e-6)
        floor += chance * name.endswith("_nm") + (min(pitches_um) / 10 + stretch * abs(value)) * (name == "sal_um")
        own = COVERAGE_FACTOR * (power * scale * abs(value) + max(changes[:2])) + changes[2]
        of_rms = (rms_share or 0) * abs(value) * name.endswith("_nm")
        found[uncertainty_key(name)] = float(max(own + floor, of_rms))
    return found


def _change(name: str, before: float | None, after: float | None) -> Any:
    if before is None or after is None:
        return None
    return abs((after - before + 90) % 180 - 90) if name == "std_deg" else abs(after - before)
