"""The part of a sample that a check answers for."""

import numpy as np

from ...numerics.masks import grown
from ..height_map import Box, HeightMap
from ..placement.places import regions_of
from ..placement.pose import Pose
from ..placement.sheets import Sheet
from ..requests import FeatureRequest, Request
from .objects import Member, sheet_of

_AROUND_PX = 5  # of a feature: the ground that its height counts from
_LINE_PX = 1.5


def is_whole_map(request: Request) -> bool:
    return getattr(request, "region_um", ()) is None


def _marked(heights: HeightMap, request: Request) -> np.ndarray:
    """The request's own regions and line."""
    y, x = (pitch * np.arange(side) for pitch, side in zip(heights.pitch_um[::-1], heights.shape, strict=True))
    mask = np.zeros(heights.shape, bool)
    for left, top, width, height in regions_of(request):
        mask[np.ix_((y >= top) & (y < top + height), (x >= left) & (x < left + width))] = True
    if line := getattr(request, "line_um", None):
        half = max(getattr(request, "width_um", 0) / 2, _LINE_PX * max(heights.pitch_um))
        start, way = complex(*line[:2]), complex(*line[2:]) - complex(*line[:2]) + 1e-9
        near = np.ix_(
            *((at >= min(ends) - half) & (at <= max(ends) + half) for at, ends in ((y, line[1::2]), (x, line[::2])))
        )
        at = (x[near[1]] + 1j * y[near[0]] - start) / way
        mask[near] |= (np.abs(at.imag * way) <= half) & (at.real >= 0) & (at.real <= 1)
    return mask


def _bounds(mask: np.ndarray) -> Box:
    rows, columns = (np.flatnonzero(mask.any(axis=axis)) for axis in (1, 0))
    return (slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)) if len(rows) else (slice(0, 1),) * 2


class Area:
    """As it was taught: a check's regions and line, and its features."""

    def __init__(self, good: HeightMap, request: Request, members: list[Member]) -> None:
        self._good, self._is_whole = good, is_whole_map(request)
        if self._is_whole:
            return
        named, features = _marked(good, request), np.zeros(good.shape, bool)
        for each in members:
            features.ravel()[each.pixels] = each.feature is not None
        if isinstance(request, FeatureRequest):
            features = grown(features, _AROUND_PX)
        whole = named | features
        self._runs_off = bool(features[[0, -1]].any() or features[:, [0, -1]].any())
        # What must be in view. A feature that the taught map's border cuts cannot be.
        needed = named if self._runs_off or not isinstance(request, FeatureRequest) else whole
        rim = np.flatnonzero(needed & grown(~np.pad(needed, 1))[1:-1, 1:-1])
        self._rim_um = (rim % good.shape[1]) * good.pitch_um[0] + 1j * good.pitch_um[1] * (rim // good.shape[1])
        box = _bounds(whole)
        origin = complex(box[1].start * good.pitch_um[0], box[0].start * good.pitch_um[1])
        self._sheet = Sheet(whole[box], whole[box].copy(), good.pitch_um, origin)

    def is_cut_off(self, sample: HeightMap, pose: Pose) -> bool:
        """A field may sit differently, but it may not be smaller."""
        pixel = max(sample.pitch_um)
        is_smaller = bool((np.subtract(self._good.size_um, sample.size_um) > pixel / 2).any())
        if self._is_whole or (self._runs_off and is_smaller):
            return is_smaller
        at, (near, far) = pose.placed(self._rim_um), sheet_of(sample).corners_um[[0, 2]]
        beyond = np.r_[near.real - at.real, near.imag - at.imag, at.real - far.real, at.imag - far.imag]
        return bool(beyond.max(initial=0) > (0.5 if is_smaller else _AROUND_PX) * pixel)

    def on(self, sample: HeightMap, request: Request, pose: Pose) -> tuple[Box, np.ndarray]:
        """Turned with the sample, and also upright, as `request` measures it there."""
        if self._is_whole:
            return sample.box(None), np.ones(sample.shape, bool)
        mask, corners = _marked(sample, request), sheet_of(sample).index(pose.placed(self._sheet.corners_um))
        rows, columns = (
            np.arange(max(int(at.min()), 0), min(int(at.max()) + 2, side))
            for at, side in zip(corners, sample.shape, strict=True)
        )
        places = columns * sample.pitch_um[0] + 1j * sample.pitch_um[1] * rows[:, None]
        mask[np.ix_(rows, columns)] |= self._sheet.knows(pose.own(places))
        return (box := _bounds(mask)), mask[box]
