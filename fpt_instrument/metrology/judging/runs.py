"""One recipe's verdicts on one sample."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal

from ..placement.places import Placement
from ..records import Record
from .accounting import Outcome
from .readings import Reading, Verdict
from .recipe import Limit, Recipe, RecipeCheck, floor_of

Standing = Literal["counted", "repeated", "retested"]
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
    standing: Standing = "counted"  # in its lot's figures; not if an earlier run had its data, or a later one its die


def overall(verdicts: Iterable[Verdict]) -> Verdict:
    return min(verdicts, key=_WORST_FIRST.index, default="no verdict")


def withhold_passes(run: RecipeRun, reason: str) -> None:
    for finding in run.findings:
        if finding.verdict == "pass":
            finding.verdict, finding.reason = "cannot tell", reason
    run.verdict = overall(each.verdict for each in run.findings)


def unmeasured(recipe: Recipe, path: str, reason: str, summary: Mapping[str, Any] | None = None) -> RecipeRun:
    """The run on a sample that has no map, or whose map cannot be read."""
    findings = [
        _finding(check, quantity, limit, [Reading(None, reason=reason)], reason)
        for check in recipe.checks
        for quantity, limit in check.judged.items()
    ]
    return run_of(recipe.name, path, summary or {}, [], None, findings)


def run_of(
    recipe: str,
    path: str,
    summary: Mapping[str, Any],
    warnings: list[str],
    placement: Placement | None,
    findings: list[Finding],
) -> RecipeRun:
    return RecipeRun(
        recipe=recipe,
        result=path,
        sample=summary.get("sample") or "",
        captured=summary.get("captured"),
        verdict=overall(finding.verdict for finding in findings),
        placement=placement,
        findings=findings,
        warnings=warnings,
        lot=summary.get("lot") or "",
        wafer=summary.get("wafer") or "",
        die=summary.get("die"),
    )


def findings_of(check: RecipeCheck, outcome: Outcome, is_placed: bool = True) -> list[Finding]:
    findings = [
        _finding(check, quantity, limit, outcome.readings[quantity], outcome.unaccounted)
        for quantity, limit in check.judged.items()
    ]
    for finding in findings if is_placed else ():
        finding.measured = outcome.request.model_dump(mode="json")
    return findings


def _finding(check: RecipeCheck, quantity: str, limit: Limit, readings: list[Reading], unaccounted: str) -> Finding:
    """Of several members, the worst speaks for all."""
    floor = floor_of(quantity)

    def room(reading: Reading) -> tuple[int, float]:
        value = reading.value or 0.0
        sides = (
            value - limit.min if limit.min is not None else None,
            limit.max - value if limit.max is not None else None,
        )
        return _WORST_FIRST.index(reading.judged(limit, floor)[0]), min(
            (each for each in sides if each is not None), default=0
        )

    worst = min(readings, key=room)
    verdict, reason = worst.judged(limit, floor)
    if unaccounted and verdict in ("pass", "no verdict"):
        verdict, reason = "cannot tell", unaccounted
    return Finding(
        check=check.name,
        quantity=quantity,
        value=worst.value,
        expanded_uncertainty=worst.uncertainty or None,
        limit=Bounds(min=limit.min, max=limit.max),
        verdict=verdict,
        reason=reason,
        sound=worst.is_sound,
    )
