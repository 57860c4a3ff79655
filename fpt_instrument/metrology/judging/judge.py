"""Teaching a recipe on one map, and judging others by it."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ..height_map import HeightMap
from ..inspection.defects import turned_words
from ..placement.landmarks import as_sketched, sketch
from ..placement.locating import Located, Pattern
from ..placement.places import Placement, moved, placement_of, places_of
from ..placement.pose import Pose
from ..requests import LEAST_HEIGHT_NM, FeatureRequest
from .accounting import Lesson, failed
from .grounds import ground_points, on_taught_ground, with_features_off_ground
from .recipe import Recipe, RecipeCheck
from .runs import Finding, RecipeRun, findings_of, run_of
from .taught import TaughtMap
from .untaught import untaught_outcomes

_NOT_FOUND = "The recipe's features were not found on this sample. Check the sample, and its place."
_ELSEWHERE = (
    "The pattern also fits {:+.1f}, {:+.1f} µm away, where this check fails. Put the sample nearer its usual place."
)
_PARTED = "Part of the pattern lies {:+.1f}, {:+.1f} µm from the rest, so the checked area may have moved."


class _Group:
    """The checks that share a taught map. A recipe that has none may have landmarks, or only its positions."""

    def __init__(self, recipe: Recipe, number: int, is_vouched: bool) -> None:
        checks = [each for each in recipe.checks if each.taught_on == number]
        taught = recipe.taught[number - 1] if recipe.taught else None
        self._recipe, self.checks, self._taught = recipe, checks, taught
        self.pose = taught.pose if taught else Pose()
        requests = [moved(each.measure, self.pose) for each in checks]
        places = places_of(requests)
        self._focus = complex(places.mean()) if len(places) else None
        self.lesson: Lesson | None = None
        self._pattern: Pattern | None = None
        self._least_nm = recipe.survey.min_height_nm if recipe.survey else LEAST_HEIGHT_NM
        self._ground_um = np.array([complex(*each) for each in recipe.survey.ground_um] if recipe.survey else [])
        if taught:
            features = [each for each in requests if isinstance(each, FeatureRequest)]
            good = with_features_off_ground(taught.unpacked(), features)
            self.lesson = Lesson(good, checks, self.pose, is_vouched)
            self._least_nm, self._ground_um = self.lesson.least_nm, ground_points(good, self._focus or 0j)
            self._pattern = Pattern(good, self._least_nm, self._focus) if self.lesson.has_pattern else None

    def located(self, heights: HeightMap) -> Located | None:
        recipe = self._recipe
        if recipe.landmarks and not self._taught:
            drawn = self._pattern or Pattern(
                sketch(recipe.landmarks, recipe.survey, max(heights.pitch_um)), self._least_nm, self._focus
            )
            self._pattern, heights = drawn, as_sketched(heights, recipe.landmarks, self._least_nm)
        found = self._pattern.located(heights, recipe.search_um) if self._pattern else Located()
        return found or (Located() if self._focus is None else None)  # checks of the whole map need no place

    def findings(self, heights: HeightMap) -> tuple[Placement | None, list[Finding]]:
        heights = _with_conditions(heights, self._taught)
        try:
            if (located := self.located(heights)) is None:
                if faults := self._faults_of_a_lone_object(heights):
                    return None, faults
                raise InputError(_NOT_FOUND)
            if located.turned:
                raise InputError(turned_words(located.turned))
            findings = self._at(heights, located.best.pose)
        except InputError as error:
            outcomes = [failed(each, each.measure, InputError(str(error)), heights) for each in self.checks]
            return None, [
                each for pair in zip(self.checks, outcomes, strict=True) for each in findings_of(*pair, False)
            ]
        # A pass must not hang on a choice between places that fit alike, or between parts that have moved apart.
        others = [(each.pose, _ELSEWHERE, {"fail"}) for each in located.rivals]
        others += [(located.parted, _PARTED, {"fail", "cannot tell"})] if located.parted else []
        for pose, words, against in others if any(each.verdict == "pass" for each in findings) else ():
            away = complex(pose.placed(self._focus or 0j) - located.best.pose.placed(self._focus or 0j))
            with suppress(InputError):
                for finding, there in zip(findings, self._at(heights, pose), strict=True):
                    if finding.verdict == "pass" and there.verdict in against:
                        finding.verdict, finding.reason = "cannot tell", words.format(away.real, away.imag)
        return placement_of(located, located.best.pose.after(self.pose)), findings

    def _faults_of_a_lone_object(self, heights: HeightMap) -> list[Finding]:
        """With nothing else to find, a sample that shows it nowhere has lost it or changed it, and may fail."""
        if not (self.lesson and self.lesson.is_lone and self._pattern):
            return []
        if self._pattern.located(heights, abs(complex(*heights.size_um))):
            return []
        findings = self._at(heights, Pose())
        for each in findings:
            if each.verdict != "fail":
                each.verdict, each.reason, each.sound = "cannot tell", _NOT_FOUND, False
        return findings

    def _at(self, heights: HeightMap, pose: Pose) -> list[Finding]:
        grounded = on_taught_ground(heights, pose.placed(self._ground_um), self._least_nm)
        outcomes = (
            self.lesson.outcomes(grounded, pose) if self.lesson else untaught_outcomes(grounded, self._recipe, pose)
        )
        return [each for pair in zip(self.checks, outcomes, strict=True) for each in findings_of(*pair)]


def _with_conditions(heights: HeightMap, taught: TaughtMap | None) -> HeightMap:
    """An export is no surer than its result. One that does not say how sure that was counts as the taught map did."""
    source = heights.source
    if source.solved or not (conditions := source.summary.get("conditions") or (taught and taught.conditions)):
        return heights
    other = heights.with_ground(*heights.ground_um)
    other.source = replace(source, solved=True, summary={**conditions, **source.summary})
    return other


class Judge:
    """A recipe, made ready for any number of samples. Unless its map `is_vouched` for, that map's dirt counts too."""

    def __init__(self, recipe: Recipe, is_vouched: bool = True) -> None:
        self.recipe = recipe
        self._groups = [_Group(recipe, number, is_vouched) for number in sorted({a.taught_on for a in recipe.checks})]

    @property
    def objects_px(self) -> int:
        """How much the checks' own objects cover, on the taught maps."""
        return sum(each.lesson.objects_px for each in self._groups if each.lesson)

    def pose_on(self, heights: HeightMap) -> Pose | None:
        """From the positions of the first check to this map's."""
        located = self._groups[0].located(heights)
        return located.best.pose.after(self._groups[0].pose) if located and not located.turned else None

    def run(self, heights: HeightMap) -> RecipeRun:
        placed = [each.findings(heights) for each in self._groups]
        order = [each.name for each in self.recipe.checks]
        findings = sorted((each for _, some in placed for each in some), key=lambda each: order.index(each.check))
        return run_of(
            self.recipe.name, heights.source.path, heights.source.summary, heights.warnings, placed[0][0], findings
        )


def taught(recipe: Recipe, heights: HeightMap, pose: Pose | None = None) -> Recipe:
    """With this map as its good sample. `pose` is that of the checks' positions on it."""
    return recipe.changed(taught=[TaughtMap.of(heights, pose or Pose())])


def with_check(recipe: Recipe, check: RecipeCheck, heights: HeightMap) -> Recipe:
    """The map need not be the one that the recipe was begun on: the recipe then keeps both."""
    known = [each.digest for each in recipe.taught]
    if heights.digest not in known:
        if (pose := Judge(recipe).pose_on(heights)) is None:
            raise InputError(
                f"The features of the recipe '{recipe.name}' are not on this sample. Begin another recipe."
            )
        recipe = (
            recipe.changed(taught=[*recipe.taught, TaughtMap.of(heights, Pose())])
            if recipe.taught
            else taught(recipe, heights, pose)
        )
    number = [each.digest for each in recipe.taught].index(heights.digest) + 1
    check = check.changed(measure=moved(check.measure, recipe.taught[number - 1].pose.inverse()), taught_on=number)
    return recipe.changed(checks=[*recipe.checks, check])
