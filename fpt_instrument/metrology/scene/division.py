"""Sharing a map's pixels out among its ground, its plateaus, its hills and its hollows."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse

from ...numerics.masks import grown, shrunk
from .peaks import find_hills

GROUND = 0
_NOISE_TIMES = 5  # of the lower quartile of slopes, which noise alone passes at under a pixel in a thousand
_PLATEAU_PX = 2  # a plateau holds a flat square that reaches this far from its centre
_SHOULDER_PX, _BAND_ROWS = 2, 64
_LEVEL_SHARE = 0.08  # of a plateau's height, within which half of it lies
_GENTLE_SHARE = 0.1  # of a slope's whole rise, over two pixels


class Division(NamedTuple):
    """Neighbours meet at half the height between their levels."""

    cells: np.ndarray  # each pixel's cell
    levels_nm: np.ndarray  # by cell: a plateau's level, or a peak's height
    is_flat: np.ndarray  # by cell
    flat: np.ndarray  # the pixels that are neither wall nor slope
    walls: np.ndarray  # flat indices of the pixels on a slope between two cells
    beyond: np.ndarray  # for each of those, the cell that it does not belong to


class Contacts(NamedTuple):
    """Neighbouring pixels of different cells, by flat index."""

    first: np.ndarray
    second: np.ndarray


def contacts_of(cells: np.ndarray) -> Contacts:
    width, line = cells.shape[1], cells.ravel()
    across = np.flatnonzero(line[:-1] != line[1:])
    across = across[across % width != width - 1]
    down = np.flatnonzero(line[:-width] != line[width:])
    return Contacts(np.r_[across, down], np.r_[across + 1, down + width])


def divide(above_nm: np.ndarray, least_nm: float) -> Division:
    """`above_nm` is the height over the ground, and has no gaps."""
    flats, levels = _flats(above_nm, least_nm)
    flat = flats >= 0
    _add_shoulders(above_nm, flats, levels, least_nm)
    sloping = np.flatnonzero(flats < 0)
    upper, lower, all_levels = _ends_of_slopes(above_nm, flats, levels, least_nm)
    height = above_nm.ravel()[sloping]
    _part_at_ground(above_nm, sloping, upper, lower, all_levels)
    is_upper = np.abs(height - all_levels[upper]) < np.abs(height - all_levels[lower])
    cells = flats
    cells.ravel()[sloping] = np.where(is_upper, upper, lower)
    numbers, kept = _merged(cells, all_levels, least_nm)
    upper, lower = numbers[upper], numbers[lower]
    between = upper != lower
    beyond = np.where(is_upper, lower, upper)[between]
    return Division(numbers[cells], all_levels[kept], kept < len(levels), flat, sloping[between], beyond)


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


def _flats(above_nm: np.ndarray, least_nm: float) -> tuple[np.ndarray, np.ndarray]:
    """An image with the number of each flat, the ground first, and −1 on slopes; and the flats' levels."""
    slope = _slope(above_nm)
    noise = float(np.quantile(slope.ravel()[:: 1 + 2 * (slope.size // 200_000)], 0.25))
    steepest = max(least_nm / 4, _NOISE_TIMES * noise / 1.5)
    gentle = slope <= steepest
    ground = gentle & (np.abs(above_nm) <= least_nm / 2)
    patches, count = ndimage.label(grown(shrunk(gentle & ~ground, _PLATEAU_PX), _PLATEAU_PX))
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
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What each sloping pixel climbs to, and what it falls to; and the levels of flats, hills and hollows in turn."""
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
    return hills.owners, lower, np.r_[levels_nm, hills.peaks_nm, -hollows.peaks_nm]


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


def _merged(cells: np.ndarray, levels_nm: np.ndarray, least_nm: float) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's new number, once those that touch at one level are one; and the first old cell of each new one."""
    first, second = (cells.ravel()[each] for each in contacts_of(cells))
    alike = np.abs(levels_nm[first] - levels_nm[second]) < least_nm / 2
    on_ground = np.flatnonzero(np.abs(levels_nm) <= least_nm / 2)
    pairs = np.r_[first[alike], on_ground], np.r_[second[alike], np.full_like(on_ground, GROUND)]
    links = sparse.coo_array((np.ones(len(pairs[0]), bool), pairs), (len(levels_nm),) * 2)
    numbers = sparse.csgraph.connected_components(links, directed=False)[1]
    return numbers.astype(np.min_scalar_type(numbers.max())), np.unique(numbers, return_index=True)[1]
