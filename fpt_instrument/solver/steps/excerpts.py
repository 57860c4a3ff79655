"""Small squares of a tile, on which a step can be fitted to the frames around it alone."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...arrays.sizes import fast_size
from ...optics.grid import Grid
from ...optics.patch import Patch
from ...optics.view import Window
from ..regions.boundaries import crossings
from ..regions.unwrapping import Unwrapped

Cutter = Callable[[Window, int], list[Patch]]  # part of a tile's frames, set in a square of that side

_AROUND_PX, _MARGIN_PX = 16, 16  # measured beyond a region, and unmeasured beyond that
_STRETCH_PX, _LONG_MARGIN_PX = 80, 64
_WORTH_SHARE = 0.6  # of the tile's square: small squares that add up to more save nothing


class Excerpt(NamedTuple):
    window: Window
    grid: Grid
    regions: np.ndarray  # those that it decides


def boundary_boxes(unwrapped: Unwrapped, contested: np.ndarray) -> list[Window]:
    """Each region's box. A wrong wrap strains all of a boundary, so for a large region a stretch of that will do."""
    labels = unwrapped.division.labels
    boxes, sides = ndimage.find_objects(labels + 1), crossings(labels)[:, :2]
    pairs, places = labels.ravel()[sides], np.transpose(np.unravel_index(sides[:, 0], labels.shape))
    outward = np.abs(places / labels.shape - 0.5).max(axis=1)  # a tile is least accurate near its border
    for region in np.flatnonzero(contested):
        if _longest(boxes[region]) <= _STRETCH_PX:
            continue
        shared = (pairs == region).any(axis=1) & (pairs == unwrapped.placement.parent[region]).any(axis=1)
        if shared.any():
            centre = places[shared][np.argmin(outward[shared])]
            boxes[region] = tuple(slice(at - _STRETCH_PX // 2, at + _STRETCH_PX // 2) for at in centre)
    return boxes


def excerpts(boxes: list[Window], wanted: np.ndarray, grid: Grid) -> list[Excerpt]:
    """Small squares that hold every wanted box. Empty if the whole tile is the better choice.

    A long wall runs out of its square, and comes back as a false one across the margin, which is therefore wider.
    """
    if grid.upsample > 1:
        return []
    left, found = wanted.copy(), []
    for region in sorted(np.flatnonzero(wanted), key=lambda at: -_longest(boxes[at])):
        if not left[region]:
            continue
        margin_px = _LONG_MARGIN_PX if _longest(boxes[region]) >= _STRETCH_PX else _MARGIN_PX
        side = fast_size(_longest(boxes[region]) + 2 * (_AROUND_PX + margin_px))
        rows, columns = (
            _about(axis, side - 2 * margin_px, n) for axis, n in zip(boxes[region], grid.shape, strict=True)
        )
        shape = rows.stop - rows.start, columns.stop - columns.start
        held = [at for at in np.flatnonzero(left) if at == region or _holds((rows, columns), boxes[at])]
        left[held] = False
        found.append(Excerpt((rows, columns), Grid(shape, side, 1, grid.frame_pixel_um), np.array(held)))
    return found if sum(each.grid.size**2 for each in found) < _WORTH_SHARE * grid.size**2 else []


def feather(window: Window, shape: tuple[int, ...]) -> np.ndarray:
    """An excerpt's share of each pixel: none at its border, unless that is the tile's, and all about its regions."""
    ramps = []
    for axis, length in zip(window, shape, strict=True):
        position = np.arange(axis.start, axis.stop, dtype=np.float32)
        before = position - axis.start if axis.start else np.inf + position
        after = axis.stop - 1 - position if axis.stop < length else np.inf + position
        ramps.append(np.clip(2 * np.minimum(before, after) / _AROUND_PX - 0.5, 0, 1))
    return np.outer(*ramps)


def _longest(box: Window) -> int:
    return int(max(axis.stop - axis.start for axis in box))


def _about(axis: slice, length: int, whole: int) -> slice:
    start = int(np.clip((axis.start + axis.stop - length) // 2, 0, max(whole - length, 0)))
    return slice(start, min(start + length, whole))


def _holds(window: Window, box: Window) -> bool:
    pairs = zip(window, box, strict=True)
    return all(
        outer.start <= inner.start - _AROUND_PX and inner.stop + _AROUND_PX <= outer.stop for outer, inner in pairs
    )
