"""How the cells of a map touch: which are parts of one thing, and which stands on which."""

import numpy as np
from scipy import sparse

GROUND = 0
_NECK_SHARE = 0.7  # of its width: a hill that shares a shorter border with another is a thing of its own
_SPECK_SHARE = 0.2  # of the area of what it lies on
_ALIKE = 0.4  # of the higher one's height, or the lower would be lost beneath their joint outline
_LONG = 3  # times its own width


def contacts_of(cells: np.ndarray, with_corners: bool = False) -> np.ndarray:
    """[side, contact]: neighbouring pixels of different cells, by flat index."""
    width, line, found = cells.shape[1], cells.ravel(), []
    for down, across in ((0, 1), (1, 0), (1, 1), (1, -1))[: 2 + 2 * with_corners]:
        at = np.flatnonzero(line[: -(step := down * width + across)] != line[step:])
        found.append((at[at % width != (width - 1) * (across > 0)] if across else at) + [[0], [step]])
    return np.concatenate(found, axis=1)


class Neighbours:
    """Each pair of cells that touch, both ways round, with the length of border that they share."""

    def __init__(self, cells: np.ndarray, count: int) -> None:
        self.contacts, self.count, line = contacts_of(cells), count, cells.ravel()
        one_way = sparse.csr_array((np.ones(self.contacts.shape[1], np.float32), line[self.contacts]), (count, count))
        pairs = (one_way + one_way.T).tocoo()
        self.cell, self.other, self.length = pairs.row, pairs.col, pairs.data
        self.outline, self.area = np.bincount(self.cell, self.length, count), np.bincount(line[line > 0], None, count)
        self.on_border = np.bincount(np.r_[cells[0], cells[-1], cells[:, 0], cells[:, -1]], minlength=count)
        self.is_within = 2 * self.length > self.outline[self.cell]
        self.is_speck = self.is_within & (self.area[self.cell] < _SPECK_SHARE * self.area[self.other])
        # That of the rectangle with its area and outline. Steps of whole pixels lengthen an outline by 4 / π.
        side = np.pi / 16 * self.outline + self.on_border / 4
        self.width = self.area / np.maximum(side + np.sqrt(np.maximum(side**2 - self.area, 0)), np.sqrt(self.area + 1))
        self.is_broad = self.length > _NECK_SHARE * self.width[self.cell]

    def longest(self, among: np.ndarray) -> np.ndarray:
        """By contact: whether it is its cell's longest among some."""
        found, order = np.full(self.count, -1), np.flatnonzero(among)[np.argsort(self.length[among], kind="stable")]
        found[self.cell[order]] = order
        return np.asarray(found[self.cell] == np.arange(len(among)))

    def others(self, chosen: np.ndarray) -> np.ndarray:
        """By cell: what lies across its one chosen contact, or else the ground."""
        return np.bincount(self.cell[chosen], self.other[chosen], self.count).astype(int)

    def lumps(self, sense: np.ndarray, levels_nm: np.ndarray) -> np.ndarray:
        """The contacts between hills, or between dales, that have no neck. A speck on a far larger one is no lump."""
        is_line, (own, other) = self.area > _LONG * self.width**2, levels_nm[[self.cell, self.other]]
        is_alike = (sense[self.cell] * sense[self.other] > 0) & (own * other > _ALIKE * np.maximum(own**2, other**2))
        return np.asarray(is_alike & (self.is_broad | (is_line[self.cell] & is_line[self.other])) & ~self.is_speck)

    def hosts(self, sense: np.ndarray, levels_nm: np.ndarray) -> np.ndarray:
        """By hill or dale: the larger plateau whose edge it lies along, and overtops by less than its wall is high."""
        rise = (levels_nm[self.cell] - levels_nm[self.other]) * sense[self.cell]
        is_top = self.longest((sense[self.other] == 0) & (self.other != GROUND) & (rise > 0))
        is_wall = rise > 2 * np.bincount(self.cell, rise * is_top, self.count)[self.cell]
        is_along = self.is_broad & (np.bincount(self.cell, is_wall, self.count) > 0)[self.cell]
        return self.others(is_top & is_along & (self.area[self.cell] < self.area[self.other]))

    def rims(self, hosts: np.ndarray, long: list[int]) -> np.ndarray:
        """By cell: whether it is one of these, or a loose end of one, and is far narrower than its host."""
        is_rim = np.isin(range(self.count), [*long, *self.cell[np.isin(self.other, long)]])
        return np.asarray(is_rim & (hosts > 0) & (self.width[hosts] > _LONG * self.width))

    def undulations(self, sense: np.ndarray, levels_nm: np.ndarray, slack_nm: np.ndarray) -> np.ndarray:
        """The contacts of a hill within a dale, or the reverse, that is no more than the other's own unevenness."""
        is_inverse = (sense[self.cell] * sense[self.other] < 0) & ((sense * levels_nm)[self.cell] < 0) & self.is_within
        return np.asarray(is_inverse & (np.abs(levels_nm[self.cell] - levels_nm[self.other]) < slack_nm[self.other]))

    def joined(self, parts: np.ndarray, sense: np.ndarray, levels_nm: np.ndarray, within_nm: float) -> np.ndarray:
        """Each cell's new number, once it is one with its `parts`, with a flat at its level, or with the ground."""
        alike = (np.abs(levels_nm[self.cell] - levels_nm[self.other]) < within_nm) & (sense[self.other] == 0)
        parts = parts | (alike & (sense[self.cell] == 0)) | self.longest(alike)
        links = self._links(parts, np.abs(levels_nm) <= within_nm)
        return np.asarray(sparse.csgraph.connected_components(links, directed=False)[1])

    def _links(self, contacts: np.ndarray | slice, to_ground: np.ndarray) -> sparse.csr_array:
        ends = np.c_[[self.cell[contacts], self.other[contacts]], np.flatnonzero(to_ground) * [[0], [1]]]
        return sparse.csr_array((np.ones(ends.shape[1]), ends.astype(np.int32)), (self.count,) * 2)

    def parents(self) -> np.ndarray:
        """By cell: a far larger one that has most of its outline, or that alone lies between it and the ground; or else
        its neighbour's parent. One that lies mostly along the map's border is taken to meet the ground out of sight.
        """
        links = self._links(slice(None), 2 * self.on_border > self.outline)
        depth = sparse.csgraph.shortest_path(links, unweighted=True, indices=GROUND)
        inward = depth[self.cell] - depth[self.other]
        holds, is_alone = self.is_speck & (inward >= 0), np.bincount(self.cell, inward > 0, self.count) == 1
        parents = nearest = self.others(chosen := self.longest(holds | (inward > 0)))
        is_parent = is_alone | (self.others(chosen & holds) != GROUND)
        while not np.array_equal(parents, further := np.where(is_parent, nearest, parents[nearest])):
            parents = further
        return parents
