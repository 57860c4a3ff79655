"""How the cells of a map touch: which are parts of one thing, and which stands on which."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

GROUND = 0
_NECK_SHARE = 0.7  # of its width: a hill that shares a shorter border with another is a thing of its own
_SPECK_SHARE = 0.2  # of the area of what it lies on
_ALIKE = 0.4  # of the higher one's height, or the lower would be lost beneath their joint outline
_PERCHED = 0.6  # of the height of a speck that lies on its edge, that a plateau must have
_LONG = 3  # times its own width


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


class Neighbours:
    """Each pair of cells that touch, both ways round, with the share of the first one's outline along which they do."""

    def __init__(self, cells: np.ndarray, count: int) -> None:
        self.contacts, self.count, line = contacts_of(cells), count, cells.ravel()
        ends = [line[each] for each in self.contacts]
        one_way = sparse.csr_array((np.ones(len(ends[0]), np.float32), ends), (count, count))
        pairs = (one_way + one_way.T).tocoo()
        self.cell, self.other, self.length = pairs.row, pairs.col, pairs.data
        self.outline = np.bincount(self.cell, self.length, count)
        self.share, self.area = self.length / self.outline[self.cell], np.bincount(line[line > 0], minlength=count)
        self.on_border = np.bincount(np.r_[cells[0], cells[-1], cells[:, 0], cells[:, -1]], minlength=count)

    def longest(self, among: np.ndarray) -> np.ndarray:
        """By cell: the index of its longest contact among some, or −1."""
        found, order = np.full(self.count, -1), np.flatnonzero(among)
        order = order[np.argsort(self.length[order], kind="stable")]
        found[self.cell[order]] = order
        return found

    def _width_px(self) -> np.ndarray:
        """Of the rectangle with its area and outline. Steps of whole pixels lengthen an outline by 4 / π."""
        quarter = np.pi / 16 * self.outline + self.on_border / 4
        return np.asarray(
            self.area / np.maximum(quarter + np.sqrt(np.maximum(quarter**2 - self.area, 0)), np.sqrt(self.area + 1))
        )

    def _is_speck(self) -> np.ndarray:
        return np.asarray((self.share > 0.5) & (self.area[self.cell] < _SPECK_SHARE * self.area[self.other]))

    def lumps(self, sense: np.ndarray, levels_nm: np.ndarray) -> np.ndarray:
        """The contacts between hills, or between dales, that have no neck. A speck on a far larger one is no lump."""
        is_line = self.area > _LONG * (width := self._width_px()) ** 2  # which may narrow, and still be one
        is_broad = (self.length > _NECK_SHARE * width[self.cell]) | (is_line[self.cell] & is_line[self.other])
        first, second = levels_nm[self.cell], levels_nm[self.other]
        is_alike = (sense[self.cell] * sense[self.other] > 0) & (
            first * second > _ALIKE * np.maximum(first**2, second**2)
        )
        return np.asarray(is_alike & is_broad & ~self._is_speck())

    def undulations(self, sense: np.ndarray, levels_nm: np.ndarray, slack_nm: np.ndarray) -> np.ndarray:
        """The contacts of a hill within a dale, or the reverse, that is no more than the other's own unevenness."""
        is_within = (sense[self.cell] * sense[self.other] < 0) & (sense[self.cell] * levels_nm[self.cell] < 0)
        is_low = np.abs(levels_nm[self.cell] - levels_nm[self.other]) < slack_nm[self.other]
        return np.asarray(is_within & is_low & (self.share > 0.5))

    def rims(self, sense: np.ndarray, levels_nm: np.ndarray) -> np.ndarray:
        """The contacts of a plateau with a long, lesser hill or dale that lies between it and its own wall."""
        rise = (levels_nm[self.cell] - levels_nm[self.other]) * sense[self.cell]
        top = self.longest((sense[self.other] == 0) & (self.other != GROUND) & (rise > 0))
        wall = self.longest(rise > 2 * rise[top[self.cell]])[self.cell]
        width = self._width_px()
        is_long = np.minimum(self.length[wall], width[self.other]) > _LONG * width[self.cell]
        return np.asarray((top[self.cell] == np.arange(len(rise))) & (wall >= 0) & is_long)

    def perches(self, sense: np.ndarray, levels_nm: np.ndarray) -> np.ndarray:
        """By cell: the larger plateau whose edge a hill or dale overtops by a little, with no neck; else the ground."""
        own, other = levels_nm[self.cell] * sense[self.cell], levels_nm[self.other] * sense[self.cell]
        is_on = (sense[self.other] == 0) & (other > _PERCHED * own) & (other < own) & (other > 0)
        is_on &= (self.length > _NECK_SHARE * self._width_px()[self.cell]) & (
            self.area[self.cell] < self.area[self.other]
        )
        return np.asarray(np.r_[self.other, GROUND][self.longest(is_on)])

    def joined(self, parts: np.ndarray, sense: np.ndarray, levels_nm: np.ndarray, within_nm: float) -> np.ndarray:
        """Each cell's new number, once it is one with its `parts`, with a flat at its level, or with the ground."""
        alike = (np.abs(levels_nm[self.cell] - levels_nm[self.other]) < within_nm) & (sense[self.other] == 0)
        parts = parts | (alike & (sense[self.cell] == 0))
        parts[(longest := self.longest(alike))[longest >= 0]] = True
        low = np.flatnonzero(np.abs(levels_nm) <= within_nm)
        return np.asarray(sparse.csgraph.connected_components(self._links(parts, low), directed=False)[1])

    def _links(self, contacts: np.ndarray | slice, to_ground: np.ndarray) -> sparse.csr_array:
        ends = np.r_[self.cell[contacts], 0 * to_ground], np.r_[self.other[contacts], to_ground]
        return sparse.csr_array((np.ones(len(ends[0])), np.array(ends, np.int32)), (self.count,) * 2)

    def parents(self) -> np.ndarray:
        """By cell: a far larger one that has most of its outline, or that alone lies between it and the ground.

        Failing that, it stands where its neighbour does. One that lies mostly along the map's border may meet the
        ground out of sight, and is taken to.
        """
        links = self._links(slice(None), np.flatnonzero(2 * self.on_border > self.outline))
        depth = sparse.csgraph.shortest_path(links, unweighted=True, indices=GROUND)
        inward = depth[self.cell] - depth[self.other]
        holds = self._is_speck() & (inward >= 0)
        is_alone = np.bincount(self.cell[inward > 0], minlength=self.count)[self.cell] == 1
        contact = self.longest(holds | (inward > 0))
        nearest, is_parent = np.r_[self.other, GROUND][contact], np.r_[holds | is_alone, True][contact]
        parents = nearest
        while not np.array_equal(parents, further := np.where(is_parent, nearest, parents[nearest])):
            parents = further
        return np.asarray(parents)
