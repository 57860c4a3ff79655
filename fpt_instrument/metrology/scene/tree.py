"""Which feature stands on, or lies within, which."""

from collections import defaultdict

import numpy as np

from .division import GROUND, Contacts


def parents_of(cells: np.ndarray, contacts: Contacts, count: int) -> np.ndarray:
    """By cell: the nearest one that every way from the ground must cross, which is its immediate dominator.

    A cell that lies mostly along the map's border may meet the ground out of sight, and is taken to.
    """
    ends = np.sort([cells.ravel()[each].astype(np.int64) for each in contacts], axis=0)
    neighbours: dict[int, set[int]] = defaultdict(set)
    for key in np.unique(ends[0] * count + ends[1]).tolist():
        first, second = divmod(key, count)
        neighbours[first].add(second)
        neighbours[second].add(first)
    on_border = np.bincount(np.r_[cells[0], cells[-1], cells[:, 0], cells[:, -1]], minlength=count)
    for cell in np.flatnonzero(2 * on_border > np.bincount(ends.ravel(), minlength=count)).tolist():
        neighbours[GROUND].add(cell)
        neighbours[cell].add(GROUND)
    return _dominators(neighbours, count)


def _dominators(neighbours: dict[int, set[int]], count: int) -> np.ndarray:
    """By a search in depth: a cell closes a branch off if nothing in that branch touches an earlier cell."""
    order, earliest, came_from = {GROUND: 0}, {GROUND: 0}, {GROUND: GROUND}
    way = [(GROUND, iter(neighbours[GROUND]))]
    while way:
        cell, untried = way[-1]
        if (other := next(untried, None)) is None:
            way.pop()
            earliest[came_from[cell]] = min(earliest[came_from[cell]], earliest[cell])
        elif other in order:
            earliest[cell] = min(earliest[cell], order[other])
        else:
            order[other] = earliest[other] = len(order)
            came_from[other] = cell
            way.append((other, iter(neighbours[other])))
    parents = np.full(count, GROUND)
    for cell, before in came_from.items():
        parents[cell] = before if earliest[cell] >= order[before] else parents[before]
    return parents
