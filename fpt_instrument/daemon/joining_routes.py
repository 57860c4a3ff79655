"""Routes that take several maps: comparing, subtracting, stitching and reporting."""

import base64
from pathlib import Path, PureWindowsPath
from typing import Annotated, Any

from fastapi import APIRouter, Query
from fastapi.responses import Response

from ..errors import InputError
from ..profile import MAX_NAME_CHARS
from ..storage.kept import Kept, kept_with
from ..workflow.exchanging import export
from ..workflow.maps import renamed, source_of
from .downloads import GIVES_A_FILE, made_file
from .instrument_routes import Id
from .job_book import JobBook
from .messages import CompareRequest, Dataset, Job, LotEntry, Measurement, ReportRequest, StitchRequest, SubtractRequest
from .recipe_book import RecipeBook
from .refusals import NotFoundError
from .shelf import Shelf, new_identifier


def compared(shelf: Shelf, dataset_id: str, other: Path, name: str, **options: Any) -> Measurement:
    """It is kept with the dataset, and so is its picture."""
    from ..workflow.comparing import compare

    result = shelf.existing(dataset_id, "result.h5")
    plot = result.with_name(f"comparison-{new_identifier()}.png")
    compare(result, other, plot=plot, keep=True, name=name, **options)
    shelf.changed()
    return _reopened(next(each for each in kept_with(source_of(result)) if _picture(each) == plot.name), result)


def _picture(kept: Kept) -> str:
    """Only its name: the data directory may have moved since, even from Windows."""
    return PureWindowsPath(kept.data.get("files", {}).get("plot", "")).name


def _reopened(kept: Kept, result: Path) -> Measurement:
    picture = result.parent / _picture(kept)
    png = base64.b64encode(picture.read_bytes()).decode() if picture.is_file() else None
    return Measurement(answer=kept.data | {"files": {}}, rows=kept.rows, png_base64=png, number=kept.number)


def joining_routes(book: JobBook, shelf: Shelf, recipes: RecipeBook) -> APIRouter:
    router = APIRouter()

    @router.post("/datasets/{dataset_id}/compare")
    def compare(dataset_id: Id, request: CompareRequest) -> Measurement:
        (other,), (name,) = shelf.results_and_names([request.other])
        return compared(shelf, dataset_id, other, name or "an unnamed sample", **request.model_dump(exclude={"other"}))

    @router.get("/datasets/{dataset_id}/comparisons/{number}")
    def comparison(dataset_id: Id, number: int) -> Measurement:
        """One that was kept. Those of the command line have no picture here."""
        result = shelf.existing(dataset_id, "result.h5")
        for each in kept_with(source_of(result)):
            if each.number == number and "height_ratio" in each.data:
                return _reopened(each, result)
        raise NotFoundError("There is no such comparison.")

    @router.post("/datasets/{dataset_id}/subtract")
    def subtract(dataset_id: Id, request: SubtractRequest) -> Dataset:
        """The difference becomes a dataset."""
        from ..workflow import comparing

        results, names = shelf.results_and_names([dataset_id, request.other])
        name = " less ".join(each or "Unnamed" for each in names)[:MAX_NAME_CHARS]
        difference = comparing.subtract(*results, align=request.align, max_turn_deg=request.max_turn_deg)
        with shelf.scratch() as folder:
            export(renamed(difference, name), path := folder / "result.h5")
            return shelf.dataset(shelf.create(name, "", files={path.name: path}))

    @router.post("/jobs/stitch", status_code=202)
    def stitch(request: StitchRequest) -> Job:
        """The stitched map becomes the job's dataset."""
        shelf.results_and_names(request.datasets)
        if request.positions_um is not None and len(request.positions_um) != len(request.datasets):
            raise InputError(f"Give a position for each of the {len(request.datasets)} maps, or for none.")
        return book.add("stitch", request)

    @router.get("/lot")
    def lot(search: Annotated[str, Query(max_length=MAX_NAME_CHARS)] = "") -> list[LotEntry]:
        """Every sample that the search finds, however many, and whether solved or not."""
        return shelf.entries(search)

    @router.post("/reports", **GIVES_A_FILE)
    def report(request: ReportRequest) -> Response:
        from ..workflow import reports

        lot, recipe = shelf.lot(request.datasets), None
        if request.recipe:
            recipe = recipes.path(request.recipe)

        def write(path: Path) -> None:
            reports.write_report(lot, path, recipe, request.title, request.lab)

        return made_file(shelf, f"report.{request.format}", write)

    return router
