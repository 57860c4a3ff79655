"""The ground of a map: which level it is, what form it has, and how rough it is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from skimage.measure import label

from ...errors import InputError
from ..height_map import HeightMap
from ..lattice import lattice_of
from ..requests import LEAST_HEIGHT_NM, Region
from .form import Form, Points, fit_form
from .slopes import OUTLIER_TIMES, fit_slopes, spread_of

ROUGHNESS_TIMES = 6  # the least height that can be told from the ground
_MOST_POINTS = 150_000
_LEAST_LEVEL_NM = 5.0  # half the thickness of a level
_BORDER_PX, _HOLD_PX, _MOST_LEVELS = 3, 2400, 5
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
    least_nm: float  # of a feature that can be told from it
    relief_nm: float  # of the whole map about it, but for the highest and the lowest hundredth
    rival_nm: float | None = None  # a level that could as well be the ground
    is_flat: bool = True  # or else it is only the floors of a grating or lattice

    def waves_at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return _under(self.waves_nm, rows, columns, self.form.shape)

    def height_nm(self) -> np.ndarray:
        """At every pixel."""
        down, across = (
            ndimage.zoom(np.eye(count, dtype=np.float32), (side / count, 1), order=1, mode="nearest", grid_mode=True)
            for side, count in zip(self.form.shape, self.waves_nm.shape, strict=True)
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
    # At random, since a regular sample could fall in step with an array.
    drawn = np.sort(np.random.default_rng(0).integers(0, usable.size, _MOST_POINTS * (usable.size > _MOST_POINTS)))
    at = np.divmod(drawn[usable.ravel()[drawn]] if len(drawn) else np.flatnonzero(usable), usable.shape[1])
    if len((points := Points(*at, heights.relief_nm[at].astype(float))).rows) < 4:
        raise InputError("This map has almost no heights: its points are missing.")
    form, reach, close_nm = fit_slopes(heights.relief_nm, usable)
    if heights.ground_um:
        level, rival = _commonest(form.taken_from(points_in(heights, heights.ground_um)), reach), None
    else:
        level, rival = _surrounding_level(heights, form, points, thickness := max(reach, _LEAST_LEVEL_NM))
        level = _commonest((left := form.taken_from(points))[np.abs(left - level) <= thickness], reach)
    flat = replace(_through(heights, points, slice(None), form.raised(level), reach, close_nm), rival_nm=rival)
    # In a pattern with nothing flat, that takes all of the pattern for roughness, or else its flanks for a tilt.
    is_rough, as_it_is = flat.roughness_nm > max(flat.relief_nm / 10, 0.8 * close_nm), _relief(points.height_nm, 1)
    is_flank = flat.share < _FLANK_SHARE or flat.roughness_nm > as_it_is / 20  # which is narrow, or else curved
    is_askew = flat.share < _RIVAL_SHARE or (is_flank and flat.relief_nm > _ASKEW * as_it_is)
    return ((is_rough or is_askew) and not heights.ground_um and _on_floors(heights, points, close_nm)) or flat


def _through(
    heights: HeightMap, every: Points, among: np.ndarray | slice, form: Form, reach_nm: float, close_nm: float
) -> Ground:
    """The ground of those points that lie within reach of a form, and then of its long waves."""
    points, left = every.chosen(among), (all_left := form.taken_from(every))[among]
    clear = np.abs(left) <= reach_nm
    for _ in range(3):
        waves = _local_mean(points.chosen(clear), left[clear], heights.shape)
        under = _under(waves, points.rows, points.columns, heights.shape)
        roughness = spread_of((left - under)[clear])
        clear = np.abs(left - under) <= max(OUTLIER_TIMES * roughness, reach_nm / 4)
    # The area under a Gaussian autocorrelation, from how alike points two pixels apart are.
    alike = np.clip(1 - close_nm**2 / max(2 * roughness**2, 1e-12), 1e-3, 0.99)
    grain = float(4 * np.pi / -np.log(alike) * np.prod(heights.pitch_um))
    waviness = float(np.sqrt(np.mean(under[clear] ** 2))) if clear.any() else 0.0
    share, least, relief = float(clear.sum() / len(all_left)), ROUGHNESS_TIMES * roughness, _relief(all_left, 1)
    return Ground(form, waves, points.chosen(clear), share, roughness, waviness, grain, least, relief)


def _relief(height_nm: np.ndarray, percent: float) -> float:
    return float(np.ptp(np.percentile(height_nm, (percent, 100 - percent))))


def _on_floors(heights: HeightMap, points: Points, close_nm: float) -> Ground | None:
    """The ground of a grating or lattice that has no flat: its floors, on the side that its heights crowd toward."""
    if len(points.rows) < _LEAST_PATTERN_PX or not (lattice := lattice_of(heights)) or lattice.share < _PERIODIC_SHARE:
        return None

    def about(values: np.ndarray) -> np.ndarray:
        return _under(_local_mean(points, values, heights.shape), points.rows, points.columns, heights.shape)

    left = (form := fit_form(heights, points, "polynomial")).taken_from(points)
    skew, relief = np.mean((wave := left - about(left)) ** 3) / wave.std() ** 3, _relief(wave, 5)
    if not (on_floor := (-1 if skew < -_CLEAR_SKEW else 1) * wave < -np.sqrt(about(wave**2))).any():
        return None
    floors = _through(heights, points, on_floor, form.raised(float(np.median(left[on_floor]))), relief / 2, close_nm)
    rival = relief if abs(skew) < _CLEAR_SKEW and len(lattice.waves) == 1 else None
    return replace(floors, rival_nm=rival, least_nm=relief / 3, is_flat=False)


def _commonest(values: np.ndarray, reach_nm: float) -> float:
    """The middle of the band of that half-width which holds most."""
    ordered = np.sort(values)
    ends = np.searchsorted(ordered, ordered + 2 * reach_nm, side="right")
    start = int(np.argmax(ends - np.arange(len(ordered))))
    return float(np.median(ordered[start : ends[start]]))


def _surrounding_level(heights: HeightMap, form: Form, points: Points, reach_nm: float) -> tuple[float, float | None]:
    """The level with most of the border and of a hold on the field; and how far above it lies a near rival."""
    depth = np.min([np.minimum(at - at.min(), at.max() - at) for at in (points.rows, points.columns)], axis=0)
    border = rest = form.taken_from(points.chosen(depth <= max(_BORDER_PX, np.quantile(depth, 0.02))))
    # Beside a tall step, waves of a few nm do not make two levels of one.
    wide_nm = max(reach_nm, min(0.05 * _relief(border, 100 * _RIVAL_SHARE), LEAST_HEIGHT_NM))
    shares: dict[float, float] = {}
    for _ in range(_MOST_LEVELS):
        share = float(np.mean(np.abs(border - (level := _commonest(rest, reach_nm))) <= wide_nm))
        if not shares or share > _RIVAL_SHARE:
            shares[level] = share
        if not len(rest := rest[np.abs(rest - level) > 2 * wide_nm]):
            break
    if len(shares) == 1 or next(iter(shares.values())) > 1 - 2 * _RIVAL_SHARE:
        return next(iter(shares)), None
    stride = 1 + max(heights.shape) // _HOLD_PX
    flat = heights.relief_nm[::stride, ::stride] - form.on_grid(*(np.arange(0, side, stride) for side in heights.shape))
    scores = {level: share + _hold(np.abs(flat - level) <= wide_nm) for level, share in shares.items()}
    best, second = sorted(scores, key=scores.__getitem__, reverse=True)[:2]
    return best, second - best if scores[best] - scores[second] < _CLEAR_LEAD else None


def _hold(level: np.ndarray) -> float:
    """The share of the field that a level spans; and, counting more, that of its largest piece with all it encloses."""
    level = level[1:, 1:] & level[:-1, 1:] & level[1:, :-1] & level[:-1, :-1]  # not the walls that pass through it
    if not level.any():
        return 0.0
    span = np.ptp(np.flatnonzero(level.any(axis=0))) * np.ptp(np.flatnonzero(level.any(axis=1)))
    largest = (pieces := label(level, connectivity=1)) == 1 + np.bincount(pieces.ravel())[1:].argmax()
    outside = label(~np.pad(largest, 1), connectivity=1)[1:-1, 1:-1] == 1
    return float(_SPAN_WEIGHT * span / level.size + 1 - outside.mean())


def _under(waves: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    where = [(at + 0.5) * waves.shape[axis] / shape[axis] - 0.5 for axis, at in enumerate((rows, columns))]
    return np.asarray(ndimage.map_coordinates(waves, where, order=1, mode="nearest"))


def _local_mean(points: Points, values: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """On coarse cells."""
    counts = [max(round(side / max(_CELL_PX, max(shape) / _MOST_CELLS)), 1) for side in shape]
    cells = points.rows * counts[0] // shape[0] * counts[1] + points.columns * counts[1] // shape[1]
    sums = np.array([np.bincount(cells, each, np.prod(counts)).reshape(counts) for each in (values, None)], float)
    blurs = [share * ndimage.gaussian_filter(sums, (0, scale, scale), mode="constant") for scale, share in _WAVE_SCALES]
    total, weight = np.sum(blurs, axis=0)
    return np.asarray(total / (weight + 1e-5 * sums[1].mean() + 1e-12))
