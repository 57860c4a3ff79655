"""Particles and pinholes on a dome or a rough top, which no watershed parts from what they lie on."""

import numpy as np

from .cells import Neighbours
from .division import Division, divide

_RADII_PX = (2, 3, 5, 8, 12, 18)
_TURNS = np.exp(2j * np.pi * np.arange(16) / 16)
_BEYOND = 1.5  # times the radius, where the ring lies that a speck counts from
_CLEAR_TIMES = 6  # the scatter on that ring, the fall to it from the radius, and the rise of a texture's own tops
_LEAST_HOST_PX, _MANY_TOPS = 150, 8


def divide_with_specks(above_nm: np.ndarray, least_nm: float, has_plateaus: bool) -> Division:
    """The map is divided without them, and each is then set into it."""
    division = divide(above_nm, least_nm, has_plateaus)
    if not (specks := _specks(above_nm, division, least_nm)):
        return division
    bare_nm, may_be_flat = above_nm.copy(), np.full(above_nm.shape, has_plateaus)
    for disc, under_nm, _ in specks:
        bare_nm.flat[disc], may_be_flat.flat[disc] = under_nm, False
    cells, levels, is_flat, flat, walls, beyond, _ = divide(bare_nm, least_nm, may_be_flat)
    cells, all_levels, feet, owners = cells.astype(np.int32), levels.tolist(), [walls], [beyond]
    for disc, under_nm, height_nm in specks:
        share = (above_nm.flat[disc] - under_nm) / height_nm
        feet.append(disc[(share <= 0.5) & (share > 0.02)])
        owners.append(np.full(len(feet[-1]), len(all_levels)))
        all_levels.append(all_levels[cells.flat[disc[share.argmax()]]] + height_nm)
        cells.flat[disc[share > 0.5]], flat.flat[disc[share > 0.02]] = len(all_levels) - 1, False
    is_flat, pairs = np.r_[is_flat, [False] * len(specks)], Neighbours(cells, len(all_levels))
    return Division(cells, np.array(all_levels), is_flat, flat, np.concatenate(feet), np.concatenate(owners), pairs)


def _specks(above_nm: np.ndarray, division: Division, least_nm: float) -> list[tuple[np.ndarray, np.ndarray, float]]:
    """Each one's disc, the plane beneath it, and its height: it stands clear of a ring that lies off any flat."""
    line, (height, width) = above_nm.ravel(), above_nm.shape
    reach = division.neighbours.area + np.bincount(division.beyond, minlength=len(division.is_flat))
    if not (is_host := ~division.is_flat & (reach >= _LEAST_HOST_PX)).any():
        return []
    tops = np.flatnonzero(is_host[division.cells])
    for step in (1, width, width + 1, width - 1):
        tops = tops[
            (line[tops] - line.take(tops - step, mode="clip")) * (line[tops] - line.take(tops + step, mode="clip")) > 0
        ]
    found, taken = [], np.zeros(above_nm.size, bool)
    for radius in _RADII_PX:
        rows, columns = np.divmod(tops, width)
        tops = tops[np.min([rows, columns, height - 1 - rows, width - 1 - columns], axis=0) > _BEYOND * radius + 1]
        inner, offsets = (np.round(_TURNS * radius * times) for times in (1, _BEYOND))
        near, ring = (tops[:, None] + (each.real + width * each.imag).astype(int) for each in (inner, offsets))
        level, slope = line[ring].mean(axis=1), 2 * line[ring] @ offsets / np.sum(np.abs(offsets) ** 2)
        scatter = np.std(line[ring] - (slope[:, None] * offsets.conj()).real, axis=1)
        rise, fall = line[tops] - level, np.abs(level - line[near].mean(axis=1))
        is_speck = np.abs(rise) > np.maximum(least_nm, _CLEAR_TIMES * np.maximum(scatter, fall))
        is_speck &= (np.abs(level) > least_nm) & (division.flat.ravel()[ring].mean(axis=1) < 0.5)
        for host in np.unique((hosts := division.cells.ravel()[tops])[is_speck]):
            if len(others := np.abs(line[tops] - line[near].mean(axis=1))[hosts == host]) > _MANY_TOPS:
                is_speck &= (hosts != host) | (np.abs(rise) > _CLEAR_TIMES * np.quantile(others, 0.4))
        within = np.add.outer(1j * (span := np.arange(-int(_BEYOND * radius), int(_BEYOND * radius) + 1)), span)
        within = within[np.abs(within) <= _BEYOND * radius]
        for at in np.flatnonzero(is_speck)[np.argsort(-np.abs(rise[is_speck]))]:
            if not taken[disc := tops[at] + (within.real + width * within.imag).astype(int)].any():
                taken[disc] = True
                found.append((disc, level[at] + (slope[at] * within.conj()).real, float(rise[at])))
    return found
