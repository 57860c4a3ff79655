"""Routes whose body is a file: a result or capture to open, a recipe, or another instrument's map."""

import hashlib
import re
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import h5py
import numpy as np
from fastapi import APIRouter, Depends, Query, Request
from fastapi.concurrency import run_in_threadpool

from ..errors import FptError, InputError
from ..metrology.height_map import HeightMap, require_size
from ..metrology.requests import Region
from ..storage.files import require_space
from ..storage.hdf5 import open_hdf5, require_self_contained
from ..storage.maps.raw import MapOptions
from ..storage.maps.reading import is_ours
from ..storage.recipe_file import load_recipe
from ..storage.result import Result
from ..workflow.exchanging import describe, export
from ..workflow.maps import Unit, as_map, map_options
from .instrument_routes import Id
from .joining_routes import compared
from .messages import MAX_UPLOAD_BYTES, Measurement, Opened, SavedRecipe
from .recipe_book import RecipeBook
from .shelf import Shelf

Name = Annotated[str, Query(max_length=200, description="The file's own name.")]
Once = Annotated[bool, Query(description="Give the dataset that this very file has become already, if there is one.")]
_SHELVING = threading.Lock()
_FILE: dict[str, Any] = {
    "requestBody": {"content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}}
}


def _reading(
    pixel_size_um: float | None = None,
    height_unit: Unit | None = None,
    lateral_unit: Unit | None = None,
    channel: str | None = None,
) -> MapOptions:
    """For another instrument's map that does not state these, or states them wrongly."""
    return map_options(pixel_size_um=pixel_size_um, height_unit=height_unit, lateral_unit=lateral_unit, channel=channel)


Reading = Annotated[MapOptions, Depends(_reading)]


@asynccontextmanager
async def _received(request: Request, name: str, shelf: Shelf) -> AsyncIterator[Path]:
    """Only the name's extension goes into the path. Errors call the file by the user's name for it."""
    stated = request.headers.get("content-length", "")
    if not stated.isdigit() or int(stated) > MAX_UPLOAD_BYTES:
        raise InputError(f"A file must state its length, and be {MAX_UPLOAD_BYTES // 2**30} GiB at most.")
    suffix = re.search(r"\.[A-Za-z0-9]{1,8}\Z", name)
    with shelf.scratch() as folder:
        require_space(path := folder / ("upload" + (suffix[0] if suffix else "")), int(stated))
        with path.open("wb") as file:
            async for chunk in request.stream():
                file.write(chunk)
        try:
            if h5py.is_hdf5(path):
                with open_hdf5(path) as received:
                    await run_in_threadpool(require_self_contained, received)
            yield path
        except InputError as error:
            raise InputError(str(error).replace(str(path), name or "The file")) from error


def _sound_copy(origin: str, shelf: Shelf) -> str | None:
    for identifier in shelf.copies_of(origin):
        with suppress(FptError):
            if (path := shelf.path(identifier, "result.h5")).is_file():
                with Result(path) as result:
                    result.require_sound()
            if not shelf.dataset(identifier).problem:
                return identifier
    return None


def _opened(path: Path, name: str, shelf: Shelf, options: MapOptions, once: bool) -> Opened:
    with path.open("rb") as file:
        origin = hashlib.file_digest(file, "sha256")
    origin.update(repr((name, None if is_ours(path) else options)).encode())
    with _SHELVING:
        known = _sound_copy(origin.hexdigest(), shelf) if once else None
        identifier = known or _shelve(path, name, shelf, options, origin.hexdigest())
    return Opened(**dict(shelf.dataset(identifier)), was_there=bool(known))


def _shelve(path: Path, name: str, shelf: Shelf, options: MapOptions, origin: str) -> str:
    from ..workflow.reconstructing import draw

    if not is_ours(path):
        export(_as_named(as_map(path, options), name), path := path.with_name("converted.h5"))
    found = describe(path)
    if found["format"] == "fpt-result":
        require_size(tuple(found["shape"]), str(path))
        with Result(path) as result:
            result.require_sound()
    notes, lot, wafer = (str(found.get(key) or "") for key in ("notes", "lot", "wafer"))
    target = "capture.h5" if found["format"] == "fpt-capture" else "result.h5"
    identifier = shelf.create(str(found.get("sample") or Path(name).stem), notes, lot, wafer, {target: path}, origin)
    if "method" in found:
        # One that lacks some of the solver's figures can be measured all the same, and only has no report.
        with Result(shelf.path(identifier, target)) as result, suppress(LookupError, TypeError, ValueError):
            draw(result)
        shelf.changed()
    return identifier


def _as_named(heights: HeightMap, name: str) -> HeightMap:
    """The page shows square pixels, so oblong ones are repeated. `own_pixels` lets a reader take the repeats out."""
    pixel_um = min(heights.pitch_um)
    counts = [round(size / pixel_um) for size in heights.size_um[::-1]]
    require_size(tuple(counts), name)
    rows, columns = (
        np.minimum(np.rint(np.arange(count) * pixel_um / pitch).astype(int), side - 1)
        for count, pitch, side in zip(counts, heights.pitch_um[::-1], heights.shape, strict=True)
    )
    summary = {**heights.source.summary, "sample": Path(name).stem}
    if tuple(counts) != heights.shape:
        summary["own_pixels"] = {"pitch_um": heights.pitch_um, "shape": heights.shape}
    return HeightMap(
        heights.relief_nm[np.ix_(rows, columns)], pixel_um, source=replace(heights.source, summary=summary)
    )


def upload_routes(shelf: Shelf, recipes: RecipeBook) -> APIRouter:
    router = APIRouter(prefix="/uploads")

    @router.post("/dataset", openapi_extra=_FILE)
    async def open_file(request: Request, options: Reading, name: Name = "", once: Once = False) -> Opened:
        """A copy of a result, a capture or another instrument's map becomes a dataset."""
        async with _received(request, name, shelf) as path:
            return await run_in_threadpool(_opened, path, name, shelf, options, once)

    @router.post("/recipe", openapi_extra=_FILE)
    async def open_recipe(request: Request, name: Name = "") -> SavedRecipe:
        async with _received(request, name, shelf) as path:
            return recipes.add(load_recipe(path, Path(name).stem))

    @router.post("/compare/{dataset_id}", openapi_extra=_FILE)
    async def compare(
        dataset_id: Id,
        request: Request,
        options: Reading,
        name: Name = "",
        region_um: Annotated[Region | None, Query(description="The part of the dataset to search.")] = None,
        mirror: bool = True,
        max_turn_deg: float = 180,
    ) -> Measurement:
        """The comparison is kept with the dataset; the other map is not."""
        shelf.existing(dataset_id, "result.h5")
        search = {"region_um": region_um, "mirror": mirror, "max_turn_deg": max_turn_deg}
        async with _received(request, name, shelf) as path:
            return await run_in_threadpool(compared, shelf, dataset_id, path, name, **search, **dict(options))

    return router
