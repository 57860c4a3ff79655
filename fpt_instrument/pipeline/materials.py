"""What a reconstruction is told of the sample's materials."""

import os
import re
from itertools import pairwise
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ..errors import InputError
from ..optics.stack import Stack
from ..solver.regions.placing import ANYTHING
from ..storage.capture import Capture
from ..storage.toml_files import read_toml
from ..validation import explain
from .settings import Settings


def load_stack(source: Stack | Path | str) -> Stack:
    """From a TOML file, or from the short form."""
    if isinstance(source, Stack):
        return _each_wavelength_once(source, "In the stack, ")
    text = str(source)
    is_file = isinstance(source, Path) or text.lower().endswith(".toml") or not re.search(r":\s*\d|/", text)
    is_file = is_file or os.path.isfile(text)
    try:
        stack = Stack.model_validate(
            _with_index_files(read_toml(Path(source)), Path(source).parent) if is_file else source
        )
    except ValidationError as error:
        raise InputError(f"{source}: {explain(error, Stack)}") from error
    return _each_wavelength_once(stack, f"{source}: ")


def _with_index_files(data: dict[str, Any], folder: Path) -> dict[str, Any]:
    """An `index` may name a file, beside the stack's own."""
    listed = [each for name in ("layers", "inlays") if isinstance(data.get(name), list) for each in data[name]]
    for medium in (*listed, data.get("substrate")):
        if isinstance(medium, dict) and isinstance(medium.get("index"), str):
            from ..storage.index_files import read_index

            medium["index"] = read_index(folder / medium["index"])
    return data


def _each_wavelength_once(stack: Stack, where: str) -> Stack:
    """Not a rule of `Stack` itself, so that a capture which holds such a stack still opens."""
    for medium in stack.media:
        known = medium.table[:, 0].tolist()
        if twice := [nm for nm, following in pairwise(known) if nm == following]:
            raise InputError(f"{where}an index gives {twice[0]:g} nm twice. Keep one of the two rows.")
    return stack


def require_indices(stack: Stack, wavelength_nm: list[float]) -> None:
    for medium in stack.media:
        if missing := [nm for nm in wavelength_nm if not medium.covers(nm)]:
            low, high = medium.table[[0, -1], 0]
            raise InputError(
                f"The stack's {medium.material or 'own'} index runs from {low:g} to {high:g} nm, and an LED is at "
                f"{missing[0]:g} nm. Give an index that covers it."
            )


def with_captures_stack(settings: Settings, capture: Capture) -> Settings:
    """A height range, a nominal step or the paper's method asks for a bare surface, whatever the capture says."""
    stored = capture.text("stack_json")
    if settings.stack or not stored or settings.method == "paper" or settings.expected != ANYTHING:
        return settings
    try:
        return settings.changed(stack=Stack.model_validate_json(stored))
    except ValidationError as error:
        raise InputError(f"The stack in {capture.path} is damaged: {explain(error, Stack)} Give --stack.") from error


def require_solvable(stack: Stack, capture: Capture) -> None:
    if capture.geometry != "reflection" or capture.colours < 2:
        raise InputError("A stack needs a capture in reflection, with two colours or more. Leave out --stack.")
    require_indices(stack, capture.wavelength_nm.tolist())
