"""Dividing a height map into its ground and what stands on it, or is cut into it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .form import fit_slopes
from .heights import Box

_BLOCK_PX, _FORM_PX = 32, 300
_GROUND_REACH_NM = 40.0  # how far long waves may take the ground from its form
_LEAST_PX, _LEAST_PLATEAU_PX = 9, 12
_ROUGHNESS_TIMES = 6
_MARGIN_PX = 20  # about each feature, in which its ground is read
_WALL_PX = 4


@dataclass(frozen=True)
class Segment:
    box: Box  # with its margin
    mask: np.ndarray


class Segmentation:
    """`above` is the height over the local ground, and `least_nm` the lowest feature that can be told from it."""

    def __init__(self, height_nm: np.ndarray, reliable: np.ndarray, least_nm: float) -> None:
        stride = -(-max(height_nm.shape) // _FORM_PX)
        sparse, usable = height_nm[::stride, ::stride], reliable[::stride, ::stride]
        form = fit_slopes(sparse, usable | (usable.mean() < 0.02), stride, height_nm.shape)
        self.above = height_nm - form.at(*map(np.arange, height_nm.shape))
        self._flats = _flat_parts(self.above, least_nm)
        ground = _ground(self.above, self._flats, least_nm)
        self.above -= _local_level(self.above, ground)
        seen = self.above[::stride, ::stride][ground[::stride, ::stride]]
        self.least_nm = max(least_nm, _ROUGHNESS_TIMES * 1.5 * float(np.median(np.abs(seen))) if seen.size else 0)
        self.ground = np.abs(self.above) <= self.least_nm / 2

    def segments(self) -> Iterator[Segment]:
        for sign in (1, -1):
            labels, _ = ndimage.label(~self.ground & (self.above > 0 if sign > 0 else self.above < 0))
            for label, tight in enumerate(ndimage.find_objects(labels), 1):
                if np.count_nonzero(labels[tight] == label) >= _LEAST_PX:
                    box = self._with_margin(tight)
                    yield from self._plateaus(box, labels[box] == label)

    def _with_margin(self, tight: Box) -> Box:
        rows, columns = (
            slice(max(axis.start - _MARGIN_PX, 0), min(axis.stop + _MARGIN_PX, length))
            for axis, length in zip(tight, self.above.shape, strict=True)
        )
        return rows, columns

    def _plateaus(self, box: Box, mask: np.ndarray) -> Iterator[Segment]:
        """Features that touch, such as a flight of stairs, are told apart by their flat parts."""
        flats, above = self._flats[box] * mask, self.above[box]
        names, which, areas = np.unique(flats[mask], return_inverse=True, return_counts=True)
        levels = np.bincount(which, above[mask]) / areas
        kept = (names > 0) & (areas >= _LEAST_PLATEAU_PX)
        if kept.sum() < 2 or np.ptp(levels[kept]) < self.least_nm or areas[kept].sum() < 0.5 * areas.sum():
            yield Segment(box, mask)
            return
        # Parts at one level that only a blemish divides get one number.
        order = np.flatnonzero(kept)[np.argsort(levels[kept])]
        numbers = np.zeros(len(names), np.int32)
        numbers[order] = 1 + np.cumsum(np.r_[False, np.diff(levels[order]) > self.least_nm / 2])
        owners = np.zeros(mask.shape, np.int32)
        owners[mask] = numbers[which]
        _share_out_walls(owners, mask, above)
        for number, within in enumerate(ndimage.find_objects(owners), 1):
            pieces, _ = ndimage.label(owners[within] == number)
            for piece, inner in enumerate(ndimage.find_objects(pieces), 1):
                tight = _nested(_nested(box, within), inner)
                own = self._with_margin(tight)
                spare = [(a.start - b.start, b.stop - a.stop) for a, b in zip(tight, own, strict=True)]
                yield Segment(own, np.pad(pieces[inner] == piece, spare))


def _nested(outer: Box, inner: Box) -> Box:
    rows, columns = (slice(a.start + b.start, a.start + b.stop) for a, b in zip(outer, inner, strict=True))
    return rows, columns


def _flat_parts(height: np.ndarray, least_nm: float) -> np.ndarray:
    flat = np.ones(height.shape, bool)
    for near, far in ((np.s_[:-1], np.s_[1:]), (np.s_[:, :-1], np.s_[:, 1:])):
        rise = np.abs(height[far] - height[near])
        gentle = rise < max(least_nm / 4, 5 * float(np.median(rise[::7, ::7])))
        flat[near] &= gentle
        flat[far] &= gentle
    return np.asarray(ndimage.label(flat)[0])


def _ground(above: np.ndarray, flats: np.ndarray, least_nm: float) -> np.ndarray:
    """The flat parts that lie at the form's level, less whatever rises gently out of them."""
    near = np.abs(above) < max(_GROUND_REACH_NM, least_nm)
    chosen = np.s_[::3, ::3]
    names, values = flats[chosen][near[chosen]], above[chosen][near[chosen]]
    areas = np.bincount(names, minlength=int(flats.max()) + 1)
    level = np.abs(np.bincount(names, values, len(areas))) < np.maximum(areas, 1) * 0.75 * least_nm
    is_ground = level & (areas > 0)
    is_ground[0] = False
    return is_ground[flats] & near


def _local_level(above: np.ndarray, ground: np.ndarray) -> np.ndarray:
    """The ground's median in each block, carried under the features and joined up by straight lines."""
    sparse = np.where(ground[::2, ::2], above[::2, ::2], np.nan)
    side = _BLOCK_PX // 2
    sparse = np.pad(sparse, [(0, -length % side) for length in sparse.shape], constant_values=np.nan)
    blocks = np.sort(
        sparse.reshape(len(sparse) // side, side, -1, side).swapaxes(1, 2).reshape(len(sparse) // side, -1, side**2)
    )
    counts = np.isfinite(blocks).sum(axis=2)
    levels, known = np.take_along_axis(blocks, counts[..., None] // 2 % side**2, 2)[..., 0], counts > side**2 // 8
    if not known.any():
        return np.zeros((1, 1), np.float32)
    nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    levels = ndimage.median_filter(levels[tuple(nearest)], 3, mode="nearest")
    down, across = (
        np.maximum(
            1 - np.abs(np.clip(np.arange(length) / _BLOCK_PX - 0.5, 0, count - 1)[:, None] - np.arange(count)), 0
        )
        for length, count in zip(above.shape, levels.shape, strict=True)
    )
    return (down @ levels).astype(np.float32) @ across.T.astype(np.float32)


def _share_out_walls(owners: np.ndarray, mask: np.ndarray, above: np.ndarray) -> None:
    """In place, each pixel of a wall goes to the neighbour that is nearest it in height."""
    for allowed_nm in (*[20.0] * 2, *[np.inf] * _WALL_PX):
        rows, columns = np.nonzero(mask & (owners == 0))
        down = np.clip(rows[:, None] + (0, 0, -1, 1), 0, len(mask) - 1)
        across = np.clip(columns[:, None] + (-1, 1, 0, 0), 0, mask.shape[1] - 1)
        gaps = np.where(owners[down, across] > 0, np.abs(above[down, across] - above[rows, columns, None]), np.inf)
        best = np.arange(len(rows)), gaps.argmin(axis=1)
        owners[rows, columns] = owners[down[best], across[best]] * (gaps[best] <= allowed_nm)
