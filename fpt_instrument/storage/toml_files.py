"""TOML as people type it, and as they can read it."""

import re
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

from ..errors import InputError
from .text import MAX_TEXT_BYTES, read_text

_GARBLED = re.compile("[\x80-\x9f]|[\xc0-\xff]{4}")  # no Western word has these: it is another script's code page


def read_toml(path: Path, most_bytes: int = MAX_TEXT_BYTES) -> dict[str, Any]:
    """With its keys in lower case."""
    text = read_text(path, most_bytes)
    try:
        data = _lower_keys(tomllib.loads(text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_syntax_hint(text, str(error))}") from error
    if _GARBLED.search(text) and _GARBLED.search(repr(data)):
        raise InputError(f"A value in {path} is in an unknown encoding. Save the file as UTF-8.")
    if isinstance(version := data.get("format_version"), int) and version > 1:
        raise InputError(
            f"{path} has format version {version}, which is newer than this release reads. Upgrade fpt-instrument."
        )
    return dict(data)


def toml_text(data: dict[str, Any]) -> str:
    """One line for each innermost list of numbers, where the library would take a line a number."""
    # Reading takes these for accidents of pasting, unless they are spelt out.
    text = re.sub("[\xa0\u200b\u2212\ufeff]", lambda sign: f"\\u{ord(sign[0]):04X}", tomli_w.dumps(data))
    text = _GARBLED.sub(lambda run: "".join(f"\\u{ord(sign):04X}" for sign in run[0]), text)
    return re.sub(
        r"\[\n((?:\s*-?\d[\d.e+-]*,\n)+)\s*\]",
        lambda match: f"[{' '.join(match[1].split()).rstrip(',')}]",
        text,
    )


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
