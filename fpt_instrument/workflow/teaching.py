"""Which map of a lot teaches a recipe that has no taught map."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from ..errors import InputError
from ..metrology.height_map import HeightMap
from ..metrology.judging.judge import Judge, taught, untaught_at
from ..metrology.judging.recipe import Recipe
from ..metrology.judging.runs import RecipeRun

_MOST_TEACHERS = 6
_CONTESTED = (
    "This map and {} both keep to the limits, but they differ, and no third map shows which is good. "
    "Teach the recipe on a good sample: see --teach."
)


class Teacher(NamedTuple):
    judge: Judge
    is_good: bool  # so that the recipe may keep it
    against: str = ""  # why it cannot pass, though nothing departs from itself


def _passes(run: RecipeRun) -> bool:
    return run.verdict in ("pass", "no verdict")


def chosen_teacher(recipe: Recipe, heights: HeightMap) -> Teacher:
    """The user vouches for this map."""
    if recipe.taught:
        raise InputError("The recipe is taught already. To teach it afresh, delete the [[taught]] tables at its end.")
    if (pose := Judge(recipe).pose_on(heights)) is None:
        raise InputError("The recipe's landmarks are not on the first map, so that cannot teach it.")
    judge = Judge(taught(recipe, heights, pose))
    return Teacher(judge, _passes(judge.run(heights)))


def teacher_among(recipe: Recipe, maps: Callable[[], Iterator[HeightMap]]) -> Teacher | None:
    """The first that passes, and that another passes against. Or else one that passes with nothing to vouch for it."""
    first, lone, earlier = list[Teacher](), list[Teacher](), list[HeightMap]()
    for heights in islice(maps(), _MOST_TEACHERS):
        with suppress(InputError):
            if (pose := (first[0].judge if first else Judge(recipe)).pose_on(heights)) is None:
                continue
            alone = Judge(untaught_at(recipe, pose))
            if first and alone.run(heights).verdict == "fail":
                continue
            judge = Judge(taught(recipe, heights, pose))
            others = (each for each in islice(maps(), _MOST_TEACHERS) if each.digest != heights.digest)
            # An earlier map that it did not pass against, and that passes against it, shows all that it does and more.
            is_good = _passes(judge.run(heights)) and not any(_passes(judge.run(each)) for each in earlier)
            if is_good and any(_passes(judge.run(each)) for each in others):
                return Teacher(judge, True)
            earlier += [heights] * is_good
            if _passes(by_itself := alone.run(heights)) and is_good:
                lone.append(Teacher(judge, not first))
            reasons = (each.reason for each in by_itself.findings if each.verdict == "cannot tell")
            first = first or [Teacher(judge, False, next(reasons, ""))]
    if len(lone) > 1:
        return Teacher(lone[0].judge, False, _CONTESTED.format(lone[1].judge.recipe.taught[0].name or "another"))
    return next(iter(lone or first), None)
