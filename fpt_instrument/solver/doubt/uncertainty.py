"""The standard uncertainty of each height. Its factors are from the simulator: see docs/explanation/reliability.md."""

import numpy as np
from scipy import ndimage

from ...doubt import RELIEF_SPREAD, tall_spread
from ...numerics.poisson import integrate
from .pixels import Residuals

# Of a width between two placed walls. A clear one's light rounds the corners of small features more.
OPAQUE_WIDTH_UM, CLEAR_WIDTH_UM = 0.07, 0.09
_OBLIQUITY = 0.003  # of a step's height, on a feature as wide as `_NARROW_UM`
_NARROW_UM = 2.5
_STRIDE, _SHORT_UM, _LEVEL_MRAD = 4, 5.0, 3.0
_LEAST_NM, _JOIN_NM, _MOST_WAVINESS_NM = 0.8, 2.5, 3.0  # the last over 100 µm
_SLICE_NM, _DEEPEST_DISH_NM = 2.5, 100.0
_LEAST_RIM_LIGHT = 0.1  # with none, defocus still shows long waves a little
_LEAST_SEEN = 0.05
_UNPINNED_RELIEF_SPREAD = 0.06  # those of an unmeasured NA and of the offset between the colours' foci


def local_uncertainty_nm(
    residuals: Residuals,
    amplitude: np.ndarray,
    disagreement_rad: np.ndarray,
    rates: np.ndarray,
    narrowness_nm: np.ndarray,
) -> np.ndarray:
    """What a tile can tell of its own error."""
    phase_variance = residuals.phase_noise_rad(amplitude) ** 2 + (disagreement_rad / 2) ** 2
    phase_variance += np.float32(0.003) * residuals.local_misfit
    return np.sqrt(phase_variance / np.float32(rates @ rates) + narrowness_nm**2).astype(np.float32)


def narrowness_nm(step_nm: np.ndarray, width_um: np.ndarray) -> np.ndarray:
    """The error that a region owes to its walls, which a thin surface does not model."""
    return (np.abs(step_nm) * np.hypot(_OBLIQUITY * _NARROW_UM / width_um, tall_spread(step_nm))).astype(np.float32)


def dish_uncertainty_nm(
    excess_nm: np.ndarray, steps_nm: np.ndarray, labels: np.ndarray, ground_uncertainty_nm: float
) -> np.ndarray:
    """How fast a film turns the light depends on its thickness, by up to a third either way.

    A plateau that slopes throughout is a slice of a dish, so its step too was summed from slopes.
    """
    is_slice = np.bincount(labels.ravel(), np.abs(excess_nm).ravel()) > _SLICE_NM * np.bincount(labels.ravel())
    depth_nm = np.abs(excess_nm + (steps_nm[: len(is_slice)] * is_slice).astype(np.float32)[labels])
    return np.minimum(depth_nm, _DEEPEST_DISH_NM) * np.float32(min(np.hypot(0.1, ground_uncertainty_nm / 100), 0.33))


def long_wave_nm(
    height_nm: np.ndarray, doubt: np.ndarray, pixel_um: float, stitched: bool, pinned: bool, rim_light: float
) -> float:
    """The error in waves over about 10 µm long, which only the outer LEDs see. `rim_light` is their share that does.

    Up to a limit, the waviness that flat ground shows cannot be told from the solver's own. Where the
    ground slopes, the error is a share of the relief instead: a larger one unless edges or a calibration
    have `pinned` the optics down.
    """
    height, usable = height_nm[::_STRIDE, ::_STRIDE], doubt[::_STRIDE, ::_STRIDE] == 0
    level_rises, smooth_rises, level_share = [], [], 1.0
    for near, far in ((np.s_[:-1], np.s_[1:]), (np.s_[:, :-1], np.s_[:, 1:])):
        rise, known = height[far] - height[near], usable[near] & usable[far]
        rise = (rise - (np.median(rise[known]) if known.any() else 0)) * known
        level = np.abs(rise) < _LEVEL_MRAD * _STRIDE * pixel_um
        # Rises that are left out would count as flat, and hide most of a dense pattern's waves.
        seen = ndimage.minimum_filter(level, 3) & known
        level_rises.append(rise * seen / max(float(seen.mean()), _LEAST_SEEN))
        smooth_rises.append(rise)
        level_share = min(level_share, float(level.mean()))
    span = max(height_nm.shape) * pixel_um / 100
    waviness = min(_long_waves(level_rises, pixel_um), _MOST_WAVINESS_NM * max(span, np.sqrt(span)))
    relief = _long_waves(smooth_rises, pixel_um) * (RELIEF_SPREAD if pinned else _UNPINNED_RELIEF_SPREAD)
    # Flat ground between the slopes anchors them.
    sloping = np.clip((0.5 - level_share) / 0.3, 0, 1)
    blindness = max(rim_light, _LEAST_RIM_LIGHT) ** -0.75
    parts = _LEAST_NM * blindness, (1 - sloping) * waviness, sloping * relief * blindness, _JOIN_NM * stitched
    return float(np.linalg.norm(parts))


def _long_waves(rises: list[np.ndarray], pixel_um: float) -> float:
    """The rms of the surface that has these rises, less its plane and its short waves."""
    surface = integrate(*(each - each.mean() for each in rises))
    return float(ndimage.uniform_filter(surface, max(1, round(_SHORT_UM / (_STRIDE * pixel_um)))).std())


def whole_uncertainty_nm(
    local_nm: np.ndarray, height_nm: np.ndarray, doubt: np.ndarray, scale: float, long_nm: float, wrap_nm: float
) -> np.ndarray:
    """With the relative uncertainty of the height `scale`, and that of long waves."""
    total = np.sqrt(local_nm**2 + (np.float32(scale) * height_nm) ** 2 + np.float32(long_nm**2))
    # A doubted pixel may be a whole wrap out.
    return np.where(doubt > 0, np.maximum(total, np.float32(wrap_nm / 2)), total)
