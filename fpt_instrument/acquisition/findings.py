"""What the guides and the doctor report. Apart from them, so that a client need not load the solver."""

from typing import Any, Literal

from pydantic import BaseModel, Field


class FocusReading(BaseModel):
    locked: bool
    advice: str
    defocus_um: list[float] | None = None
    move_um: float | None = None  # toward the objective
    tilt_mrad: tuple[float, float] | None = None  # rise along x and y
    faults: list[str] = []  # what else is wrong with the bench, and what mends it


class LedReading(BaseModel):
    led: int
    place_na: tuple[float, float] = Field(description="In the stop.")
    admitted: float = Field(description="The share of its light that comes in.")
    returned: float = Field(description="The share that flat ground sends back to the camera.")


class AlignReading(BaseModel):
    """The figures are null if the frames do not show them. Uncertainties are expanded, to 95 %."""

    verdict: Literal["good", "adjust"]
    advice: list[str] = Field(description="What to do, in order.")
    faults: list[str] = Field(
        description="The kind of each: `order`, `turn`, `colours`, `sign`, `rings`, `offset`, `tilt` or `unknown`."
    )
    warnings: list[str] = []
    offset_na: tuple[float, float] | None = Field(default=None, description="The array's centre in the stop.")
    offset_uncertainty_na: float | None = None
    tilt_mrad: tuple[float, float] | None = Field(default=None, description="The sample's rise along x and y.")
    tilt_uncertainty_mrad: float | None = None
    ring_scale: float | None = Field(default=None, description="The outer ring's radius over the stop's.")
    objective_na: float | None = None
    defocus_um: list[float] | None = None
    leds: list[LedReading] = []


class Check(BaseModel):
    name: str
    passed: bool
    detail: str  # what was found or, on failure, what to do
    seconds: float = 0.0
    evidence: dict[str, Any] = {}  # for a maintainer: the node map, the serial exchange, raw readings
