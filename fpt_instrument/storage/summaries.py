"""A result's summary is JSON that any program may have written. What is computed with must have its type."""

import json
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from ..errors import InputError

_Size = Annotated[float, Field(ge=0, le=1e9)] | None


class _Transfer(BaseModel):
    frequency_per_um: list[Annotated[float, Field(ge=0, le=1e9)]] = Field(min_length=1)
    gain: list[Annotated[float, Field(ge=0, le=2)]]

    @model_validator(mode="after")
    def _paired(self) -> Self:
        if len(self.gain) != len(self.frequency_per_um):
            raise ValueError("each frequency needs a gain")
        return self


class _OwnPixels(BaseModel):
    pitch_um: Annotated[list[Annotated[float, Field(gt=0, le=1e9)]], Field(min_length=2, max_length=2)]
    shape: Annotated[list[Annotated[int, Field(ge=2, le=2**28)]], Field(min_length=2, max_length=2)]


class _Used(BaseModel):
    model_config = ConfigDict(strict=True)

    warnings: list[str] = []
    doubts: list[str] = []
    sample: str | None = None
    notes: str | None = None
    operator: str | None = None
    captured: str | None = None
    calibrated: str | None = None
    calibration: dict[str, Any] | None = None
    lot: str | None = None
    wafer: str | None = None
    die: Annotated[list[int], Field(min_length=2, max_length=2)] | None = None
    height_scale_uncertainty: _Size = None
    contrast_uncertainty: _Size = None
    width_uncertainty_um: _Size = None
    waviness_nm: _Size = None
    curvature_uncertainty_per_m: _Size = None
    typical_uncertainty_nm: _Size = None
    misfit: float | None = None
    tiles: int | None = None
    transfer: _Transfer | None = None
    own_pixels: _OwnPixels | None = None


def parsed_summary(path: Path, text: Any) -> dict[str, Any]:
    """A damaged one is refused, since it may have held a warning."""
    try:
        _Used.model_validate(summary := json.loads(text))
    except (TypeError, ValueError, RecursionError) as error:
        where = error.errors()[0]["loc"] if isinstance(error, ValidationError) else ()
        raise InputError(
            f"The summary in {path} is damaged{f', at `{where[0]}`' if where else ''}. "
            "Copy the file again from its source, or solve its capture again."
        ) from error
    return dict(summary)
