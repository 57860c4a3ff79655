"""What the lines around a text map say of it. Each is understood, harmless, or the cause of a refusal."""

import re
from pathlib import Path
from typing import Any

from ...errors import InputError
from .raw import NM_PER_UNIT, unit_named
from .text_table import Line

_PIXEL = "(?:pixel ?size|pixel|pixel spacing|cell ?size|spacing|step ?size)"
_UNITS = "(?:units?|einheit(?:en)?)"
_KEYS = {
    "channel": "channel|kanal|canal|canale",
    "z unit": rf"(?:z|z axis|value|data|heights?|werte) ?{_UNITS}|{_UNITS} (?:z|data)|z|heights?|höhe",
    "xy unit": rf"(?:xy|lateral) ?{_UNITS}",
    "x unit": rf"x ?{_UNITS}|{_UNITS} x|x",
    "y unit": rf"y ?{_UNITS}|{_UNITS} y|y",
    "unit": _UNITS,
    "xy pixel": f"(?:xy )?{_PIXEL}",
    "x pixel": f"x {_PIXEL}|{_PIXEL} x|pixel width|dx",
    "y pixel": f"y {_PIXEL}|{_PIXEL} y|pixel height|dy",
    "x field": "width|breite|largeur|x length",
    "y field": "height|höhe|hauteur|y length",
    "columns": "w|nx|ncols|columns|x pixels|x ?res",
    "rows": "h|ny|nrows|rows|y pixels|y ?res",
    "missing": "(?:no ?data|missing|invalid|bad|void|fill)(?: data| points?)? ?value|no ?data|missing|invalid",
    "factor": "height conversion factor|bit2nm",
}
_NUMBER = r"[+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?"
_STATEMENT = re.compile(r"([^:=]+?)\s*[:=][\s,;]*(.*)|(\D+?)[\s,;]+([+-]?\.?\d.*)|(.+?)[,;\t]+(.+)")
_BRACKETED = re.compile(r"[(\[](?:-> ?|in )?([^)\]]*)[)\]]")
# A key that is not understood, and yet sounds as if the numbers hung on it.
_OF_HEIGHTS = re.compile(r"\b(z|height|heights|data|value|vertical)\b.*\b(scale|scaling|factor|gain|mult\w*)\b|"
                         r"^(scale|scaling|scale factor|factor|mult\w*|conversion\b.*)$|\b(scale|factor) (z|data)\b|"
                         r"\b(no ?data|missing|invalid)\b.*\b(value|code|marker|flag)\b")  # fmt: skip
_OF_PIXELS = re.compile(r"\baspect\b|\b[xy]\b.*\b(scale|step|pitch|factor)\b|\b(scale|step|pitch) [xy]\b")
# An axis that begins a cell or has its unit attached. A sentence that goes on to a figure states no unit.
_IN_WORDS = re.compile(
    r"(?:^|(?<=[,;\t])|and |by |\s(?=\w+\s*[_/(\[]))\s*(x|y|z|heights?|höhe)"
    r"[\s_/(\[]+(?:in )?([^\s,;)\]]++)(?![^,;\t]*\d)",
    re.I,
)


class Header:
    """Lengths are kept in nm, and units as keys of `NM_PER_UNIT`."""

    def __init__(self, path: Path, lines: list[Line]) -> None:
        self._path, self._lines = path, dict[str, Line]()
        self.stated: dict[str, Any] = {}
        self.against_pitch = ""  # why the file's own pixel cannot be relied on
        for line in lines:
            self._read(line)

    def get(self, *names: str) -> Any:
        return next((self.stated[name] for name in names if name in self.stated), None)

    def state(self, name: str, value: Any, line: Line) -> None:
        if self.stated.setdefault(name, value) != value:
            raise line.refusal(self._path, f"contradicts line {self._lines[name].number}. Keep the one that is right.")
        self._lines.setdefault(name, line)

    def refusal(self, name: str, why: str) -> InputError:
        return self._lines[name].refusal(self._path, why)

    def _read(self, line: Line) -> None:
        text = line.text.replace('"', "").strip("#%/ \t,;|")
        parts = re.split(r"\s+(?=\w+=)", text) if re.fullmatch(r"(\w+=\S+\s*)+", text) else [text]
        for part in parts:
            found = _STATEMENT.fullmatch(part)
            key, value = [each for each in found.groups() if each is not None] if found else (part, "")
            if not self._take(key, value.strip(), line) and not re.match(r"[^,;\t]*[:=]", part):
                for axis, word in _IN_WORDS.findall(part):
                    if unit := unit_named(word):
                        self.state(f"{axis.lower() if axis.lower() in 'xy' else 'z'} unit", unit, line)

    def _take(self, key: str, value: str, line: Line) -> bool:
        """Whether the key is one that is understood."""
        bracketed = _BRACKETED.search(key)
        key = " ".join(re.findall(r"[^\W_]+", _BRACKETED.sub("", key).lower()))
        amount = re.fullmatch(rf"({_NUMBER})[\s,;]*(.*?)(?: ?(?:/|per) ?(?:px|pixel))?", value, re.I)
        number = float(amount[1].replace(",", ".")) if amount else None
        unit = unit_named((amount[2] if amount else value).strip("()[]") or (bracketed[1] if bracketed else ""))
        for name in (name for name, pattern in _KEYS.items() if re.fullmatch(pattern, key)):
            meaning: Any = None
            if name == "channel":
                meaning = value
            elif name.endswith("unit"):
                meaning = unit if number is None else None
            elif name.endswith(("pixel", "field")):
                meaning = number * NM_PER_UNIT[unit] if number and number > 0 and unit else None
            elif name == "factor":
                meaning = number and number * NM_PER_UNIT[unit or "nm"] if unit or key == "bit2nm" else None
            elif amount and not amount[2]:
                meaning = number
            if meaning is not None:
                self.state(name, meaning, line)
                return True
            if name.endswith("pixel") and number is not None:
                self._doubt_pitch(line)
        if number is not None and number != 1 and _OF_HEIGHTS.search(key):
            raise line.refusal(self._path, "bears on the heights in a way that is not known. Apply it, and remove it.")
        if number is not None and value not in ("1", "1.0", "1:1") and _OF_PIXELS.search(key):
            self._doubt_pitch(line)
        return False

    def _doubt_pitch(self, line: Line) -> None:
        self.against_pitch = str(line.refusal(self._path, "bears on the pixel's size in a way that is not known."))
