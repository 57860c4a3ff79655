"""Step heights: along a line after ISO 5436-1, and between two regions."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from ..errors import InputError
from .budget import Conditions, Level, Uncertain, stated
from .edges import Edge, find_edges
from .heights import Box, Heights
from .levels import level_of
from .profiles import LineProfile, line_pixels, line_profile
from .requests import Line, Region

Kind = Literal["ridge", "groove", "single step"]
Describe = Callable[[np.ndarray, float], Level]  # from a mask of the profile's samples, and their scatter

_LEAST_RELIABLE = 0.5
_SAME_LEVEL = 0.2  # of a step
_MOST_REGION_PX = 600


class StepHeight(Uncertain):
    """Positive for a ridge, or for a single step that rises along the line."""

    step_height_nm: float
    kind: Kind
    edges_um: list[float]
    reliable: bool


class RegionStep(Uncertain):
    step_height_nm: float
    distance_um: float
    reliable: bool


def steps_along(heights: Heights, line: Line, width_um: float = 0.0) -> tuple[LineProfile, list[StepHeight]]:
    rows, columns = (each[:, each.shape[1] // 2] for each in line_pixels(heights, line, width_um))

    def describe(samples: np.ndarray, scatter_nm: float) -> Level:
        return level_of(heights, rows[samples], columns[samples], scatter_nm, samples.sum() * heights.pixel_um)

    profile = line_profile(heights, line, width_um)
    return profile, step_heights(profile, Conditions.of(heights.result.summary), describe)


def tallest(steps: list[StepHeight]) -> StepHeight:
    return max(steps, key=lambda step: abs(step.step_height_nm))


def step_heights(
    profile: LineProfile, conditions: Conditions | None = None, describe: Describe | None = None
) -> list[StepHeight]:
    """Every ridge and groove that the line crosses, and every edge that belongs to neither."""
    x = np.array(profile.distance_um)
    edges = find_edges(x, np.array(profile.height_nm))
    bounds = np.array([x[0], *(edge.at_um for edge in edges), x[-1]])
    fitter = _Fitter(profile, conditions or Conditions(), describe)
    steps, at = [], 0
    ground_nm, levels = _ground_nm(edges, bounds)
    while at < len(edges):
        pair = edges[at : at + 2]
        returns = len(pair) == 2 and abs(pair[0].rise_nm + pair[1].rise_nm) < _SAME_LEVEL * abs(pair[0].rise_nm)
        if returns and abs(levels[at + 1] - ground_nm) > _SAME_LEVEL * abs(pair[0].rise_nm):
            steps.append(fitter.feature(bounds[at : at + 4], "ridge" if pair[0].rise_nm > 0 else "groove"))
        else:
            steps.append(fitter.edge(bounds[at : at + 3]))
        at += len(steps[-1].edges_um)
    return steps


def _ground_nm(edges: list[Edge], bounds: np.ndarray) -> tuple[float, np.ndarray]:
    """The level on which the line begins and ends or, failing that, runs longest; and every stretch's level."""
    levels = np.cumsum([0, *(edge.rise_nm for edge in edges)])
    alike = np.abs(levels[:, None] - levels) < _SAME_LEVEL * np.median([abs(edge.rise_nm) for edge in edges])
    return float(0 if alike[0, -1] else levels[np.argmax(alike @ np.diff(bounds))]), levels


class _Fitter:
    """Two parallel lines are fitted, one to each level."""

    def __init__(self, profile: LineProfile, conditions: Conditions, describe: Describe | None) -> None:
        self._x, self._z = np.array(profile.distance_um), np.array(profile.height_nm)
        self._good, self._conditions = np.array(profile.reliable), conditions
        self._sample_um = self._x[1] - self._x[0]
        self._describe = describe or (lambda samples, scatter: Level(scatter, samples.sum() * self._sample_um))

    def feature(self, bounds: np.ndarray, kind: Kind) -> StepHeight:
        """Its middle third, against the ground from a third of its width away out to one width.

        Where a neighbour or the line's end is nearer than that, the middle of the ground that there is stands in.
        """
        x, (before, left, right, after) = self._x, bounds
        width = right - left
        top = np.abs(x - (left + right) / 2) <= max(width / 6, 0.51 * self._sample_um)
        sides = []
        for beyond, room, is_end in (
            (left - x, left - before, before == x[0]),
            (x - right, after - right, after == x[-1]),
        ):
            if is_end and room < min(width / 3, 1.0):
                raise InputError(
                    f"The line must run at least {min(width / 3, 1):.1f} µm past the feature on both sides."
                )
            nearest = min(width, room) / 3
            furthest = min(max(width, 4 * self._sample_um), room * (1 if is_end else 2 / 3))
            sides.append((beyond >= nearest) & (beyond <= max(furthest, nearest + self._sample_um)))
        return self._fit(top, sides[0] | sides[1], width, kind, [left, right])

    def edge(self, bounds: np.ndarray) -> StepHeight:
        x, (before, at, after) = self._x, bounds
        gap = min(at - before, after - at) / 3
        top = (x > at + gap) & (x <= max(after - gap * (after < x[-1]), at + gap + self._sample_um))
        base = (x < at - gap) & (x >= min(before + gap * (before > x[0]), at - gap - self._sample_um))
        return self._fit(top, base, 3 * gap, "single step", [at])

    def _fit(self, top: np.ndarray, base: np.ndarray, width_um: float, kind: Kind, edges: list[float]) -> StepHeight:
        if not (top.any() and base.any()):
            raise InputError("The line ends on an edge. Draw it further, with ground on both sides.")
        x, z, good = self._x, self._z, self._good
        reliable = bool(min(good[top].mean(), good[base].mean()) > _LEAST_RELIABLE)
        top, base = (each & (good | (not reliable)) for each in (top, base))
        used = top | base
        # With few samples on one side of an edge, a fitted slope would be mostly noise.
        sloping = min(top.sum(), base.sum()) > 3 or len(edges) == 2
        design = np.stack([np.ones_like(x), (x - x[used].mean()) * sloping, top], axis=1)
        fitted = np.linalg.lstsq(design[used], z[used], rcond=None)[0]
        scatter = float(np.std((z - design @ fitted)[used]))
        distance = float(np.abs(x[base] - x[top].mean()).mean())
        levels = self._describe(top, scatter), self._describe(base, scatter)
        budget = self._conditions.budget(fitted[2], *levels, width_um, distance, reliable)
        return StepHeight(
            step_height_nm=round(fitted[2], 2), kind=kind, edges_um=edges, reliable=reliable, **stated(budget)
        )


def step_between(heights: Heights, top: Region, base: Region) -> RegionStep:
    """The difference of their medians. Any tilt that the levelling leaves is in it."""
    boxes = heights.box(top), heights.box(base)
    (upper, top_level, top_good), (lower, base_level, base_good) = (_region_level(heights, box) for box in boxes)
    centres = np.array([[axis.start + axis.stop for axis in box] for box in boxes]) * heights.pixel_um / 2
    distance, reliable = float(np.linalg.norm(centres[0] - centres[1])), top_good and base_good
    width = max(min(*top[2:], *base[2:]), 2.0)
    budget = Conditions.of(heights.result.summary).budget(
        upper - lower, top_level, base_level, width, distance, reliable
    )
    return RegionStep(
        step_height_nm=round(upper - lower, 2), distance_um=round(distance, 2), reliable=reliable, **stated(budget)
    )


def _region_level(heights: Heights, box: Box) -> tuple[float, Level, bool]:
    stride = 1 + max(axis.stop - axis.start for axis in box) // _MOST_REGION_PX
    height, good = heights.read(box, stride)
    reliable = bool(good.mean() > _LEAST_RELIABLE)
    rows, columns = np.nonzero(good | (not reliable))
    values = height[rows, columns]
    middle = float(np.median(values))
    # A region that straddles two levels has no one height, and more pixels do not mend that.
    straddles = np.mean(np.abs(values - middle) > max(6 * np.median(np.abs(values - middle)), 10)) > 0.25
    area_um2 = 0.0 if straddles else len(values) * (stride * heights.pixel_um) ** 2
    down, across = (at * stride + axis.start for at, axis in zip((rows, columns), box, strict=True))
    return middle, level_of(heights, down, across, float(values.std()), area_um2), reliable
