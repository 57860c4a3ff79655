"""What goes over the API about wafers."""

from pydantic import BaseModel, Field

from ..profile import MAX_NAME_CHARS, Section
from ..reporting.wording import Rows
from ..workflow.wafers.outcome import WaferRun
from ..workflow.wafers.plan import WaferPlan
from .messages import Job

INCOMPLETE = "Some sites have no map. Each says why; mend that, and go on with `fpt run --resume`."


class PlanRequest(Section):
    plan: WaferPlan = Field(description="Each `recipe` in it is the id of one of the daemon's.")
    name: str = Field(default="", max_length=2 * MAX_NAME_CHARS + 2, description="Of the job. By default, the wafer's.")


class PlanFile(Section):
    name: str = Field(default="The plan", max_length=MAX_NAME_CHARS)
    toml_base64: str


class PlannedPlace(BaseModel):
    name: str
    die: tuple[int, int]
    stage_mm: tuple[float, float]


class Forecast(BaseModel):
    sites: list[PlannedPlace]
    rows: Rows
    warnings: list[str]
    toml: str = Field(description="The plan as a file, in which each recipe is NAME.toml.")


class RunState(BaseModel):
    job: Job
    run: WaferRun | None = Field(description="Null until it has begun. Its paths are the names of its `files`.")
    rows: Rows = []
    files: list[str] = []
    pausing: bool = False
    asking: str | None = Field(default=None, description="What the operator is to do with a manual stage.")
    question: int = Field(default=0, description="Its number, to be given back once that is done.")


class Answered(Section):
    question: int
