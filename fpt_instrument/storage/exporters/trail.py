"""Reading back what an export says of its heights, so that it is trusted no further than its result."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, Field, ValidationError

DOUBTED_GRID = "doubtful "  # how the first cell of a grid begins, which has room for no more
_Size = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class _Transfer(BaseModel):
    frequency_per_um: list[_Size] = Field(min_length=1)
    gain: list[float] = Field(min_length=1)


class _Conditions(BaseModel):
    materials_nm: _Size
    calibration: dict[str, bool]
    waviness_nm: _Size | None = None
    typical_uncertainty_nm: _Size | None = None
    height_scale_uncertainty: _Size | None = None
    length_scale_uncertainty: _Size | None = None
    misfit: _Size | None = None
    curvature_uncertainty_per_m: _Size | None = None
    contrast_uncertainty: _Size | None = None
    transfer: _Transfer | None = None
    tiles: int | None = None


def read_trail(path: Path, notes: str) -> tuple[dict[str, str], dict[str, Any]]:
    """Its warnings, by their names; and what its uncertainties follow from."""
    carried = dict(re.findall(r"^(Warning\d+|Doubtful): (.+)$", notes, re.M))
    with path.open("rb") as file:
        if f"{DOUBTED_GRID}height_nm".encode() in file.read(64).replace(b"\0", b""):
            carried["Doubtful"] = "The heights that this grid was exported from are in doubt."
    for text in re.findall(r"^Conditions: (.+)$", notes, re.M):
        with suppress(ValidationError):
            return carried, _Conditions.model_validate_json(text).model_dump(exclude_none=True)
    return carried, {}
