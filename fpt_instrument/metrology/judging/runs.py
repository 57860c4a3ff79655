"""Teaching a recipe on one map, and judging another by it."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from ...errors import InputError
from ..height_map import HeightMap
from ..measurements.answers import answer
from ..measurements.finding import Absent
from ..placement.landmarks import Placement, moved, on_taught_ground, places_of, surveyed, with_features_off_ground
from ..placement.matching import Placements, find_placements
from ..records import Record
from ..requests import LEAST_HEIGHT_NM, FeatureRequest, Request, StepRequest
from .readings import Reading, Verdict, readings_of
from .recipe import QUANTITIES, Limit, Recipe, RecipeCheck

_NOT_FOUND = "The recipe's features were not found on this sample. Check the sample, and its place."
_ELSEWHERE = (
    "The pattern also fits {:+.1f}, {:+.1f} µm away, where this check fails. Put the sample nearer its usual place."
)
_WORST_FIRST: tuple[Verdict, ...] = ("fail", "cannot tell", "pass", "no verdict")


class Bounds(Record):
    min: float | None = None
    max: float | None = None


class Finding(Record):
    check: str
    quantity: str
    value: float | None = None
    expanded_uncertainty: float | None = None
    limit: Bounds
    verdict: Verdict = "cannot tell"
    reason: str = ""
    sound: bool = False  # there is a value, and the data under it is not in doubt
    measured: dict[str, Any] | None = None  # the request, as it was placed on this sample


class RecipeRun(Record):
    recipe: str
    result: str
    sample: str
    captured: str | None
    verdict: Verdict
    placement: Placement | None
    findings: list[Finding]
    warnings: list[str]
    lot: str = ""
    wafer: str = ""
    die: list[int] | None = None  # its column and row on the wafer


def overall(verdicts: Iterable[Verdict]) -> Verdict:
    return min(verdicts, key=_WORST_FIRST.index)


def taught(recipe: Recipe, heights: HeightMap) -> Recipe:
    """With the landmarks of the map on which its positions were chosen."""
    requests = [check.measure for check in recipe.checks]
    heights = with_features_off_ground(heights, [each for each in requests if isinstance(each, FeatureRequest)])
    least = min(LEAST_HEIGHT_NM, *(_least_height_nm(heights, request) for request in requests))
    landmarks, survey = surveyed(heights, places_of(requests), least)
    return recipe.changed(landmarks=landmarks, survey=survey)


def _least_height_nm(heights: HeightMap, request: Request) -> float:
    """What is checked must itself be a landmark."""
    if isinstance(request, StepRequest):
        with suppress(InputError):
            return max(abs(float(answer(heights, request)["step_height_nm"])) / 2, 1.0)
    return (isinstance(request, FeatureRequest) and request.min_height_nm) or LEAST_HEIGHT_NM


def with_check(recipe: Recipe, check: RecipeCheck, heights: HeightMap) -> Recipe:
    """The map need not be the one that the recipe was begun on."""
    if not recipe.landmarks:
        return taught(recipe.changed(checks=[*recipe.checks, check]), heights)
    if (placements := _placed(recipe, heights)) is None:
        raise InputError(f"The features of the recipe '{recipe.name}' are not on this sample. Begin another recipe.")
    check = check.changed(measure=moved(check.measure, placements.best.inverse()))
    return recipe.changed(checks=[*recipe.checks, check])


def _placed(recipe: Recipe, heights: HeightMap) -> Placements | None:
    places = places_of([check.measure for check in recipe.checks])
    pivot = complex(places.mean()) if len(places) else complex(*heights.size_um) / 2
    return find_placements(heights, recipe.landmarks, recipe.survey, recipe.search_um, pivot)


def apply_recipe(recipe: Recipe, heights: HeightMap) -> RecipeRun:
    try:
        if (placements := _placed(recipe, heights)) is None:
            raise InputError(_NOT_FOUND)
    except InputError as error:
        return unmeasured(recipe, heights.source.path, str(error), heights)
    grounded = on_taught_ground(heights, recipe.survey if recipe.landmarks else None, placements.best)
    findings = [finding for check in recipe.checks for finding in _at_every_place(check, grounded, placements)]
    return _run(recipe, heights.source.path, heights, placements.best, findings)


def unmeasured(recipe: Recipe, path: str, reason: str, heights: HeightMap | None = None) -> RecipeRun:
    """The run on a sample that could not be read, or placed."""
    findings = [
        _finding(check, quantity, limit, [Reading(None, reason=reason)])
        for check in recipe.checks
        for quantity, limit in _limits(check).items()
    ]
    return _run(recipe, path, heights, None, findings)


def _run(
    recipe: Recipe, path: str, heights: HeightMap | None, placement: Placement | None, findings: list[Finding]
) -> RecipeRun:
    summary, verdict = heights.source.summary if heights else {}, overall(finding.verdict for finding in findings)
    return RecipeRun(
        recipe=recipe.name,
        result=path,
        sample=summary.get("sample") or "",
        captured=summary.get("captured"),
        verdict="cannot tell" if placement is None else verdict,
        placement=placement,
        findings=findings,
        warnings=heights.warnings if heights else [],
        lot=summary.get("lot") or "",
        wafer=summary.get("wafer") or "",
        die=summary.get("die"),
    )


def _limits(check: RecipeCheck) -> dict[str, Limit]:
    return check.limits or {QUANTITIES[check.measure.kind][0]: Limit()}


def _at_every_place(check: RecipeCheck, heights: HeightMap, placements: Placements) -> list[Finding]:
    """A pass must not hang on a choice between places that fit alike."""
    findings = _findings(check, heights, placements.best)
    for rival in placements.rivals if any(each.verdict == "pass" for each in findings) else ():
        for finding, there in zip(findings, _findings(check, heights, rival), strict=True):
            if finding.verdict == "pass" and there.verdict == "fail":
                away = (far - near for far, near in zip(rival.shift_um, placements.best.shift_um, strict=True))
                finding.verdict, finding.reason = "cannot tell", _ELSEWHERE.format(*away)
    return findings


def _findings(check: RecipeCheck, heights: HeightMap, placement: Placement) -> list[Finding]:
    request, limits, is_absent = moved(check.measure, placement), _limits(check), False
    try:
        found = answer(heights, request)
        readings = {quantity: readings_of(found, quantity, heights.source.doubts) for quantity in limits}
    except InputError as error:
        is_absent = isinstance(error, Absent) and not heights.source.doubts
        reason = f"The feature is absent. {str(error).partition('. ')[0].rstrip('.')}." if is_absent else str(error)
        readings = {quantity: [Reading(None, reason=reason)] for quantity in limits}
    findings = [_finding(check, quantity, limit, readings[quantity]) for quantity, limit in limits.items()]
    for finding in findings:
        finding.measured = request.model_dump(mode="json")
        if is_absent and finding.verdict == "cannot tell":
            finding.verdict = "fail"
    return findings


def _finding(check: RecipeCheck, quantity: str, limit: Limit, readings: list[Reading]) -> Finding:
    """Of several members, the worst speaks for all."""

    def room(reading: Reading) -> tuple[int, float]:
        value = reading.value or 0.0
        sides = (
            value - limit.min if limit.min is not None else None,
            limit.max - value if limit.max is not None else None,
        )
        return _WORST_FIRST.index(reading.judged(limit)[0]), min(
            (each for each in sides if each is not None), default=0
        )

    worst = min(readings, key=room)
    verdict, reason = worst.judged(limit)
    return Finding(
        check=check.name,
        quantity=quantity,
        value=worst.value,
        expanded_uncertainty=worst.uncertainty,
        limit=Bounds(min=limit.min, max=limit.max),
        verdict=verdict,
        reason=reason,
        sound=worst.is_sound,
    )
