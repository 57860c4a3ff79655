"""The hills of a surface: watershed segmentation with Wolf pruning (ISO 25178-2), over its sloping pixels alone."""

from typing import NamedTuple

import numpy as np

_RINGING_PX, _RINGING_SHARE = 4, 0.3  # a ripple is under this share of the relief within this reach
_FLOOR_PX = 12
_UNEVEN_SHARE = 1 / 3  # hills that rise less than this, of their height, out of each other are one


class Hills(NamedTuple):
    owners: np.ndarray  # of each sloping pixel: the flat or the hill that it climbs to. Hills follow the flats
    peaks_nm: np.ndarray
    slack_nm: np.ndarray  # how far a peak may owe its height to an uneven top, or to a spike


def find_hills(
    surface: np.ndarray, flats: np.ndarray, sloping: np.ndarray, levels_nm: np.ndarray, least_nm: float
) -> Hills:
    """The images have a frame of one pixel, where `surface` is −∞. On a flat it is that flat's level.

    `sloping` holds flat indices. In `flats`, those pixels count down from −1, in that order.
    """
    heights, codes, width = surface.ravel(), flats.ravel(), surface.shape[1]
    steps = (1, -1, width, -width, width + 1, width - 1, 1 - width, -1 - width)
    basins, tops = _basins(heights, codes, sloping, steps, len(levels_nm))
    pruning = _Pruning(surface, flats, levels_nm, tops, least_nm)
    for first, second, saddle in zip(*_saddles(heights, codes, sloping, steps, basins, len(levels_nm)), strict=True):
        pruning.meet(first, second, saddle)
    roots = np.array([pruning.root(each) for each in range(len(levels_nm) + len(tops))])
    kept, numbers = np.unique(roots, return_inverse=True)
    hills = kept[len(levels_nm) :]
    peaks = tops[hills - len(levels_nm)]
    proud = heights[peaks] - np.sort(heights[peaks[:, None] + steps], axis=1)[:, 5]
    slack = np.maximum(2 * np.array(pruning.lumps_nm)[hills], proud)
    return Hills(numbers.astype(np.int32)[basins], heights[peaks], slack)


def _basins(
    heights: np.ndarray, codes: np.ndarray, sloping: np.ndarray, steps: tuple[int, ...], flat_count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Where the steepest way up from each pixel ends: on a flat, or at one of the tops, whose indices come second."""
    here, best, towards = heights[sloping], np.zeros(len(sloping), np.float32), sloping.copy()
    for at, step in enumerate(steps):
        rise = (heights[sloping + step] - here) * np.float32(1 if at < 4 else 0.707)
        if step < 0:  # of equal pixels the first is the higher, so that an exact level has few tops
            rise[rise == 0] = 1e-20
        steeper = rise > best
        best[steeper], towards[steeper] = rise[steeper], sloping[steeper] + step
    ends, is_top = codes[towards], towards == sloping
    ends[is_top] = flat_count + np.arange(np.count_nonzero(is_top))
    climbing = np.flatnonzero(ends < 0)
    while len(climbing):
        ends[climbing] = ends[-1 - ends[climbing]]
        climbing = climbing[ends[climbing] < 0]
    return ends, sloping[is_top]


def _saddles(
    heights: np.ndarray, codes: np.ndarray, sloping: np.ndarray, steps: tuple[int, ...], basins: np.ndarray, flats: int
) -> tuple[list[int], list[int], list[float]]:
    """Each pair of basins that touch, unless both end on flats, with the highest pass between them. Highest first."""
    places, own = sloping[basins >= flats], basins[basins >= flats]
    keys, passes, count = [], [], int(basins.max(initial=0)) + 1 + flats
    for step in steps:
        other, saddle = codes[places + step], np.minimum(heights[places], heights[places + step])
        other[other < 0] = basins[-1 - other[other < 0]]
        touching = (other < own) & (saddle > -np.inf)
        keys.append(own[touching].astype(np.int64) * count + other[touching])
        passes.append(saddle[touching])
    key, saddle = np.concatenate(keys), np.concatenate(passes)
    order = np.argsort(-saddle)
    order = order[np.sort(np.unique(key[order], return_index=True)[1])]
    return (key[order] // count).tolist(), (key[order] % count).tolist(), saddle[order].tolist()


class _Pruning:
    """Basins join as the water falls. A hill that stands out enough when it meets a higher one, or a flat, stays."""

    def __init__(
        self, surface: np.ndarray, flats: np.ndarray, levels_nm: np.ndarray, tops: np.ndarray, least_nm: float
    ) -> None:
        self._is_flat = flats >= 0
        self._surface, self._tops, self._flats, self._least_nm = surface, tops, len(levels_nm), least_nm
        self._heights = [*levels_nm.tolist(), *surface.ravel()[tops].tolist()]
        self._joined = list(range(len(self._heights)))
        self._stays = [True] * self._flats + [False] * len(tops)
        self.lumps_nm = [0.0] * len(self._heights)  # the most that any top stood out, of those that each took in

    def root(self, basin: int) -> int:
        joined = self._joined
        while joined[basin] != basin:
            joined[basin] = joined[joined[basin]]
            basin = joined[basin]
        return basin

    def meet(self, first: int, second: int, saddle_nm: float) -> None:
        hill, other = self.root(first), self.root(second)
        if hill == other or (self._stays[hill] and self._stays[other]):
            return
        if self._stays[hill] or (not self._stays[other] and self._heights[hill] > self._heights[other]):
            hill, other = other, hill
        if self._stands_out(hill, other, saddle_nm):
            self._stays[hill] = True
            self._stays[other] |= self._heights[other] >= self._heights[hill] and self._is_clear(other, saddle_nm)
        else:
            self._joined[hill] = other
            self.lumps_nm[other] = max(self.lumps_nm[other], self.lumps_nm[hill], self._heights[hill] - saddle_nm)

    def _stands_out(self, hill: int, other: int, saddle_nm: float) -> bool:
        peak = self._heights[hill]
        if other < self._flats and abs(saddle_nm - self._heights[other]) < self._least_nm:
            saddle_nm = self._heights[other]
            is_uneven = False
        else:
            is_uneven = peak - saddle_nm < _UNEVEN_SHARE * max(abs(peak), abs(saddle_nm))
        # A little lower, since the highest pixel of a small feature may miss its apex.
        if peak - saddle_nm < 0.75 * self._least_nm or (is_uneven and not self._has_floor(hill, saddle_nm)):
            return False
        return self._is_clear(hill, saddle_nm)

    def _has_floor(self, hill: int, saddle_nm: float) -> bool:
        """Whether the pass lies on a flat: that between a speck and a wall can be too narrow to count as part of it."""
        near = self._around(hill, _FLOOR_PX)
        return bool((np.abs(self._surface[near][self._is_flat[near]] - saddle_nm) < self._least_nm / 2).any())

    def _around(self, hill: int, reach_px: int) -> tuple[slice, ...]:
        top = divmod(int(self._tops[hill - self._flats]), self._surface.shape[1])
        sides = zip(top, self._surface.shape, strict=True)
        return tuple(slice(max(at - reach_px, 1), min(at + reach_px + 1, side - 1)) for at, side in sides)

    def _is_clear(self, hill: int, saddle_nm: float) -> bool:
        """Of any wall that is high enough for it to be that wall's ringing."""
        if hill < self._flats:
            return True
        around = self._surface[self._around(hill, _RINGING_PX)]
        return bool(self._heights[hill] - saddle_nm >= _RINGING_SHARE * (around.max() - around.min()))
