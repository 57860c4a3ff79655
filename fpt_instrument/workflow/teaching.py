"""How a recipe that has no taught map judges a lot: the maps that keep to its limits are sorted into kinds that show
the same, and one kind must stand out as the good one.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, partial
from typing import NamedTuple

from ..errors import InputError
from ..metrology.height_map import HeightMap
from ..metrology.judging.judge import Judge, taught
from ..metrology.judging.recipe import Recipe
from ..metrology.judging.runs import RecipeRun, run_of, withhold_passes
from ..metrology.judging.untaught import LOST_LANDMARK
from ..metrology.placement.places import Placement, moved
from ..metrology.placement.pose import Pose

UNTAUGHT = (
    "The recipe holds no map of a good sample, so each map was judged by itself. Teach it on a good sample, with "
    "--teach, to have samples compared with that."
)
_CONTESTED = (
    "{} and {} both keep to the limits, but they differ, and the lot does not show which is good. "
    "Teach the recipe on a good sample: see --teach."
)
_MOST_KINDS = 6
_MORE = 1.15  # times the area of checked objects: a row of an array, and not a stray crumb


class Teaching(NamedTuple):
    run: Callable[[HeightMap], RecipeRun]
    words: str = ""
    recipe: Recipe | None = None  # as it was taught, if that is sure enough to be kept


def _passes(run: RecipeRun) -> bool:
    return run.verdict in ("pass", "no verdict")


def _name(judge: Judge) -> str:
    return judge.recipe.taught[0].name or "An unnamed map"


def _taught_by(judge: Judge, run: Callable[[HeightMap], RecipeRun], is_sure: bool) -> Teaching:
    words = f"{_name(judge)} was taken as the good sample" + (
        "." if is_sure else " for this run. It is not known to be good, so the recipe does not keep it."
    )
    return Teaching(run, words, judge.recipe if is_sure else None)


def teaching_by(recipe: Recipe, heights: HeightMap) -> Teaching:
    """The user vouches for this map."""
    if recipe.taught:
        raise InputError("The recipe is taught already. To teach it afresh, delete the [[taught]] tables at its end.")
    if (pose := Judge(recipe).pose_on(heights)) is None:
        raise InputError("The recipe's landmarks are not on the first map, so that cannot teach it.")
    judge = Judge(taught(recipe, heights, pose))
    if (run := judge.run(heights)).verdict != "fail":
        return _taught_by(judge, judge.run, _passes(run))
    words = f"{_name(judge)} fails the recipe, and so cannot teach it. Check the limits, or choose another map."
    return Teaching(partial(_withheld, _Alone(recipe).run, words), words)


def _withheld(judged: Callable[[HeightMap], RecipeRun], reason: str, heights: HeightMap) -> RecipeRun:
    withhold_passes(run := judged(heights), reason)
    return run


class _Alone:
    """Judges each map by itself. Unless the recipe has landmarks, its positions are those of the first map given."""

    def __init__(self, recipe: Recipe) -> None:
        self._recipe, self._judge = recipe, Judge(recipe)
        self._first: Judge | None = None

    def pose_on(self, heights: HeightMap) -> Pose | None:
        with suppress(InputError):
            if self._recipe.landmarks:
                return self._judge.pose_on(heights)
            if self._first:
                return self._first.pose_on(heights) or Pose()
            self._first = Judge(taught(self._recipe, heights))
        return None if self._recipe.landmarks else Pose()

    def run(self, heights: HeightMap, pose: Pose | None = None) -> RecipeRun:
        if self._recipe.landmarks:
            return self._judge.run(heights)
        pose = pose or self.pose_on(heights) or Pose()
        checks = [each.changed(measure=moved(each.measure, pose)) for each in self._recipe.checks]
        run = Judge(self._recipe.changed(checks=checks)).run(heights)
        run.placement = Placement(rotation_deg=pose.rotation_deg, shift_um=pose.shift_um)
        return run


@dataclass(eq=False)
class _Kind:
    """The maps that pass against the first of them."""

    judge: Judge
    is_first: bool  # in the lot
    is_suspect: bool  # by itself it shows what may be a fault
    runs: dict[tuple[str, str], RecipeRun] = field(default_factory=dict)  # by each one's digest and path
    _against: dict["_Kind", RecipeRun] = field(default_factory=dict)

    @property
    def votes(self) -> int:
        """A copy has none."""
        return len({digest for digest, _ in self.runs})

    def admits(self, heights: HeightMap) -> bool:
        if _passes(run := self.judge.run(heights)):
            self.runs[heights.digest, heights.source.path] = run
        return _passes(run)

    def against(self, other: "_Kind") -> RecipeRun:
        if other not in self._against:
            self._against[other] = other.judge.run(self.judge.recipe.taught[0].unpacked())
        return self._against[other]

    def yields_to(self, other: "_Kind") -> bool:
        """Whether it looks like a faulty copy of the other: it is suspect, has lost objects, or has gained dirt."""
        if self.is_suspect != other.is_suspect:
            return self.is_suspect
        faults = [each for each in self.against(other).findings if each.verdict == "fail"]
        if faults and other.judge.objects_px > _MORE * self.judge.objects_px:
            return True
        return any(each.value is not None for each in faults) and other.against(self).verdict != "fail"


def _kinds_of(recipe: Recipe, alone: _Alone, maps: Iterable[HeightMap]) -> list[_Kind]:
    """The commonest first. One bad sample is seldom like another, so those are forgotten first."""
    kinds = list[_Kind]()
    for number, heights in enumerate(maps):
        if any(each.admits(heights) for each in kinds) or (pose := alone.pose_on(heights)) is None:
            kinds.sort(key=lambda each: -each.votes)
            continue
        by_itself = alone.run(heights, pose)
        # The first kind may fail by itself, where only a taught map settles which level is its ground.
        if (kinds and by_itself.verdict == "fail") or any(LOST_LANDMARK in each.reason for each in by_itself.findings):
            continue
        with suppress(InputError):
            kind = _Kind(Judge(taught(recipe, heights, pose), is_vouched=False), not number, not _passes(by_itself))
            if kind.admits(heights):
                if len(kinds) == _MOST_KINDS:
                    kinds.remove(min(kinds, key=lambda each: (each.votes, not each.is_suspect)))
                kinds.append(kind)
    return kinds


def teaching_of(recipe: Recipe, maps: Iterable[HeightMap]) -> Teaching:
    """The good kind yields to no other. It is twice as common as any that does not yield to it, and rarer than none."""
    alone = _Alone(recipe)
    kinds = _kinds_of(recipe, alone, maps)
    best = next((a for a in kinds if not any(a.yields_to(b) for b in kinds if b is not a)), next(iter(kinds), None))
    if best is None or (best.is_suspect and kinds[0].votes == 1):
        return Teaching(alone.run, UNTAUGHT)
    for other in (each for each in kinds if each is not best):
        share = other.votes / best.votes
        if share > 1 or best.yields_to(other) or (share > 0.5 and not other.yields_to(best)):
            words = _CONTESTED.format(_name(best.judge), _name(other.judge))
            return Teaching(partial(_withheld, alone.run, words), words)
    judge = cache(partial(Judge, best.judge.recipe))

    def run(heights: HeightMap) -> RecipeRun:
        source = heights.source
        if not (source.path and (known := best.runs.get((heights.digest, source.path)))):
            return judge().run(heights)
        return run_of(recipe.name, source.path, source.summary, heights.warnings, known.placement, known.findings)

    return _taught_by(best.judge, run, best.votes > 1 or best.is_first)
