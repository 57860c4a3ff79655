"""A feature's two levels: its top, flat or rounded, and the base beside it."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ...doubt import RELIEF_SPREAD
from ..height_map import HeightMap
from ..scene.division import GROUND
from ..scene.scene import CLEAR_PX, Scene
from ..scene.slopes import OUTLIER_TIMES
from .budget import Level

_MOST_POINTS = 2500
_LEAST_FIT_PX, _LEAST_BASE_PX, _SMALL_CAP_PX = 12, 12, 30
_ROUNDED = 0.3  # a top that falls by this share of the height, from its centre to its outline
_SMOOTH = 8  # times what a paraboloid leaves of it, in the median
_ROUGH = 0.05  # of its height
_NEAR_QUARTILES = 1.5  # times their distance, which for noise is twice its spread
_MEDIAN_WORTH = 0.55  # a median is as sure as the mean of this share of its pixels
_CAP = 0.1  # the share of a rounded top's height to which its apex is fitted
_WALL_SHARE = 0.65  # of the steepest slope
_RINGING = 0.2  # of an overshoot at a wall, that may be left one pixel further in
_WALLS_TAIL = 0.0003  # of a step: what its blur and ringing leave in the pixels that count as clear of it
_SPECK_PX, _LINE_TIMES = 8, 1.5  # a line is longer than that many of the coarser pixels, and times its width
_LOST_PEAK = 0.04  # of the height of a feature too narrow to show a flat, that the solver may round off
_DAMPING = 1e-12 * np.eye(6)
_BASE_PX, _MOST_BASE_SIDE = 14, 60


class Top(NamedTuple):
    above_nm: float  # the ground
    level: Level
    rounded: bool
    dishing_nm: float | None
    fitted: Level | None = None  # the pixels that the dishing rests on, and their scatter about its paraboloid


def median(values: np.ndarray) -> float:
    """Several times quicker than NumPy's, on few values."""
    (ordered := values.copy()).sort()
    return float(ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2


def _plateau(values: np.ndarray) -> float:
    """The median of what lies near the median. On fine pixels, the tail of a wall's blur would pull it to one side."""
    (ordered := values.copy()).sort()
    count = len(ordered)
    middle, reach = ordered[count // 2], _NEAR_QUARTILES * (ordered[3 * count // 4] - ordered[count // 4])
    low, high = ordered.searchsorted(middle - reach), ordered.searchsorted(middle + reach, "right")
    return float(ordered[(low + high) // 2] + ordered[(low + high - 1) // 2]) / 2


def _some(pixels: np.ndarray) -> np.ndarray:
    """At an irrational step, which no row's length can fall in with."""
    if len(pixels) <= _MOST_POINTS:
        return pixels
    return pixels[(np.arange(_MOST_POINTS) * 0.6180339887 % 1 * len(pixels)).astype(int)]


def _level(scene: Scene, pixels: np.ndarray, count: int) -> tuple[float, Level]:
    heights = scene.above_nm.ravel()[pixels]
    heights -= (middle := _plateau(heights))
    scatter = max(math.sqrt(heights @ heights / len(heights)), scene.ground.roughness_nm)
    return middle, Level(pixels, scatter, _MEDIAN_WORTH * count * scene.pitch_um[0] * scene.pitch_um[1])


def base_of(scene: Scene, heights: HeightMap, parent: int, box: tuple[int, ...], has_foot: bool) -> tuple[float, Level]:
    """The parent's level around a box of top, bottom, left and right. A gentle foot reaches on into the ground."""
    margin = _BASE_PX
    while True:
        top, left = max(box[0] - margin, 0), max(box[2] - margin, 0)
        bottom, right = min(box[1] + margin + 1, scene.shape[0]), min(box[3] + margin + 1, scene.shape[1])
        stride = (1 + min(bottom - top, right - left) // _MOST_BASE_SIDE) if margin == _BASE_PX else 1
        window = np.s_[top:bottom:stride, left:right:stride]
        chosen = scene.cells[window] == parent
        wishes = [(scene.depth_px[window] >= CLEAR_PX) & scene.flat[window], heights.reliable[window]]
        if has_foot and parent == GROUND:
            wishes.append(np.abs(scene.above_nm[window]) <= OUTLIER_TIMES * scene.ground.roughness_nm + 0.01)
        granted = []
        for wish in wishes:
            granted.append(np.count_nonzero(narrowed := chosen & wish) >= _LEAST_BASE_PX)
            chosen = narrowed if granted[-1] else chosen
        if (count := int(np.count_nonzero(chosen))) >= _LEAST_BASE_PX or margin > max(scene.shape):
            break
        margin *= 4
    if not count:
        return float(scene.levels_nm[parent]), Level(np.zeros(1, int), scene.least_nm, 0.0)
    rows, columns = np.divmod(_some(np.flatnonzero(chosen)), chosen.shape[1])
    middle, level = _level(
        scene, stride * (rows * scene.shape[1] + columns) + (top * scene.shape[1] + left), count * stride**2
    )
    # Without a flat to go by, as in a narrow gap or on a dome, more pixels do not make it surer.
    # Nor do they beside a gentle foot, which fades into the ground's own roughness.
    return middle, level if granted[0] and not has_foot else level._replace(shape_nm=level.scatter_nm)


def top_of(scene: Scene, heights: HeightMap, cell: int, base_nm: float, outline_um: np.ndarray) -> Top:
    own = scene.bare(cell)
    depth = scene.depth_px.ravel()[own]
    pixels = own[depth == (deepest := depth.max())]
    if scene.is_flat[cell] and np.count_nonzero(good := scene.flat.ravel()[pixels]) >= _LEAST_FIT_PX:
        pixels = pixels[good]
    if np.count_nonzero(good := heights.seen.ravel()[pixels]) > len(pixels) / 2:
        pixels = pixels[good]
    middle, level = _level(scene, _some(pixels), len(pixels))
    if not scene.is_flat[cell] and (len(pixels) < _LEAST_FIT_PX or deepest < CLEAR_PX):
        above_nm, level = _unresolved(scene, own, base_nm)
        rounded_off = _LOST_PEAK * (above_nm - base_nm) * heights.source.solved
        return Top(above_nm, level._replace(shape_nm=level.shape_nm + rounded_off), True, None)
    height = float(scene.levels_nm[cell] - base_nm)
    dishing, fall_nm, left_nm = _paraboloid(scene, level.pixels, outline_um, math.copysign(1, height))
    fitted = level._replace(scatter_nm=max(left_nm, scene.ground.roughness_nm))
    if fall_nm > _ROUNDED * abs(height):
        dishing, *_ = _paraboloid(scene, level.pixels, _wall_um(scene, cell), math.copysign(1, height))
        above_nm, level = _apex(scene, own, base_nm)
        summed_nm = RELIEF_SPREAD * (above_nm - base_nm) * heights.source.solved
        return Top(above_nm, level._replace(shape_nm=math.hypot(level.shape_nm, summed_nm)), True, dishing, fitted)
    # A rough top has grains of its own, which may be far wider than the ground's.
    grains_nm = max(left_nm - _ROUGH * abs(height), 0) / 2
    shape_nm = math.hypot(_unevenness(level.scatter_nm, left_nm), grains_nm, _WALLS_TAIL * height)
    if len(pixels) < len(outer := own[depth == deepest - 1]):  # so narrow that all of it lies near a wall
        overshoot = math.copysign(1, height) * (median(scene.above_nm.ravel()[outer]) - middle)
        shape_nm = math.hypot(shape_nm, _RINGING * max(overshoot, 0))
    return Top(middle, level._replace(shape_nm=shape_nm), False, dishing, fitted)


def _wall_um(scene: Scene, cell: int) -> np.ndarray:
    """A rounded feature's outline, or its wall if that is far steeper: a deep dish goes on beyond half height."""
    pixels, width = np.concatenate([scene.pixels(cell), scene.foot(cell)]), scene.shape[1]
    beside = pixels[:, None] + (0, 1, -1, width, -width)
    pixels = np.unique(beside[(beside >= 0) & (beside < scene.above_nm.size)])
    slope = np.abs(scene.slope_at(pixels))
    outline = scene.outline(cell)
    wall = np.sort(slope)[-min(max(len(outline.inside) // 2, 1), len(slope))]
    if not len(outline.inside) or _WALL_SHARE * wall < median(np.abs(scene.slope_at(outline.inside))):
        return outline.places_um
    return scene.place_um(_some(pixels[slope >= _WALL_SHARE * wall]))


def _unevenness(scatter_nm: float, left_nm: float) -> float:
    """A dished or sloping top has no one height: its median moves with how near the walls it is read."""
    return math.sqrt(max(scatter_nm**2 - left_nm**2, 0)) / 3


def _quadratic_terms(places: np.ndarray) -> np.ndarray:
    """[term, place]."""
    terms = np.empty((6, len(places)))
    terms[0], terms[1], terms[2] = 1, places.real, places.imag
    np.multiply(terms[1], terms[1:3], out=terms[3:5])
    np.square(terms[2], out=terms[5])
    return terms


def _fitted(terms: np.ndarray, values: np.ndarray) -> np.ndarray:
    """A hint of damping settles the terms that a thin feature leaves open."""
    return np.asarray(lapack.dposv(terms @ terms.T + len(values) * _DAMPING, terms @ values)[1])


def _paraboloid(
    scene: Scene, pixels: np.ndarray, outline_um: np.ndarray, sign: float
) -> tuple[float | None, float, float]:
    """One fitted to a top: its centre less its mean on the outline, its whole fall to there, and what it leaves."""
    heights = scene.above_nm.ravel()[pixels].astype(float)
    if len(pixels) < _LEAST_FIT_PX or not len(outline_um):
        return None, 0.0, float(heights.std())
    heights -= heights[0]
    places = np.concatenate([scene.place_um(pixels), outline_um]) - outline_um.sum() / len(outline_um)
    terms = _quadratic_terms(places / (scene.pitch_um[0] * len(outline_um) / 8))
    amounts = _fitted(terms[:, : len(pixels)], heights)
    fitted = amounts @ terms
    on_top, on_outline = fitted[: len(pixels)], float(fitted[len(pixels) :].sum()) / len(outline_um)
    left, fall = heights - on_top, float(on_top.max() if sign > 0 else -on_top.min()) - sign * on_outline
    if fall < _SMOOTH * median(np.abs(left)):  # a rough top has no apex
        fall = 0.0
    return float(amounts[0]) - on_outline, fall, math.sqrt(left @ left / len(left))


def _apex(scene: Scene, own: np.ndarray, base_nm: float) -> tuple[float, Level]:
    """The highest point of a paraboloid that is fitted to the cap, less any streak or spike on it."""
    above, width = scene.above_nm.ravel(), scene.shape[1]
    sign = np.sign((above[own] - base_nm).mean())
    relief = sign * (above[own] - base_nm)
    beside = sign * (above.take(own + np.array([[-1], [1], [-width], [width]]), mode="clip") - base_nm)
    # On a smooth cap a pixel stands over its neighbours by about the cap's height over its area.
    proud = relief - np.minimum(beside[:2].mean(axis=0), beside[2:].mean(axis=0))
    is_smooth = proud <= max(6 * (median(np.abs(proud)) + scene.ground.roughness_nm), _CAP * relief.max())
    own, relief = (each[is_smooth] for each in (own, relief))
    crest = np.sort(relief)[-min(_LEAST_FIT_PX, len(own))]
    in_cap = relief >= min((1 - _CAP) * relief.max() - 6 * scene.ground.roughness_nm, crest)
    pixels = _some(own[in_cap])
    places, relief = scene.place_um(pixels), sign * (above[pixels] - base_nm).astype(float)
    places = places - places.mean()
    terms = _quadratic_terms(places / max(np.abs(places).max(), 1e-9))
    fitted = _fitted(terms, relief) @ terms
    scatter = float(np.sqrt(np.mean(np.square(relief - fitted))))
    # Over so few pixels a paraboloid cuts off a sharp peak, and noise adds little to the highest.
    least = relief.max() - 2 * scene.ground.roughness_nm if len(pixels) <= _SMALL_CAP_PX else -np.inf
    apex = float(np.clip(fitted.max(), least, relief.max()))
    # The cap of a cone or of a crooked ridge is no paraboloid, which shows in what the fit leaves.
    misfit = np.sqrt(max(scatter**2 - scene.ground.roughness_nm**2, 0))
    missed = np.ptp(fitted) / np.count_nonzero(in_cap)  # the apex lies between pixels
    area = np.count_nonzero(in_cap) * scene.pitch_um[0] * scene.pitch_um[1] / 4  # an apex is surer than a mean by less
    return base_nm + sign * apex, Level(
        pixels, max(scatter, scene.ground.roughness_nm), area, float(np.hypot(2 * misfit, missed))
    )


def _unresolved(scene: Scene, own: np.ndarray, base_nm: float) -> tuple[float, Level]:
    """Too narrow for a fit. A line gives the median of its crest, and a speck its highest pixel.

    Either may peak between pixels. A Gaussian through each and its two neighbours says by how much, which is added to
    the uncertainty and never to the height. So is what a pixel's own width rounds off, a twelfth of the bend.
    """
    above, width = scene.above_nm.ravel(), scene.shape[1]
    across_um, down_um = scene.pitch_um
    span_um = max(np.ptp(own % width) * across_um, np.ptp(own // width) * down_um)
    is_line = span_um > _SPECK_PX * max(scene.pitch_um) and span_um**2 > _LINE_TIMES * len(own) * across_um * down_um
    is_inner = scene.depth_px.ravel()[own] > 0
    sign, own = np.sign(above[own].mean() - base_nm), _some(own[is_inner] if is_line and is_inner.mean() > 0.2 else own)
    relief = np.maximum(sign * (above[own] - base_nm), 1e-6)
    steps = np.array([[-1, 1], [-width, width]])
    shares = sign * (above.take(own[:, None, None] + steps, mode="clip") - base_nm) / relief[:, None, None]
    logs = np.log(np.clip(shares, 0.02, 1))  # [pixel, axis, side]
    gains = np.diff(logs)[..., 0] ** 2 / np.maximum(-8 * logs.sum(axis=2), 1e-6)
    across = np.arange(len(own)), logs.sum(axis=2).argmin(axis=1)
    is_crest = (shares.max(axis=2) <= 1)[across] | (is_inner.mean() > 0.2 and median(shares.max(axis=2)[across]) > 1.02)
    chosen = (is_line & is_crest) | (relief == relief.max())
    gain = gains[across] if is_line else gains.sum(axis=1)
    # The corner of a small flat looks, from its neighbours alone, like such a peak.
    is_peaked = is_line or np.count_nonzero(relief > 0.95 * relief.max()) <= 6
    height, bend = median(relief[chosen]), median((relief * (2 - shares.sum(axis=2)[across]))[chosen])
    hidden = median((relief * np.exp(gain * is_peaked))[chosen]) - height
    overshoot = max(median((relief * shares.max(axis=2)[across])[chosen]) - height, 0)
    area = np.count_nonzero(chosen) * scene.pitch_um[0] * scene.pitch_um[1]
    scatter = max(float(relief[chosen].std()), scene.ground.roughness_nm)
    return base_nm + sign * height, Level(
        own[chosen], scatter, area, math.hypot(0.6 * hidden, bend / 12, overshoot / 2)
    )
