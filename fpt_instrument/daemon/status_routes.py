"""Routes that tell a client how things stand."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress
from functools import partial
from typing import Annotated, get_args

from fastapi import APIRouter, Query
from fastapi.responses import StreamingResponse

from ..doubt import DOUBT_TEXT
from ..metrology.judging.recipe import QUANTITIES
from ..metrology.requests import Kind
from ..optics.stack import shipped_indices
from ..reporting.answers import label_of
from ..version import __version__
from .job_book import JobBook
from .messages import Choices, Job, Status
from .refusals import NotFoundError
from .shelf import Shelf
from .station import Station

_GLANCE_S = 0.1


def _hindrance(job: Job, shelf: Shelf) -> str:
    if job.state not in ("failed", "cancelled"):
        return ""
    if job.bad_input or not job.request:
        return "It would be refused again."
    is_between_captures = job.kind == "capture" and len(job.datasets) == job.captures_done
    try:
        needed = job.request.get("datasets") or ([] if is_between_captures else job.datasets[-1:])
        results = [shelf.path(each, "result.h5") for each in needed]
    except NotFoundError:
        return "Its dataset has been deleted. Restore that first."
    if job.kind == "reconstruct" and not job.request.get("recipe"):
        with suppress(OSError):
            return "It has been solved since." * (results[0].stat().st_mtime > job.queued_s)
    return ""


def as_shown(job: Job, book: JobBook, shelf: Shelf) -> Job:
    sample = job.request.get("name", "")
    if job.datasets and job.request.get("count", 1) == 1:
        with suppress(NotFoundError):
            sample = shelf.name_of(job.datasets[-1])
    stopping = job.state == "running" and book.must_stop(job.id)
    return job.model_copy(update={"sample": sample, "stopping": stopping, "hindrance": _hindrance(job, shelf)})


def status_of(book: JobBook, shelf: Shelf, station: Station) -> Status:
    named = partial(as_shown, book=book, shelf=shelf)
    # A job changes the shelf before it ends, so a status that lacks the job has the revision that follows it.
    jobs, stopped, offer = book.unfinished(), book.undismissed(), book.offered_calibration()
    instrument, profile = station.instrument, station.profile
    if offer and profile.calibration and profile.calibration.date >= offer.summary.get("date", ""):
        offer = None
    return Status(
        version=__version__,
        connected=instrument is not None,
        device_problem=station.problem,
        camera=instrument.camera.identity if instrument else None,
        leds=instrument.leds.identity if instrument else None,
        profile=profile,
        calibration_notice=station.calibration_notice,
        led_directions_na=profile.leds.nominal_na.tolist(),
        jobs=list(map(named, jobs)),
        stopped_jobs=list(map(named, stopped)),
        offer=offer,
        revision=shelf.revision,
    )


def status_routes(book: JobBook, shelf: Shelf, station: Station) -> APIRouter:
    router = APIRouter()

    @router.get("/status")
    def status() -> Status:
        return status_of(book, shelf, station)

    @router.get("/events", response_class=StreamingResponse, responses={200: {"content": {"text/event-stream": {}}}})
    def status_events(wait_s: Annotated[float, Query(ge=0, le=5)] = 5) -> StreamingResponse:
        """Server-sent events: the status now, and at each change. The stream ends after `wait_s`: connect again."""

        async def stream() -> AsyncIterator[str]:
            last = None
            for _ in range(int(wait_s / _GLANCE_S) + 1):
                now = book.revision, shelf.revision, station.problem, station.instrument is None, id(station.profile)
                if now != last:
                    yield f"data: {(await asyncio.to_thread(status)).model_dump_json()}\n\n"
                if book.closing:
                    return
                last = now
                await asyncio.sleep(_GLANCE_S)

        return StreamingResponse(stream(), media_type="text/event-stream")

    @router.get("/choices")
    def choices() -> Choices:
        return Choices(
            doubts={int(bit): text for bit, text in DOUBT_TEXT.items()},
            materials=list(shipped_indices()),
            feature_kinds=list(get_args(Kind)),
            quantities={kind: {name: label_of(name) for name in names} for kind, names in QUANTITIES.items()},
        )

    return router
