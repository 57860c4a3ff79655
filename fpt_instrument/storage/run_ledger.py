"""A run's ledger, `run.json`: an entry for every planned site, from before the stage first moves."""

import json
import os
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import BaseModel, Field, ValidationError

from ..errors import InputError
from ..profile import Pair, Position, Profile
from .files import companion, patiently, replacing, timestamp

LEDGER = "run.json"
NOT_VISITED = "The run has not reached this site. Go on with `fpt run --resume`."

# Nothing that a ledger names lies outside its folder.
_Own = Annotated[str, Field(pattern=r"^(sites|fields|standard)/[\w-]+(\.result)?\.h5$")]
Focus = Literal["measured", "fixed", "surface", "failed"]


class FieldEntry(BaseModel):
    capture: _Own
    stage_mm: Pair = Field(description="As planned.")
    taken_mm: Position | None = Field(default=None, description="Where the stage was, once it has been captured.")
    focus: Focus | None = None
    remark: str = ""

    @property
    def result(self) -> str:
        return self.capture.removesuffix(".h5") + ".result.h5"


class SiteEntry(BaseModel):
    name: str
    die: tuple[int, int] | None = Field(default=None, description="A standard has none.")
    site: str = ""
    stage_mm: Pair
    fields: list[FieldEntry]
    result: _Own
    state: Literal["planned", "captured", "done"] = "planned"
    verdict: str | None = None
    reason: str = Field(default="", description="Why it did not pass, or has no map.")
    settled: bool = Field(default=False, description="Its verdict is by a taught recipe, and will not change.")
    defocus_um: float | None = Field(default=None, description="As the solver found it, midway between the colours.")
    frames_dropped: bool = False
    step_nm: Pair | None = Field(default=None, description="A standard's height, and its expanded uncertainty.")

    @property
    def focus(self) -> Focus | None:
        """The worst of its fields'."""
        return max((each.focus for each in self.fields if each.focus), key=get_args(Focus).index, default=None)

    @property
    def files(self) -> list[str]:
        """All that it may leave in the folder."""
        beside = [companion(Path(self.result), name).as_posix() for name in ("measurements.json", "layout.png")]
        fields = [name for each in self.fields for name in (each.capture, each.result)]
        return list(dict.fromkeys([self.result, *beside, *fields]))

    @property
    def problem(self) -> str:
        """Why it has no map, if it has none."""
        if self.state == "done":
            return ""
        unsolved = "This site was captured and is not yet solved. Go on with `fpt run --resume`."
        return self.reason or (NOT_VISITED if self.state == "planned" else unsolved)


class Ledger(BaseModel):
    format: Literal["fpt-run"] = "fpt-run"
    format_version: Literal[1] = 1
    started: str = Field(default_factory=timestamp)
    plan: dict[str, Any]
    profile: Profile
    recipe_digests: list[str] = Field(description="By site, as the plan's recipes were at the start.")
    sites: list[SiteEntry]
    standards: list[SiteEntry]

    @property
    def in_order(self) -> list[SiteEntry]:
        return [*self.standards[:1], *self.sites, *self.standards[1:]]


def recipe_copy(number: int) -> str:
    """Each site has its own, since each is taught its own map."""
    return f"recipes/site{number + 1}.toml"


def has_ledger(folder: Path) -> bool:
    """Another program's `run.json` is none."""
    try:
        with (folder / LEDGER).open("rb") as file:
            return b'"fpt-run"' in file.read(200)
    except OSError:
        return False


def load_ledger(folder: Path) -> Ledger:
    path = folder / LEDGER
    try:
        data = json.loads(patiently(path.read_bytes))
        if isinstance(data, dict) and data.get("format_version", 1) != 1:
            raise InputError(f"{path} is of a newer format than this release reads. Upgrade fpt-instrument.")
        return Ledger.model_validate(data)
    except (ValidationError, ValueError) as error:
        raise InputError(f"{path} is damaged, or no run's ledger. Restore it, or run into another folder.") from error


def save_ledger(ledger: Ledger, folder: Path) -> None:
    with replacing(folder / LEDGER) as partial, partial.open("wb") as file:
        file.write(ledger.model_dump_json().encode())
        file.flush()
        os.fsync(file.fileno())
