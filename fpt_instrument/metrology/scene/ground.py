"""The ground of a map: which level it is, what form it has, and how rough it is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ...errors import InputError
from ..height_map import HeightMap
from ..lattice import lattice_of
from ..requests import LEAST_HEIGHT_NM, Region
from .form import Form, Points, fit_form
from .slopes import OUTLIER_TIMES, fit_slopes, spread_of

ROUGHNESS_TIMES = 6  # the least height that can be told from the ground
_MOST_POINTS = 150_000
_LEAST_LEVEL_NM = 5.0  # half the thickness of a level
_BORDER_PX, _HOLD_PX = 3, 2400
_RIVAL_SHARE = 0.04  # of the border
_SPAN_WEIGHT, _CLEAR_LEAD = 0.67, 0.3
_ASKEW, _LEAST_PATTERN_PX = 1.2, 100  # the first times the relief of the map as it is
_FLANK_SHARE = 0.3  # the most of a map that lies in the plane of one flank
_PERIODIC_SHARE, _CLEAR_SKEW = 0.4, 0.25  # the first of the variance
_CELL_PX, _MOST_CELLS = 8, 150
_WAVE_SCALES = ((2, 1.0), (6, 0.03), (18, 0.001))  # in cells, and the weight of each: the wider ones bridge features


@dataclass(frozen=True)
class Ground:
    form: Form  # tilt and bow, at the ground's level
    waves_nm: np.ndarray  # what is left of its long waves, on coarse cells
    points: Points  # some of its pixels, clear of any feature's foot
    share: float  # of the usable map
    roughness_nm: float
    waviness_nm: float
    grain_um2: float  # the area over which its roughness goes together
    rival_nm: float | None  # a level that could as well be the ground
    least_nm: float  # of a feature that can be told from it
    relief_nm: float  # of the whole map about it, but for the highest and the lowest hundredth
    is_flat: bool = True  # or else it is only the floors of a grating or lattice

    def waves_at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return _under(self.waves_nm, rows, columns, self.form.shape)

    def height_nm(self) -> np.ndarray:
        """At every pixel."""
        down, across = (
            _interpolation(length, count).astype(np.float32)
            for length, count in zip(self.form.shape, self.waves_nm.shape, strict=True)
        )
        height = self.form.on_grid(*map(np.arange, self.form.shape))
        height += down @ self.waves_nm.astype(np.float32) @ across.T
        return height


def ground_of(heights: HeightMap) -> Ground:
    return heights.kept("ground", lambda: _find_ground(heights))


def points_in(heights: HeightMap, regions: Sequence[Region]) -> Points:
    """Reliable ones, and not too many."""
    rows, columns = [], []
    for box in map(heights.box, regions):
        stride = 1 + int(np.sqrt(heights.reliable[box].size * len(regions) / _MOST_POINTS))
        down, across = np.nonzero(heights.reliable[box][::stride, ::stride])
        rows.append(box[0].start + stride * down)
        columns.append(box[1].start + stride * across)
    at = np.concatenate(rows), np.concatenate(columns)
    if not len(at[0]):
        raise InputError("No pixel is reliable in the region named as the ground or the zero. Choose another region.")
    return Points(*at, heights.relief_nm[at].astype(float))


def _find_ground(heights: HeightMap) -> Ground:
    # Where nearly all is marked, the marked heights are all that there is to go by.
    usable = heights.reliable if heights.reliable.mean() > 0.02 else np.isfinite(heights.relief_nm)
    points = _scattered(heights.relief_nm, usable)
    if len(points.rows) < 4:
        raise InputError("This map has almost no heights: its points are missing.")
    slopes = fit_slopes(heights.relief_nm, usable)
    left = points.height_nm - slopes.form.at(points.rows, points.columns)
    if heights.ground_um:
        named = points_in(heights, heights.ground_um)
        level, rival = _commonest(named.height_nm - slopes.form.at(named.rows, named.columns), slopes.reach_nm), None
    else:
        level, rival = _surrounding_level(heights, slopes.form, points, left, max(slopes.reach_nm, _LEAST_LEVEL_NM))
        level = _commonest(left[np.abs(left - level) <= max(slopes.reach_nm, _LEAST_LEVEL_NM)], slopes.reach_nm)
    waves, clear, roughness, waviness = _waves(points, left - level, slopes.reach_nm, heights.shape)
    flat = Ground(
        form=slopes.form.raised(level),
        waves_nm=waves,
        points=points.chosen(clear),
        share=float(clear.mean()),
        roughness_nm=roughness,
        waviness_nm=waviness,
        grain_um2=_grain_px(roughness, slopes.close_nm) * heights.pitch_um[0] * heights.pitch_um[1],
        rival_nm=rival,
        least_nm=ROUGHNESS_TIMES * roughness,
        relief_nm=_relief(left, 1),
    )
    # In a pattern with nothing flat, that takes all of the pattern for roughness, or else its flanks for a tilt.
    is_rough = roughness > max(flat.relief_nm / 10, 0.8 * slopes.close_nm)
    as_it_is = _relief(points.height_nm, 1)
    is_flank = flat.share < _FLANK_SHARE or roughness > as_it_is / 20  # which is narrow, or else curved
    is_askew = flat.share < _RIVAL_SHARE or (is_flank and flat.relief_nm > _ASKEW * as_it_is)
    return ((is_rough or is_askew) and not heights.ground_um and _on_floors(heights, points, flat)) or flat


def _relief(height_nm: np.ndarray, percent: float) -> float:
    return float(np.ptp(np.percentile(height_nm, (percent, 100 - percent))))


def _on_floors(heights: HeightMap, points: Points, flat: Ground) -> Ground | None:
    """The ground of a grating or lattice that has no flat: its floors, on the side that its heights crowd toward."""
    if len(points.rows) < _LEAST_PATTERN_PX or not (lattice := lattice_of(heights)) or lattice.share < _PERIODIC_SHARE:
        return None
    form, (cells, counts) = fit_form(heights, points, "polynomial"), _cells_of(points, heights.shape)
    left = points.height_nm - form.at(points.rows, points.columns)
    wave = left - _under(_local_mean(cells, counts, left), points.rows, points.columns, heights.shape)
    skew, relief = np.mean(wave**3) / wave.std() ** 3, _relief(wave, 5)
    on_floor = (-1 if skew < -_CLEAR_SKEW else 1) * wave < -np.sqrt(_local_mean(cells, counts, wave**2)).ravel()[cells]
    if not on_floor.any():
        return None
    floors, level = points.chosen(on_floor), float(np.median(left[on_floor]))
    waves, clear, roughness, waviness = _waves(floors, left[on_floor] - level, relief / 2, heights.shape)
    return replace(
        flat,
        form=form.raised(level),
        waves_nm=waves,
        points=floors.chosen(clear),
        share=float(clear.sum() / len(left)),
        roughness_nm=roughness,
        waviness_nm=waviness,
        rival_nm=relief if abs(skew) < _CLEAR_SKEW and len(lattice.waves) == 1 else None,
        least_nm=relief / 3,
        relief_nm=_relief(left, 1),
        is_flat=False,
    )


def _scattered(height_nm: np.ndarray, usable: np.ndarray) -> Points:
    """At random, since a regular sample could fall in step with an array."""
    index = np.arange(usable.size) if usable.size <= _MOST_POINTS else _random_index(usable.size)
    rows, columns = np.divmod(index[usable.ravel()[index]], usable.shape[1])
    return Points(rows, columns, height_nm[rows, columns].astype(float))


def _random_index(count: int) -> np.ndarray:
    return np.sort(np.random.default_rng(0).integers(0, count, _MOST_POINTS))


def _commonest(values: np.ndarray, reach_nm: float) -> float:
    """The middle of the band of that half-width which holds most."""
    ordered = np.sort(values)
    ends = np.searchsorted(ordered, ordered + 2 * reach_nm, side="right")
    start = int(np.argmax(ends - np.arange(len(ordered))))
    return float(np.median(ordered[start : ends[start]]))


def _surrounding_level(
    heights: HeightMap, form: Form, points: Points, left: np.ndarray, reach_nm: float
) -> tuple[float, float | None]:
    """The level that surrounds the others; and how far above it lies one that does so nearly as well.

    Each level scores its share of the border, and its hold on the field.
    """
    depth = np.min([np.minimum(at - at.min(), at.max() - at) for at in (points.rows, points.columns)], axis=0)
    border = left[depth <= max(_BORDER_PX, np.quantile(depth, 0.02))]
    levels, rest = list[float](), border
    while len(rest) > _RIVAL_SHARE * len(border) and len(levels) < 5:
        levels.append(_commonest(rest, reach_nm))
        rest = rest[np.abs(rest - levels[-1]) > 2 * reach_nm]
    # Beside a tall step, waves of a few nm do not make two levels of one.
    reach_nm = max(reach_nm, min(0.05 * float(np.ptp(levels)), LEAST_HEIGHT_NM))
    shares: dict[float, float] = {}
    for level in levels:
        share = float(np.mean(np.abs(border - level) <= reach_nm))
        if not shares or (share > _RIVAL_SHARE and all(abs(level - each) > 2 * reach_nm for each in shares)):
            shares[level] = share
    if len(shares) == 1 or next(iter(shares.values())) > 1 - 2 * _RIVAL_SHARE:
        return next(iter(shares)), None
    stride = 1 + max(heights.shape) // _HOLD_PX
    flat = heights.relief_nm[::stride, ::stride] - form.on_grid(*(np.arange(0, side, stride) for side in heights.shape))
    scores = {level: share + _hold(np.abs(flat - level) <= reach_nm) for level, share in shares.items()}
    best, second = sorted(scores, key=scores.__getitem__, reverse=True)[:2]
    return best, second - best if scores[best] - scores[second] < _CLEAR_LEAD else None


def _hold(level: np.ndarray) -> float:
    """The share of the field that a level spans; and, counting more, that of its largest piece with all it encloses."""
    level = level[1:, 1:] & level[:-1, 1:] & level[1:, :-1] & level[:-1, :-1]  # not the walls that pass through it
    if not level.any():
        return 0.0
    span = np.ptp(np.flatnonzero(level.any(axis=0))) * np.ptp(np.flatnonzero(level.any(axis=1)))
    pieces = ndimage.label(level)[0]
    rest = ndimage.label(pieces != 1 + np.bincount(pieces.ravel())[1:].argmax())[0]
    open_sides = np.setdiff1d(np.r_[rest[0], rest[-1], rest[:, 0], rest[:, -1]], 0)
    enclosed = level.size - np.bincount(rest.ravel())[open_sides].sum()
    return float(_SPAN_WEIGHT * span + enclosed) / level.size


def _waves(
    points: Points, left: np.ndarray, reach_nm: float, shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """The long waves; which points lie on them; the points' spread about them; and the waves' own."""
    cells, counts = _cells_of(points, shape)
    least_reach, clear = reach_nm / 4, np.abs(left) <= reach_nm
    for _ in range(3):
        waves = _local_mean(cells[clear], counts, left[clear])
        under = _under(waves, points.rows, points.columns, shape)
        roughness = spread_of((left - under)[clear])
        clear = np.abs(left - under) <= max(OUTLIER_TIMES * roughness, least_reach)
    return waves, clear, roughness, float(np.sqrt(np.mean(under[clear] ** 2))) if clear.any() else 0.0


def _cells_of(points: Points, shape: tuple[int, int]) -> tuple[np.ndarray, list[int]]:
    counts = [max(round(side / max(_CELL_PX, max(shape) / _MOST_CELLS)), 1) for side in shape]
    return points.rows * counts[0] // shape[0] * counts[1] + points.columns * counts[1] // shape[1], counts


def _under(waves: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    where = [
        (at + 0.5) * count / side - 0.5 for at, count, side in zip((rows, columns), waves.shape, shape, strict=True)
    ]
    return np.asarray(ndimage.map_coordinates(waves, where, order=1, mode="nearest"))


def _local_mean(cells: np.ndarray, counts: list[int], values: np.ndarray) -> np.ndarray:
    sums = np.array([np.bincount(cells, each, np.prod(counts)).reshape(counts) for each in (values, None)], float)
    total, weight = np.sum(
        [share * ndimage.gaussian_filter(sums, (0, scale, scale), mode="constant") for scale, share in _WAVE_SCALES], 0
    )
    return np.asarray(total / (weight + 1e-5 * sums[1].mean() + 1e-12))


def _interpolation(length: int, count: int) -> np.ndarray:
    """[pixel, cell]: straight lines between the cells' centres."""
    where = np.clip((np.arange(length) + 0.5) * count / length - 0.5, 0, count - 1)
    return np.asarray(np.maximum(1 - np.abs(where[:, None] - np.arange(count)), 0))


def _grain_px(roughness_nm: float, close_nm: float) -> float:
    """The area under a Gaussian autocorrelation, from how alike points two pixels apart are."""
    alike = 1 - close_nm**2 / max(2 * roughness_nm**2, 1e-12)
    return float(4 * np.pi / -np.log(np.clip(alike, 1e-3, 0.99)))
