"""A saved list of measurements with limits, and the verdict on each."""

from typing import Any, Literal, Self

from pydantic import BaseModel, Field, model_validator

from ..errors import InputError
from ..profile import MAX_NAME_CHARS, Section
from ..storage.result import Result
from .answers import answer
from .landmarks import MOST_LANDMARKS, Landmark, Placement, find_placement, moved
from .requests import Request

Verdict = Literal["pass", "fail", "cannot tell"]

MOST_CHECKS = 200
_WIDTH_UM = 0.3  # how far a width or a length may be out
# What a limit can be set on. The first is what a check reports if it has no limit.
QUANTITIES = {
    "step": ("step_height_nm",),
    "regions": ("step_height_nm",),
    "roughness": ("sa_nm", "sq_nm", "sz_nm", "ssk", "sku"),
    "line-roughness": ("ra_nm", "rq_nm", "rt_nm"),
    "feature": ("height_nm", "width_um", "length_um", "area_um2", "volume_um3", "aspect_ratio"),
    "features": ("count",),
}


class Limit(Section):
    min: float | None = None
    max: float | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError(f"min is {self.min:g}, which is above max, {self.max:g}")
        return self

    def verdict(self, value: float, margin: float) -> Verdict:
        """After ISO 14253-1: the whole interval of uncertainty must lie inside the limits, or outside."""
        low = float("-inf") if self.min is None else self.min
        high = float("inf") if self.max is None else self.max
        if low <= value - margin and value + margin <= high:
            return "pass"
        return "fail" if value + margin < low or value - margin > high else "cannot tell"


class RecipeCheck(Section):
    name: str = Field(min_length=1, max_length=MAX_NAME_CHARS)
    measure: Request
    limits: dict[str, Limit] = {}

    @model_validator(mode="after")
    def _known(self) -> Self:
        if (known := QUANTITIES.get(self.measure.kind)) is None:
            raise ValueError(f"a {self.measure.kind} is no single number; choose {', '.join(QUANTITIES)}")
        if unknown := sorted(self.limits.keys() - set(known)):
            raise ValueError(f"a {self.measure.kind} has no {unknown[0]}; limits can be set on {', '.join(known)}")
        return self


class Recipe(Section):
    format_version: Literal[1] = 1
    name: str = Field(default="Recipe", min_length=1, max_length=MAX_NAME_CHARS)
    search_um: float = Field(default=60.0, ge=0, le=2000, description="How far a sample may sit from the first.")
    checks: list[RecipeCheck] = Field(min_length=1, max_length=MOST_CHECKS)
    landmarks: list[Landmark] = Field(default=[], max_length=MOST_LANDMARKS)

    @model_validator(mode="after")
    def _named_once(self) -> Self:
        names = [check.name for check in self.checks]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two checks are named '{twice[0]}'; give each its own name")
        return self


class Finding(BaseModel):
    check: str
    quantity: str
    value: float | None = None
    expanded_uncertainty: float | None = None
    limit: Limit
    verdict: Verdict = "cannot tell"
    reason: str = ""
    sound: bool = Field(default=False, description="There is a value, and the data under it is not in doubt.")
    measured: Request | None = Field(default=None, description="As it was placed on this sample.")


class RecipeRun(BaseModel):
    recipe: str
    result: str
    sample: str
    captured: str | None
    verdict: Verdict
    placement: Placement | None
    findings: list[Finding]
    warnings: list[str]


def overall(verdicts: list[Verdict]) -> Verdict:
    return "fail" if "fail" in verdicts else "cannot tell" if "cannot tell" in verdicts else "pass"


def apply_recipe(recipe: Recipe, result: Result) -> RecipeRun:
    placement = find_placement(result, recipe.landmarks, recipe.search_um)
    findings = [finding for check in recipe.checks for finding in _findings(check, result, placement)]
    return RecipeRun(
        recipe=recipe.name,
        result=str(result.path),
        sample=result.summary.get("sample") or "",
        captured=result.summary.get("captured"),
        verdict=overall([finding.verdict for finding in findings]),
        placement=placement,
        findings=findings,
        warnings=result.warnings,
    )


def _findings(check: RecipeCheck, result: Result, placement: Placement | None) -> list[Finding]:
    limits = check.limits or {QUANTITIES[check.measure.kind][0]: Limit()}
    blank = [Finding(check=check.name, quantity=name, limit=limit) for name, limit in limits.items()]
    try:
        if placement is None:
            raise InputError("The recipe's features were not found on this sample. Check the sample, and its place.")
        request = moved(check.measure, placement)
        found = answer(result, request)
    except InputError as error:
        return [each.model_copy(update={"reason": str(error)}) for each in blank]
    return [_judged(each.model_copy(update={"measured": request}), found) for each in blank]


def _judged(finding: Finding, found: dict[str, Any]) -> Finding:
    name = finding.quantity
    finding.value, finding.expanded_uncertainty = found[name], _margin(name, found)
    if found["doubtful"]:
        finding.reason = found["warnings"][0]
    elif found.get("cut_by_border") and name in ("length_um", "area_um2", "volume_um3"):
        finding.reason = "The feature runs off the map."
    elif finding.value is None:
        finding.reason = "It is undefined on a perfect plane."
    else:
        finding.sound = True
        finding.verdict = finding.limit.verdict(finding.value, finding.expanded_uncertainty or 0.0)
        finding.reason = "A limit lies within its uncertainty." * (finding.verdict == "cannot tell")
    return finding


def _margin(name: str, found: dict[str, Any]) -> float | None:
    if "expanded_uncertainty_nm" not in found:
        return None
    if name.endswith("height_nm"):
        return float(found["expanded_uncertainty_nm"])
    if name.endswith("_um"):
        return _WIDTH_UM
    width, length = (_WIDTH_UM / found[side] for side in ("width_um", "length_um"))
    height = found["expanded_uncertainty_nm"] / abs(found["height_nm"])
    shares = {"area_um2": width + length, "volume_um3": width + length + height, "aspect_ratio": width + height}
    return round(float(found[name] * shares[name]), 5)
