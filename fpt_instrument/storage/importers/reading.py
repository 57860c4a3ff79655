"""Opening and reading stacks so that any damage becomes an error that names the file."""

import logging
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from PIL import Image
from pydantic import ValidationError

from ...errors import InputError
from ...profile import Profile
from ...validation import explain
from .stack import Stack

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
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except ValidationError as error:
        raise InputError(f"The bench that {path} describes is impossible: {explain(error, Profile)}") from error
    except _DAMAGE as error:
        raise InputError(
            f"{path} is truncated or damaged, or is not a stack of frames ({str(error)[:160]})."
        ) from error


def checked_frames(stack: Stack) -> Iterator[np.ndarray]:
    with reading(stack.path):
        frames = stack.frames()
        for index in range(stack.count):
            if (frame := next(frames, None)) is None:
                raise EOFError(f"it ends after {index} of {stack.count} frames")
            if frame.dtype.kind == "f" and not np.isfinite(frame).all():
                raise InputError(f"Frame {index + 1} of {stack.path} holds NaN or infinite values.")
            yield frame
