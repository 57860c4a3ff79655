"""What the user may choose about a reconstruction."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ..arrays.device import Choice
from ..optics.stack import Stack
from ..profile import Roi, Section
from ..solver.regions.placing import Expected

_Height = Annotated[float, Field(ge=-20_000, le=20_000)]


class Settings(Section):
    """Regions are x, y, width and height, in pixels of the capture's frames."""

    method: Literal["default", "paper"] = Field(
        default="default", description="`paper` runs only the paper's two algorithms."
    )
    height_range_nm: tuple[_Height, _Height] | None = Field(
        default=None, description="From the dominant level. By default it is found from the frames."
    )
    nominal_step_nm: float | None = Field(
        default=None,
        ge=50,
        le=20_000,
        description="The size of a step that the sample should have. It settles a close call between two wraps.",
    )
    roi: Roi | None = Field(default=None, description="The part to solve.")
    zero: list[Roi] = Field(default=[], max_length=64, description="Regions that lie at height zero.")
    level: Literal["auto", "plane", "none"] = Field(
        default="auto", description="`auto` removes only a tilt that is not known to be real."
    )
    effort: Literal["auto", "preview", "fast", "fine"] = Field(
        default="auto", description="`auto` is fine up to 704 pixels a side, and fast beyond."
    )
    device: Choice = Field(default="auto", description="`auto` uses a GPU if one works, and otherwise the CPU.")
    stack: Stack | None = Field(default=None, description="The sample's materials. By default, the capture's, if any.")

    @property
    def expected(self) -> Expected:
        return Expected(self.height_range_nm, self.nominal_step_nm)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.stack and (self.method == "paper" or self.height_range_nm):
            raise ValueError("a stack sets its own range of heights, and needs the default method; leave one out")
        if self.nominal_step_nm and (self.stack or self.method == "paper"):
            raise ValueError("a nominal step is for a bare surface and the default method; leave one out")
        if self.effort == "preview" and self.method == "paper":
            raise ValueError("the paper's method has no preview; leave one out")
        if self.height_range_nm is not None:
            low, high = self.height_range_nm
            if high - low < 20:
                raise ValueError("give the height range as LOW then HIGH, in nanometres and at least 20 apart")
            if not low <= 0 <= high:
                raise ValueError("the height range must include 0, the sample's dominant level")
        return self
