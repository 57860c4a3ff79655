"""Other programs' frames to a capture."""

import logging
import struct
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any, Literal

import h5py
import numpy as np
from PIL import Image
from pydantic import ValidationError

from ..errors import InputError
from ..profile import Profile
from ..progress import Progress
from .capture_writer import FrameWriter, create_capture, record_defocus
from .files import replacing
from .importers import Stack, open_stack
from .profile_file import explain, load_profile

# "led": LED by LED, each in every colour. "colour": every LED of one colour, then of the next.
Order = Literal["led", "colour"]

_DAMAGE = (
    ValueError,
    KeyError,
    IndexError,
    TypeError,
    EOFError,
    OSError,
    RuntimeError,
    SyntaxError,
    OverflowError,
    struct.error,
    zlib.error,
    zipfile.BadZipFile,
    Image.DecompressionBombError,
)

logging.getLogger("tifffile").addHandler(logging.NullHandler())


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        raise InputError(f"The bench that {path} describes is impossible: {explain(error, Profile)}") from error
    except _DAMAGE as error:
        raise InputError(
            f"{path} is truncated or damaged, or is not a stack of frames ({str(error)[:160]})."
        ) from error


def _checked_frames(stack: Stack) -> Iterator[np.ndarray]:
    with _reading(stack.path):
        frames = stack.frames()
        for index in range(stack.count):
            if (frame := next(frames, None)) is None:
                raise EOFError(f"it ends after {index} of {stack.count} frames")
            if frame.dtype.kind == "f" and not np.isfinite(frame).all():
                raise InputError(f"Frame {index + 1} of {stack.path} holds NaN or infinite values.")
            yield frame


def import_stacks(
    sources: Sequence[Path],
    out: Path,
    profile: Profile | None,
    order: Order | None,
    amplitude: bool,
    variable: str | None,
    progress: Progress,
) -> list[str]:
    """Several sources are one for each colour. Returns remarks for the user."""
    stacks, expected = [], (profile or load_profile()).illumination_na[..., 0].size // len(sources)
    for source in sources:
        with _reading(source):
            stacks.append(open_stack(source, expected, variable))
    first = stacks[0]
    exact = first.exact if profile is None and len(stacks) == 1 else {}
    profile = profile or (first.profile if len(stacks) == 1 else None) or load_profile()
    colours, leds = profile.illumination_na.shape[:2]
    _require_fit(stacks, colours, leds)
    by_colour = len(stacks) > 1 or (
        order == "colour" if order else first.shape[:-2] == (colours, leds) and colours != leds
    )
    amplitude = amplitude or first.amplitude
    dtype = first.dtype.newbyteorder("=") if first.dtype.kind == "u" and not amplitude else np.dtype(np.float32)
    largest, used_bits = 0.0, 0
    with replacing(out) as partial:
        texts = exact.get("texts", {}) | {"imported_from": ", ".join(source.name for source in sources)}
        create_capture(
            partial,
            profile,
            (first.shape[-2], first.shape[-1]),
            dtype,
            saturation_level=None,
            dark=first.dark,
            texts=texts,
        )
        with FrameWriter(partial, durable=False) as writer:
            for index, frame in enumerate(chain.from_iterable(map(_checked_frames, stacks))):
                colour, led = divmod(index, leds) if by_colour else divmod(index, colours)[::-1]
                writer.write(colour, led, frame.astype(np.float32) ** 2 if amplitude else frame)
                if dtype.kind == "u":
                    largest, used_bits = (
                        max(largest, frame.max()),
                        used_bits | int(np.bitwise_or.reduce(frame, axis=None)),
                    )
                progress("Importing", index + 1, colours * leds)
        notes = [note for stack in stacks for note in stack.notes]
        with h5py.File(partial, "r+") as file:
            if exact:
                _restore(file, exact)
            elif dtype.kind == "u":
                file.attrs["saturation_level"], remark = _saturation(dtype, largest, used_bits)
                notes += remark
        if exact.get("defocus_um"):
            record_defocus(partial, np.array(exact["defocus_um"]))
    return notes


def _require_fit(stacks: list[Stack], colours: int, leds: int) -> None:
    if len(stacks) not in (1, colours):
        raise InputError(
            f"{len(stacks)} sources were given, and the profile has {colours} colours. "
            "Give one source, or one for each colour."
        )
    needed = colours * leds // len(stacks)
    for stack in stacks:
        if stack.count != needed:
            each = f"{leds} LEDs in {colours} colour{'s' * (colours > 1)}" if len(stacks) == 1 else "one for each LED"
            raise InputError(
                f"{stack.path} has {stack.count} frames, and the profile needs {needed} ({each}). "
                f"Give the right --profile. {' '.join(stack.notes)}".strip()
            )
        if (stack.shape[-2:], stack.dtype) != (stacks[0].shape[-2:], stacks[0].dtype):
            raise InputError(f"The frames of {stack.path} and {stacks[0].path} differ in size or type.")


def _saturation(dtype: np.dtype, largest: float, used_bits: int) -> tuple[int, list[str]]:
    if dtype.itemsize == 2 and largest > 0 and not used_bits & 0xF:
        return 0xFFF0, ["The frames hold 12 bits at the top of 16, so they clip at 65,520."]
    if dtype.itemsize == 2 and largest <= 0xFFF:
        return 0xFFF, ["The frames hold 12 bits at the bottom of 16, so they clip at 4,095."]
    return int(np.iinfo(dtype).max), []


def _restore(file: h5py.File, exact: Mapping[str, Any]) -> None:
    """What an exported capture said of itself, beyond its profile."""
    file["illumination_na"][:], file["exposure_ms"][:] = exact["illumination_na"], np.array(exact["exposure_ms"], float)
    file.attrs["pixel_size_um"] = exact["pixel_size_um"]
    if exact["saturation_level"]:
        file.attrs["saturation_level"] = exact["saturation_level"]
