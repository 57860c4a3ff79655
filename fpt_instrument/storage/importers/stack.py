"""What every importer gives."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...profile import MAX_COLOURS, MAX_LEDS, MAX_SIDE_PX, Profile

MAX_FRAME_PIXELS = 2**28
_BEST_COMPRESSION = 2000  # deflate's limit is about 1,000; no real frame comes near it


@dataclass
class Stack:
    """A header's claims are checked here, before any frame is read."""

    path: Path
    shape: tuple[int, ...]  # one or more axes over the frames, slowest first; then rows and columns
    dtype: np.dtype
    frames: Callable[[], Iterator[np.ndarray]]
    amplitude: bool = False
    profile: Profile | None = None  # where the file describes its own bench
    dark: np.ndarray | None = None
    exact: Mapping[str, Any] = field(default_factory=dict)  # of a capture that this product exported
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.dtype.kind not in "iuf":
            raise InputError(f"{self.path} holds {self.dtype} values. Frames must be real numbers.")
        if len(self.shape) < 3 or min(self.shape) < 1:
            raise InputError(f"{self.path} holds an array of shape {self.shape}, which is no stack of frames.")
        rows, columns = self.shape[-2:]
        if max(rows, columns) > MAX_SIDE_PX or rows * columns > MAX_FRAME_PIXELS or self.count > MAX_COLOURS * MAX_LEDS:
            raise InputError(
                f"{self.path} claims {self.count:,} frames of {columns:,} × {rows:,} pixels, beyond the limits of "
                f"{MAX_COLOURS * MAX_LEDS:,} frames and {MAX_FRAME_PIXELS:,} pixels a frame. Its header may be damaged."
            )
        claimed = self.count * rows * columns
        if self.path.is_file() and claimed > max(_BEST_COMPRESSION * self.path.stat().st_size, 2**26):
            raise InputError(
                f"{self.path} claims {claimed:,} pixels, far more than its {self.path.stat().st_size:,} bytes can "
                "hold. It is damaged."
            )

    @property
    def count(self) -> int:
        return prod(self.shape[:-2])


def choose_array(path: Path, shapes: Mapping[str, tuple[int, ...]], variable: str | None) -> str:
    """The named array, or else the only one that could be frames."""
    stacks = [name for name, shape in shapes.items() if len(shape) >= 3]
    if variable in shapes or (variable is None and len(stacks) == 1):
        return variable or stacks[0]
    listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items()) or "nothing"
    problem = f"no array `{variable}`" if variable else "several stacks" if stacks else "no stack of frames"
    raise InputError(f"{path} has {problem}; it holds {listed}. Name the frames with --variable.")


def frames_come_first(shape: tuple[int, ...], expected_count: int, usually: bool) -> bool:
    first, last = prod(shape[:-2]) == expected_count, prod(shape[2:]) == expected_count
    return usually if first == last else first
