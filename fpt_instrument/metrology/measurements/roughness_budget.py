"""The uncertainty of an rms height. docs/guides/measuring.md gives each part's basis."""

import math

import numpy as np

from ..height_map import Source
from .budget import COVERAGE_FACTOR, LONG_WAVE_UM

_NOISE_NM, _HELD_WAVINESS_NM = 0.25, 0.4
_LEAST_GAIN = 0.4  # what the instrument shows less of than this is taken to be beyond its band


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
    scale = math.hypot(*(summary.get(name) or 0 for name in ("contrast_uncertainty", "height_scale_uncertainty")))
    return COVERAGE_FACTOR * scale + max(lost, added)  # the two pull opposite ways, and neither is random
