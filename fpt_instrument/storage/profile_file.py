"""Profiles as TOML files."""

from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ..errors import InputError
from ..profile import Profile
from ..shipped import shipped
from ..validation import TABLE_KEYS, explain
from .files import replacing
from .led_table import read_led_table
from .toml_files import read_toml, toml_text

DEFAULT_PROFILE = "paper-bench"
_PATH_KEYS = ("producer", "table", "port", "sample", "config", "recipe", "stack")
_ESCAPES = str.maketrans({"\b": r"\b", "\t": r"\t", "\n": r"\n", "\f": r"\f", "\r": r"\r"})


def profile_path(name: Path | str | None) -> Path:
    """A file, or the name of a shipped profile."""
    packed = shipped("calibration") / f"{name or DEFAULT_PROFILE}.toml"
    return packed if name is None or (not Path(name).exists() and packed.is_file()) else Path(name)


def load_profile(name: Path | str | None = None) -> Profile:
    """With no name, the paper's bench."""
    path = profile_path(name)
    data = as_typed(read_toml(path))
    if isinstance(leds := data.get("leds"), dict) and "table" in leds:
        table, *scales = (leds.pop(key, None) for key in TABLE_KEYS)
        if not all(scale is None or (isinstance(scale, int | float) and scale != 0) for scale in scales):
            raise InputError(f"{path}: leds.na_per_mm and leds.distance_mm must be numbers other than zero.")
        leds["directions_na"] = read_led_table(path.parent / str(table), *scales)
    if isinstance(stage := data.get("stage"), dict) and isinstance(stage.get("config"), str):
        stage["config"] = str((path.parent / stage["config"]).absolute())
    try:
        return Profile.model_validate(data)
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error, Profile)}") from error


def profile_text(profile: Profile) -> str:
    return toml_text(
        profile.model_dump(mode="json", exclude_none=True, exclude=set() if profile.drivers else {"drivers"})
    )


def save_profile(profile: Profile, path: Path) -> None:
    with replacing(path) as partial:
        partial.write_text(profile_text(profile), encoding="utf-8")


def as_typed(value: Any, key: str = "") -> Any:
    """In double quotes, TOML reads the \\t and \\n of a Windows path as a tab and a line break."""
    if isinstance(value, dict):
        return {name: as_typed(item, name) for name, item in value.items()}
    return value.translate(_ESCAPES) if isinstance(value, str) and key in _PATH_KEYS else value
