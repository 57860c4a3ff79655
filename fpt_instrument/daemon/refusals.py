"""Errors that have an HTTP status of their own, and plain words for a faulty request."""

from typing import Any

from ..errors import FptError, InputError

_UNITS = {"nm": " nm", "um": " µm", "ms": " ms", "s": " s"}
_NAMES = {"roi": "region", "min": "lower limit", "max": "upper limit", "body": "request"}
_BOUNDS = {"ge": "at least", "gt": "more than", "le": "at most", "lt": "less than"}


class NotFoundError(InputError):
    """404."""


class BusyError(FptError):
    """409: not now."""


class QueueFullError(FptError):
    """429."""


def plain_words(fault: dict[str, Any]) -> str:
    """`fault` is one of Pydantic's."""
    key = next(part for part in reversed(fault["loc"]) if isinstance(part, str))
    stem, _, ending = key.rpartition("_")
    unit = _UNITS.get(ending, "") if stem else ""
    name = _NAMES.get(key, (stem if unit else key).replace("_", " "))
    for bound, words in _BOUNDS.items():
        if bound in fault.get("ctx", {}):
            return f"The {name} must be {words} {fault['ctx'][bound]:,g}{unit}."
    if fault["type"] == "value_error":
        reason = fault["msg"].removeprefix("Value error, ")
        return f"{reason[0].upper()}{reason[1:]}."
    if fault["type"] == "extra_forbidden":
        return f"There is no setting `{key}`."
    if fault["type"] == "missing" or fault.get("input") in (None, ""):
        return f"The {name} is missing."
    rule = fault["msg"].replace("Input should", "it should").replace("String should", "it should")
    return f"The {name} cannot be used: {rule}."
