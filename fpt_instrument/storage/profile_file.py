"""Profiles as TOML files."""

import difflib
import re
import tomllib
import types
import typing
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import BaseModel, ValidationError

from ..errors import InputError
from ..profile import Profile
from ..shipped import shipped
from .files import replacing
from .led_table import read_led_table
from .text import read_text

DEFAULT_PROFILE = "paper-bench"
_TABLE_KEYS = ("table", "na_per_mm", "distance_mm")
_UNITS = {
    "nm": "nanometres",
    "um": "microns",
    "ms": "milliseconds",
    "ma": "milliamperes",
    "na": "NA, the sine of an angle",
}


def profile_path(name: Path | str | None) -> Path:
    """A file, or the name of a shipped profile."""
    packed = shipped("calibration") / f"{name or DEFAULT_PROFILE}.toml"
    return packed if name is None or (not Path(name).exists() and packed.is_file()) else Path(name)


def load_profile(name: Path | str | None = None) -> Profile:
    """With no name, the paper's bench."""
    path = profile_path(name)
    text = read_text(path)
    try:
        data = _lower_keys(tomllib.loads(text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_syntax_hint(text, str(error))}") from error
    if "\ufffd" in repr(data):
        raise InputError(f"A value in {path} is in an unknown encoding. Save the file as UTF-8.")
    if isinstance(version := data.get("format_version"), int) and version > 1:
        raise InputError(
            f"{path} has format version {version}, which is newer than this release reads. Upgrade fpt-instrument."
        )
    if isinstance(leds := data.get("leds"), dict) and "table" in leds:
        table, *scales = (leds.pop(key, None) for key in _TABLE_KEYS)
        if not all(scale is None or (isinstance(scale, int | float) and scale != 0) for scale in scales):
            raise InputError(f"{path}: leds.na_per_mm and leds.distance_mm must be numbers other than zero.")
        leds["directions_na"] = read_led_table(path.parent / str(table), *scales)
    try:
        return Profile.model_validate(data)
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error, Profile)}") from error


def profile_text(profile: Profile) -> str:
    text = tomli_w.dumps(
        profile.model_dump(mode="json", exclude_none=True, exclude=set() if profile.drivers else {"drivers"})
    )
    # One line for each innermost list of numbers, where the library would take a line a number.
    return re.sub(
        r"\[\n((?:\s*-?\d[\d.e+-]*,\n)+)\s*\]", lambda match: f"[{' '.join(match[1].split()).rstrip(',')}]", text
    )


def save_profile(profile: Profile, path: Path) -> None:
    with replacing(path) as partial:
        partial.write_text(profile_text(profile), encoding="utf-8")


def explain(error: ValidationError, model: type[BaseModel]) -> str:
    """The first thing wrong. A misspelt key goes before the missing one that it was meant to be."""
    first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    where = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in first["loc"]).lstrip(".")
    key = next((part for part in reversed(first["loc"]) if isinstance(part, str)), "")
    if first["type"] == "extra_forbidden":
        known = _keys_beside(model, first["loc"])
        close = difflib.get_close_matches(key, known, 1, 0.55)
        return f"unknown key `{where}`. " + (
            f"Did you mean `{close[0]}`?" if close else f"The keys here are {', '.join(known)}."
        )
    if first["type"] == "missing":
        return f"`{where}` is missing."
    if first["type"] == "value_error":
        return f"{where + ': ' if where else ''}{first['msg'].removeprefix('Value error, ')}."
    unit = _UNITS.get(key.rpartition("_")[2]) if "than" in first["type"] else None
    rule = first["msg"].replace("Input should", "it should")
    return f"`{where}` is {repr(first['input'])[:60]}, but {rule}." + (f" Its unit is {unit}." if unit else "")


def _keys_beside(model: Any, location: tuple[int | str, ...]) -> list[str]:
    for part in location[:-1]:
        if isinstance(part, str):
            model = model.model_fields[part].annotation
            while typing.get_origin(model) in (list, types.UnionType, typing.Union):
                model = typing.get_args(model)[0]
    return [*model.model_fields, *(_TABLE_KEYS if location[:-1] == ("leds",) else ())]


def _lower_keys(value: Any) -> Any:
    if isinstance(value, dict):
        lowered = {key.lower(): _lower_keys(item) for key, item in value.items()}
        if len(lowered) < len(value):
            raise InputError(f"A key is given twice, in different letter case, among {', '.join(value)}.")
        return lowered
    return [_lower_keys(item) for item in value] if isinstance(value, list) else value


def _syntax_hint(text: str, message: str) -> str:
    found = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(found[1]) - 1] if found else ""
    if re.search("[“”‘’]", line):
        return ' Use straight quotes (").'
    if "\\" in line:
        return " Put a Windows path in single quotes."
    if re.search(r"=\s*-?\d+,\d", line):
        return " Write decimals with a point."
    return f" The line is: {line.strip()[:80]}" if line.strip() else ""
