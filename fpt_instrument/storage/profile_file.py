"""Profiles as TOML files."""

import re
import tomllib
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from ..errors import InputError
from ..profile import Profile
from ..shipped import shipped
from ..validation import TABLE_KEYS, explain
from .files import replacing
from .led_table import read_led_table
from .text import read_text

DEFAULT_PROFILE = "paper-bench"
_PATH_KEYS = ("producer", "table", "port", "sample")
_ESCAPES = str.maketrans({"\b": r"\b", "\t": r"\t", "\n": r"\n", "\f": r"\f", "\r": r"\r"})


def profile_path(name: Path | str | None) -> Path:
    """A file, or the name of a shipped profile."""
    packed = shipped("calibration") / f"{name or DEFAULT_PROFILE}.toml"
    return packed if name is None or (not Path(name).exists() and packed.is_file()) else Path(name)


def load_profile(name: Path | str | None = None) -> Profile:
    """With no name, the paper's bench."""
    path = profile_path(name)
    text = read_text(path)
    try:
        data = _as_typed(_lower_keys(tomllib.loads(text)))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_syntax_hint(text, str(error))}") from error
    if "\ufffd" in repr(data):
        raise InputError(f"A value in {path} is in an unknown encoding. Save the file as UTF-8.")
    if isinstance(version := data.get("format_version"), int) and version > 1:
        raise InputError(
            f"{path} has format version {version}, which is newer than this release reads. Upgrade fpt-instrument."
        )
    if isinstance(leds := data.get("leds"), dict) and "table" in leds:
        table, *scales = (leds.pop(key, None) for key in TABLE_KEYS)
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


def _lower_keys(value: Any) -> Any:
    if isinstance(value, dict):
        lowered = {key.lower(): _lower_keys(item) for key, item in value.items()}
        if len(lowered) < len(value):
            raise InputError(f"A key is given twice, in different letter case, among {', '.join(value)}.")
        return lowered
    return [_lower_keys(item) for item in value] if isinstance(value, list) else value


def _as_typed(value: Any, key: str = "") -> Any:
    """In double quotes, TOML reads the \\t and \\n of a Windows path as a tab and a line break."""
    if isinstance(value, dict):
        return {name: _as_typed(item, name) for name, item in value.items()}
    return value.translate(_ESCAPES) if isinstance(value, str) and key in _PATH_KEYS else value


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
