"""Finding dust, in frames that have been divided by what they should show."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize

from ...optics.dust import Speck, lift_shadows
from ...optics.view import Window, centre_of
from ...profile import MOST_SPECKS

_LEAST_DEPTH, _MOST_DEPTH = 0.015, 0.8
_SHADING_PX, _MOST_REACH_PX = 161, 60
_WALKS_PX = np.arange(-160.0, 161.0, 20.0)  # the last is dust 4 mm before the paper's sensor
_EXPLAINED = 0.5  # of the power within its reach, beyond noise
_BETTER = 0.03  # how much more of that it must explain than a mark on the sample would


class Ratios(NamedTuple):
    """Bright-field frames over what they would be without dust."""

    read: Callable[[Window], np.ndarray]  # [frame, y, x]; NaN where unknown
    overview: np.ndarray  # [y, x]: the same under light along the axis
    origin_px: np.ndarray  # where pixel (0, 0) lies on the sensor
    directions: np.ndarray  # [frame, (x, y)]
    sample_walk_px: np.ndarray  # [frame]: as a mark on the sample walks, by being out of focus


def find_specks(ratios: Ratios) -> list[Speck]:
    """Round shadows that walk alike in every colour, the deepest first."""
    image = np.nan_to_num(ratios.overview, nan=1.0)
    depth = 1 - ndimage.gaussian_filter(image, 2.5) / ndimage.uniform_filter(image, _SHADING_PX)
    peaks = np.argwhere((depth == ndimage.maximum_filter(depth, 15)) & (depth > _LEAST_DEPTH))
    specks: list[Speck] = []
    for peak in peaks[np.argsort(-depth[*peaks.T])][: 4 * MOST_SPECKS]:
        reach = _reach_px(depth, peak)
        window = _around(peak, reach + 12, depth.shape)
        frames, origin = ratios.read(window), ratios.origin_px + [window[1].start, window[0].start]
        lift_shadows(frames, specks, ratios.directions, origin)
        centre = centre_of(_around(peak, 0, depth.shape)) + ratios.origin_px - origin
        if speck := _fitted(frames, centre, reach, ratios):
            specks.append(speck._replace(x_px=speck.x_px + origin[0], y_px=speck.y_px + origin[1]))
    return specks[:MOST_SPECKS]


def _around(place: np.ndarray, half_px: int, shape: tuple[int, ...]) -> Window:
    rows, columns = (slice(max(at - half_px, 0), min(at + half_px + 1, n)) for at, n in zip(place, shape, strict=True))
    return rows, columns


def _reach_px(depth: np.ndarray, peak: np.ndarray) -> int:
    """Twice the radius at half depth, and a little more."""
    near = _around(peak, _MOST_REACH_PX, depth.shape)
    pieces, _ = ndimage.label(depth[near] > depth[*peak] / 2)
    area = np.count_nonzero(pieces == pieces[peak[0] - near[0].start, peak[1] - near[1].start])
    return min(int(2 * np.sqrt(area / np.pi)) + 3, _MOST_REACH_PX)


def _fitted(frames: np.ndarray, centre: np.ndarray, reach: int, ratios: Ratios) -> Speck | None:
    """Its place is in the pixels of these frames."""
    frame, y, x = np.nonzero(np.isfinite(frames))
    dark = 1 - (frames / np.nanmedian(frames, axis=(1, 2), keepdims=True))[frame, y, x]
    middle = dark[np.hypot(x - centre[0], y - centre[1]) < reach / 3]
    if middle.sum() <= _LEAST_DEPTH * len(middle):
        return None  # it was part of a deeper one, or no frame shows it
    stride = 1 + len(dark) // 12_000

    def rings_of(place: np.ndarray, walk_px: np.ndarray | float, every: int) -> tuple[np.ndarray, np.ndarray]:
        """The mean of each ring about the shadow's centre, the last being all beyond; and each pixel's radius."""
        middle = (place + np.reshape(walk_px, (-1, 1)) * ratios.directions)[frame[::every]]
        radius = np.minimum(np.hypot(x[::every] - middle[:, 0], y[::every] - middle[:, 1]), reach)
        ring = np.rint(radius).astype(int)
        sums, counts = (np.bincount(ring, each, reach + 1) for each in (dark[::every], None))
        return np.divide(*(ndimage.gaussian_filter1d(each * 1.0, 0.5) + 1e-9 for each in (sums, counts))), radius

    def left(place: np.ndarray, walk_px: np.ndarray | float) -> float:
        means, radius = rings_of(place, walk_px, stride)
        return float(np.mean((dark[::stride] - np.interp(radius, np.arange(reach + 1), means)) ** 2))

    def descend(loss: Callable[[np.ndarray], float], start: np.ndarray, steps: list[float]) -> optimize.OptimizeResult:
        simplex = start + np.vstack([0 * start, np.diag(steps)])
        return optimize.minimize(loss, start, method="Nelder-Mead", options={"initial_simplex": simplex, "xatol": 0.1})

    walk_px = min(_WALKS_PX, key=lambda each: left(centre, each))
    as_dust = descend(lambda point: left(point[:2], point[2]), np.r_[centre, walk_px], [2, 2, 8])
    as_mark = descend(lambda place: left(place, ratios.sample_walk_px), as_dust.x[:2], [1, 1])
    means, radius = rings_of(as_dust.x[:2], as_dust.x[2], 1)
    depth, within = (means - means[-1]) / (1 - means[-1]), radius < reach / 2
    unexplained = np.sum((dark - np.interp(radius, np.arange(reach + 1), means))[within] ** 2)
    noise = np.nanmean(np.diff(frames / np.nanmedian(frames), axis=2) ** 2) / 2 * within.sum()
    is_round = unexplained - noise < (1 - _EXPLAINED) * (np.sum((dark[within] - means[-1]) ** 2) - noise)
    walks = as_mark.fun - as_dust.fun > _BETTER * (dark[::stride].var() - as_dust.fun)
    if not (is_round and walks) or np.abs(depth).max() > _MOST_DEPTH:
        return None
    x_px, y_px, walk_px = as_dust.x.tolist()
    return Speck(x_px, y_px, walk_px, tuple(depth[:-1].tolist()))
