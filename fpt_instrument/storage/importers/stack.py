"""What every importer gives."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ...profile import MAX_COLOURS, MAX_LEDS, MAX_SIDE_PX, Profile

MAX_FRAME_PIXELS = 2**28
# The whole name but for numbers and words such as "frame": a dark-field frame is no dark frame.
_DARK_NAME = re.compile(
    r"(master|mean|avg|average|camera|im|img|image)?(darks?|black|bias|dunkel|noir|oscuro|暗场|暗)"
    r"(frames?|images?|img|bild|level|current|mean|avg|average|ome|ms|s)*"
)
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
    parts: list["Stack"] = field(default_factory=list)  # a folder's files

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
    stacks = [
        name for name, shape in shapes.items() if len(shape) >= 3 and not is_dark_name(name) and sorted(shape)[-2] > 2
    ]
    if variable in shapes or (variable is None and len(stacks) == 1):
        return variable or stacks[0]
    listed = ", ".join(f"{name} {shape}" for name, shape in list(shapes.items())[:20]) or "nothing"
    problem = f"no array `{variable}`" if variable else "several stacks" if stacks else "no stack of frames"
    raise InputError(f"{path} has {problem}; it holds {listed}. Name the frames with --variable.")


def frames_come_first(shape: tuple[int, ...], expected_count: int, usually: bool) -> bool:
    first, last = prod(shape[:-2]) == expected_count, prod(shape[2:]) == expected_count
    return usually if first == last else first


def natural_order(name: str) -> list[int | str]:
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", name.lower()))]


def is_dark_name(name: str) -> bool:
    return bool(_DARK_NAME.fullmatch(re.sub(r"[\W\d_]", "", name.lower())))


def dark_among(shapes: Mapping[str, tuple[int, ...]], stack: Stack) -> str | None:
    """The array that is named as a dark frame and is as large as one of the stack's. The stack takes note of it."""
    for name, shape in shapes.items():
        if shape == stack.shape[-2:] and is_dark_name(re.split("[./]", name)[-1]):
            stack.notes.append(f"`{name}` was taken as the dark frame.")
            return name
    return None


def as_grey(pixels: np.ndarray, path: Path) -> np.ndarray:
    """A grey picture that was saved with colour or alpha samples along its last axis."""
    if pixels.ndim == 2:
        return pixels
    if pixels.shape[2] > 2 and not all(np.array_equal(pixels[..., 0], pixels[..., sample]) for sample in (1, 2)):
        raise InputError(
            f"{path} is a colour image: its red, green and blue differ. "
            "Save the camera's own grey levels, or only the channel of the LEDs' colour."
        )
    return pixels[..., 0]
