"""Wrap numbers chosen for whole regions, so that edges and noise cannot speckle.

The surface is followed continuously within each region, however far it bends. Only the steps
between regions need the colours' disagreement, and that is averaged over the region first.
"""

import heapq
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .division import CALM_ROUGHNESS, divide
from .wraps import candidates, step_range_nm

_PRIOR_STEP_NM = 1300.0
_HINT_WORTH = 1.0


@dataclass(frozen=True)
class Unwrapped:
    """Images, but for `offsets`. Heights are relative to a point on the dominant region."""

    height_nm: np.ndarray
    offsets: np.ndarray  # each colour's phase at height zero
    level: np.ndarray  # [colour, y, x]: amplitude without the dips along edges
    labels: np.ndarray
    mismatch_rad: np.ndarray  # per region: phase that its step leaves unexplained
    margin: np.ndarray  # per region: how much worse, in rad², the next best step is
    step_nm: np.ndarray  # per region: its step from the regions beside it
    level_nm: np.ndarray  # per region: the sum of the steps that lead to it from the dominant one
    runner_up_nm: np.ndarray  # per region: its level with the next best step
    width_px: np.ndarray  # per region
    parent: np.ndarray  # per region: the neighbour that its step is measured from
    order: list[int]  # the regions, the dominant one first and each after its parent


def unwrap_fields(
    fields: np.ndarray,
    rates: np.ndarray,
    pixel_um: float,
    window_nm: tuple[float, float] | None = None,
    strict: bool = True,
    hints_nm: np.ndarray | None = None,
) -> Unwrapped:
    """`rates` are radians per nanometre. Unless `strict`, clear evidence can overrule the window.

    `hints_nm` is an image of levels that other evidence favours, and NaN where there is none.
    """
    labels, relief, offsets, level, rough = divide(fields, rates)
    graph = _Graph(labels, relief, rough, offsets, rates, pixel_um)
    if hints_nm is not None:
        graph.take_hints(labels, hints_nm)
    graph.place_all(window_nm, strict)
    return Unwrapped(
        relief + graph.base.astype(np.float32)[labels],
        offsets[graph.ground],
        level,
        labels,
        graph.mismatch,
        graph.margin,
        graph.step,
        graph.level,
        graph.runner_up,
        graph.width,
        graph.parent,
        graph.order,
    )


class _Border(NamedTuple):
    other: int
    length: int
    gap_nm: float  # the other region's relief less this one's
    calm: float  # the share of it along which nothing marks an edge


class _Graph:
    """Regions and their borders. `base` is the height of a region's zero of relief."""

    def __init__(
        self,
        labels: np.ndarray,
        relief: np.ndarray,
        rough: np.ndarray,
        offsets: np.ndarray,
        rates: np.ndarray,
        pixel_um: float,
    ) -> None:
        count = len(offsets)
        self.offsets, self.rates, self.pixel_um = offsets, rates, pixel_um
        self.area = np.bincount(labels.ravel(), minlength=count)
        self.borders = _borders(labels, relief, rough, count)
        perimeter = np.array([sum(each.length for each in border) for border in self.borders])
        # The short side of the rectangle with this area and perimeter; a square's if there is none.
        quarter = np.maximum(perimeter, 1) / 4
        self.width = self.area / (quarter + np.sqrt(np.maximum(quarter**2 - self.area, 0)))
        self.ground = self._dominant(np.bincount(labels.ravel(), relief.ravel(), count) / self.area)
        self.base, self.level, self.mismatch, self.step = np.zeros((4, count))
        self.margin, self.parent = np.full(count, np.inf), np.full(count, self.ground)
        self.hints, self.runner_up = np.full((2, count), np.nan)
        self.order: list[int] = []

    def take_hints(self, labels: np.ndarray, hints_nm: np.ndarray) -> None:
        given = np.isfinite(hints_nm)
        pixels, sums = (np.bincount(labels[given], weights, len(self.area)) for weights in (None, hints_nm[given]))
        self.hints = np.where(pixels > self.area / 2, sums / np.maximum(pixels, 1), np.nan)

    def _dominant(self, mean_relief: np.ndarray) -> int:
        """The largest region of the level that covers most: the ground may be cut into strips."""
        largest = np.argsort(-self.area)[:64]
        phasors = np.exp(1j * (self.offsets[largest] + np.outer(mean_relief[largest], self.rates)))
        alike = np.abs(phasors[:, None] - phasors).max(axis=2) < 0.4
        return int(largest[np.argmax(alike[np.argmax(alike @ self.area[largest])])])

    def place_all(self, window_nm: tuple[float, float] | None, strict: bool) -> None:
        placed = np.zeros(len(self.area), bool)
        frontier = [(0, self.ground)]
        while frontier:
            _, region = heapq.heappop(frontier)
            if placed[region]:
                continue
            if region != self.ground:
                self._place(
                    region, [border for border in self.borders[region] if placed[border.other]], window_nm, strict
                )
            placed[region] = True
            self.order.append(region)
            for other, *_ in self.borders[region]:
                if not placed[other]:
                    heapq.heappush(frontier, (-self.area[other], other))

    def _place(self, region: int, borders: list[_Border], window_nm: tuple[float, float] | None, strict: bool) -> None:
        others, lengths, gaps, calm = (np.array(column) for column in zip(*borders, strict=True))
        flush, main = self.base[others] + gaps, np.argmax(lengths * np.minimum(self.width[others], 8))
        reach = step_range_nm(self.rates)
        beside = self.level[others[main]]
        low, high = (
            (-reach, reach)
            if window_nm is None
            else (min(-reach, window_nm[0] - beside), max(reach, window_nm[1] - beside))
        )
        bases, costs = candidates(
            self.offsets[region] - self.offsets[self.ground], self.rates, flush[main] + low, flush[main] + high
        )
        # Tall steps are less likely than low ones, and far less so on a narrow feature.
        reluctance = 0.04 + 0.5 / (self.width[region] * self.pixel_um) ** 2
        scores = costs + reluctance * (np.abs(bases[:, None] - flush) @ lengths) / (lengths.sum() * _PRIOR_STEP_NM)
        levels = beside + bases - flush[main]
        if window_nm is not None:
            scores += np.where((levels < window_nm[0] - 30) | (levels > window_nm[1] + 30), 100 if strict else 0.1, 0)
        scores -= _HINT_WORTH * (np.abs(levels - self.hints[region]) < 120)
        # Where the fields run smoothly over a border, the colours have only drifted apart: there is no step.
        scores -= 3 * _HINT_WORTH * (calm[main] > 0.3) * (np.abs(bases - flush[main]) < 120)
        best, second = np.argsort(scores)[:2]
        self.runner_up[region] = levels[second]
        self.parent[region] = others[main]
        self.base[region], self.level[region], self.step[region] = bases[best], levels[best], bases[best] - flush[main]
        self.mismatch[region], self.margin[region] = np.sqrt(costs[best]), scores[second] - scores[best]


def _borders(labels: np.ndarray, relief: np.ndarray, rough: np.ndarray, count: int) -> list[list[_Border]]:
    keys, gaps, calm = [], [], []
    for near, far in ((np.s_[:-1], np.s_[1:]), (np.s_[:, :-1], np.s_[:, 1:])):
        edge = np.nonzero(labels[near] != labels[far])
        own, other = labels[near][edge].astype(np.int64), labels[far][edge].astype(np.int64)
        gap = relief[far][edge] - relief[near][edge]
        keys += [own * count + other, other * count + own]
        gaps += [gap, -gap]
        calm += [np.maximum(rough[near][edge], rough[far][edge]) < CALM_ROUGHNESS] * 2
    pairs, inverse, lengths = np.unique(np.concatenate(keys), return_inverse=True, return_counts=True)
    means = [(np.bincount(inverse, np.concatenate(each), len(pairs)) / lengths).tolist() for each in (gaps, calm)]
    borders: list[list[_Border]] = [[] for _ in range(count)]
    for pair, length, gap_nm, calm_share in zip(pairs.tolist(), lengths.tolist(), *means, strict=True):
        borders[pair // count].append(_Border(pair % count, length, gap_nm, calm_share))
    return borders
