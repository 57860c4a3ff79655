"""Wraps for the whole field: the tiles' regions are joined where they overlap, and their boundaries pooled."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from ..solver.regions.boundaries import Boundaries
from ..solver.regions.placing import SAME_NM, Expected, Placement, RegionGraph, place_regions
from ..solver.regions.wraps import candidates

_SHARED_PART = 0.6  # of a region's pixels in an overlap, for it to be the same as another there
_LEAST_SHARED_PX = 6


@dataclass(frozen=True)
class TileRegions:
    """A tile's regions at the heights that it gave them, so that a rise of zero keeps its choice."""

    boundaries: Boundaries
    area_px: np.ndarray
    width_um: np.ndarray
    rest_rad: np.ndarray  # [region, colour]: the phase that its height leaves


class Matches(NamedTuple):
    """Regions of two tiles that are one piece of the sample."""

    tiles: tuple[int, int]
    regions: np.ndarray  # [match, 2]
    pixels: np.ndarray
    rise_nm: np.ndarray  # the second tile's height there less the first's; exactly 0 on the same wrap


@dataclass(frozen=True)
class Wraps:
    graph: RegionGraph
    placement: Placement
    region_of: list[np.ndarray]  # for each tile's regions, the whole field's
    shift_nm: list[np.ndarray]  # for each tile's regions, what to add to their heights


def match_regions(tiles: tuple[int, int], labels: np.ndarray, rise_nm: np.ndarray) -> Matches:
    """`labels` is [tile, pixel] over the overlap, and `rise_nm` the second tile's height less the first's."""
    span = int(labels[1].max()) + 1
    keys, which, pixels = np.unique(
        labels[0].astype(np.int64) * span + labels[1], return_inverse=True, return_counts=True
    )
    regions = np.stack([keys // span, keys % span], axis=1)
    smaller = np.minimum(np.bincount(labels[0])[regions[:, 0]], np.bincount(labels[1])[regions[:, 1]])
    # The median, because the tiles may put an edge a pixel apart.
    middle = rise_nm[np.lexsort((rise_nm, which))][np.cumsum(pixels) - (pixels + 1) // 2]
    same = (pixels >= _SHARED_PART * smaller) & (pixels >= _LEAST_SHARED_PX)
    return Matches(tiles, regions[same], pixels[same], np.where(np.abs(middle) < SAME_NM, 0, middle)[same])


def choose_wraps(tiles: list[TileRegions], matches: list[Matches], rates: np.ndarray, expected: Expected) -> Wraps:
    first = np.cumsum([0, *(len(tile.area_px) for tile in tiles)])
    root, lift_nm = _unite(first, matches)
    _, region_of = np.unique(root, return_inverse=True)
    parts = [
        tile.boundaries.arrays() | {"regions": tile.boundaries.regions + at}
        for tile, at in zip(tiles, first, strict=False)
    ]
    boundaries = Boundaries(*(np.concatenate([part[each.name] for part in parts]) for each in fields(Boundaries)))
    area, width = (np.concatenate([getattr(tile, name) for tile in tiles]) for name in ("area_px", "width_um"))
    whole_area = np.bincount(region_of, area)
    whole_width = np.bincount(region_of, area * width) / whole_area
    pooled = boundaries.rebased(lift_nm, rates).pooled(region_of)
    graph = RegionGraph(pooled, whole_area, whole_width, rates, int(np.argmax(whole_area)))
    placement = place_regions(graph, expected._replace(window_nm=None))
    if expected.window_nm is not None:
        graph = RegionGraph(pooled, whole_area, whole_width, rates, _dominant(placement, whole_area))
        placement = place_regions(graph, expected)
    shifts = np.split(lift_nm + placement.base_nm[region_of], first[1:-1])
    snapped = [_snapped(tile, shift, rates) for tile, shift in zip(tiles, shifts, strict=True)]
    return Wraps(graph, placement, np.split(region_of, first[1:-1]), snapped)


def _dominant(placement: Placement, area_px: np.ndarray) -> int:
    """The largest region of the level that covers most."""
    largest = np.argsort(-area_px)[:256]
    alike = np.abs(placement.level_nm[largest, None] - placement.level_nm[largest]) < 30
    return int(largest[np.argmax(alike[np.argmax(alike @ area_px[largest])])])


def _unite(first: np.ndarray, matches: list[Matches]) -> tuple[np.ndarray, np.ndarray]:
    """Each tile region's representative, and what to add to it to agree with that. The largest matches decide."""
    root, lift_nm = np.arange(first[-1]), np.zeros(first[-1])
    members: dict[int, list[int]] = {}
    links = [
        (pixels, first[each.tiles[0]] + one, first[each.tiles[1]] + other, rise)
        for each in matches
        for (one, other), pixels, rise in zip(each.regions, each.pixels, each.rise_nm, strict=True)
    ]
    for _, one, other, rise in sorted(links, reverse=True):
        if root[one] != root[other]:
            moved = members.pop(root[other], [root[other]])
            members.setdefault(root[one], [root[one]]).extend(moved)
            lift_nm[moved] += lift_nm[one] - rise - lift_nm[other]
            root[moved] = root[one]
    return root, lift_nm


def _snapped(tile: TileRegions, shift_nm: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Whole wraps only, counted from the tile's largest region. Smaller gaps are the stitching's to close."""
    shift_nm = shift_nm - shift_nm[np.argmax(tile.area_px)]
    snapped = np.zeros(len(shift_nm), np.float32)
    for region in np.flatnonzero(np.abs(shift_nm) > SAME_NM):
        near = shift_nm[region]
        options, _ = candidates(tile.rest_rad[region], rates, near, near)
        snapped[region] = options[np.argmin(np.abs(options - near))]
    return snapped
