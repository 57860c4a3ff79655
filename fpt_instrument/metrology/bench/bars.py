"""The finest three-bar element that an image of a USAF 1951 target resolves. Its bars must run along the axes."""

import numpy as np
from scipy import ndimage

RAYLEIGH_DIP = 0.265  # of the intensity between two points that are just resolved
_PERIODS_PX = 2.0 ** np.arange(2, 6, 1 / 24)
_LEAST_CONTRAST = 0.3  # of an element, as a share of the whole target's
_MOST_SIDE_PX = 640


def _shifted(image: np.ndarray, by_px: float) -> np.ndarray:
    whole, part = int(np.floor(by_px)), by_px % 1
    return np.roll(image, -whole, 1) * np.float32(1 - part) + np.roll(image, -whole - 1, 1) * np.float32(part)


def _richest(image: np.ndarray) -> np.ndarray:
    fine = np.abs(ndimage.laplace(image)) ** 2
    middle = np.unravel_index(ndimage.uniform_filter(fine, _MOST_SIDE_PX // 4, mode="constant").argmax(), image.shape)
    return image[tuple(slice(max(at - _MOST_SIDE_PX // 2, 0), at + _MOST_SIDE_PX // 2) for at in middle)]


def _finest_px(light: np.ndarray, contrast: float) -> float | None:
    """Of bright, upright bars. A period counts only where it fits better than those just beside it."""

    def response(period: float) -> tuple[np.ndarray, np.ndarray]:
        along = ndimage.uniform_filter1d(light, int(1.5 * period) | 1, axis=0)
        bars, gaps, beside = (
            np.array([_shifted(along, at * period) for at in places])
            for places in ((-1, 0, 1), (-0.5, 0.5), (-1.6, 1.6))
        )
        weakest = bars.min(axis=0)
        resolved = (weakest - gaps.max(axis=0) > RAYLEIGH_DIP * weakest) & (weakest > _LEAST_CONTRAST * contrast)
        resolved &= (beside.max(axis=0) < 0.6 * weakest) & (weakest > 0.6 * bars.max(axis=0))
        return bars.mean(axis=0) - gaps.mean(axis=0), resolved

    before, (here, resolved) = response(_PERIODS_PX[0])[0], response(_PERIODS_PX[1])
    for period, following in zip(_PERIODS_PX[1:], _PERIODS_PX[2:], strict=False):
        after, resolved_after = response(following)
        peaks = here >= ndimage.maximum_filter(np.maximum(np.maximum(before, after), here), (3, 5))
        if (resolved & peaks).any():
            return float(period)
        before, here, resolved = here, after, resolved_after
    return None


def finest_period_um(amplitude: np.ndarray, pixel_um: float) -> float | None:
    """The worse of the two directions, or None if there are no such bars. They may be bright or dark."""
    intensity = ndimage.zoom(_richest(amplitude.astype(np.float32)), 2, order=3) ** 2
    low, middle, high = np.percentile(intensity, (1, 50, 99))
    if high < 1.5 * low:
        return None
    light = intensity - low if high - middle > middle - low else high - intensity
    periods = [_finest_px(each, high - low) for each in (light, light.T)]
    return None if None in periods else max(each or 0 for each in periods) * pixel_um / 2
