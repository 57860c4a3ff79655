"""Sharing a map's pixels out among its ground, its plateaus, its hills and its hollows."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...numerics.masks import grown, shrunk
from .cells import GROUND as GROUND
from .cells import Neighbours
from .peaks import find_hills

_NOISE_TIMES = 5  # of the lower quartile of slopes, which noise alone passes at under a pixel in a thousand
_PLATEAU_PX = 2  # a plateau holds a flat square that reaches this far from its centre
_SHOULDER_PX, _BAND_ROWS = 2, 64
_LEVEL_SHARE = 0.08  # of a plateau's height, within which half of it lies
_FLAT_SHARE = 0.25  # of its cell. A flat that fills less is only where an uneven surface turns
_GENTLE_SHARE = 0.1  # of a slope's whole rise, over two pixels
_MOST_SLACK = 0.6  # of a peak's height, or an outline would creep out over all that is lower
_ROUND = 0.25  # the most variance of its pixels' places, over their number, that a speck has. A disc has 0.16
_UNEVEN_QUANTILE, _UNEVEN_PX, _MOST_ROUNDS = 0.7, 50, 8


class Division(NamedTuple):
    """Neighbours meet at half the height between their levels."""

    cells: np.ndarray  # each pixel's cell
    levels_nm: np.ndarray  # by cell: a plateau's level, or a peak's height
    is_flat: np.ndarray  # by cell
    flat: np.ndarray  # the pixels that are neither wall nor slope
    walls: np.ndarray  # flat indices of the pixels on a slope between two cells
    beyond: np.ndarray  # for each of those, the cell that it does not belong to
    neighbours: Neighbours


def divide(above_nm: np.ndarray, least_nm: float, may_be_flat: bool | np.ndarray) -> Division:
    """`above_nm` is the height over the ground, and has no gaps. `may_be_flat` says where a plateau may lie."""
    flats, levels = _flats(above_nm, least_nm, may_be_flat)
    for _ in range(_MOST_ROUNDS):
        division = _about_flats(above_nm, flats, levels, least_nm)
        pairs, cells = division.neighbours, division.cells
        is_weak = np.zeros(pairs.count, bool)
        is_weak[pairs.cell[(pairs.other != GROUND) & (pairs.cell != GROUND)]] = True
        if is_weak.any():
            is_weak &= division.is_flat & (np.bincount(cells[flats > 0], None, pairs.count) < _FLAT_SHARE * pairs.area)
        if not is_weak.any():
            break
        flats[is_weak[cells]] = -1
    return division


def _about_flats(above_nm: np.ndarray, flats: np.ndarray, flat_levels_nm: np.ndarray, least_nm: float) -> Division:
    """Each slope is shared between what it climbs to and what it falls to, until no two cells are parts of one."""
    cells = flats.copy()
    _add_shoulders(above_nm, cells, flat_levels_nm, least_nm)
    sloping = np.flatnonzero(cells < 0)
    upper, lower, levels, sense, slack = _ends_of_slopes(above_nm, cells, flat_levels_nm, least_nm)
    _part_at_ground(above_nm, sloping, upper, lower, levels)
    height, peaks = above_nm.ravel()[sloping], levels
    for turn in range(_MOST_ROUNDS + 1):
        is_upper = np.abs(height - levels[upper]) < np.abs(height - levels[lower])
        cells.ravel()[sloping] = own = np.where(is_upper, upper, lower)
        pairs = Neighbours(cells, len(levels))
        lumps = pairs.lumps(sense, levels)
        slack[pairs.cell[lumps]] = _MOST_SLACK * np.abs(peaks[pairs.cell[lumps]])
        lumps |= pairs.undulations(sense, levels, slack)
        is_uneven = (slack >= least_nm) & (sense != 0) & (pairs.area >= _UNEVEN_PX)
        is_perched = _perch(pairs.perches(sense, levels) * (not turn), above_nm, sloping, levels, upper, lower)
        before, levels = levels, _common_levels(peaks, sense, slack, own[is_uneven[own]], height[is_uneven[own]])
        numbers = pairs.joined(
            lumps | (pairs.rims(sense, levels) & ~is_perched[pairs.cell]), sense, peaks, least_nm / 2
        )
        is_settled = numbers.max() + 1 == len(levels) and np.abs(levels - before).max() < least_nm / 8
        if turn == _MOST_ROUNDS or (is_settled and not is_perched.any()):
            levels = before
            break
        # A flat names what it joins, and otherwise the highest peak does.
        order = np.lexsort((np.where(sense, -sense * peaks, -np.inf), numbers))
        first = order[np.unique(numbers[order], return_index=True)[1]]
        np.maximum.at(merged_slack := np.zeros(len(first)), numbers, slack)
        cells, upper, lower = (numbers[each] for each in (cells, upper, lower))
        levels, peaks, sense, slack = levels[first], peaks[first], sense[first], merged_slack
    if is_uneven.any() and _fill_hollows(above_nm, cells, sense * is_uneven, least_nm):
        pairs, own = Neighbours(cells, len(levels)), cells.ravel()[sloping]
    between = upper != lower
    beyond = np.where(own == upper, lower, upper)[between]
    return Division(
        cells.astype(np.min_scalar_type(len(levels))), levels, sense == 0, flats >= 0, sloping[between], beyond, pairs
    )


def _perch(
    hosts: np.ndarray, above_nm: np.ndarray, sloping: np.ndarray, levels_nm: np.ndarray, *ends: np.ndarray
) -> np.ndarray:
    """In place, the wall beneath a speck on a plateau's edge goes to that plateau, its host. By cell: which are such.

    A rim's crest is long, and a speck's is round.
    """
    is_speck, middle = np.zeros(len(hosts), bool), (levels_nm + levels_nm[hosts]) / 2
    for end, sense in zip(ends, (1, -1), strict=True):
        at = np.flatnonzero((hosts[end] > 0) & (sense * levels_nm[end] > 0))
        is_crest = sense * (above_nm.ravel()[sloping[at]] - middle[end[at]]) >= 0
        crests, place = end[at[is_crest]], np.dot((1j, 1), np.divmod(sloping[at[is_crest]], above_nm.shape[1]))
        area, x, y, square = (
            np.bincount(crests, w, len(hosts)) for w in (None, place.real, place.imag, abs(place) ** 2)
        )
        is_speck |= area * square - x**2 - y**2 < _ROUND * area**3
        below = at[~is_crest & is_speck[end[at]]]
        end[below] = hosts[end[below]]
    return is_speck


def _common_levels(
    peaks_nm: np.ndarray, sense: np.ndarray, slack_nm: np.ndarray, cells: np.ndarray, height_nm: np.ndarray
) -> np.ndarray:
    """The outline of a hill with an uneven top goes by the common height of these pixels, and not by the highest."""
    rising, levels = height_nm * sense[cells], peaks_nm.copy()
    order = np.lexsort((rising, cells))
    which, starts, areas = np.unique(cells[order], return_index=True, return_counts=True)
    common = rising[order[starts + (_UNEVEN_QUANTILE * areas).astype(int)]]
    levels[which] = sense[which] * np.maximum(
        common, (sense * peaks_nm - np.minimum(slack_nm, _MOST_SLACK * np.abs(peaks_nm)))[which]
    )
    return levels


def _fill_hollows(above_nm: np.ndarray, cells: np.ndarray, sense: np.ndarray, least_nm: float) -> bool:
    """In place. A hollow in such a hill, that falls below half its height but not to the ground, is part of it."""
    filled = False
    for cell, box in enumerate(ndimage.find_objects(np.where(sense[cells], cells, 0)), 1):
        if box:
            holes, count = ndimage.label(ndimage.binary_fill_holes(cells[box] == cell) & (cells[box] == GROUND))
            is_shallow = np.bincount(holes.ravel(), (sense[cell] * above_nm[box] < least_nm).ravel(), count + 1) == 0
            cells[box][is_shallow[holes] & (holes > 0)], filled = cell, filled or count > 0
    return filled


def _slope(height_nm: np.ndarray) -> np.ndarray:
    """In nm a pixel: the steepest rise to a neighbour along x, and along y, as one length."""
    slope = np.empty_like(height_nm)
    for top in range(0, len(slope), _BAND_ROWS):  # a band stays in the processor's cache
        rows = np.clip(np.arange(top - 1, min(top + _BAND_ROWS, len(slope)) + 1), 0, len(slope) - 1)
        band = np.pad(height_nm[rows], ((0, 0), (1, 1)), mode="edge")
        down, across = np.square(np.diff(band[:, 1:-1], axis=0)), np.square(np.diff(band[1:-1], axis=1))
        slope[top : top + _BAND_ROWS] = np.sqrt(
            np.maximum(down[1:], down[:-1]) + np.maximum(across[:, 1:], across[:, :-1])
        )
    return slope


def _flats(above_nm: np.ndarray, least_nm: float, may_be_flat: bool | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An image with the number of each flat, the ground first, and −1 on slopes; and the flats' levels."""
    slope = _slope(above_nm)
    noise = float(np.quantile(slope.ravel()[:: 1 + 2 * (slope.size // 200_000)], 0.25))
    steepest = max(least_nm / 4, _NOISE_TIMES * noise / 1.5)
    gentle = slope <= steepest
    ground = gentle & (np.abs(above_nm) <= least_nm / 2)
    patches, count = ndimage.label(grown(shrunk(gentle & ~ground & may_be_flat, _PLATEAU_PX), _PLATEAU_PX))
    index = np.flatnonzero(patches)
    patch, height = patches.ravel()[index], above_nm.ravel()[index]
    areas = np.maximum(np.bincount(patch, minlength=count + 1), 1)
    levels = np.bincount(patch, height, count + 1) / areas
    for reach in (2 * least_nm, least_nm / 2):  # toward the commonest height, where a part of it strays
        near = np.abs(height - levels[patch]) <= reach
        counts = np.bincount(patch[near], minlength=count + 1)
        levels = np.where(counts, np.bincount(patch[near], height[near], count + 1) / np.maximum(counts, 1), levels)
    off = np.abs(height - levels.astype(np.float32)[patch])
    thickness = np.minimum(least_nm / 3, _LEVEL_SHARE * np.abs(levels)) + noise / 2
    is_level = np.bincount(patch, off <= thickness[patch], count + 1) > areas / 2
    is_level &= np.bincount(patch, slope.ravel()[index] <= steepest / 2, count + 1) > areas / 2
    numbers = np.where(is_level, np.cumsum(is_level), -1).astype(np.int32)
    flats = np.where(ground, np.int32(GROUND), np.int32(-1))
    flats.ravel()[index] = np.where(off <= least_nm / 2, numbers[patch], -1)
    return flats, np.r_[0.0, levels[is_level]].astype(np.float32)


def _add_shoulders(above_nm: np.ndarray, flats: np.ndarray, levels_nm: np.ndarray, least_nm: float) -> None:
    """In place. Beside a wall, pixels slope that are still at a flat's level. They would lead along it to another."""
    line, heights, width = flats.ravel(), above_nm.ravel(), flats.shape[1]
    for _ in range(_SHOULDER_PX):
        at = np.flatnonzero((flats < 0) & grown(flats >= 0))
        found = np.full(len(at), -1, np.int32)
        columns = at % width
        for step in (columns < width - 1, -1 * (columns > 0), width * (at < line.size - width), -width * (at >= width)):
            other = line[at + step]
            fits = (other >= 0) & (np.abs(heights[at] - levels_nm[other]) <= least_nm / 4)
            found[fits] = other[fits]
        line[at] = found


def _ends_of_slopes(
    above_nm: np.ndarray, flats: np.ndarray, levels_nm: np.ndarray, least_nm: float
) -> tuple[np.ndarray, ...]:
    """What each sloping pixel climbs to and falls to. Then by cell: its level; 0 for a flat, 1 for a hill and −1 for
    a dale; and the slack in its peak.
    """
    codes = np.pad(flats, 1)
    sloping = np.flatnonzero(codes < 0)
    codes.ravel()[sloping] = -1 - np.arange(len(sloping))
    surface = np.full(codes.shape, -np.inf, np.float32)
    inner = surface[1:-1, 1:-1]
    inner[...] = np.where(flats < 0, above_nm, levels_nm[flats])
    hills = find_hills(surface, codes, sloping, levels_nm, least_nm)
    np.negative(inner, out=inner)
    hollows = find_hills(surface, codes, sloping, -levels_nm, least_nm)
    lower = np.where(hollows.owners < len(levels_nm), hollows.owners, hollows.owners + len(hills.peaks_nm))
    sense = np.repeat([0, 1, -1], [len(levels_nm), len(hills.peaks_nm), len(hollows.peaks_nm)])
    slack = np.r_[np.zeros(len(levels_nm)), hills.slack_nm, hollows.slack_nm]
    return hills.owners, lower, np.r_[levels_nm, hills.peaks_nm, -hollows.peaks_nm], sense, slack


def _part_at_ground(
    above_nm: np.ndarray, sloping: np.ndarray, upper: np.ndarray, lower: np.ndarray, levels_nm: np.ndarray
) -> None:
    """In place. Where a hill's foot runs on gently into a hollow's, each still counts from the ground."""
    is_on_ground = np.zeros(len(levels_nm), bool)
    is_on_ground[upper[lower == GROUND]] = is_on_ground[lower[upper == GROUND]] = True
    both = np.flatnonzero((levels_nm[upper] > 0) & (levels_nm[lower] < 0) & is_on_ground[upper] & is_on_ground[lower])
    line, at = above_nm.ravel(), sloping[both]
    rises = [
        np.abs(line.take(at + step, mode="clip") - line.take(at - step, mode="clip")) for step in (1, above_nm.shape[1])
    ]
    is_gentle = np.hypot(*rises) < _GENTLE_SHARE * (levels_nm[upper[both]] - levels_nm[lower[both]])
    lower[both[is_gentle & (line[at] > 0)]] = GROUND
    upper[both[is_gentle & (line[at] <= 0)]] = GROUND
