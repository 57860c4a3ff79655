"""The outlines of a film's plateaus. Any sharp change of amplitude or phase parts two of them."""

import heapq
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph

from ...arrays.operations import phase_of
from ...numerics.compiling import compiled
from ...numerics.masks import near_walls

NEIGHBOURS = ((np.s_[..., :-1, :], np.s_[..., 1:, :]), (np.s_[..., :-1], np.s_[..., 1:]))
_LEAST_EDGE, _NOISE_TIMES = 0.02, 4.0  # the first is a change of the log field between neighbours
_LEAST_INSIDE_PX = 12
_RIM_PX, _RIM_SHARE = 2, 0.8  # half the width of a wall's light, and how much of a sliver must lie within that
_STRAY, _STRAY_ROUNDS = 0.15, 2  # the first as a share of a plateau's field


@dataclass(frozen=True)
class Outlines:
    labels: np.ndarray  # by falling area, so the ground is 0
    calm: np.ndarray
    strays: np.ndarray  # the middles of plateaus too narrow to be calm anywhere, from 1
    source: np.ndarray  # the flat index of the calm or stray pixel that each pixel was reached from

    def flat(self, fields: np.ndarray) -> np.ndarray:
        """The fields, with each plateau's own carried out to its boundary."""
        return _evened(fields, self.strays).reshape(len(fields), -1)[:, self.source]

    def joined(self, one: np.ndarray, other: np.ndarray) -> Self:
        """With each of those pairs made one plateau."""
        count = self.labels.max() + 1
        _, names = csgraph.connected_components(sparse.coo_array((np.ones(len(one)), (one, other)), (count, count)))
        return replace(self, labels=_by_area(names[self.labels]))

    def without_rims(self, fields: np.ndarray) -> Self:
        """Less the slivers between two broader plateaus, which are the light of the wall that parts those."""
        is_broad = np.bincount(self.labels[~near_walls(self.labels, _RIM_PX)], minlength=self.labels.max() + 1) > 0
        if is_broad.all() or not is_broad.any():
            return self
        nearest = ndimage.distance_transform_edt(~is_broad[self.labels], return_distances=False, return_indices=True)
        along_px = np.bincount(self.labels.ravel(), near_walls(self.labels[*nearest], _RIM_PX).ravel())
        stays = (is_broad | (along_px <= _RIM_SHARE * np.bincount(self.labels.ravel())))[self.labels]
        labels, source, strays = (self.labels + 1) * stays, self.source.copy(), self.strays * stays
        _grow(labels, source, _evened(fields, strays).reshape(len(fields), -1), fields)
        return type(self)(_by_area(labels - 1), self.calm & stays, strays, source)

    def taken_from(self, source: np.ndarray) -> Self:
        """Each pixel joins the plateau of the one whose flat index it is given."""
        labels = self.labels.take(source)
        stays = labels == self.labels
        return type(self)(_by_area(labels), self.calm & stays, self.strays * stays, self.source.take(source))


def _by_area(labels: np.ndarray) -> np.ndarray:
    return np.argsort(np.argsort(-np.bincount(labels.ravel()))).astype(np.int32)[labels]


def _evened(fields: np.ndarray, strays: np.ndarray) -> np.ndarray:
    values, at = fields.copy(), np.nonzero(strays)
    names = strays[at]
    for own in values:
        total = np.bincount(names, own[at].real) + 1j * np.bincount(names, own[at].imag)
        own[at] = total[names] / np.bincount(names)[names]
    return values


def find_outlines(fields: np.ndarray) -> Outlines:
    steady = ndimage.uniform_filter(fields, (1, 3, 3))
    calm = _calm(steady)
    seeds, strays = _pieces(calm, 1), np.zeros(calm.shape, np.int32)
    if not seeds.any():
        seeds[:] = 1
    calm = seeds > 0
    for attempt in range(_STRAY_ROUNDS + 1):
        labels, source = seeds + strays, np.arange(seeds.size, dtype=np.int32).reshape(seeds.shape)
        values = _evened(steady, strays).reshape(len(fields), -1)
        _grow(labels, source, values, fields)
        at = np.nonzero(seeds + strays == 0)
        flat, unlike = values[:, source[at]], np.zeros(calm.shape, bool)
        gaps = np.minimum(*(np.linalg.norm(each[:, at[0], at[1]] - flat, axis=0) for each in (steady, fields)))
        unlike[at] = gaps > _STRAY * np.linalg.norm(flat, axis=0)
        more = _pieces(ndimage.minimum_filter(unlike, 3), int(labels.max()) + 1, _LEAST_INSIDE_PX // 2)
        if attempt == _STRAY_ROUNDS or not more.any():
            break
        strays += more
    return Outlines(_by_area(labels), calm, strays, source)


def _calm(fields: np.ndarray) -> np.ndarray:
    level, change = np.log(np.abs(fields) + np.float32(0.02)), np.zeros(fields.shape[1:], np.float32)
    for near, far in NEIGHBOURS:
        rise = phase_of(fields[far] * fields[near].conj())
        rise -= np.median(rise[:, ::4, ::4], axis=(1, 2), keepdims=True)
        squared = (rise**2 + (level[far] - level[near]) ** 2).sum(axis=0)
        for side in (near, far):
            np.maximum(change[side], squared, out=change[side])
    return np.asarray(change < max(_LEAST_EDGE**2, _NOISE_TIMES**2 * float(np.percentile(change[::4, ::4], 30))))


def _pieces(mask: np.ndarray, first: int, least_px: int = _LEAST_INSIDE_PX) -> np.ndarray:
    """Those that have an inside, numbered from `first`; elsewhere 0."""
    pieces, count = ndimage.label(mask)
    inside = mask[1:, 1:] & mask[1:, :-1] & mask[:-1, 1:]
    kept = np.bincount(pieces[:-1, :-1][inside], minlength=count + 1) >= least_px
    kept[0] = False
    return (kept * (np.cumsum(kept) + first - 1)).astype(np.int32)[pieces]


@compiled()
def _grow(labels: Any, source: Any, values: Any, fields: Any) -> None:
    """In place. Of all pixels beside a plateau, the one whose field is nearest that plateau's joins it next."""
    rows, columns = labels.shape
    offers = [(0.0, 0, 0)]
    offers.pop()

    def offer(row: int, column: int) -> None:
        for down, across in ((row - 1, column), (row + 1, column), (row, column - 1), (row, column + 1)):
            if 0 <= down < rows and 0 <= across < columns and not labels[down, across]:
                gap = 0.0
                for colour in range(len(fields)):
                    change = fields[colour, down, across] - values[colour, source[row, column]]
                    gap += change.real**2 + change.imag**2
                heapq.heappush(offers, (gap, down * columns + across, row * columns + column))

    for row in range(rows):
        for column in range(columns):
            if labels[row, column]:
                offer(row, column)
    while offers:
        _, pixel, giver = heapq.heappop(offers)
        row, column = divmod(pixel, columns)
        if not labels[row, column]:
            labels[row, column] = labels[giver // columns, giver % columns]
            source[row, column] = source[giver // columns, giver % columns]
            offer(row, column)
