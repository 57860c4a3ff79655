"""Routes whose body is a file: a result or capture to open, a recipe, or another instrument's map."""

import base64
import re
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request
from fastapi.concurrency import run_in_threadpool

from ..errors import InputError
from ..reporting.answers import comparison_rows
from ..storage.files import require_space
from ..storage.recipe_file import load_recipe, save_recipe
from ..storage.result import Result
from ..workflow.exchanging import describe
from .instrument_routes import Id
from .measure_routes import saved_recipe
from .messages import MAX_UPLOAD_BYTES, Dataset, Measurement, SavedRecipe
from .shelf import Shelf

Name = Annotated[str, Query(max_length=200, description="The file's own name.")]
_FILE: dict[str, Any] = {
    "requestBody": {"content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}}
}


@asynccontextmanager
async def _received(request: Request, name: str, shelf: Shelf) -> AsyncIterator[Path]:
    """Only the name's extension goes into the path. Errors call the file by the user's name for it."""
    stated = request.headers.get("content-length", "")
    if not stated.isdigit() or int(stated) > MAX_UPLOAD_BYTES:
        raise InputError(f"A file must state its length, and be {MAX_UPLOAD_BYTES // 2**30} GiB at most.")
    suffix = re.search(r"\.[A-Za-z0-9]{1,8}\Z", name)
    with tempfile.TemporaryDirectory(dir=shelf.root, prefix=".upload-") as folder:
        require_space(path := Path(folder, "upload" + (suffix[0] if suffix else "")), int(stated))
        with path.open("wb") as file:
            async for chunk in request.stream():
                file.write(chunk)
        try:
            yield path
        except InputError as error:
            raise InputError(str(error).replace(str(path), name or "The file")) from error


def _shelve(path: Path, name: str, shelf: Shelf) -> Dataset:
    from ..workflow.reconstructing import draw

    found = describe(path)
    identifier = shelf.create(str(found.get("sample") or Path(name).stem), str(found.get("notes") or ""))
    kept = path.replace(shelf.path(identifier, "capture.h5" if found["format"] == "fpt-capture" else "result.h5"))
    if "method" in found:
        with Result(kept) as result:
            draw(result)
    return shelf.dataset(identifier)


def _compare(result: Path, other: Path, name: str) -> Measurement:
    from ..workflow.comparing import compare

    found = compare(result, other, plot=(plot := other.with_name("plot.png")), keep=True, name=name)
    found.files = {}
    return Measurement(
        answer=found, rows=comparison_rows(found), png_base64=base64.b64encode(plot.read_bytes()).decode()
    )


def upload_routes(shelf: Shelf) -> APIRouter:
    router = APIRouter(prefix="/uploads")

    @router.post("/dataset", openapi_extra=_FILE)
    async def open_file(request: Request, name: Name = "") -> Dataset:
        """A copy of a result or a capture becomes a dataset."""
        async with _received(request, name, shelf) as path:
            return await run_in_threadpool(_shelve, path, name, shelf)

    @router.post("/recipe", openapi_extra=_FILE)
    async def open_recipe(request: Request, name: Name = "") -> SavedRecipe:
        async with _received(request, name, shelf) as path:
            save_recipe(load_recipe(path, Path(name).stem), saved := shelf.new_recipe_path())
        return saved_recipe(saved)

    @router.post("/compare/{dataset_id}", openapi_extra=_FILE)
    async def compare(dataset_id: Id, request: Request, name: Name = "") -> Measurement:
        """The comparison is kept with the dataset; the other map is not."""
        result = shelf.existing(dataset_id, "result.h5")
        async with _received(request, name, shelf) as path:
            return await run_in_threadpool(_compare, result, path, name)

    return router
