"""Routes that move the instrument, and follow its jobs."""

import asyncio
from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import APIRouter, Path, Query
from fastapi.responses import StreamingResponse

from ..acquisition.findings import Check, FocusReading
from ..bench.calibration.changes import describe_changes
from ..errors import InputError
from ..pipeline.reconstruction import LEAST_SIDE_PX
from ..pipeline.standard import require_step_height
from ..profile import Roi
from ..storage.profile_file import load_profile
from ..workflow.capturing import adjusted, stack_text
from .job_book import JobBook
from .messages import (
    ID_PATTERN,
    CalibrateRequest,
    CaptureRequest,
    Framing,
    Job,
    LiveFrame,
    LiveRequest,
    ReconstructRequest,
    Status,
)
from .recipe_book import RecipeBook
from .refusals import BusyError
from .shelf import Shelf
from .station import Station
from .status_routes import status_of

Id = Annotated[str, Path(pattern=ID_PATTERN)]


def _require_solvable(roi: Roi | None) -> None:
    if roi and min(roi[2:]) < LEAST_SIDE_PX:
        raise InputError(
            f"A region of {roi[2]} × {roi[3]} pixels is too small to solve. Give it {LEAST_SIDE_PX} a side or more."
        )


def instrument_routes(book: JobBook, shelf: Shelf, recipes: RecipeBook, station: Station) -> APIRouter:
    router = APIRouter()

    @router.post("/live")
    def live(request: LiveRequest) -> LiveFrame:
        """One frame under one LED, which is lit only for that exposure."""
        return station.live(request)

    @router.post("/focus")
    def focus(request: Framing) -> FocusReading:
        return station.focus(request)

    @router.post("/doctor")
    def doctor() -> list[Check]:
        return station.doctor()

    @router.post("/jobs/capture", status_code=202)
    def capture(request: CaptureRequest) -> Job:
        adjusted(station.profile, request.roi, request.exposure_ms)
        stack_text(request.stack, station.profile)
        _require_solvable(request.roi if request.reconstruct else None)
        if request.recipe:
            recipes.path(request.recipe)
        return book.add("capture", request)

    @router.post("/jobs/calibrate", status_code=202)
    def calibrate(request: CalibrateRequest) -> Job:
        """Capture, calibrate, and use the calibration from then on unless `adopt` is false."""
        if request.step_height_nm is not None:
            require_step_height(request.step_height_nm)
        adjusted(station.profile, request.roi, request.exposure_ms)
        _require_solvable(request.roi)
        return book.add("calibrate", request)

    @router.get("/datasets/{dataset_id}/changes")
    def changes(dataset_id: Id) -> list[str]:
        """What adopting this dataset's calibration would change, from the one that is in force now."""
        return describe_changes(station.profile, load_profile(shelf.existing(dataset_id, "profile.toml")))

    @router.post("/datasets/{dataset_id}/adopt")
    def adopt(dataset_id: Id) -> Status:
        """Use this dataset's calibration from now on."""
        station.adopt(shelf.existing(dataset_id, "profile.toml"))
        return status_of(book, shelf, station)

    @router.post("/jobs/reconstruct", status_code=202)
    def reconstruct(request: ReconstructRequest) -> Job:
        if shelf.existing(request.dataset, "capture.h5").with_name("result.h5").exists() and not request.replace:
            raise BusyError("This dataset has a result already. Set `replace` to solve it again.")
        return book.add("reconstruct", request, [request.dataset])

    @router.get("/jobs")
    def jobs(limit: Annotated[int, Query(ge=1, le=500)] = 50) -> list[Job]:
        """Newest first."""
        return book.newest(limit)

    @router.get("/jobs/{job_id}")
    def job(job_id: Id) -> Job:
        return book.get(job_id)

    @router.post("/jobs/{job_id}/cancel")
    def cancel(job_id: Id) -> Job:
        """A running job stops at its next step. Its data is kept."""
        return book.cancel(job_id)

    @router.post("/jobs/{job_id}/resume")
    def resume(job_id: Id) -> Job:
        return book.resume(job_id)

    @router.post("/jobs/{job_id}/dismiss")
    def dismiss(job_id: Id) -> Job:
        """Take it off the status. It can still be resumed."""
        return book.dismiss(job_id)

    @router.get(
        "/jobs/{job_id}/events",
        response_class=StreamingResponse,
        responses={200: {"content": {"text/event-stream": {}}}},
    )
    def events(job_id: Id, wait_s: Annotated[float, Query(ge=0, le=5)] = 5) -> StreamingResponse:
        """Server-sent events, each the job as JSON. The stream ends with the job, or after `wait_s`: connect again."""
        book.get(job_id)

        async def stream() -> AsyncIterator[str]:
            last = None
            for _ in range(int(wait_s / 0.05) + 1):
                now = await asyncio.to_thread(book.get, job_id)
                if now != last:
                    yield f"data: {now.model_dump_json()}\n\n"
                if (last := now).ended or book.closing:
                    return
                await asyncio.sleep(0.05)

        return StreamingResponse(stream(), media_type="text/event-stream")

    return router
