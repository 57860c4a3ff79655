"""What is wrong with a profile or a setting, in a sentence."""

import difflib
import types
import typing
from typing import Any

from pydantic import BaseModel, ValidationError

TABLE_KEYS = ("table", "na_per_mm", "distance_mm")  # of [leds], read before the profile is validated
_UNITS = {
    "nm": "nanometres",
    "um": "microns",
    "ms": "milliseconds",
    "ma": "milliamperes",
    "na": "NA, the sine of an angle",
}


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
        reason = first["msg"].removeprefix("Value error, ")
        return f"{where}: {reason}." if where else f"{reason[0].upper()}{reason[1:]}."
    unit = _UNITS.get(key.rpartition("_")[2]) if "than" in first["type"] else None
    rule = first["msg"].replace("Input should", "it should").replace("String should", "it should")
    return f"`{where}` is {repr(first['input'])[:60]}, but {rule}." + (f" Its unit is {unit}." if unit else "")


def _keys_beside(model: Any, location: tuple[int | str, ...]) -> list[str]:
    for part in location[:-1]:
        if typing.get_origin(model) is dict:
            model = typing.get_args(model)[1]
        elif isinstance(part, str):
            model = model.model_fields[part].annotation
            while typing.get_origin(model) in (list, types.UnionType, typing.Union):
                model = typing.get_args(model)[0]
    return [*model.model_fields, *(TABLE_KEYS if location[:-1] == ("leds",) else ())]
