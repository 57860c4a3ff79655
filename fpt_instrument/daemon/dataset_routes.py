"""Routes that list, name, bin and download what has been captured."""

import re
import threading
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.responses import FileResponse, Response

from ..errors import InputError
from ..metrology.cleaning import cleaned
from ..metrology.scene.levelling import levelled
from ..storage.capture import Capture
from ..storage.result import Result
from ..workflow.exchanging import export, write_png
from ..workflow.maps import renamed
from .downloads import GIVES_A_FILE, made_file
from .instrument_routes import Id
from .job_book import JobBook
from .layers import map_of
from .measure_routes import heights_of
from .messages import Dataset, ExportRequest, FileName, HeightMap, MapRequest, Renaming, Unsolved
from .refusals import BusyError
from .shelf import Shelf
from .status_routes import as_shown

_EXPORTS = ("height.x3p", "height.gsf", "height.tif", "height.csv")


def _download_name(dataset: Dataset, name: str) -> str:
    """Of signs that every system allows in a file's name."""
    sample = re.sub(r"[^\w-]+", "-", dataset.name).strip("-")[:60]
    return f"{sample}{'_' * bool(sample)}{dataset.id}.{name}"


def dataset_routes(book: JobBook, shelf: Shelf) -> APIRouter:
    router, exporting = APIRouter(prefix="/datasets"), threading.Lock()

    @router.get("")
    def datasets(
        offset: Annotated[int, Query(ge=0)] = 0,
        limit: Annotated[int, Query(ge=1, le=500)] = 50,
        search: Annotated[str, Query(max_length=200, description="Words of its name, notes, lot, wafer or date.")] = "",
        binned: bool = False,
    ) -> list[Dataset]:
        """Newest first."""
        return shelf.newest(offset, limit, search, binned)

    @router.get("/{dataset_id}")
    def dataset(dataset_id: Id) -> Dataset:
        return shelf.dataset(dataset_id)

    @router.get("/{dataset_id}/unsolved")
    def unsolved(dataset_id: Id) -> Unsolved:
        missing, path = 0, shelf.path(dataset_id, "capture.h5")
        if path.is_file() and not book.is_working_on(dataset_id):  # on Windows, a reader would stop the capture
            with Capture(path) as capture:
                missing = int((~capture.complete).sum())
        job = book.stopped_on(dataset_id)
        return Unsolved(job=job and as_shown(job, book, shelf), frames_missing=missing)

    @router.post("/{dataset_id}/rename")
    def rename(dataset_id: Id, request: Renaming) -> Dataset:
        """Its files keep the name under which it was captured."""
        shelf.rename(dataset_id, request.model_dump(exclude_none=True))
        return shelf.dataset(dataset_id)

    @router.post("/{dataset_id}/bin")
    def put_in_bin(dataset_id: Id) -> Dataset:
        """Nothing is erased: it moves to the data directory's `bin`."""
        if book.is_working_on(dataset_id):
            raise BusyError("A job is working on this dataset. Cancel it, or wait for it.")
        found = shelf.dataset(dataset_id)
        shelf.put_in_bin(dataset_id)
        return found

    @router.post("/{dataset_id}/restore")
    def restore(dataset_id: Id) -> Dataset:
        shelf.restore(dataset_id)
        return shelf.dataset(dataset_id)

    @router.get("/{dataset_id}/files/{name}", **GIVES_A_FILE)
    def download(dataset_id: Id, name: FileName) -> FileResponse:
        """The height exports are made when they are first asked for."""
        if name in _EXPORTS:
            with exporting:
                if not (path := shelf.path(dataset_id, name)).exists():
                    export(shelf.existing(dataset_id, "result.h5"), path)
        filename = _download_name(shelf.dataset(dataset_id), name)
        return FileResponse(shelf.existing(dataset_id, name), media_type="application/octet-stream", filename=filename)

    @router.post("/{dataset_id}/export", **GIVES_A_FILE)
    def export_levelled(dataset_id: Id, request: ExportRequest) -> Response:
        """Its heights under its present name, levelled as asked."""
        heights = levelled(cleaned(heights_of(shelf, dataset_id), request.levelling), request.levelling)
        heights = renamed(heights, shelf.name_of(dataset_id))
        if request.name != "height.png":
            return made_file(shelf, request.name, partial(export, heights))
        if request.range_nm and not request.range_nm[0] < request.range_nm[1]:
            raise InputError("The top of the colour scale must lie above its bottom.")
        return made_file(shelf, request.name, partial(write_png, heights, range_nm=request.range_nm))

    @router.post("/{dataset_id}/map")
    def height_map(dataset_id: Id, request: MapRequest) -> HeightMap:
        with Result(shelf.map_file(dataset_id)) as result:
            return map_of(result, request)

    return router
