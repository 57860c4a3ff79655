"""The images of a result that the page can show, a region at a time."""

import base64
import io
import threading
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from ..doubt import Doubt
from ..errors import InputError
from ..metrology import height_map
from ..metrology.cleaning import cleaned
from ..metrology.height_map import Box
from ..metrology.measurements.finding import ground_mask
from ..metrology.measurements.profiles import line_pixels
from ..metrology.requests import FeatureRequest, FeaturesRequest, Levelling
from ..metrology.scene.form import Form
from ..metrology.scene.levelling import levelling_form
from ..profile import roi_problem
from ..storage.maps.reading import open_map
from ..storage.result import Result
from .messages import HeightMap, MapRequest

_MAP_PX, _GROUND_PX, _BAND_ROWS = 1000, 2400, 64
_CLEANING = threading.Lock()  # a view asks for several tiles at once


def _places(result: Result) -> dict[str, tuple[str, tuple[int, ...]]]:
    """Each layer's dataset, and its index there."""
    file = result.file
    places: dict[str, tuple[str, tuple[int, ...]]] = {
        name: (f"{name}_nm", ()) for name in ("height", "uncertainty", "thickness") if f"{name}_nm" in file
    }
    places |= {"material": ("material", ())} if "material" in file else {}
    for name in ("amplitude", "phase") if "wavelength_nm" in file else ():
        places |= {f"{name} at {nm:g} nm": (name, (at,)) for at, nm in enumerate(file["wavelength_nm"]) if name in file}
    return places


def layers_of(result: Result) -> list[str]:
    return list(_places(result))


def materials_of(result: Result) -> list[str]:
    if "material" not in result.file:
        return []
    stack = result.settings.get("stack") or {}
    media = [*stack.get("layers", [])[:1], *stack.get("inlays", [])]
    return [each.get("material") or "own index" for each in media]


@lru_cache(1)
def _last_map(path: Path, written_ns: int, size: int) -> height_map.HeightMap:
    return open_map(path)


def heights_in(path: Path) -> height_map.HeightMap:
    """An operator asks many things of one map, and its scene is worked out once."""
    return _last_map(path, (status := path.stat()).st_mtime_ns, status.st_size)


def _cleaned(path: Path, levelling: Levelling) -> height_map.HeightMap | None:
    if not levelling.despike and levelling.lines == "none":
        return None
    with _CLEANING:
        return cleaned(heights_in(path), levelling)


@lru_cache(16)
def _form(path: Path, written_ns: int, levelling_json: str) -> Form | None:
    """Fitted once for all the tiles of a view."""
    levelling = Levelling.model_validate_json(levelling_json)
    if levelling.form == "none" and levelling.zero_um is None:
        return None
    if (heights := _cleaned(path, levelling)) is None:
        with Result(path) as result:
            heights = result.height_map(())
    form = levelling_form(heights, levelling)
    return form and form.raised(heights.offset_nm)


def _doubt(result: Result, box: Box, stride: int) -> np.ndarray:
    """A thin mark must show at any zoom. Edges are only sampled, or a dense pattern would be all edge."""
    rows, columns = box
    starts, lines = np.arange(0, columns.stop - columns.start, stride), []
    for top in range(rows.start, rows.stop, _BAND_ROWS * stride):
        band = slice(top, min(top + _BAND_ROWS * stride, rows.stop)), columns
        bits = result.sampled("doubt", band).astype(np.uint8) if "doubt" in result.file else _unreliable(result, band)
        gathered = np.bitwise_or.reduceat(bits, np.arange(0, len(bits), stride))
        gathered = np.bitwise_or.reduceat(gathered, starts, axis=1)
        lines.append(gathered & ~np.uint8(Doubt.EDGE) | bits[::stride, ::stride])
    return np.concatenate(lines)


def _unreliable(result: Result, box: Box) -> np.ndarray:
    if "reliable" not in result.file:
        return np.zeros([axis.stop - axis.start for axis in box], np.uint8)
    return np.asarray(result.sampled("reliable", box) == 0, np.uint8)


def ground_png_base64(found: Any) -> str | None:
    """Of an answer that still has its map and its request."""
    if not isinstance(found.request, FeaturesRequest | FeatureRequest):
        return None
    mask = ground_mask(found.heights, found.request.min_height_nm, -(-max(found.heights.shape) // _GROUND_PX))
    Image.fromarray(mask).save(png := io.BytesIO(), "png")
    return base64.b64encode(png.getvalue()).decode()


def missing_samples(found: Any) -> list[int]:
    """Of an answer with a profile, which bridges them."""
    if found.request.kind not in ("profile", "line-roughness"):
        return []
    pixels = line_pixels(found.heights, found.request.line_um, getattr(found.request, "width_um", 0.0))
    return list(map(int, np.flatnonzero(np.isnan(found.heights.relief_nm[pixels]).all(axis=1))))


def map_of(result: Result, request: MapRequest) -> HeightMap:
    x, y, width, height = roi = request.roi or (0, 0, result.shape[1], result.shape[0])
    if problem := roi_problem(roi, result.shape[1], result.shape[0]):
        raise InputError(f"On this map, {problem}.")
    if request.layer not in (places := _places(result)):
        raise InputError(f"This result has no such layer. It has {', '.join(places)}.")
    box = slice(y, y + height), slice(x, x + width)
    stride = max(request.stride, -(-max(width, height) // _MAP_PX))
    name, index = places[request.layer]
    values = result.sampled(name, box, stride, index).astype("<f4")
    if request.layer == "height":
        form = _form(result.path, result.path.stat().st_mtime_ns, request.levelling.model_dump_json())
        own_um = (result.summary.get("own_pixels") or {}).get("pitch_um", [result.pixel_size_um] * 2)
        lines = [
            np.arange(axis.start, axis.stop, stride) * result.pixel_size_um / pitch
            for axis, pitch in zip(box, own_um[::-1], strict=True)
        ]
        if (clean := _cleaned(result.path, request.levelling)) is not None:
            own = (np.minimum(np.rint(at), side - 1).astype(int) for at, side in zip(lines, clean.shape, strict=True))
            values[...] = clean.relief_nm[np.ix_(*own)] + clean.offset_nm
        values -= form.on_grid(*lines) if form else 0
    doubt = _doubt(result, box, stride)
    return HeightMap(
        roi=roi,
        stride=stride,
        rows=values.shape[0],
        columns=values.shape[1],
        pixel_size_um=result.pixel_size_um,
        height_nm_base64=base64.b64encode(values.tobytes()).decode(),
        doubt_base64=base64.b64encode(doubt.tobytes()).decode(),
    )
