"""The Gaussian filters of ISO 16610-21 and -61. Unreliable pixels carry no weight.

The L filter keeps its first moment at borders and holes (ISO 16610-28), so that form does not leak into the texture.
"""

import numpy as np
from scipy import fft

from ...errors import InputError

Pitches = tuple[float, ...]  # in µm, along each axis in turn

_SPREAD_PER_CUTOFF = float(np.sqrt(np.log(2) / 2) / np.pi)
_REACH, _DAMPING = 5, 1e-4  # the first in spreads
_LONGER = 3
_MOST_POINTS = 100_000


def hann(length: int) -> np.ndarray:
    return np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2


def _smoothed(values: np.ndarray, cutoff_um: float, pitches_um: Pitches) -> np.ndarray:
    """It passes half of a wave that is `cutoff_um` long."""
    spectrum = fft.dctn(values, workers=-1)
    for axis, length in enumerate(values.shape):
        passed = 0.5 ** ((np.arange(length) / (2 * length * pitches_um[axis]) * cutoff_um) ** 2)
        spectrum *= passed.astype(values.dtype).reshape(-1, *[1] * (values.ndim - axis - 1))
    return np.asarray(fft.idctn(spectrum, workers=-1, overwrite_x=True))


def _low_pass(height: np.ndarray, usable: np.ndarray, cutoff_um: float, pitches_um: Pitches) -> np.ndarray:
    if usable.all():
        return _smoothed(height, cutoff_um, pitches_um)
    weight = _smoothed(usable.astype(height.dtype), cutoff_um, pitches_um)
    return _smoothed(height * usable, cutoff_um, pitches_um) / np.maximum(weight, 1e-3)


def _moments(values: np.ndarray, spread_px: float, count: int) -> list[np.ndarray]:
    """Along the last axis: the Gaussian's sums of the values times the first `count` powers of their distance."""
    length = values.shape[-1]
    reach = min(int(_REACH * spread_px) + 1, length - 1)
    distance, padded = np.arange(reach, -reach - 1, -1) / spread_px, fft.next_fast_len(length + reach, real=True)
    weights = np.exp(-(distance**2) / 2) / np.exp(-(distance**2) / 2).sum()
    spectrum = fft.rfft(values, padded, workers=-1)
    kernels = (fft.rfft((weights * distance**power).astype(values.dtype), padded) for power in range(count))
    return [fft.irfft(spectrum * each, padded, workers=-1)[..., reach : reach + length] for each in kernels]


def _regressed(height: np.ndarray, usable: np.ndarray, cutoff_um: float, pitches_um: Pitches) -> np.ndarray:
    """Along each axis in turn, the straight line that fits best under the Gaussian. Away from ends it is the mean."""
    weight = (np.ones((1,) * height.ndim) if usable.all() else usable).astype(height.dtype)
    for pitch in pitches_um[::-1]:
        weight = np.broadcast_to(weight, (*weight.shape[:-1], height.shape[-1]))
        spread_px = _SPREAD_PER_CUTOFF * cutoff_um / pitch
        (total, first, second), (mean, moment) = _moments(weight, spread_px, 3), _moments(height * weight, spread_px, 2)
        second += _DAMPING * (total + _DAMPING)  # where too few points lie to give a slope
        height, weight = ((second * mean - first * moment) / np.maximum(total * second - first**2, 1e-9)).T, total.T
        weight = weight if not usable.all() else np.ones((1,) * height.ndim, height.dtype)
    return height


def _less_bow(height: np.ndarray, usable: np.ndarray, cutoff_um: float, pitches_um: Pitches) -> np.ndarray:
    """The filter takes all of a parabola but a constant, except near an end. So it is better taken first."""
    stride = 1 + int((height.size / _MOST_POINTS) ** (1 / height.ndim))
    at = tuple(stride * each for each in np.nonzero(usable[(slice(None, None, stride),) * height.ndim]))
    axes = np.meshgrid(
        *(np.linspace(-1, 1, side, dtype=height.dtype) for side in height.shape), indexing="ij", sparse=True
    )
    bows = [axis**2 for axis, pitch in zip(axes, pitches_um, strict=True) if axis.size * pitch > 2 * cutoff_um]
    terms = [np.ones(1, height.dtype), *axes, *bows]
    design = np.stack([np.broadcast_to(term, height.shape)[at] for term in terms], axis=1)
    amounts = np.linalg.lstsq(design.astype(float), height[at], rcond=None)[0].tolist()
    return height - sum(amount * term for amount, term in zip(amounts, terms, strict=True))


def band_pass(
    height: np.ndarray, usable: np.ndarray, short_um: float | None, long_um: float | None, pitches_um: Pitches
) -> np.ndarray:
    if (short_um or long_um or np.inf) < 2 * max(pitches_um):
        raise InputError(f"A filter's cut-off must be two pixels or more, which is {2 * max(pitches_um):.3g} µm.")
    if long_um:
        height = _less_bow(height, usable, long_um, pitches_um)
        # A line that is fitted at an end would follow the texture too, so only the longer waves are carried on by one.
        waves = _regressed(height, usable, _LONGER * long_um, pitches_um)
        height -= _regressed(waves, usable, long_um, pitches_um) + _low_pass(
            height - waves, usable, long_um, pitches_um
        )
    return _low_pass(height, usable, short_um, pitches_um) if short_um else height
