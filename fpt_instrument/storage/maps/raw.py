"""What a file says of its map, and what the user says instead."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from ...errors import InputError
from ...profile import Section

NM_PER_UNIT = {"pm": 1e-3, "å": 0.1, "nm": 1.0, "um": 1e3, "mm": 1e6, "cm": 1e7, "m": 1e9}
_SPELLINGS = {
    "um": (
        "µm",
        "μm",
        "âµm",
        "\\u00b5m",
        "micron",
        "microns",
        "micrometer",
        "micrometers",
        "micrometre",
        "micrometres",
    ),
    "nm": ("nanometer", "nanometers", "nanometre", "nanometres"),
    "mm": ("millimeter", "millimeters", "millimetre", "millimetres"),
    "m": ("meter", "meters", "metre", "metres"),
    "å": ("angstrom", "angstroms", "ångström"),
}
_HEIGHT_WORDS = ("height", "topo", "höhe", "zsensor", "z sensor", "z-axis", "z axis", "surface")
_OTHER_WORDS = ("error", "amplitude", "phase", "deflection", "intensity", "friction", "quality", "uncertainty")


def unit_named(text: object) -> str | None:
    """A key of `NM_PER_UNIT`, however it is spelt; None if it is no length."""
    name = str(text).strip().lower()
    return name if name in NM_PER_UNIT else next((unit for unit, names in _SPELLINGS.items() if name in names), None)


Unit = Annotated[Literal["nm", "um", "mm", "m"], BeforeValidator(lambda text: unit_named(text) or text)]


class MapOptions(Section):
    """For a file that does not state these, or states them wrongly. A unit is that of the numbers as stored."""

    pixel_size_um: float | None = Field(default=None, ge=1e-6, le=1e5)
    height_unit: Unit | None = None
    lateral_unit: Unit | None = None
    channel: str | None = Field(default=None, max_length=200)


@dataclass(frozen=True)
class RawMap:
    format: str
    values: np.ndarray  # by row and column, with NaN for a missing point
    height_unit: str | None = None
    pitch: tuple[float, float] | None = None  # along x and y
    lateral_unit: str | None = None
    channel: str = ""
    channels: tuple[str, ...] = ()
    notes: str = ""  # which, in our own exports, hold the result's warnings
    against_pitch: str = ""  # why the file's own pixel cannot be relied on, so that the user must give one
    warning: str = ""


def is_named_height(name: str) -> bool:
    folded = name.casefold()
    return any(each in folded for each in _HEIGHT_WORDS) and not any(each in folded for each in _OTHER_WORDS)


def is_named_channel(name: str) -> bool:
    return any(each in name.casefold() for each in (*_HEIGHT_WORDS, *_OTHER_WORDS))


def chosen_channel(path: Path, names: Sequence[str], wanted: str | None) -> int:
    """The one asked for, by name or by number from 1; or else the first that is named like a height."""
    folded = [name.strip().casefold() for name in names]
    if wanted is None:
        return min(
            range(len(names)),
            key=lambda at: (
                any(each in folded[at] for each in _OTHER_WORDS),
                not any(each in folded[at] for each in _HEIGHT_WORDS),
            ),
        )
    if wanted.strip().casefold() in folded:
        return folded.index(wanted.strip().casefold())
    if wanted.strip().isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise InputError(f"{path} has no channel '{wanted}'. It has {', '.join(map(repr, names))}.")
