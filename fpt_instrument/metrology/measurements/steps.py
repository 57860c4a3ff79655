"""Step heights along a line, after ISO 5436-1."""

from typing import Literal

import numpy as np

from ...errors import InputError
from ..height_map import HeightMap
from ..records import rounded
from ..requests import StepRequest
from ..scene.ground import ground_of
from .answer import UNRELIABLE, Answer, Reference, ground_reference
from .budget import Conditions, Level, Uncertain, stated
from .finding import Absent
from .stretches import Cut, cut_along

Kind = Literal["ridge", "groove", "single step"]

_LEAST_RELIABLE = 0.5
_SAME_LEVEL = 0.2  # of a step


class StepHeight(Uncertain):
    """Positive for a ridge, or for a single step that rises along the line."""

    step_height_nm: float
    kind: Kind
    edges_um: list[float]  # distances along the line from its start, and not positions on the map
    reliable: bool
    doubtful: bool = False  # it is not reliable, or the whole map is in doubt
    top_um: list[float] = []  # from and to, along the line
    base_um: list[list[float]] = []  # the same, for each stretch that the height counts from


class Step(StepHeight, Answer):
    """The tallest of the `steps`."""

    steps: list[StepHeight]


def step_along(heights: HeightMap, request: StepRequest) -> Step:
    """Every ridge and groove that the line crosses, and every edge that belongs to neither."""
    cut = cut_along(heights, request.line_um, request.width_um)
    if len(cut.levels_nm) < 2:
        is_seen = heights.seen.ravel()[cut.pixels].mean() > 0.95
        raise (Absent if is_seen else InputError)(
            "There is no clear step along this line. Draw it across a feature, with ground on both sides."
        )
    base_nm, reference = _base(heights, cut)
    fitter, rises, steps, at = _Fitter(cut, Conditions.of(heights)), np.diff(cut.levels_nm), [], 0
    while at < len(rises):
        alike = (_SAME_LEVEL if ground_of(heights).is_flat else 0.5) * abs(rises[at])
        returns = at + 1 < len(rises) and abs(rises[at] + rises[at + 1]) < alike
        if returns and abs(cut.levels_nm[at + 1] - base_nm) > alike:
            bounds, at = cut.bounds_um[at : at + 4], at + 2
        else:
            bounds, at = cut.bounds_um[at : at + 3], at + 1
        # With no flat ground, a line can hardly begin or end except on a slope.
        if ground_of(heights).is_flat or len(rises) < 6 or (bounds[0] > 0 and at < len(rises)):
            kind: Kind = "ridge" if rises[at - 1] < 0 else "groove"
            steps.append(fitter.feature(bounds, kind) if len(bounds) == 4 else fitter.edge(bounds))
    for step in steps:
        step.doubtful = not step.reliable or bool(heights.source.doubts)
    answer = Step(**max(steps, key=lambda step: abs(step.step_height_nm)), steps=steps, reference=reference)
    if not answer.reliable:
        answer.doubt_for(UNRELIABLE)
    return answer


def _base(heights: HeightMap, cut: Cut) -> tuple[float, Reference]:
    """A named ground; or else the level on which the line begins and ends; or else the map's ground."""
    first, last = cut.levels_nm[[0, -1]]
    alike = _SAME_LEVEL * float(np.median(np.abs(np.diff(cut.levels_nm))))
    if heights.ground_um or not ground_of(heights).is_flat or abs(first - last) >= alike or abs(first) < alike:
        return 0.0, ground_reference(heights)
    words = f"the level on which the line begins and ends, {first:+.0f} nm over the map's ground"
    return float(first), Reference(kind="line", words=words)


class _Fitter:
    """Two parallel lines are fitted, one to each level."""

    def __init__(self, cut: Cut, conditions: Conditions) -> None:
        self._cut, self._conditions, self._x = cut, conditions, cut.distance_um
        self._sample_um = float(self._x[1] - self._x[0])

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
            if is_end and room < (least := min(width / 3, 3.6 * self._sample_um)):
                raise InputError(f"The line must run at least {least:.2g} µm past the feature on both sides.")
            nearest = min(width, room) / 3
            furthest = min(max(width, 4 * self._sample_um), room * (1 if is_end else 2 / 3))
            sides.append((beyond >= nearest) & (beyond <= max(furthest, nearest + self._sample_um)))
        return self._fit(top, sides, width, kind, [left, right])

    def edge(self, bounds: np.ndarray) -> StepHeight:
        x, (before, at, after) = self._x, bounds
        gap = min(at - before, after - at) / 3
        top = (x > at + gap) & (x <= max(after - gap * (after < x[-1]), at + gap + self._sample_um))
        base = (x < at - gap) & (x >= min(before + gap * (before > x[0]), at - gap - self._sample_um))
        return self._fit(top, [base], 3 * gap, "single step", [at])

    def _fit(
        self, top: np.ndarray, sides: list[np.ndarray], width_um: float, kind: Kind, edges: list[float]
    ) -> StepHeight:
        x, z, good, base = self._x, self._cut.height_nm, self._cut.reliable, np.any(sides, axis=0)
        if not (top.any() and all(side.any() for side in sides)):
            raise InputError("The line ends on an edge. Draw it further, with ground on both sides.")
        spans = [[rounded(end, 3) for end in x[each][[0, -1]]] for each in (top, *sides)]
        reliable = bool(min(good[top].mean(), good[base].mean()) > _LEAST_RELIABLE)
        top, base = (each & (good | (not reliable)) for each in (top, base))
        used = top | base
        # The map's tilt is gone already. On one side of an edge alone, a slope of its own would be mostly noise.
        sloping = all((side & base).any() for side in sides) and (len(sides) == 2 or min(top.sum(), base.sum()) > 3)
        sloping &= len(sides) == 2 or ground_of(self._conditions.heights).is_flat  # or each level is itself a slope
        design = np.stack([np.ones_like(x), (x - x[used].mean()) * sloping, top], axis=1)
        inverse = np.linalg.pinv(design[used])
        fitted = inverse @ z[used]
        left = z - design @ fitted
        lever = float(np.linalg.norm(inverse[2]) / np.sqrt(1 / top.sum() + 1 / base.sum()))
        levels = (self._level(each, left, lever) for each in (top, base))
        distance = float(np.abs(x[base] - x[top].mean()).mean())
        budget = self._conditions.budget(float(fitted[2]), next(levels), next(levels), width_um, distance, reliable)
        return StepHeight(
            step_height_nm=rounded(fitted[2], 2),
            kind=kind,
            edges_um=[rounded(each, 3) for each in edges],
            reliable=reliable,
            top_um=spans[0],
            base_um=spans[1:],
            **stated(budget),
        )

    def _level(self, samples: np.ndarray, left_nm: np.ndarray, lever: float) -> Level:
        """A line's samples go together over one grain's length. Few of them may scatter less than the ground does."""
        scatter = max(float(np.sqrt(np.mean(left_nm[samples] ** 2))), self._cut.roughness_nm) * lever
        area = samples.sum() * self._sample_um * np.sqrt(self._conditions.grain_um2)
        return Level(self._cut.pixels[samples], scatter, float(area))
