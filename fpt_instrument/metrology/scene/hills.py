"""The hills and dales of ISO 25178-2: a watershed of what lies between the flats, with Wolf pruning (ISO 16610-85)."""

import numpy as np
from scipy import ndimage, sparse
from skimage.measure import label
from skimage.segmentation import watershed

from ...numerics.masks import grown
from .cells import GROUND, contacts_of

_RINGING_PX, _RINGING_SHARE = 4, 0.3  # a ripple is under this share of the relief within this reach
_UNEVEN_SHARE = 1 / 3  # hills that rise less than this, of their height, out of each other are one
_APEX_SHARE = 0.75  # of a small feature's height, that its highest pixel may reach


def ends_of_slopes(
    above_nm: np.ndarray, flats: np.ndarray, levels_nm: np.ndarray, least_nm: float
) -> tuple[np.ndarray, ...]:
    """[end, sloping pixel]: the cells that it climbs and falls to. Then by cell: its level or peak; 0 for a flat, 1 for
    a hill and −1 for a dale; and how much of its peak it may owe to an uneven top or a spike.
    """
    ends, is_open = _plain_walls(above_nm, flats, levels_nm, least_nm)
    found = np.pad(levels_nm[None], ((0, 2), (0, 0)))
    if is_open.any():
        sloping, height_nm = flats < 0, above_nm[flats < 0]
        sloping[flats < 0] = is_open
        box = np.ix_(*(ndimage.maximum_filter1d(sloping.any(axis), 2 * _RINGING_PX + 1) for axis in (1, 0)))
        flats, sloping = flats[box], sloping[box]
        surface = np.where(flats < 0, above_nm[box], levels_nm[flats])
        ripple = _RINGING_SHARE * ndimage.morphological_gradient(surface, 2 * _RINGING_PX + 1)
        for end, sense in zip(ends, (1, -1), strict=True):
            owners, peaks, slack = _hills(sense * surface, flats, sloping, sense * levels_nm, least_nm, ripple)
            end[is_open] = owners + (found.shape[1] - len(levels_nm)) * (owners >= len(levels_nm))
            found = np.c_[found, [sense * peaks, np.full(len(peaks), sense), slack]]
        # Where a hill's foot runs on into a dale's, and both meet the ground elsewhere, each still counts from it.
        on_ground = np.bincount(ends.max(axis=0), ends.min(axis=0) == GROUND, found.shape[1]) > 0
        at = np.flatnonzero((on_ground & (found[0] * found[1] > 0))[ends].all(axis=0))
        ends[(height_nm[at] > 0).astype(int), at] = GROUND
    return ends, *found


def _plain_walls(
    above_nm: np.ndarray, flats: np.ndarray, levels_nm: np.ndarray, least_nm: float
) -> tuple[np.ndarray, np.ndarray]:
    """A thin slope between two flats, that at most rings, needs no watershed. Those flats; and the other slopes."""
    slopes, at, contacts = label(flats < 0), np.flatnonzero(flats < 0), contacts_of(flats)
    pairs = tuple(image.ravel()[contacts].max(axis=0) for image in (slopes, flats))
    touched = sparse.csr_array((np.ones(len(pairs[0]), bool), pairs), (slopes.max() + 1, len(levels_nm)))
    ends = np.r_[touched.indices, 0][[touched.indptr[:-1], touched.indptr[1:] - 1]]
    ends, own = np.take_along_axis(ends, np.argsort(-levels_nm[ends], axis=0), 0), slopes.ravel()[at]
    half = -np.diff(levels_nm[ends], axis=0)[0] / 2
    reach = half + np.maximum(_APEX_SHARE * least_nm, 2 * _RINGING_SHARE * half)
    is_open = np.diff(touched.indptr) > 2
    is_open[own[np.abs(above_nm.ravel()[at] - (levels_nm[ends[1]] + half)[own]) > reach[own]]] = True
    for end in ends:  # all of it must lie near both
        (beside := np.zeros(flats.shape, bool)).ravel()[contacts[:, pairs[1] == end[pairs[0]]]] = True
        is_open[own[~grown(beside, _RINGING_PX + 1).ravel()[at]]] = True
    return ends[:, own], is_open[own]


def _hills(
    surface: np.ndarray, flats: np.ndarray, sloping: np.ndarray, levels: np.ndarray, least_nm: float, ripple: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The flat or the hill that each sloping pixel climbs to, with the hills numbered after the flats; and by hill,
    its peak and its slack. Basins join as the water falls. One that stands out when it meets a higher one stays.
    """
    line, count, tops = surface.ravel(), len(levels), label(sloping & (surface == ndimage.maximum_filter(surface, 3)))
    basins = watershed(-surface, np.where(tops, tops + count, flats + 1), 2, mask=grown(sloping)) - 1
    (places := np.zeros(count + tops.max(), int))[count - 1 + tops[tops > 0]] = np.flatnonzero(tops)
    peaks, contacts = np.r_[levels, line[places[count:]]], contacts_of(basins, with_corners=True)
    pairs, passes = np.sort(basins.ravel()[contacts], axis=0), line[contacts].min(axis=0)
    # The highest pass between each two basins, highest first; and the highest flat that each hill rises from.
    order = (between := np.flatnonzero((pairs[0] >= 0) & (pairs[1] >= count)))[np.argsort(-passes[between])]
    order = order[np.sort(np.unique(np.ravel_multi_index(pairs[:, order], (len(peaks),) * 2), return_index=True)[1])]
    floors, (flat, beside) = np.full(len(peaks), -np.inf), pairs[:, order[pairs[0, order] < count]]
    np.maximum.at(floors, beside, np.where(peaks[flat] < peaks[beside], peaks[flat], -np.inf))
    joined, stays, lumps = list(range(len(peaks))), np.arange(len(peaks)) < count, np.zeros(len(peaks))
    lowest = np.maximum(_APEX_SHARE * least_nm, ripple.ravel()[places])

    def root(basin: int) -> int:
        while joined[basin] != basin:
            joined[basin] = joined[joined[basin]]
            basin = joined[basin]
        return basin

    for first, second, saddle in zip(*pairs[:, order].tolist(), passes[order].tolist(), strict=True):
        hill, other = sorted((root(first), root(second)), key=lambda each: (stays.item(each), peaks.item(each)))
        if hill != other and not stays[hill]:
            peak = peaks.item(hill)
            base = peaks.item(other) if other < count and abs(saddle - peaks[other]) < least_nm else saddle
            on_flat = abs(base - floors[hill]) < least_nm / 2 or (other < count and base == peaks[other])
            stays[hill] = peak - base >= max(lowest[hill], 0 if on_flat else _UNEVEN_SHARE * max(abs(peak), abs(base)))
            if not stays[hill]:
                joined[hill], lumps[other] = other, max(lumps[other], lumps[hill], peak - saddle)
    kept, numbers = np.unique([root(each) for each in range(len(peaks))], return_inverse=True)
    hills, around = kept[count:], np.add.outer(surface.shape[1] * np.arange(-1, 2), np.arange(-1, 2)).ravel()
    proud = peaks[hills] - np.sort(line.take(places[hills, None] + around, mode="clip"))[:, -4]
    return numbers[basins[sloping]], peaks[hills], np.maximum(2 * lumps[hills], proud)
