"""What is to be measured on a wafer, and its TOML file."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationError, model_validator

from ...errors import InputError
from ...optics.stack import Stack
from ...pipeline.materials import load_stack
from ...pipeline.settings import Settings
from ...profile import MAX_NAME_CHARS, MAX_NOTES_CHARS, MOST_DIES, ExposureMs, Roi, Section
from ...storage.profile_file import as_typed
from ...storage.toml_files import read_toml
from ...validation import explain

MOST_FIELDS_A_RUN = 10_000
_BRACKETS = " Give its numbers in brackets, such as [4, 4]; and a list of dies as [[0, 0], [1, 0]]."
_HINTS = {  # by pydantic's kind of error
    "string_type": " Put it in quotes.",
    "tuple_type": _BRACKETS,
    "model_type": _BRACKETS,
    "list_type": " Head each site or mark with double brackets, such as [[sites]].",
}

_Mm = Annotated[float, Field(ge=-1000, le=1000)]
_Place = tuple[_Mm, _Mm]
_Index = Annotated[int, Field(ge=-MOST_DIES, le=MOST_DIES)]
_Count = Annotated[int, Field(ge=1, le=MOST_DIES)]
_Size = Annotated[float, Field(ge=1, le=100_000)]
_Name = Annotated[str, BeforeValidator(lambda name: str(name) if type(name) is int else name)]  # wafer = 7
Die = tuple[_Index, _Index]


class DieGrid(Section):
    """Columns run along x and rows along y, and both count from 0."""

    origin_mm: _Place = Field(default=(0.0, 0.0), description="Of die 0, 0, on the wafer.")
    pitch_mm: _Place = Field(description="From one column, and one row, to the next.")
    count: tuple[_Count, _Count] | None = Field(
        default=None, description="Columns and rows. Without it, the `dies` or all within the `outline`."
    )


class ListedDie(Section):
    """Also as just its column and row, if there is a grid."""

    die: Die = Field(description="Its column and row.")
    at_mm: _Place | None = Field(default=None, description="On the wafer. By default, where the grid has it.")

    @model_validator(mode="before")
    @classmethod
    def _bare(cls, data: Any) -> Any:
        return {"die": data} if isinstance(data, list | tuple) else data


class WaferOutline(Section):
    """A die of the grid is visited if all its fields lie within it."""

    diameter_mm: float = Field(gt=0, le=1000)
    centre_mm: _Place = Field(default=(0.0, 0.0), description="On the wafer.")
    edge_mm: float = Field(default=0.0, ge=0, le=100, description="The width of the rim that is left out.")


class PlannedSite(Section):
    name: _Name = Field(default="", max_length=60, description="By default, its number.")
    at_mm: _Place = Field(default=(0.0, 0.0), description="From the die's own place.")
    size_um: tuple[_Size, _Size] | None = Field(
        default=None, description="If that is more than a field, several are taken and stitched."
    )
    recipe: str | None = Field(default=None, max_length=4096, description="In place of the plan's.")


class WaferMark(Section):
    wafer_mm: _Place = Field(description="Where it is on the wafer.")
    stage_mm: _Place = Field(description="Where the stage is, with the mark at the sensor's centre.")
    focus_mm: _Mm | None = Field(default=None, description="The stage's z, with the mark in focus.")


class PlannedStandard(Section):
    """A step standard on the stage, which is measured before the wafer and after it."""

    stage_mm: _Place
    focus_mm: _Mm | None = Field(default=None, description="By default, as for the wafer.")
    height_nm: float = Field(ge=-1300, le=1300, description="As certified. A groove's is negative.")
    identity: _Name = Field(default="", max_length=MAX_NAME_CHARS)

    @model_validator(mode="after")
    def _has_step(self) -> Self:
        if abs(self.height_nm) < 10:
            raise ValueError("height_nm must be 10 to 1300, or as much below zero")
        return self


class WaferPlan(Section):
    """Without marks, places on the wafer are the stage's own."""

    format_version: Literal[1] = 1
    lot: _Name = Field(min_length=1, max_length=MAX_NAME_CHARS)
    wafer: _Name = Field(default="", max_length=MAX_NAME_CHARS)
    operator: _Name = Field(default="", max_length=MAX_NAME_CHARS, description="By default, who is logged in.")
    notes: str = Field(default="", max_length=MAX_NOTES_CHARS)
    roi: Roi | None = Field(default=None, description="x, y, width and height of a field. By default, the profile's.")
    exposure_ms: ExposureMs | None = Field(default=None, description="By default, as the profile has it.")
    recipe: str | None = Field(default=None, max_length=4096, description="Its file, from the plan's folder.")
    stack: Stack | None = Field(default=None, description="Its file, or its short form.")
    keep_frames: Literal["all", "not-passed"] = Field(
        default="all", description="`not-passed` deletes the captures of a die once all its sites have passed."
    )
    autofocus: bool = Field(default=True, description="If false, z follows the marks, or stays at `focus_mm`.")
    focus_mm: _Mm | None = Field(
        default=None, description="The z to start from. By default the marks', the profile's, or where the stage is."
    )
    focus_range_um: float = Field(default=150.0, ge=5, le=2000, description="How far either way focus is sought.")
    overlap: float = Field(default=0.25, ge=0.1, le=0.6, description="The least, of neighbouring fields of a site.")
    skip: list[Die] = Field(default=[], max_length=MOST_FIELDS_A_RUN, description="Dies, each as column and row.")
    dies: list[ListedDie] = Field(default=[], max_length=MOST_FIELDS_A_RUN, description="Only these, in this order.")
    grid: DieGrid | None = None
    outline: WaferOutline | None = None
    sites: list[PlannedSite] = Field(default=[PlannedSite()], min_length=1, max_length=100, description="In each die.")
    marks: list[WaferMark] = Field(
        default=[], max_length=2, description="One sets the wafer's origin, and two its turn."
    )
    standard: PlannedStandard | None = None
    settings: Settings = Field(default=Settings(), description="For solving each field.")

    @property
    def site_names(self) -> list[str]:
        """A lone site needs none."""
        return [each.name or f"site {number}" * (len(self.sites) > 1) for number, each in enumerate(self.sites, 1)]

    @property
    def recipes(self) -> list[str | None]:
        """By site."""
        return [each.recipe or self.recipe or None for each in self.sites]

    def with_recipes(self, renamed: Callable[[str], str]) -> Self:
        sites = [each.changed(recipe=each.recipe and renamed(each.recipe)) for each in self.sites]
        return self.changed(recipe=self.recipe and renamed(self.recipe), sites=sites)

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if not (self.grid or self.dies):
            raise ValueError("a plan needs a [grid], or a list of `dies`")
        if self.grid and not (self.grid.count or self.dies or self.outline):
            raise ValueError("the grid needs its `count`, a list of `dies` or an [outline]")
        if not self.grid and (lost := [each.die for each in self.dies if each.at_mm is None]):
            raise ValueError("die {}, {} needs `at_mm`, since there is no grid".format(*lost[0]))
        if twice := [die for die, count in Counter(each.die for each in self.dies).items() if count > 1]:
            raise ValueError("die {}, {} is listed twice".format(*twice[0]))
        if named := [name for name, count in Counter(self.site_names).items() if count > 1]:
            raise ValueError(f"two sites are named '{named[0]}'; give each its own name")
        if self.keep_frames != "all" and not all(self.recipes):
            raise ValueError("frames can be dropped only once they have passed; give every site a recipe")
        if self.settings.roi or self.settings.stack or self.settings.effort == "preview":
            raise ValueError("[settings] may not ask for a preview, and `roi` and `stack` go at the top of the plan")
        self.settings.changed(stack=self.stack)
        return self


def load_plan(path: Path | str) -> WaferPlan:
    """The paths in it are made absolute."""
    path = Path(path)
    data, folder = as_typed(read_toml(path)), path.absolute().parent
    for table in (data, *(data["sites"] if isinstance(data.get("sites"), list) else ())):
        if isinstance(table, dict) and isinstance(table.get("recipe"), str) and table["recipe"].strip():
            table["recipe"] = str(folder / table["recipe"].replace("\\", "/"))
    if isinstance(stack := data.get("stack"), str) and stack.strip():
        beside = folder / stack.replace("\\", "/")
        data["stack"] = load_stack(beside if stack.lower().endswith(".toml") else stack)
    return plan_of(data, str(path))


def _hint(error: ValidationError) -> str:
    first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")  # the one that is explained
    kind, where = first["type"], first["loc"]
    if kind == "extra_forbidden" and where[-1] in WaferPlan.model_fields:
        return f" Move `{where[-1]}` to the top of the file, above every [table]."
    if kind == "too_long" and where[-1] == "stage_mm":
        return " Give x and y alone, and z as `focus_mm`."
    return "" if kind == "model_type" and where[0] != "dies" else _HINTS.get(kind, "")


def plan_of(data: dict[str, Any], source: str) -> WaferPlan:
    """An empty text stands for none."""
    try:
        return WaferPlan.model_validate({key: value for key, value in data.items() if value != "" or key == "lot"})
    except ValidationError as error:
        raise InputError(f"{source}: {explain(error, WaferPlan)}{_hint(error)}") from error
    except InputError as error:
        raise InputError(f"{source}: {error}") from error
