"""A saved list of measurements with limits."""

import math
from contextlib import suppress
from typing import Literal, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from ...errors import InputError
from ...profile import MAX_NAME_CHARS, Section
from ...validation import explain
from ..height_map import HeightMap
from ..measurements.answers import answer
from ..measurements.features import least_height_nm
from ..placement.landmarks import MOST_LANDMARKS, Landmark, Survey
from ..requests import LEAST_HEIGHT_NM, FeatureRequest, FeaturesRequest, Request
from .taught import TaughtMap

MOST_CHECKS, MOST_TAUGHT = 200, 32
EVERY = "every_"  # before a feature's quantity: the limit holds for each member of a set
_OF_A_FEATURE = (
    "height_nm width_um length_um area_um2 volume_um3 aspect_ratio height_over_ground_nm dishing_nm sidewall_deg "
    "top_width_um bottom_width_um"
)
_OF_A_SET = "count density_per_mm2 mean_height_nm height_spread_nm coplanarity_nm pitch_um missing"
_OF_A_TEXTURE = (
    "sa_nm sq_nm sz_nm sp_nm sv_nm ssk sku sdq sdr_percent sal_um str std_deg sk_nm spk_nm svk_nm smr1_percent "
    "smr2_percent sxp_nm vmp_nm vmc_nm vvc_nm vvv_nm"
)
# Those that may be negative, and an angle that comes round.
_UNBOUNDED = (
    "height_nm height_over_ground_nm step_height_nm mean_height_nm dishing_nm ssk radius_um sag_nm erosion_nm std_deg"
)
# What a limit can be set on. The first is what a check reports if it has no limit.
QUANTITIES = {
    "step": ("step_height_nm",),
    "regions": ("step_height_nm",),
    "roughness": tuple(_OF_A_TEXTURE.split()),
    "line-roughness": ("ra_nm", "rq_nm", "rt_nm", "rz_nm"),
    "feature": tuple(_OF_A_FEATURE.split()),
    "features": (*_OF_A_SET.split(), *(EVERY + name for name in _OF_A_FEATURE.split())),
    "defects": ("count",),
    "form": ("radius_um", "sag_nm", "astigmatism_nm", "residual_rms_nm"),
    "array": ("pitch_um", "height_nm", "duty_cycle_percent", "erosion_nm"),
}


def floor_of(quantity: str) -> float:
    """The least that it can be, on any sample."""
    return -math.inf if quantity.removeprefix(EVERY) in _UNBOUNDED.split() else 0.0


class Limit(Section):
    min: float | None = None
    max: float | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError(f"min is {self.min:g}, which is above max, {self.max:g}")
        return self

    @property
    def is_open(self) -> bool:
        return self.min is None and self.max is None

    def holds(self, value: float) -> bool:
        return (self.min is None or value >= self.min) and (self.max is None or value <= self.max)


class RecipeCheck(Section):
    name: str = Field(min_length=1, max_length=MAX_NAME_CHARS)
    measure: Request = Field(description="In a file, its `kind` and keys stand beside `name`.")
    limits: dict[str, Limit] = Field(default={}, description="By quantity.")
    taught_on: int = Field(default=1, ge=1, le=MOST_TAUGHT, description="Which of the recipe's `taught` maps.")

    @property
    def judged(self) -> dict[str, Limit]:
        """With no limit, it reports its first quantity."""
        return self.limits or {QUANTITIES[self.measure.kind][0]: Limit()}

    @model_validator(mode="after")
    def _known(self) -> Self:
        if (known := QUANTITIES.get(self.measure.kind)) is None:
            raise ValueError(f"a {self.measure.kind} is no single number; choose {', '.join(QUANTITIES)}")
        if unknown := sorted(self.limits.keys() - set(known)):
            raise ValueError(f"a {self.measure.kind} has no {unknown[0]}; limits can be set on {', '.join(known)}")
        return self


def new_check(name: str, request: Request, limits: tuple[float, float] | None, quantity: str | None) -> RecipeCheck:
    """An infinite limit leaves that side open. By default they are on the request's first quantity."""
    sides = zip(("min", "max"), limits or (), (-math.inf, math.inf), strict=False)
    bounds = {side: value for side, value, unbounded in sides if value != unbounded}
    quantity = quantity or QUANTITIES.get(request.kind, ("",))[0]
    try:
        return RecipeCheck.model_validate({"name": name, "measure": request, "limits": {quantity: bounds}})
    except ValidationError as error:
        raise InputError(explain(error, RecipeCheck)) from error


def with_least_height(check: RecipeCheck, heights: HeightMap | None) -> RecipeCheck:
    """If it seeks features and names none: the usual one, or half the lowest feature that it finds on this map."""
    request, least_nm = check.measure, LEAST_HEIGHT_NM
    if not isinstance(request, FeatureRequest | FeaturesRequest) or request.min_height_nm is not None:
        return check
    if heights is not None:
        with suppress(InputError):
            found = answer(heights, request)
            lowest_nm = min((abs(each["height_nm"]) for each in found.get("features", [found])), default=math.inf)
            if lowest_nm < 1.25 * least_nm:
                least_nm = max(round(lowest_nm / 2, 1), least_height_nm(heights, None))
    return check.changed(measure=request.changed(min_height_nm=least_nm))


class Recipe(Section):
    format_version: Literal[1] = 1
    name: str = Field(default="Recipe", min_length=1, max_length=MAX_NAME_CHARS)
    search_um: float = Field(default=60.0, ge=0, le=2000, description="How far a sample may sit from the first.")
    checks: list[RecipeCheck] = Field(min_length=1, max_length=MOST_CHECKS)
    landmarks: list[Landmark] = Field(
        default=[], max_length=MOST_LANDMARKS, description="With `survey`, they place a recipe that has no taught map."
    )
    survey: Survey | None = None
    taught: list[TaughtMap] = Field(default=[], max_length=MOST_TAUGHT, description="The good samples' maps.")

    @field_validator("checks")
    @classmethod
    def _least_heights_fixed(cls, checks: list[RecipeCheck]) -> list[RecipeCheck]:
        """Or a rougher sample would be judged more leniently."""
        return [with_least_height(check, None) for check in checks]

    @model_validator(mode="after")
    def _named_once(self) -> Self:
        names = [check.name for check in self.checks]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two checks are named '{twice[0]}'; give each its own name")
        if lost := [check for check in self.checks if check.taught_on > max(len(self.taught), 1)]:
            raise ValueError(
                f"the map that '{lost[0].name}' was taught on is gone; delete its `taught_on`, or add it again"
            )
        return self
