"""What goes over the API."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, Field, model_validator

from ..metrology.judging.recipe import Limit, Recipe, RecipeCheck
from ..metrology.judging.series import Series
from ..metrology.mosaic.mosaic import MOST_FIELDS
from ..metrology.placement.places import Placement
from ..metrology.requests import Levelling, Micron, Region, Request
from ..optics.stack import Stack
from ..pipeline.settings import Settings
from ..profile import MAX_NAME_CHARS, MAX_NOTES_CHARS, MOST_DIES, ExposureMs, Profile, Roi, Section
from ..reporting.wording import Rows

MAX_BODY_BYTES = 64 * 1024
MOST_IN_A_LOT = 10_000
MAX_UPLOAD_BYTES = 8 * 2**30
MAX_WAITING_JOBS = 64

ID_PATTERN = r"^[0-9]{8}-[0-9]{6}-[0-9a-f]{6}$"
TICKET_PATTERN = r"^[0-9a-f-]{8,36}$"


def _not_blank(name: str) -> str:
    if name.isspace():
        raise ValueError("a name cannot be only spaces")
    return name


Identifier = Annotated[str, Field(pattern=ID_PATTERN)]
_Name = Annotated[str, Field(min_length=1, max_length=MAX_NAME_CHARS), AfterValidator(_not_blank)]
_Die = Annotated[int, Field(ge=-MOST_DIES, le=MOST_DIES)]
FileName = Literal[
    "capture.h5",
    "result.h5",
    "height.png",
    "report.html",
    "profile.toml",
    "profile.html",
    "height.x3p",
    "height.gsf",
    "height.tif",
    "height.csv",
    "measurements.json",
    "layout.png",
]
ExportName = Literal["height.x3p", "height.gsf", "height.tif", "height.csv", "height.png"]
JobState = Literal["queued", "running", "done", "failed", "cancelled"]


class Framing(Section):
    roi: Roi | None = None
    exposure_ms: ExposureMs | None = None


class CaptureRequest(Framing):
    name: str = Field(default="", max_length=MAX_NAME_CHARS)
    notes: str = Field(default="", max_length=MAX_NOTES_CHARS)
    operator: str = Field(default="", max_length=MAX_NAME_CHARS)
    lot: str = Field(default="", max_length=MAX_NAME_CHARS)
    wafer: str = Field(default="", max_length=MAX_NAME_CHARS)
    die: tuple[_Die, _Die] | None = Field(default=None, description="Its column and row on the wafer.")
    metering: Literal["auto", "each-led", "each-colour"] | None = None
    bracket: int | None = Field(default=None, ge=1, le=6)
    average: int | None = Field(default=None, ge=1, le=64)
    stack: Stack | None = Field(default=None, description="Or its short form, such as SiO2:300/Si.")
    reconstruct: bool = True
    recipe: Identifier | None = Field(default=None, description="To run on each result.")
    settings: Settings = Settings()
    count: int = Field(default=1, ge=1, le=1000, description="More than 1 makes a timed series.")
    interval_s: float = Field(
        default=0, ge=0, le=86_400, description="From the start of one capture to the start of the next."
    )


class CalibrateRequest(Framing):
    step_height_nm: float | None = Field(default=None, ge=-1300, le=1300)
    step_uncertainty_nm: float = Field(default=0.0, ge=0, le=100, description="The certificate's, at 95 %.")
    standard_id: str = Field(default="", max_length=MAX_NAME_CHARS)
    pitch_um: float | None = Field(default=None, ge=0.5, le=500, description="Of a grating or a lattice.")
    pitch_uncertainty_um: float = Field(default=0.0, ge=0, le=25, description="The certificate's, at 95 %.")
    insist: bool = Field(default=False, description="Accept a scale or a sign that would be refused.")
    adopt: bool = Field(default=True, description="If false, it waits for `/datasets/ID/adopt`.")


class ReconstructRequest(Section):
    dataset: Identifier
    settings: Settings = Settings()
    replace: bool = Field(default=False, description="Needed if the dataset has a result already.")
    recipe: Identifier | None = None


class StitchRequest(Section):
    datasets: list[Identifier] = Field(min_length=2, max_length=MOST_FIELDS)
    name: str = Field(default="Stitched", max_length=MAX_NAME_CHARS)
    positions_um: list[tuple[Micron, Micron]] | None = Field(default=None, description="Rough: x and y of each map.")


class LiveRequest(Framing):
    led: int = Field(default=0, ge=0)
    colour: int = Field(default=0, ge=0)


class LiveFrame(BaseModel):
    png_base64: str
    roi: Roi
    exposure_ms: float | None = Field(description="Null if the camera has no such setting.")
    histogram: list[int] = Field(description="64 bins, from zero to the camera's saturation level.")
    clipped_share: float


class Job(BaseModel):
    id: str
    kind: Literal["capture", "calibrate", "reconstruct", "stitch", "run"]
    request: dict[str, Any]
    sample: str = Field(default="", description="In a status, the present name of what it works on.")
    state: JobState = "queued"
    stage: str = ""
    done: int = 0
    total: int = 0
    datasets: list[str] = Field(default=[], description="The last is being captured until `captures_done` counts it.")
    captures_done: int = 0
    follow_ups: list[str] = Field(default=[], description="The jobs that reconstruct this one's captures.")
    queued_s: float = 0.0
    not_before_s: float = 0.0
    restarts: int = 0
    summary: dict[str, Any] = {}
    error: str | None = None
    bad_input: bool = False
    dismissed: bool = False
    stopping: bool = Field(default=False, description="In a status: it was cancelled, and stops at its next step.")
    hindrance: str = Field(default="", description="In a status, why resuming it would not help.")

    @property
    def ended(self) -> bool:
        return self.state not in ("queued", "running")


class Dataset(BaseModel):
    id: str
    name: str
    notes: str
    lot: str = ""
    wafer: str = ""
    origin: str = Field(default="", description="Of one that was opened from a file: a digest of that, as it was read.")
    files: list[FileName] = []
    stamp: str = Field(default="", description="It changes whenever another map takes this one's place.")
    preview: bool = Field(default=False, description="Its layers are a preview, to look at until it is solved.")
    materials: list[str] = Field(default=[], description="What the values of its `material` layer stand for.")
    summary: dict[str, Any] = Field(default={}, description="Of its result, if it has one.")
    layers: list[str] = Field(default=[], description="Those that its map can show.")
    shape: tuple[int, int] | None = None
    pixel_size_um: float | None = None
    rows: Rows = Field(default=[], description="Its result or its calibration, in words.")
    calibration: dict[str, Any] = Field(default={}, description="What was found, if it is a calibration.")
    problem: str | None = Field(default=None, description="What is damaged, if anything. It can still be binned.")


class Opened(Dataset):
    was_there: bool = Field(default=False, description="This very file had been opened before, and was not copied.")


class Unsolved(BaseModel):
    """What a dataset that has no result still needs."""

    job: Job | None = Field(description="The latest that stopped on it, dismissed or not.")
    frames_missing: int


class Naming(Section):
    name: str = Field(max_length=MAX_NAME_CHARS)


class NewName(Section):
    new_name: _Name


class CheckRenaming(Naming, NewName):
    pass


class Renaming(Section):
    """What is left out stays as it is."""

    name: str | None = Field(default=None, max_length=MAX_NAME_CHARS)
    notes: str | None = Field(default=None, max_length=MAX_NOTES_CHARS)


class Status(BaseModel):
    version: str
    connected: bool
    device_problem: str | None
    camera: str | None
    leds: str | None
    profile: Profile
    calibration_notice: str | None = Field(default=None, description="Why an accepted calibration is not in force.")
    led_directions_na: list[tuple[float, float]]
    jobs: list[Job] = Field(description="Those that are queued or running.")
    stopped_jobs: list[Job] = Field(
        default=[], description="The latest that failed or were cancelled, until dismissed."
    )
    offer: Job | None = Field(default=None, description="A calibration that waits to be adopted or dismissed.")
    revision: str = Field(default="", description="It changes with any dataset, recipe or kept measurement.")


class Choices(BaseModel):
    """What this release knows of, for menus."""

    doubts: dict[int, str] = Field(description="The bits of a map's doubt.")
    materials: list[str]
    feature_kinds: list[str]
    quantities: dict[str, dict[str, str]] = Field(description="What limits can be set on, by kind of measurement.")


class MapRequest(Section):
    roi: Roi | None = None
    layer: str = Field(default="height", max_length=40, description="One of the dataset's `layers`.")
    levelling: Levelling = Levelling()
    stride: int = Field(default=1, ge=1, le=65_536, description="The least; a large region gets more.")


class HeightMap(BaseModel):
    """Every `stride`th pixel of the region, row by row."""

    roi: Roi
    stride: int
    rows: int
    columns: int
    pixel_size_um: float
    height_nm_base64: str = Field(description="The layer's values, as little-endian float32.")
    doubt_base64: str = Field(description="One byte a pixel; 0 is reliable. It has the bits of the skipped pixels too.")


class ExportRequest(Section):
    name: ExportName
    levelling: Levelling = Levelling()
    range_nm: tuple[float, float] | None = Field(default=None, description="The ends of a picture's colour scale.")


class PairRequest(Section):
    other: Identifier


class CompareRequest(PairRequest):
    region_um: Region | None = Field(default=None, description="The part of this dataset to search.")
    mirror: bool = True
    max_turn_deg: float = Field(default=180, ge=0, le=180)


class SubtractRequest(PairRequest):
    align: bool = True
    max_turn_deg: float = Field(default=10, ge=0, le=180)


class ReportRequest(Section):
    datasets: list[Identifier] = Field(min_length=1, max_length=MOST_IN_A_LOT)
    recipe: Identifier | None = None
    title: str = Field(default="Measurement report", max_length=MAX_NAME_CHARS)
    lab: str = Field(default="", max_length=MAX_NAME_CHARS)
    format: Literal["pdf", "html"] = "pdf"


class MeasureRequest(Section):
    measure: Request
    golden: Identifier | None = Field(default=None, description="The good die, against which defects are found.")
    keep: bool = Field(default=False, description="One that is kept already, with the same answer, is not kept again.")
    title: str = Field(default="", max_length=MAX_NAME_CHARS, description="Under which it is kept.")


class KeptChange(Section):
    """What is left out stays as it is."""

    title: _Name | None = None
    removed: bool | None = None


class Measurement(BaseModel):
    answer: dict[str, Any] = Field(description="As `fpt measure --json` gives it.")
    rows: Rows
    budget_rows: Rows = []
    csv: str | None = None
    png_base64: str | None = None
    ground_png_base64: str | None = Field(default=None, description="Over the whole map: white on the ground.")
    missing: list[int] = Field(default=[], description="The samples of its profile at which the map has no height.")
    number: int | None = Field(default=None, description="Among the dataset's kept measurements, if it is kept.")


class SavedRecipe(BaseModel):
    id: str
    recipe: Recipe | None = Field(
        description="Null if its file is faulty. Only that file holds its taught maps' heights."
    )
    problem: str | None = None
    digest: str = Field(default="", description="As its kept runs have it, until it is changed.")
    removed_checks: list[RecipeCheck] = Field(default=[], description="They can be restored.")


class NewLimits(Section):
    name: str = Field(max_length=MAX_NAME_CHARS, description="The check's.")
    limits: dict[str, Limit]
    before: dict[str, Limit] | None = Field(
        default=None, description="The limits that these were edited from. Others' changes since then stand."
    )


class NewCheck(Section):
    dataset: Identifier = Field(description="On which the check was placed, or else the golden die.")
    check: RecipeCheck
    placement: Placement | None = Field(default=None, description="Of a golden die, on the map that placed the check.")

    @model_validator(mode="after")
    def _named(self) -> Self:
        _not_blank(self.check.name)
        return self


class NewRecipe(NewCheck):
    name: _Name


class LotEntry(BaseModel):
    id: str
    name: str
    stamp: str = Field(description="It changes with its map, and is empty until it has one.")


class RunRequest(Section):
    datasets: list[Identifier] = Field(min_length=1, max_length=MOST_IN_A_LOT)
    ticket: str | None = Field(
        default=None, pattern=TICKET_PATTERN, description="A UUID, under which `/recipes/runs` gives the outcome."
    )


class RunReport(BaseModel):
    series: Series
    run_rows: list[Rows]
    trend_rows: Rows
    recipe_digest: str = Field(description="After the run, which may have taught it.")
    csv: str


class Problem(BaseModel):
    detail: str
    field: str | None = Field(default=None, description="Where in the request, if one value is at fault.")
