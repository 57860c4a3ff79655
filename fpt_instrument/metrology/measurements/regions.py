"""The height of one region over another."""

from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ..height_map import Box, HeightMap
from ..records import rounded
from ..requests import RegionsRequest
from ..scene.ground import ground_of
from .answer import UNRELIABLE, Answer, Reference
from .budget import Conditions, Level, Uncertain, stated

_LEAST_RELIABLE = 0.5
_MOST_SIDE_PX = 600


class RegionStep(Uncertain, Answer):
    step_height_nm: float
    distance_um: float
    reliable: bool
    levelled_step_height_nm: float  # without the ground's tilt and bow between the two


class _Region(NamedTuple):
    height_nm: float
    over_form_nm: float
    level: Level
    reliable: bool


def step_between(heights: HeightMap, request: RegionsRequest) -> RegionStep:
    """The difference of their medians. Any tilt that the levelling leaves is in it."""
    boxes = heights.box(request.top_um), heights.box(request.base_um)
    top, base = (_read(heights, box) for box in boxes)
    centres = np.array([[axis.start + axis.stop for axis in box] for box in boxes]) * heights.pitch_um[::-1] / 2
    distance, reliable = float(np.linalg.norm(centres[0] - centres[1])), top.reliable and base.reliable
    width, step = max(min(*request.top_um[2:], *request.base_um[2:]), 2.0), top.height_nm - base.height_nm
    answer = RegionStep(
        step_height_nm=rounded(step, 2),
        distance_um=rounded(distance, 2),
        reliable=reliable,
        levelled_step_height_nm=rounded(top.over_form_nm - base.over_form_nm, 2),
        reference=Reference(kind="region", words="the median of the base region"),
        **stated(Conditions.of(heights).budget(step, top.level, base.level, width, distance, reliable)),
    )
    if not reliable:
        answer.doubt_for(UNRELIABLE)
    tilt = answer.step_height_nm - answer.levelled_step_height_nm
    if abs(tilt) > answer.expanded_uncertainty_nm and not request.levelling.on_um:
        answer.doubt_for(
            f"The ground's tilt and bow make up {tilt:+.1f} nm of this, which is more than its uncertainty. Without "
            f"them the step is {answer.levelled_step_height_nm:+.1f} nm. Level the map, or bring the regions closer."
        )
    return answer


def _read(heights: HeightMap, box: Box) -> _Region:
    stride = 1 + max(axis.stop - axis.start for axis in box) // _MOST_SIDE_PX
    good = heights.doubt[box][::stride, ::stride] == 0
    reliable = bool(good.mean() > _LEAST_RELIABLE)
    chosen = np.nonzero(good if reliable else np.isfinite(heights.relief_nm[box][::stride, ::stride]))
    if not len(chosen[0]):
        raise InputError("The map has no heights in one of the regions: its points are missing.")
    rows, columns = (at * stride + axis.start for at, axis in zip(chosen, box, strict=True))
    values = heights.relief_nm[rows, columns]
    flat = values - ground_of(heights).form.at(rows, columns)
    off = np.abs(flat - np.median(flat))
    # A region that straddles two levels has no one height, and more pixels do not mend that.
    straddles = (
        np.mean(off > max(6 * np.median(off), 10)) > 0.25 or np.median(off) > 10 + 3 * ground_of(heights).roughness_nm
    )
    area_um2 = 0.0 if straddles else len(values) * stride**2 * heights.pitch_um[0] * heights.pitch_um[1]
    level = Level(rows * heights.shape[1] + columns, float(flat.std()), area_um2)
    return _Region(float(np.median(values)), float(np.median(flat)), level, reliable)
