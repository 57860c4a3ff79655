"""Sharing a map's pixels out among its ground, its plateaus, its hills and its dales."""

from typing import NamedTuple

import numpy as np
from skimage.measure import regionprops

from .cells import GROUND as GROUND
from .cells import Neighbours
from .flats import find_flats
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
    flats, levels, flat = find_flats(above_nm, least_nm, has_plateaus)
    discs, owners, under_nm, rises_nm = find_specks(above_nm, flats < 0, least_nm)
    shares, bare_nm = (above_nm.flat[discs] - under_nm) / rises_nm[owners], above_nm.copy() if len(discs) else above_nm
    bare_nm.flat[discs], flats.flat[discs], flat.flat[discs] = under_nm, -1, False
    for _ in range(_MOST_ROUNDS):
        cells, tops, is_flat, _, walls, pairs = division = _shared(bare_nm, flats.copy(), levels, least_nm, flat)
        is_weak = is_flat & (np.bincount(pairs.cell, pairs.other != GROUND, pairs.count) > 0) & (tops != 0)
        is_weak &= np.bincount(cells[flat & is_weak.any()], None, pairs.count) < _FLAT_SHARE * pairs.area
        if not is_weak.any():
            break
        flats[is_weak[cells]], flat = -1, flat & ~is_weak[cells]
    if not len(discs):
        return division
    hosts, is_in, is_foot = np.zeros(len(rises_nm), int), shares > 0.5, (shares > 0.02) & (shares <= 0.5)
    hosts[owners[is_in]], cells.flat[discs[is_in]] = cells.flat[discs[is_in]], pairs.count + owners[is_in]
    walls, tops = np.c_[walls, [discs[is_foot], pairs.count + owners[is_foot]]], np.r_[tops, tops[hosts] + rises_nm]
    return Division(cells, tops, np.pad(is_flat, (0, len(hosts))), flat, walls, Neighbours(cells, len(tops)))


def _shared(above_nm: np.ndarray, cells: np.ndarray, levels: np.ndarray, least_nm: float, flat: np.ndarray) -> Division:
    """Each slope is shared between what it climbs to and what it falls to, until no two cells are parts of one."""
    ends, peaks, sense, slack = ends_of_slopes(above_nm, cells, levels, least_nm)
    height, levels = above_nm.ravel()[sloping := np.flatnonzero(cells < 0)], peaks
    for turn in range(_MOST_ROUNDS + 1):
        cells.ravel()[sloping] = own = _nearer(height, levels, *ends)
        pairs = Neighbours(cells, len(levels))
        if (hosts := pairs.hosts(sense, levels) * (turn == 0)).any():
            # The wall beneath a speck on a plateau's edge is the plateau's. So is all of a rim.
            ends, crests = np.where(hosts[ends] > 0, _nearer(height, levels, hosts[ends], ends), ends), 0 * cells
            crests.ravel()[sloping] = own * (hosts[own] > 0) * (ends == own).any(axis=0)
            long = [each.label for each in regionprops(crests) if each.axis_major_length**2 > _LONG * each.area]
            peaks = np.where(pairs.rims(hosts, long), peaks[hosts], peaks)
        lumps, most = pairs.lumps(sense, levels), _MOST_SLACK * np.abs(peaks)
        slack[pairs.cell[lumps]] = most[pairs.cell[lumps]]
        numbers = pairs.joined(lumps | pairs.undulations(sense, levels, slack), sense, peaks, least_nm / 2)
        # The outline of an uneven top goes by its mean and half its spread, and not by its peak.
        uneven = ((slack >= least_nm) & (sense != 0) & (pairs.area >= _UNEVEN_PX))[own]
        below = peaks[own[uneven]] - height[uneven]
        area, total, squares = (np.bincount(own[uneven], below**power, len(peaks)) for power in range(3))
        fall = (sense * total - np.sqrt(np.maximum(area * squares - total**2, 0)) / 2) / np.maximum(area, 1)
        common = peaks - sense * np.clip(fall, 0, np.minimum(slack, most))
        is_settled = numbers.max() + 1 == len(levels) and np.abs(common - levels).max() < least_nm / 8
        if turn == _MOST_ROUNDS or (is_settled and not hosts.any()):
            break
        # A flat names what it joins, and otherwise the highest peak does.
        order = np.lexsort((np.where(sense, -sense * peaks, -np.inf), numbers))
        first = order[np.unique(numbers[order], return_index=True)[1]]
        np.maximum.at(slack, first[numbers], slack.copy())
        cells, ends = numbers[cells], numbers[ends]
        levels, peaks, sense, slack = common[first], peaks[first], sense[first], slack[first]
    walls = np.compress(ends[0] != ends[1], [sloping, ends.sum(axis=0) - own], axis=1)
    return Division(cells, levels, sense == 0, flat, walls, pairs)


def _nearer(height_nm: np.ndarray, levels_nm: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.where(np.abs(height_nm - levels_nm[first]) < np.abs(height_nm - levels_nm[second]), first, second)
