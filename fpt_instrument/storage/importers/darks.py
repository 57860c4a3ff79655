"""The dark frame that goes with imported frames."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...errors import InputError
from . import open_stack
from .folders import dark_files
from .reading import checked_frames, reading
from .stack import Stack


def find_dark(
    sources: Sequence[Path], frames: Stack, given: Path | None, black_level: float | None, notes: list[str]
) -> np.ndarray | None:
    """The one that was given, or else the source's own, or else one that lies beside the frames."""
    shape = frames.shape[-2:]
    if black_level is not None:
        return _below_frames(np.full(shape, black_level, np.float32), frames, f"--black-level {black_level:g}")
    if given is not None:
        if (stack := _opened(given)).shape[-2:] != shape:
            raise InputError(
                f"The dark frame {given} is {stack.shape[-1]} × {stack.shape[-2]} pixels, and the frames are "
                f"{shape[1]} × {shape[0]}. Give one that was taken with the same region."
            )
        return _below_frames(_mean([stack]), frames, f"The dark frame {given}")
    if frames.dark is not None:
        return frames.dark
    folder = sources[0] if sources[0].is_dir() else sources[0].parent
    beside = [_opened(path) for path in dark_files(folder) if path not in sources]
    alike = [stack for stack in beside if stack.shape[-2:] == shape]
    if not alike:
        notes += [f"{stack.path.name} was not taken as the dark frame, since its size differs." for stack in beside]
        return None
    names = ", ".join(stack.path.name for stack in alike[:8])
    notes.append(f"{names} {'was taken' if len(alike) == 1 else 'were averaged'} as the dark frame.")
    return _below_frames(_mean(alike), frames, f"{names}, beside the frames,")


def _opened(path: Path) -> Stack:
    with reading(path):
        return open_stack(path, 1)


def _mean(stacks: list[Stack]) -> np.ndarray:
    if (count := sum(stack.count for stack in stacks)) == 1:
        return next(checked_frames(stacks[0]))
    total = np.zeros(stacks[0].shape[-2:], np.float32)
    for stack in stacks:
        for frame in checked_frames(stack):
            total += frame
    total /= count
    return total


def _below_frames(dark: np.ndarray, frames: Stack, what: str) -> np.ndarray:
    """It is enough to find one frame that is brighter."""
    level = float(dark[::4, ::4].mean())
    if level and not any(frame[::4, ::4].mean() > 1.05 * level for frame in checked_frames(frames)):
        raise InputError(
            f"{what} is as bright as the frames, at {level:.4g} counts. "
            "Give the counts that the camera reads with no light, on the frames' own scale."
        )
    return dark
