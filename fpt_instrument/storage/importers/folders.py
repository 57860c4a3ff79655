"""Folders of frames, and the dark frames that lie among them."""

import re
from collections import Counter
from pathlib import Path

from ...errors import InputError
from .images import files_of_set, open_image
from .stack import Stack, is_dark_name, natural_order

_SUFFIXES = {".tif", ".tiff", ".png", ".btf", ".bmp"}
_NDTIFF_INDEX = "NDTiff.index"


def _files_in(folder: Path, suffixes: set[str]) -> list[Path]:
    found = (path for path in folder.iterdir() if path.suffix.lower() in suffixes and not path.name.startswith("."))
    return sorted((path for path in found if path.is_file()), key=lambda path: natural_order(path.stem))


def dark_files(folder: Path) -> list[Path]:
    return [path for path in _files_in(folder, _SUFFIXES | {".npy"}) if is_dark_name(path.stem)]


def _pattern(path: Path) -> str:
    return re.sub(r"\d+", "#", path.stem.lower())


def open_folder(folder: Path) -> Stack:
    """The numbered images, in order of their numbers. One whose name is unlike any other's is a stray."""
    if (folder / "Full resolution" / _NDTIFF_INDEX).is_file():
        return open_folder(folder / "Full resolution")
    images = [path for path in _files_in(folder, _SUFFIXES) if not is_dark_name(path.stem)]
    if images and (len(members := files_of_set(images[0])) > 1 or (folder / _NDTIFF_INDEX).is_file()):
        stack = open_image(images[0])
        stack.notes += _left_out([path for path in images if path.name not in members])
        return stack
    alike = Counter(map(_pattern, images))
    paths = [path for path in images if alike[_pattern(path)] > 1 and "#" in _pattern(path)]
    if not paths and len(images) == 1:
        return open_image(images[0])
    if not paths:
        raise InputError(
            f"{folder} has no numbered TIFF or PNG frames. For one stack per colour, give the files, in the "
            "profile's order of colours."
        )
    for before, after in zip(paths, paths[1:], strict=False):
        if natural_order(before.stem) == natural_order(after.stem):
            raise InputError(f"{before.name} and {after.name} in {folder} have the same number. Remove one of them.")
    parts = [open_image(path) for path in paths]
    first = parts[0]
    for part in parts:
        if (part.shape[-2:], part.dtype) != (first.shape[-2:], first.dtype):
            raise InputError(
                f"{part.path.name} is {part.shape[-2:]} {part.dtype}, but {first.path.name} is "
                f"{first.shape[-2:]} {first.dtype}. Frames must be alike."
            )
    return Stack(
        folder,
        (sum(part.count for part in parts), *first.shape[-2:]),
        first.dtype,
        lambda: (frame for part in parts for frame in part.frames()),
        notes=_left_out(sorted(set(images) - set(paths))),
        parts=parts,
    )


def _left_out(strays: list[Path]) -> list[str]:
    names = ", ".join(path.name for path in strays[:8])
    return [f"Left out, as not numbered like the frames: {names}."] if strays else []
