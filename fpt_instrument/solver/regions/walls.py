"""Where each upright wall stands, to a fraction of a pixel.

Across a wall, the fields hold some width of its top's light and some of its foot's. A real wall shades its foot, so
the two need not add up to the whole, and the wall stands where the top's light ends.
"""

from collections.abc import Iterator

import numpy as np

from .boundaries import crossings

_DEPTH_PX = 4  # each side's own field is read this far from the wall
_SHADE_COST, _SHIFT_COST = 0.3**2, 0.1**2  # hold both at 0 where the two sides' fields are too alike to tell
_UPRIGHT_SHARE = 0.4  # of a step's height that lies between two pixels, unless its wall slopes
_LEAST_STEP_NM = 40.0  # a lower one is left as blurred as the optics show it
_ALONG_PX, _MOST_SHIFT_PX = 2, 2


class Walls:
    """Each place where a row or a column crosses an upright wall. A shift is along that line, from between `pixels`."""

    def __init__(self, height_nm: np.ndarray, labels: np.ndarray) -> None:
        self._height_nm, heights = height_nm, height_nm.ravel()
        near, far, back, ahead = found = crossings(labels, _DEPTH_PX, sliver_px=0).T
        step_nm = heights[ahead] - heights[back]
        is_wall = (heights[far] - heights[near]) * step_nm > _UPRIGHT_SHARE * step_nm**2
        # Of a row and a column through a wall, the one that crosses it more squarely is used.
        aside = np.where(far - near == 1, labels.shape[1], 1)
        beside = [sum(heights.take(at + way * aside, mode="clip") for at in (near, far)) for way in (-1, 1)]
        is_wall &= (np.abs(step_nm) > _LEAST_STEP_NM) & (np.abs(beside[1] - beside[0]) < 2.5 * np.abs(step_nm))
        self.pixels, (self._back, self._ahead) = found[:2, is_wall], found[2:, is_wall]
        self._near, self._stride = near[is_wall], (far - near)[is_wall]
        self._aside, self._rises = aside[is_wall], step_nm[is_wall] > 0

    def opaque_shifts_px(self, fields: np.ndarray) -> np.ndarray:
        fields = fields.reshape(len(fields), -1)
        before, after = fields[:, self._back], fields[:, self._ahead]
        excess = np.zeros_like(before)
        for offset in range(1 - _DEPTH_PX, _DEPTH_PX + 1):
            at = np.clip(self._near + offset * self._stride, self._back, self._ahead)
            excess += fields[:, at] - (after if offset > 0 else before)
        top, foot = np.where(self._rises, after, before), np.where(self._rises, before, after)
        # Least squares for: excess = shift·(top − foot) − shade·foot, with the light of both sides about 1.
        light = np.sqrt(np.mean(np.abs(top) ** 2 + np.abs(foot) ** 2, axis=0) / 2 + 1e-9)
        terms = np.array([top - foot, -foot, excess]) / light
        (shifted, both, by_shift), (_, shaded, by_shade) = np.einsum("icn,jcn->ijn", terms[:2].conj(), terms).real
        shifted, shaded = shifted + _SHIFT_COST, shaded + _SHADE_COST
        outward = (by_shift * shaded - by_shade * both) / (shifted * shaded - both**2)
        return np.where(self._rises, -outward, outward)

    def offsets_nm(self, shifts_px: np.ndarray) -> np.ndarray:
        """Each pixel is at the height of one side of a wall. This is what it lacks of the mean over its area."""
        heights, placed = self._height_nm.ravel(), self._height_nm.copy()
        for at, back, ahead, share in self._shares(shifts_px):
            placed.put(at, heights[back] + share * (heights[ahead] - heights[back]))
        return np.asarray(placed - self._height_nm)

    def sources(self, shifts_px: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """Each pixel's flat index; or if it lies mostly on a wall's other side, that of a pixel there."""
        source = np.arange(labels.size).reshape(labels.shape)
        for at, back, ahead, share in self._shares(shifts_px):
            side = np.where(share > 0.5, ahead, back)
            is_across = labels.take(side) != labels.take(at)
            source.put(at[is_across], side[is_across])
        return source

    def _shares(self, shifts_px: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
        """Pixels at the walls, one deep in either side of each, and the share of its area that the second side has."""
        shifts_px, lines = shifts_px.clip(-_MOST_SHIFT_PX, _MOST_SHIFT_PX), (self._near, self._stride, self._aside)
        place_px = 0.5 + _along_walls(shifts_px, *lines, self._rises, self._height_nm.size)
        for offset in range(-_MOST_SHIFT_PX, _MOST_SHIFT_PX + 2):
            at = self._near + offset * self._stride
            is_set = (at > self._back) & (at < self._ahead) & (offset >= np.minimum(np.floor(place_px), 0))
            is_set &= offset <= np.maximum(np.ceil(place_px), 1)
            yield at[is_set], self._back[is_set], self._ahead[is_set], np.clip(offset - place_px[is_set] + 0.5, 0, 1)


def wall_offsets_nm(height_nm: np.ndarray, labels: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """Of opaque walls."""
    walls = Walls(height_nm, labels)
    return walls.offsets_nm(walls.opaque_shifts_px(fields))


def _along_walls(
    shift_px: np.ndarray, near: np.ndarray, stride: np.ndarray, aside: np.ndarray, rises: np.ndarray, size: int
) -> np.ndarray:
    """The shifts that put each wall at its mean place on the neighbouring lines, taken in pairs on either side."""
    kind = 2 * (stride == 1) + rises
    table = np.full((4, size), np.nan, np.float32)
    table[kind, near] = shift_px
    total, count = shift_px.astype(np.float32), np.ones(len(near))
    for line in range(1, _ALONG_PX + 1):
        pair = np.full((2, len(near)), np.nan, np.float32)
        for side, way in zip(pair, (-line, line), strict=True):
            for offset in sorted(range(-line, line + 1), key=abs, reverse=True):
                other = table[kind, np.clip(near + way * aside + offset * stride, 0, size - 1)]
                np.copyto(side, other + offset, where=~np.isnan(other))
        total, count = total + np.nan_to_num(pair.sum(axis=0)), count + 2 * ~np.isnan(pair.sum(axis=0))
    return np.asarray(total / count)
