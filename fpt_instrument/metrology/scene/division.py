"""Sharing a map's pixels out among its ground, its plateaus, its hills and its dales."""

from typing import NamedTuple

import numpy as np
from skimage.measure import regionprops

from .cells import GROUND as GROUND
from .cells import Neighbours
from .flats import find_flats, with_shoulders
from .hills import ends_of_slopes
from .specks import find_specks

_FLAT_SHARE = 0.25  # of its cell. A flat that fills less is only where an uneven surface turns
_MOST_SLACK = 0.6  # of a peak's height, or an outline would creep out over all that is lower
_LONG = 3.5  # the square of a rim's length, over its area. A disc has 1.3
_UNEVEN_PX, _MOST_ROUNDS = 50, 8


class Division(NamedTuple):
    """Neighbours meet at half the height between their levels."""

    cells: np.ndarray  # each pixel's cell
    levels_nm: np.ndarray  # by cell: a plateau's level, or a peak's height
    is_flat: np.ndarray  # by cell
    flat: np.ndarray  # the pixels that are neither wall nor slope
    walls: np.ndarray  # [2, pixel on a slope between two cells]: its flat index, and the cell that it is not in
    neighbours: Neighbours


def divide(above_nm: np.ndarray, least_nm: float, has_plateaus: bool) -> Division:
    """`above_nm` is the height over the ground, and has no gaps. It is divided bare, and its specks are set into it."""
    flats, levels = find_flats(above_nm, least_nm, has_plateaus)
    discs, owners, under_nm, rises_nm = find_specks(above_nm, flats < 0, least_nm)
    shares, bare_nm = (above_nm.flat[discs] - under_nm) / rises_nm[owners], above_nm.copy() if len(discs) else above_nm
    bare_nm.flat[discs], flats.flat[discs] = under_nm, -1
    for _ in range(_MOST_ROUNDS):
        cells, tops, is_flat, flat, walls, pairs = division = _about_flats(bare_nm, flats, levels, least_nm)
        is_weak = is_flat & (np.bincount(cells[flats > 0], None, pairs.count) < _FLAT_SHARE * pairs.area)
        if not (is_weak := is_weak & (np.bincount(pairs.cell, pairs.other != GROUND, pairs.count) > 0)).any():
            break
        flats[is_weak[cells]] = -1
    if not len(discs):
        return division
    (hosts := np.zeros(len(rises_nm), int))[owners[shares > 0.5]] = cells.flat[discs[shares > 0.5]]
    cells.flat[discs[shares > 0.5]], feet = pairs.count + owners[shares > 0.5], (shares <= 0.5) & (shares > 0.02)
    walls, tops = np.c_[walls, [discs[feet], pairs.count + owners[feet]]], np.r_[tops, tops[hosts] + rises_nm]
    return Division(cells, tops, np.pad(is_flat, (0, len(hosts))), flat, walls, Neighbours(cells, len(tops)))


def _about_flats(above_nm: np.ndarray, flats: np.ndarray, flat_levels_nm: np.ndarray, least_nm: float) -> Division:
    """Each slope is shared between what it climbs to and what it falls to, until no two cells are parts of one."""
    cells = with_shoulders(above_nm, flats, flat_levels_nm, least_nm)
    ends, peaks, sense, slack = ends_of_slopes(above_nm, cells, flat_levels_nm, least_nm)
    height, levels = above_nm.ravel()[sloping := np.flatnonzero(cells < 0)], peaks.copy()
    for turn in range(_MOST_ROUNDS + 1):
        cells.ravel()[sloping] = own = _nearer(height, levels, *ends)
        pairs = Neighbours(cells, len(levels))
        if has_hosts := turn == 0 and (hosts := pairs.hosts(sense, levels)).any():
            # The wall beneath a speck on a plateau's edge is the plateau's. So is all of a rim.
            ends = np.where(hosts[ends] > 0, _nearer(height, levels, hosts[ends], ends), ends)
            (crests := np.zeros_like(cells)).ravel()[sloping] = own * (hosts[own] > 0) * (ends == own).any(axis=0)
            is_rim = pairs.others(pairs.longest(sense[pairs.cell] * sense[pairs.other] * hosts[pairs.other] > 0)) > 0
            is_rim[[each.label for each in regionprops(crests) if each.axis_major_length**2 > _LONG * each.area]] = True
            peaks = np.where(is_rim & (hosts > 0), peaks[hosts], peaks)
        slack[lumpy] = _MOST_SLACK * np.abs(peaks[lumpy := pairs.cell[lumps := pairs.lumps(sense, levels)]])
        numbers = pairs.joined(lumps, sense, levels, peaks, slack, least_nm / 2)
        is_uneven = ((slack >= least_nm) & (sense != 0) & (pairs.area >= _UNEVEN_PX))[own]
        common = sense * _common_heights(own[is_uneven], (sense[own] * height)[is_uneven], sense * peaks, slack)
        common = np.where(sense, common, peaks)
        is_settled = numbers.max() + 1 == len(levels) and np.abs(common - levels).max() < least_nm / 8
        if turn == _MOST_ROUNDS or (is_settled and not has_hosts):
            break
        # A flat names what it joins, and otherwise the highest peak does.
        order = np.lexsort((np.where(sense, -sense * peaks, -np.inf), numbers))
        first = order[np.unique(numbers[order], return_index=True)[1]]
        np.maximum.at(slack, first[numbers], slack.copy())
        cells, ends = numbers[cells], numbers[ends]
        levels, peaks, sense, slack = common[first], peaks[first], sense[first], slack[first]
    walls = np.compress(ends[0] != ends[1], [sloping, ends.sum(axis=0) - own], axis=1)
    return Division(cells, levels, sense == 0, flats >= 0, walls, pairs)


def _nearer(height_nm: np.ndarray, levels_nm: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.where(np.abs(height_nm - levels_nm[first]) < np.abs(height_nm - levels_nm[second]), first, second)


def _common_heights(cells: np.ndarray, height_nm: np.ndarray, peaks_nm: np.ndarray, slack_nm: np.ndarray) -> np.ndarray:
    """By cell. The outline of an uneven top goes by the mean of these pixels and half their spread, not by its peak."""
    area, total, squares = (np.bincount(cells, height_nm**power, len(peaks_nm)) for power in range(3))
    common = (total + np.sqrt(np.maximum(area * squares - total**2, 0)) / 2) / np.maximum(area, 1)
    return np.asarray(
        peaks_nm - (area > 0) * np.clip(peaks_nm - common, 0, slack_nm.clip(0, _MOST_SLACK * abs(peaks_nm)))
    )
