"""What can be asked of a height map, as data: the same from a command, a recipe, Python or the page.

Positions are microns from the centre of the map's first pixel.
"""

from typing import Annotated, Any, Literal, Self, cast

from pydantic import Field, ValidationError, model_validator

from ..errors import InputError
from ..profile import Section
from ..validation import explain

LEAST_HEIGHT_NM = 20.0

Micron = Annotated[float, Field(ge=-1e6, le=1e6)]
Line = tuple[Micron, Micron, Micron, Micron]  # x and y of its start, then of its end
Region = tuple[Micron, Micron, Micron, Micron]  # x, y, width and height
Cutoff = Annotated[float, Field(gt=0, le=1e5)]
Form = Literal["none", "plane", "sphere", "polynomial"]
Kind = Literal["pad", "ridge", "bump", "particle", "pit", "trench", "dip", "scratch"]


class Levelling(Section):
    """What is taken from the heights before they are measured. The stored ones never change."""

    form: Form = "none"
    order: int = Field(default=2, ge=1, le=8, description="Of the polynomial.")
    on_um: list[Region] = Field(default=[], max_length=32, description="Where to fit it. By default, on the ground.")
    zero_um: Region | None = None
    lines: Literal["none", "rows", "columns"] = Field(default="none", description="First level these scan lines.")
    despike: bool = Field(default=False, description="First leave out spikes, and streaks one pixel thick.")


class _Request(Section):
    levelling: Levelling = Levelling()
    ground_um: Region | None = Field(default=None, description="A region that lies on the ground.")


class _Filtered(_Request):
    s_filter_um: Cutoff | None = Field(default=None, description="Shorter waves are removed.")
    l_filter_um: Cutoff | None = Field(default=None, description="Longer waves are removed.")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.s_filter_um and self.l_filter_um and self.s_filter_um >= self.l_filter_um:
            raise ValueError("the S filter's cut-off must be shorter than the L filter's")
        return self


class _AlongLine(_Request):
    line_um: Line
    width_um: float = Field(default=0.0, ge=0, le=200, description="Of the band that is averaged.")


class ProfileRequest(_AlongLine):
    kind: Literal["profile"] = "profile"


class StepRequest(_AlongLine):
    kind: Literal["step"] = "step"


class RegionsRequest(_Request):
    kind: Literal["regions"] = "regions"
    top_um: Region
    base_um: Region


class RoughnessRequest(_Filtered):
    kind: Literal["roughness"] = "roughness"
    region_um: Region | None = None
    curves: bool = Field(default=False, description="Also the histogram, the material ratio and the power spectrum.")


class LineRoughnessRequest(_Filtered):
    kind: Literal["line-roughness"] = "line-roughness"
    line_um: Line


class _Finding(_Request):
    min_height_nm: float | None = Field(
        default=None, ge=0.1, le=1e5, description="By default it follows from the map's noise; in a recipe it is 20."
    )


class FeaturesRequest(_Finding):
    kind: Literal["features"] = "features"
    region_um: Region | None = None
    kinds: list[Kind] = Field(default=[], max_length=8, description="Only these. By default, all.")
    min_size_um: Cutoff | None = Field(default=None, description="Only those at least this long.")
    max_size_um: Cutoff | None = Field(default=None, description="Only those at most this long.")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min_size_um and self.max_size_um and self.min_size_um > self.max_size_um:
            raise ValueError("the least size is above the greatest")
        return self


class FeatureRequest(_Finding):
    """The one feature that covers a point, or lies beside it."""

    kind: Literal["feature"] = "feature"
    at_um: tuple[Micron, Micron]


class FormRequest(_Request):
    kind: Literal["form"] = "form"
    region_um: Region | None = None
    at_um: tuple[Micron, Micron] | None = Field(default=None, description="A point on a lens, in place of a region.")

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if self.region_um and self.at_um:
            raise ValueError("give a region or a point, and not both")
        return self


class ArrayRequest(_Request):
    kind: Literal["array"] = "array"
    region_um: Region | None = None


class DefectsRequest(_Request):
    """Whatever departs from a golden die. In a recipe, that is the map that the check was taught on."""

    kind: Literal["defects"] = "defects"
    region_um: Region | None = None
    min_height_nm: float = Field(default=LEAST_HEIGHT_NM / 2, ge=0.1, le=1e5, description="The least departure.")


Request = Annotated[
    ProfileRequest
    | StepRequest
    | RegionsRequest
    | RoughnessRequest
    | LineRoughnessRequest
    | FeaturesRequest
    | FeatureRequest
    | DefectsRequest
    | FormRequest
    | ArrayRequest,
    Field(discriminator="kind"),
]
REQUESTS: dict[str, type[Section]] = {
    "profile": ProfileRequest,
    "step": StepRequest,
    "regions": RegionsRequest,
    "roughness": RoughnessRequest,
    "line-roughness": LineRoughnessRequest,
    "features": FeaturesRequest,
    "feature": FeatureRequest,
    "defects": DefectsRequest,
    "form": FormRequest,
    "array": ArrayRequest,
}


def parse_request(kind: str, options: dict[str, Any]) -> Request:
    if (model := REQUESTS.get(str(kind).strip().lower())) is None:
        raise InputError(f"There is no measurement '{kind}'. Choose {', '.join(REQUESTS)}.")
    try:
        return cast(Request, model.model_validate(options))
    except ValidationError as error:
        raise InputError(explain(error, model)) from error
