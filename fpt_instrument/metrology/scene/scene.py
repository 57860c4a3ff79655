"""A map as its ground and the cells that stand on it, each with its pixels, its outline and its parent."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...numerics.masks import grown, shrunk
from ..height_map import WALL_OFFSETS, HeightMap
from .division import GROUND, divide
from .ground import ground_of

_WIDEST_FILL_PX = 16
CLEAR_PX = 2  # from an outline, a wall's blur and most of its ringing are over


class Outline(NamedTuple):
    """Points at half the height between two cells: one for each pair of pixels that it passes between."""

    inside: np.ndarray  # flat indices
    outside: np.ndarray
    places_um: np.ndarray  # x + iy
    normal: np.ndarray  # of length 1, in pixels, outward
    excess_px: np.ndarray  # the area that each point adds to that of the whole pixels inside
    length_um: np.ndarray  # that each stands for

    def chosen(self, which: np.ndarray | slice) -> "Outline":
        return Outline(*[each[which] for each in self])


class _Groups:
    """Items by the cell that each belongs to."""

    def __init__(self, cells: np.ndarray, count: int, items: np.ndarray | None = None) -> None:
        order = np.argsort(cells, kind="stable")
        self.items = order if items is None else items[order]
        self._ends = np.r_[0, np.cumsum(np.bincount(cells, minlength=count))].tolist()

    def span(self, cell: int) -> slice:
        return slice(self._ends[cell], self._ends[cell + 1])

    def of(self, *cells: int) -> np.ndarray:
        parts = [self.items[self.span(cell)] for cell in cells]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


def scene_of(heights: HeightMap, least_nm: float) -> "Scene":
    return heights.kept(("scene", least_nm), lambda: Scene(heights, least_nm))


class Scene:
    """Pixels are named by their flat index. `least_nm` is more than was asked for, where the ground is rough."""

    def __init__(self, heights: HeightMap, least_nm: float) -> None:
        self.ground, self.shape, self.pitch_um = ground_of(heights), heights.shape, heights.pitch_um
        self.least_nm = max(least_nm, self.ground.least_nm)
        self.above_nm = filled(heights.relief_nm - self.ground.height_nm())
        self._wall_offsets_nm = heights.layers.get(WALL_OFFSETS)
        division = divide(self.above_nm, self.least_nm, self.ground.is_flat)
        self.cells, self.levels_nm, self.is_flat, self.flat, (walls, beyond), pairs = division
        self._unseen = ~heights.seen
        self.count = len(self.levels_nm)
        self._contacts = contacts = pairs.contacts
        self.parents = pairs.parents()
        self._children: list[list[int]] = [[] for _ in range(self.count)]
        for cell, parent in enumerate(self.parents.tolist()[1:], 1):
            self._children[parent].append(cell)
        self._by_cell = _Groups(self.cells.ravel()[contacts.ravel()], self.count)
        at_foot = self.cells.ravel()[walls] == self.parents[beyond]
        self._feet = _Groups(beyond[at_foot], self.count, walls[at_foot])

    @cached_property
    def _pixels(self) -> _Groups:
        index = np.flatnonzero(self.cells)
        return _Groups(self.cells.ravel()[index], self.count, index)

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
        found = []
        while cell != GROUND:
            found.append(cell)
            cell = int(self.parents[cell])
        return found

    def pixels(self, *cells: int) -> np.ndarray:
        return self._pixels.of(*cells)

    def bare(self, cell: int) -> np.ndarray:
        """Its pixels, less the feet of whatever stands on it, if those are few."""
        own = self.pixels(cell)
        feet = self._feet.of(*self._children[cell]) if self._children[cell] else own[:0]
        return own[~np.isin(own, feet)] if 0 < len(feet) < len(own) / 2 else own

    def foot(self, cell: int) -> np.ndarray:
        """The part of its wall that lies below half its height, and so in its parent."""
        return self._feet.of(cell)

    @cached_property
    def _contours(self) -> Outline:
        """Every one, from both its sides, in the order of the cells that they bound."""
        (first, second), above, cells = self._contacts, self.above_nm.ravel(), self.cells.ravel()
        middle, fall = (self.levels_nm[cells[first]] + self.levels_nm[cells[second]]) / 2, above[first] - above[second]
        reach = (above[first] - middle) / np.where(fall == 0, np.inf, fall)
        # On a sloping base the outline does not lie at one level, and is known only to a pixel.
        is_off = ~(self.is_flat[cells[first]] | self.is_flat[cells[second]]) & (np.abs(reach - 0.5) > 0.5)
        reach = np.where(is_off, 0.5, np.clip(reach, 0, 1))
        if (offsets := self._wall_offsets_nm) is not None:
            line = np.clip(first + np.arange(-1, 3)[:, None] * (second - first), 0, above.size - 1)
            step = self.levels_nm[cells[first]] - self.levels_nm[cells[second]]
            reach += np.clip(offsets.flat[line].sum(axis=0) / np.where(step == 0, np.inf, step), -2, 2)
        is_across = second - first == 1
        outward = np.where(is_across, 1, 1j)
        slope = self.slope_at(first) + self.slope_at(second)
        normal = np.where((slope * outward.conj()).real < 0, -slope, slope) + 1e-6 * outward
        normal /= np.abs(normal)
        # An oblique outline passes between pixels along both axes, and each pair counts as far as it faces that way.
        facing, (across, down) = np.where(is_across, normal.real, normal.imag), self.pitch_um
        length = (
            facing
            * np.where(is_across, down / across, across / down)
            / np.hypot(normal.real / across, normal.imag / down)
        )
        place = self.place_um(first) + reach * np.where(is_across, across, 1j * down)
        excess = (reach - 0.5) * facing**2
        sides = zip(
            (first, second, place, normal, excess, length),
            (second, first, place, -normal, -excess, length),
            strict=True,
        )
        return Outline(*(np.concatenate(each)[self._by_cell.items] for each in sides))

    def outline(self, cell: int) -> Outline:
        """The outer one, and those of any holes down to another level than its own features'."""
        if not self._children[cell]:
            return self._contours.chosen(self._by_cell.span(cell))
        family = self.family(cell)
        whole = self._contours.chosen(np.r_[*map(self._by_cell.span, family)])
        return whole.chosen(~np.isin(self.cells.ravel()[whole.outside], family))

    def all_outlines(self) -> Outline:
        """Each once, from its higher side."""
        inner, outer = (self.levels_nm[self.cells.ravel()[each]] for each in self._contours[:2])
        return self._contours.chosen(inner > outer)

    def slope_at(self, pixels: np.ndarray) -> np.ndarray:
        """Along x, plus i times along y, in nm a pixel."""
        above, width = self.above_nm.ravel(), self.shape[1]
        columns = pixels % width
        across = above[pixels + (columns < width - 1)] - above[pixels - (columns > 0)]
        down = above[pixels + width * (pixels < above.size - width)] - above[pixels - width * (pixels >= width)]
        return np.asarray(across / 2 + 0.5j * down)

    def place_um(self, pixels: np.ndarray) -> np.ndarray:
        """x + iy."""
        rows, columns = np.divmod(pixels, self.shape[1])
        return np.asarray(columns * self.pitch_um[0] + 1j * self.pitch_um[1] * rows)


def filled(height_nm: np.ndarray) -> np.ndarray:
    """Each missing point takes the height of the nearest that is there, smoothed the more the further off that is."""
    missing = np.isnan(height_nm)
    if not missing.any():
        return height_nm
    if missing.all():
        return np.zeros_like(height_nm)
    distance, nearest = ndimage.distance_transform_edt(missing, return_indices=True)
    height_nm, size = height_nm[tuple(nearest)], 2 * int(min(distance.max(), _WIDEST_FILL_PX)) + 1
    while size > 3:  # or the seams between the nearest heights would be walls
        height_nm = np.where(distance > size / 8, ndimage.uniform_filter(height_nm, size), height_nm)
        size = int(size / 1.5) | 1 if size > 5 else 0
    return height_nm
