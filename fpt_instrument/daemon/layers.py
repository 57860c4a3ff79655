"""The images of a result that the page can show, a region at a time."""

import base64
from functools import lru_cache
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..metrology.requests import Levelling
from ..metrology.scene.form import Form
from ..metrology.scene.levelling import levelling_form
from ..profile import roi_problem
from ..storage.result import Result
from .messages import HeightMap, MapRequest

_MAP_PX = 1000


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


@lru_cache(16)
def _form(path: Path, written_ns: int, levelling_json: str) -> Form | None:
    """Fitted once for all the tiles of a view."""
    levelling = Levelling.model_validate_json(levelling_json)
    if levelling.form == "none" and levelling.zero_um is None:
        return None
    with Result(path) as result:
        heights = result.height_map(())
    form = levelling_form(heights, levelling)
    return form and form.raised(heights.offset_nm)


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
        values -= form.on_grid(*(np.arange(axis.start, axis.stop, stride) for axis in box)) if form else 0
    doubt = np.zeros(values.shape, np.uint8)
    if "doubt" in result.file:
        doubt[:] = result.sampled("doubt", box, stride)
    elif "reliable" in result.file:
        doubt[:] = result.sampled("reliable", box, stride) == 0
    return HeightMap(
        roi=roi,
        stride=stride,
        rows=values.shape[0],
        columns=values.shape[1],
        pixel_size_um=result.pixel_size_um,
        height_nm_base64=base64.b64encode(values.tobytes()).decode(),
        doubt_base64=base64.b64encode(doubt.tobytes()).decode(),
    )
