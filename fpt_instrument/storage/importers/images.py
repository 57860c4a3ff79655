"""TIFF, PNG and BMP files."""

import json
import warnings
from collections.abc import Iterator
from math import prod
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import tifffile
from PIL import Image

from ...errors import InputError
from ...profile import Profile
from .stack import MAX_FRAME_PIXELS, Stack, as_grey

EXPORT_KEY = "fpt-capture"
_PNG_DEPTH_AT = 24


def open_image(path: Path) -> Stack:
    with path.open("rb") as file:
        header = file.read(32)
    return _open_picture(path, header) if header.startswith((b"\x89PNG", b"BM")) else _open_tiff(path)


def _open_picture(path: Path, header: bytes) -> Stack:
    Image.MAX_IMAGE_PIXELS = MAX_FRAME_PIXELS
    deep = header.startswith(b"\x89PNG") and header[_PNG_DEPTH_AT] == 16
    with Image.open(path) as image:
        shape = (1, image.height, image.width)

    def frames() -> Iterator[np.ndarray]:
        if deep:  # Pillow keeps only 8 bits of a colour picture
            yield as_grey(imagecodecs.png_decode(path.read_bytes()), path)
            return
        with Image.open(path) as image:
            yield as_grey(np.asarray(image if image.mode == "L" else image.convert("RGB")), path)

    return Stack(path, shape, np.dtype(np.uint16 if deep else np.uint8), frames)


def files_of_set(path: Path) -> set[str]:
    """The names of the files over which an OME-TIFF or NDTiff set is spread; of any other image, its own."""
    if path.suffix.lower() in (".png", ".bmp"):
        return {path.name}
    with tifffile.TiffFile(path) as tiff:
        if not (tiff.is_ome or tiff.is_ndtiff):
            return {path.name}
        return {page.parent.filename for page in tiff.series[0] if page is not None}


def _open_tiff(path: Path) -> Stack:
    with tifffile.TiffFile(path) as tiff:
        first, series = tiff.pages.first, tiff.series[0]
        # ImageJ describes only the first page of a large stack; a program that appends makes a series a page.
        described = tiff.is_ome or tiff.is_imagej or tiff.is_ndtiff or len(tiff.series) == 1
        if described:
            lead = series.shape[: len(series.shape) - len(first.shape)] or (1,)
        else:
            lead = (sum(not _is_thumbnail(page) for page in tiff.pages),)
        shape = (*lead, first.imagelength, first.imagewidth)
        plain = described and first.samplesperpixel == 1 and not series.is_multifile and not tiff.is_ndtiff
        offset = series.dataoffset if plain else None
        stored = np.dtype(tiff.byteorder + np.dtype(first.dtype).char)
        exact = _exported_description(tiff)
        stack = Stack(path, shape, np.dtype(first.dtype), lambda: iter(()), exact=exact)
        if exact:
            stack.profile = Profile.model_validate(exact["profile"])
            stack.dark = tiff.series[1].asarray() if len(tiff.series) > 1 else None

    def contiguous_frames() -> Iterator[np.ndarray]:
        with path.open("rb") as file:
            file.seek(offset or 0)
            for _ in range(prod(lead)):
                yield np.fromfile(file, stored, prod(shape[-2:])).reshape(shape[-2:])

    def paged_frames() -> Iterator[np.ndarray]:
        with tifffile.TiffFile(path) as tiff:
            pages: Any = tiff.series[0] if described else (page for page in tiff.pages if not _is_thumbnail(page))
            for page in pages:
                if page is None or (page.keyframe.imagelength, page.keyframe.imagewidth) != shape[-2:]:
                    raise InputError(f"{path} has a page that is missing, or of another size than its first.")
                yield as_grey(_pixels(page), path)

    stack.frames = paged_frames if offset is None else contiguous_frames
    return stack


def _is_thumbnail(page: Any) -> bool:
    return bool(page.keyframe.is_reduced)


def _pixels(page: Any) -> np.ndarray:
    """With any colour samples last."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*closed file")  # the other files of a set are opened as they are needed
        pixels = page.asarray()
    return np.moveaxis(pixels, 0, -1) if page.keyframe.axes.startswith("S") else pixels


def _exported_description(tiff: tifffile.TiffFile) -> dict[str, Any]:
    if not tiff.ome_metadata or EXPORT_KEY not in tiff.ome_metadata:
        return {}
    images = tifffile.xml2dict(tiff.ome_metadata)["OME"]["Image"]
    try:
        return dict(json.loads((images[0] if isinstance(images, list) else images)["Description"])[EXPORT_KEY])
    except (KeyError, ValueError, TypeError):
        return {}
