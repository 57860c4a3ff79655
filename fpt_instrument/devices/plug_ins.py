"""Drivers and USB backends that other packages register."""

from importlib.metadata import entry_points
from typing import Any

from ..errors import InputError


def plug_in(group: str, name: str) -> Any:
    for entry in entry_points(group=group, name=name):
        return entry.load()
    installed = ", ".join(sorted(entry_points(group=group).names)) or "none"
    raise InputError(
        f"There is no driver '{name}'. Built in: genicam (camera); serial and spi (LEDs); grbl, micro-manager and "
        f"manual (stages). Plug-ins: {installed}."
    )
