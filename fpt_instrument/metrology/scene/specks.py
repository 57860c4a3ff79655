"""Particles and pinholes on a dome or a rough top, which no watershed parts from what they lie on."""

import numpy as np
from skimage.measure import label

from ...numerics.masks import shrunk

_RADII_PX, _TURNS = (2, 3, 5, 8, 12, 18), np.exp(2j * np.pi * np.arange(16) / 16)
_BEYOND = 1.5  # times the radius, where the ring lies that a speck counts from
_CLEAR_TIMES = 6  # the scatter on that ring, the fall to it from the radius, and the rise of a texture's own tops
_MANY_TOPS = 8


def find_specks(above_nm: np.ndarray, sloping: np.ndarray, least_nm: float) -> tuple[np.ndarray, ...]:
    """Their discs' flat indices, with each pixel's speck and the plane beneath it; and by speck, its height."""
    line, (height, width), tops = above_nm.ravel(), above_nm.shape, np.flatnonzero(shrunk(sloping, 3))
    for step in (1, width, width + 1, width - 1):
        tops = tops[np.prod(line[tops] - line.take(np.add.outer((step, -step), tops), mode="clip"), axis=0) > 0]
    found, rises, taken = [(tops[:0], tops[:0], line[:0])], list[float](), np.zeros(line.size, bool)
    slopes = label(sloping).ravel() if len(tops) else tops
    for radius in _RADII_PX:
        (rows, columns), reach = np.divmod(tops, width), int(_BEYOND * radius)
        tops = tops[np.min([rows, columns, height - 1 - rows, width - 1 - columns], axis=0) > reach + 1]
        within = np.add.outer(1j * (span := np.arange(-reach, reach + 1)), span)
        offsets = *np.round(np.outer((radius, _BEYOND * radius), _TURNS)), within[abs(within) <= _BEYOND * radius]
        near, ring, disc = ((each.real + width * each.imag).astype(int) for each in offsets)
        inner, outer, hosts = line[tops[:, None] + near].mean(axis=1), line[tops[:, None] + ring], slopes[tops]
        level, slope = outer.mean(axis=1), 2 * outer @ offsets[1] / np.sum(np.abs(offsets[1]) ** 2)
        scatter, rise = np.std(outer - np.outer(slope, offsets[1].conj()).real, axis=1), line[tops] - level
        is_speck = np.abs(rise) > np.maximum(least_nm, _CLEAR_TIMES * np.maximum(scatter, np.abs(level - inner)))
        is_speck &= (np.abs(level) > least_nm) & (sloping.ravel()[tops[:, None] + ring].mean(axis=1) > 0.5)
        for at in np.flatnonzero(is_speck)[np.argsort(-np.abs(rise[is_speck]))]:
            others = np.abs(line[tops] - inner)[hosts == hosts[at]]
            is_texture = len(others) > _MANY_TOPS and abs(rise[at]) <= _CLEAR_TIMES * np.quantile(others, 0.4)
            if not is_texture and not taken[pixels := tops[at] + disc].any():
                found.append((pixels, 0 * pixels + len(rises), level[at] + (slope[at] * offsets[2].conj()).real))
                taken[pixels] = True
                rises.append(rise[at])
    return *map(np.concatenate, zip(*found, strict=True)), np.array(rises)
