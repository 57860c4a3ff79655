"""Other programs' frames to a capture."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from pathlib import Path
from typing import Any, Literal

import h5py
import numpy as np

from ..errors import InputError
from ..profile import Profile
from ..progress import Progress
from .capture_writer import FrameWriter, create_capture, record_defocus
from .files import replacing
from .importers import Stack, open_stack
from .importers.bracketed import merge_exposures
from .importers.darks import find_dark
from .importers.reading import checked_frames, reading
from .importers.saturation import SaturationWatch
from .profile_file import load_profile

# "led": LED by LED, each in every colour. "colour": every LED of one colour, then of the next.
Order = Literal["led", "colour"]


@dataclass(frozen=True, kw_only=True)
class ImportOptions:
    """As the options of `fpt import`."""

    order: Order | None = None
    amplitude: bool = False
    variable: str | None = None
    dark: Path | None = None
    black_level: float | None = None
    gamma: float = 1.0
    skip: int = 0
    bayer: bool = False

    def __post_init__(self) -> None:
        if self.dark is not None and self.black_level is not None:
            raise InputError("Give --dark or --black-level, not both: a dark frame holds the black level.")
        if self.black_level is not None and not 0 <= self.black_level < 2**32:
            raise InputError(f"--black-level is {self.black_level:g}, and must be the counts that no light gives.")
        if not 0.2 <= self.gamma <= 5:
            raise InputError(f"--gamma is {self.gamma:g}, and must be from 0.2 to 5. Most cameras use 2.2.")
        if self.amplitude and self.gamma != 1:
            raise InputError("Give --amplitude or --gamma, not both: amplitude is a gamma of 2.")


def import_stacks(
    sources: Sequence[Path], out: Path, profile: Profile | None, options: ImportOptions, progress: Progress
) -> list[str]:
    """Several sources are one for each colour, for each exposure, or both. Returns remarks for the user."""
    stacks = _open_all(sources, profile or load_profile(), options)
    exact = stacks[0].exact if profile is None and len(stacks) == 1 else {}
    profile = profile or (stacks[0].profile if len(stacks) == 1 else None) or load_profile()
    colours, leds = profile.illumination_na.shape[:2]
    notes = [note for stack in stacks for note in stack.notes]
    dark = find_dark(sources, stacks[0], options.dark, options.black_level, notes)
    stacks = _fitted(stacks, colours, leds, options.skip)
    power = 2.0 if options.amplitude or (stacks[0].amplitude and options.gamma == 1) else options.gamma
    watch = SaturationWatch(stacks[0].dtype)
    if len(stacks) * stacks[0].count > colours * leds:
        if power != 1:
            raise InputError("Several exposures can be merged only as raw counts, without --amplitude or --gamma.")
        stacks, dark = merge_exposures(stacks, colours * leds // stacks[0].count, dark, watch, notes)
    first = stacks[0]
    by_colour = len(stacks) > 1 or (
        options.order == "colour" if options.order else first.shape[:-2] == (colours, leds) and colours != leds
    )
    as_stored = first.dtype.kind == "u" and power == 1 and not options.bayer
    shape = first.shape[-2] // (1 + options.bayer), first.shape[-1] // (1 + options.bayer)
    if options.bayer:
        profile = profile.changed(camera=profile.camera.changed(pixel_size_um=2 * profile.camera.pixel_size_um))

    def intensity(frame: np.ndarray) -> np.ndarray:
        linear = frame if power == 1 else np.maximum(frame, 0, dtype=np.float32) ** np.float32(power)
        return _lit_pixels(linear) if options.bayer else linear

    with replacing(out) as partial:
        create_capture(
            partial,
            profile,
            shape,
            first.dtype.newbyteorder("=") if as_stored else np.float32,
            saturation_level=None,
            dark=None if dark is None else intensity(dark),
            texts=exact.get("texts", {}) | {"imported_from": ", ".join(source.name for source in sources)},
        )
        with FrameWriter(partial, durable=False) as writer:
            for index, frame in enumerate(chain.from_iterable(map(checked_frames, stacks))):
                colour, led = divmod(index, leds) if by_colour else divmod(index, colours)[::-1]
                writer.write(colour, led, intensity(frame))
                watch.see(frame)
                progress("Importing", index + 1, colours * leds)
        with h5py.File(partial, "r+") as file:
            if exact:
                _restore(file, exact)
            elif watch.level is not None:
                file.attrs["saturation_level"] = (
                    np.float32(watch.level) ** np.float32(power) if power != 1 else watch.level
                )
                notes += watch.remarks
        if exact.get("defocus_um"):
            record_defocus(partial, np.array(exact["defocus_um"]))
    return notes


def _lit_pixels(frame: np.ndarray) -> np.ndarray:
    """One pixel of each 2 × 2 cell: that whose filter passes the light."""
    rows, columns = (length // 2 * 2 for length in frame.shape)
    cells = [frame[y:rows:2, x:columns:2] for y in (0, 1) for x in (0, 1)]
    means = np.array([cell.mean() for cell in cells])
    # Of two green cells the first is always taken, or the picture would hop between frames.
    return cells[int(np.argmax(means > 0.8 * means.max() + 0.2 * means.min()))]


def _open_all(sources: Sequence[Path], profile: Profile, options: ImportOptions) -> list[Stack]:
    """A folder whose every file is a whole stack, and that holds too many frames, stands for those files."""
    colours, leds = profile.illumination_na.shape[:2]
    stacks = []
    for source in sources:
        with reading(source):
            stacks.append(open_stack(source, leds * (colours if len(sources) == 1 else 1), options.variable))
    parts = stacks[0].parts
    if (
        len(stacks) == 1
        and stacks[0].count > colours * leds
        and {part.count for part in parts} in ({leds}, {colours * leds})
    ):
        parts[0].notes += stacks[0].notes
        return parts
    return stacks


def _fitted(stacks: list[Stack], colours: int, leds: int, skip: int) -> list[Stack]:
    """Each holds every frame of the profile, or of one colour."""
    each = leds if len(stacks) > 1 and stacks[0].count < colours * leds else colours * leds
    if len(stacks) % (colours * leds // each):
        raise InputError(
            f"{len(stacks)} sources were given, and the profile has {colours} colours. "
            "Give one source, or one for each colour, at each exposure."
        )
    for stack in stacks:
        if stack.count not in (each, each + skip):
            needed = f"{leds} LEDs in {colours} colour{'s' * (colours > 1)}" if each > leds else "one for each LED"
            spare = f", or --skip {stack.count - each} if the first are spare" if 0 < stack.count - each < 5 else ""
            raise InputError(
                f"{stack.path} has {stack.count} frames, and the profile needs {each} ({needed}). "
                f"Give the right --profile{spare}. {' '.join(stack.notes)}".strip()
            )
        if (stack.shape[-2:], stack.dtype) != (stacks[0].shape[-2:], stacks[0].dtype):
            raise InputError(f"The frames of {stack.path} and {stacks[0].path} differ in size or type.")
    return [_skipping(stack, skip, each) for stack in stacks] if skip else stacks


def _skipping(stack: Stack, skip: int, needed: int) -> Stack:
    """With no frames to spare, the skipped ones are the last LEDs', left over from the round before."""
    if abs(skip) >= needed:
        raise InputError(f"--skip is {skip}, and {stack.path} has only {stack.count} frames.")
    start = skip % stack.count

    def frames() -> Iterator[np.ndarray]:
        return chain(islice(stack.frames(), start, None), islice(stack.frames(), start))

    return replace(stack, shape=(needed, *stack.shape[-2:]) if stack.count > needed else stack.shape, frames=frames)


def _restore(file: h5py.File, exact: Mapping[str, Any]) -> None:
    """What an exported capture said of itself, beyond its profile."""
    file["illumination_na"][:], file["exposure_ms"][:] = exact["illumination_na"], np.array(exact["exposure_ms"], float)
    file.attrs["pixel_size_um"] = exact["pixel_size_um"]
    if exact["saturation_level"]:
        file.attrs["saturation_level"] = exact["saturation_level"]
