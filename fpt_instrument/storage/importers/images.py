"""TIFF and PNG files, and folders of them."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from PIL import Image

from ...errors import InputError
from ...profile import Profile
from .stack import MAX_FRAME_PIXELS, Stack

EXPORT_KEY = "fpt-capture"
_SUFFIXES = {".tif", ".tiff", ".png", ".btf"}


def open_image(path: Path) -> Stack:
    with path.open("rb") as file:
        is_png = file.read(4) == b"\x89PNG"
    return _open_png(path) if is_png else _open_tiff(path)


def _refuse_colour(path: Path) -> InputError:
    return InputError(f"{path} is a colour image. Frames must be the mono camera's own grey levels.")


def _open_png(path: Path) -> Stack:
    Image.MAX_IMAGE_PIXELS = MAX_FRAME_PIXELS
    with Image.open(path) as image:
        if len(image.getbands()) > 1 or image.mode == "P":
            raise _refuse_colour(path)
        shape, dtype = (1, image.height, image.width), np.dtype(np.uint8 if image.mode == "L" else np.uint16)

    def frames() -> Iterator[np.ndarray]:
        with Image.open(path) as image:
            yield np.asarray(image).astype(dtype)

    return Stack(path, shape, dtype, frames)


def _open_tiff(path: Path) -> Stack:
    with tifffile.TiffFile(path) as tiff:
        first = tiff.pages.first
        if first.samplesperpixel > 1:
            raise _refuse_colour(path)
        series = tiff.series[0]
        # ImageJ describes only the first page of a large stack; a program that appends makes a series a page.
        described = tiff.is_ome or tiff.is_imagej or len(tiff.series) == 1
        lead = series.shape[:-2] or (1,) if described else (sum(not page.is_reduced for page in tiff.pages),)  # type: ignore[union-attr]
        shape, offset = (*lead, *first.shape[-2:]), series.dataoffset if described else None
        stored = np.dtype(tiff.byteorder + np.dtype(first.dtype).char)
        exact = _exported_description(tiff)
        stack = Stack(path, shape, np.dtype(first.dtype), lambda: iter(()), exact=exact)
        if exact:
            stack.profile = Profile.model_validate(exact["profile"])
            stack.dark = tiff.series[1].asarray() if len(tiff.series) > 1 else None

    def frames() -> Iterator[np.ndarray]:
        if offset is not None:
            with path.open("rb") as file:
                file.seek(offset)
                for _ in range(prod(lead)):
                    yield np.fromfile(file, stored, prod(shape[-2:])).reshape(shape[-2:])
            return
        with tifffile.TiffFile(path) as tiff:
            pages: Any = tiff.series[0] if described else (page for page in tiff.pages if not page.is_reduced)  # type: ignore[union-attr]
            for page in pages:
                if page is None or page.shape[-2:] != shape[-2:]:
                    raise InputError(f"{path} has a page that is missing, or of another size than its first.")
                yield page.asarray()

    stack.frames = frames
    return stack


def _exported_description(tiff: tifffile.TiffFile) -> dict[str, Any]:
    if not tiff.ome_metadata or EXPORT_KEY not in tiff.ome_metadata:
        return {}
    images = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]
    try:
        return dict(json.loads((images[0] if isinstance(images, list) else images)["Description"])[EXPORT_KEY])
    except (KeyError, ValueError, TypeError):
        return {}


def _pattern(path: Path) -> str:
    return re.sub(r"\d+", "#", path.stem.lower())


def _natural_order(path: Path) -> list[int | str]:
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", path.stem.lower()))]


def open_folder(folder: Path) -> Stack:
    """The numbered images, in order of their numbers. One whose name is unlike any other's is a stray."""
    images = [
        path
        for path in folder.iterdir()
        if path.suffix.lower() in _SUFFIXES and path.is_file() and not path.name.startswith(".")
    ]
    alike = Counter(map(_pattern, images))
    paths = sorted((path for path in images if alike[_pattern(path)] > 1 and "#" in _pattern(path)), key=_natural_order)
    if not paths:
        raise InputError(
            f"{folder} has no numbered TIFF or PNG frames. For one stack per colour, give the files, in the "
            "profile's order of colours."
        )
    for before, after in zip(paths, paths[1:], strict=False):
        if _natural_order(before) == _natural_order(after):
            raise InputError(f"{before.name} and {after.name} in {folder} have the same number. Remove one of them.")
    stacks = [open_image(path) for path in paths]
    first = stacks[0]
    for stack in stacks:
        if (stack.shape[-2:], stack.dtype) != (first.shape[-2:], first.dtype):
            raise InputError(
                f"{stack.path.name} is {stack.shape[-2:]} {stack.dtype}, but {first.path.name} is "
                f"{first.shape[-2:]} {first.dtype}. Frames must be alike."
            )
    strays = sorted(path.name for path in set(images) - set(paths))
    shape = (sum(stack.count for stack in stacks), *first.shape[-2:])
    notes = [f"Left out, as not numbered like the frames: {', '.join(strays[:8])}."] if strays else []
    return Stack(
        folder, shape, first.dtype, lambda: (frame for stack in stacks for frame in stack.frames()), notes=notes
    )
