"""A map as its ground and the cells that stand on it, each with its pixels, its outline and its parent."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...numerics.masks import grown, shrunk
from ..height_map import WALL_OFFSETS, HeightMap
from .division import GROUND, divide
from .ground import ground_of

_FILLS_PX = (33, 21, 15, 11, 7, 5)
CLEAR_PX = 2  # from an outline, a wall's blur and most of its ringing are over


class Outline(NamedTuple):
    """Points at half the height between two cells: one for each pair of pixels that it passes between."""

    inside: np.ndarray  # flat indices
    outside: np.ndarray
    places_um: np.ndarray  # x + iy
    excess_px: np.ndarray  # the area that each point adds to that of the whole pixels inside
    length_um: np.ndarray  # that each stands for

    def chosen(self, which: np.ndarray | slice) -> "Outline":
        return Outline(*[each[which] for each in self])


def _by_cell(items: np.ndarray, cells: np.ndarray, count: int) -> list[np.ndarray]:
    order = np.argsort(cells.astype(np.min_scalar_type(count)), kind="stable")  # a radix sort, where cells are few
    return np.split(items[order], np.cumsum(np.bincount(cells, minlength=count))[:-1])


def scene_of(heights: HeightMap, least_nm: float) -> "Scene":
    return heights.kept(("scene", least_nm), lambda: Scene(heights, least_nm))


class Scene:
    """Pixels are named by their flat index. `least_nm` is more than was asked for, where the ground is rough."""

    def __init__(self, heights: HeightMap, least_nm: float) -> None:
        self.ground, self.shape, self.pitch_um = ground_of(heights), heights.shape, heights.pitch_um
        self.least_nm = max(least_nm, self.ground.least_nm)
        self.above_nm = filled(heights.relief_nm - self.ground.height_nm())
        self._wall_offsets_nm, self._unseen = heights.layers.get(WALL_OFFSETS), ~heights.seen
        division = divide(self.above_nm, self.least_nm, self.ground.is_flat)
        cells, self.levels_nm, self.is_flat, self.flat, (walls, beyond), pairs = division
        self.count, self.parents, self._contacts = pairs.count, pairs.parents(), pairs.contacts
        self.cells = cells.astype(np.min_scalar_type(self.count))
        self._children = [each.tolist() for each in _by_cell(np.arange(1, self.count), self.parents[1:], self.count)]
        self._edges = _by_cell(np.arange(pairs.contacts.size), self.cells.ravel()[pairs.contacts.ravel()], self.count)
        at_foot = self.cells.ravel()[walls] == self.parents[beyond]
        self._feet = _by_cell(walls[at_foot], beyond[at_foot], self.count)

    @cached_property
    def _pixels(self) -> list[np.ndarray]:
        return _by_cell(index := np.flatnonzero(self.cells), self.cells.ravel()[index], self.count)

    @cached_property
    def depth_px(self) -> np.ndarray:
        """How many pixels lie between each one and an outline, up to `CLEAR_PX`. Oblong ones count as square."""
        near = np.zeros(self.shape, bool)
        near.ravel()[self._contacts] = True
        depth, reach = np.zeros(self.shape, np.uint8), np.rint(max(self.pitch_um) / np.array(self.pitch_um[::-1]))
        for step in range(CLEAR_PX):
            near = grown(near) if step else near
            near = ndimage.maximum_filter(near, 2 * reach.astype(int) - 1) if reach.max() > 1 else near
            depth += ~near
        return depth

    @cached_property
    def blind(self) -> np.ndarray:
        """In or beside a patch of marked or missing pixels that is wider than a wall."""
        return grown(shrunk(self._unseen, CLEAR_PX), CLEAR_PX + 2) if self._unseen.any() else self._unseen

    def family(self, cell: int) -> list[int]:
        """It, and all that stands on it."""
        family = [cell]
        for each in family:
            family += self._children[each]
        return family

    def ancestors(self, cell: int) -> list[int]:
        """It, its parent, and so on, short of the ground."""
        found = [cell]
        while found[-1] != GROUND:
            found.append(int(self.parents[found[-1]]))
        return found[:-1]

    def pixels(self, *cells: int) -> np.ndarray:
        return np.concatenate([self._pixels[cell] for cell in cells])

    def bare(self, cell: int) -> np.ndarray:
        """Its pixels, less the feet of whatever stands on it, if those are few."""
        feet = np.concatenate([(own := self._pixels[cell])[:0], *map(self.foot, self._children[cell])])
        return own[~np.isin(own, feet)] if 0 < len(feet) < len(own) / 2 else own

    def foot(self, cell: int) -> np.ndarray:
        """The part of its wall that lies below half its height, and so in its parent."""
        return self._feet[cell]

    @cached_property
    def _contours(self) -> Outline:
        """Every one, from both its sides."""
        (first, second), (across, down), cells = self._contacts, self.pitch_um, self.cells.ravel()[self._contacts]
        levels, above = self.levels_nm[cells], self.above_nm.ravel()[self._contacts]
        step, fall = (np.where(each[0] == each[1], np.inf, each[0] - each[1]) for each in (levels, above))
        reach = (above[0] - levels.mean(axis=0)) / fall
        # On a sloping base the outline does not lie at one level, and is known only to a pixel.
        reach = np.where(~self.is_flat[cells].any(axis=0) & (np.abs(reach - 0.5) > 0.5), 0.5, np.clip(reach, 0, 1))
        if (offsets := self._wall_offsets_nm) is not None:
            line = first + np.arange(-1, 3)[:, None] * (second - first)
            reach += np.clip(offsets.take(line, mode="clip").sum(axis=0) / step, -2, 2)
        # An oblique outline passes between pixels along both axes, and each pair counts as far as it faces that way.
        is_across, (rows, columns) = second - first == 1, np.divmod(self._contacts, self.shape[1])
        before, after = (self._at(rows + way * is_across, columns + way * ~is_across) for way in (-1, 1))
        square, along = np.abs(np.subtract(*(before + 2 * above + after))) + 1e-6, np.abs((after - before).sum(axis=0))
        aspect = np.where(is_across, down / across, across / down)
        length = square * aspect * np.where(is_across, down, across) / np.hypot(square * aspect, along)
        place = self.place_um(first) + reach * np.where(is_across, across, 1j * down)
        excess = (reach - 0.5) * square**2 / (square**2 + along**2)
        sides = (first, second), (second, first), (place, place), (excess, -excess), (length, length)
        return Outline(*map(np.concatenate, sides))

    def outline(self, cell: int) -> Outline:
        """The outer one, and those of any holes down to another level than its own features'."""
        family = self.family(cell)
        whole = self._contours.chosen(np.concatenate([self._edges[each] for each in family]))
        return whole.chosen(~np.isin(self.cells.flat[whole.outside], family)) if len(family) > 1 else whole

    def all_outlines(self) -> Outline:
        """Each once, from its higher side."""
        inner, outer = (self.levels_nm[self.cells.ravel()[each]] for each in self._contours[:2])
        return self._contours.chosen(inner > outer)

    def slope_at(self, pixels: np.ndarray) -> np.ndarray:
        """Along x, plus i times along y, in nm a pixel."""
        y, x = np.divmod(pixels, self.shape[1])
        return np.asarray(self._at(y, x + 1) - self._at(y, x - 1) + 1j * (self._at(y + 1, x) - self._at(y - 1, x))) / 2

    def _at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return np.asarray(self.above_nm.ravel()[np.ravel_multi_index((rows, columns), self.shape, mode="clip")])

    def place_um(self, pixels: np.ndarray) -> np.ndarray:
        """x + iy."""
        rows, columns = np.divmod(pixels, self.shape[1])
        return np.asarray(columns * self.pitch_um[0] + 1j * self.pitch_um[1] * rows)


def filled(height_nm: np.ndarray) -> np.ndarray:
    """Each missing point takes the height of the nearest that is there, smoothed the more the further off that is."""
    if not (missing := np.isnan(height_nm)).any() or missing.all():
        return np.zeros_like(height_nm) if missing.all() else height_nm
    distance, nearest = ndimage.distance_transform_edt(missing, return_indices=True)
    height_nm, widest = height_nm[tuple(nearest)], 2 * distance.max() + 1
    for size in (each for each in _FILLS_PX if each <= widest):  # or the seams between the nearest would be walls
        height_nm = np.where(distance > size / 8, ndimage.uniform_filter(height_nm, size), height_nm)
    return height_nm
