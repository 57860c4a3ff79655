"""A wafer's run as a job. Its folder is runs/ID in the data directory."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ..devices import Instrument
from ..devices.guarded_stage import GuardedStage
from ..devices.manual_stage import Ask
from ..errors import CancelledError, FptError
from ..profile import Profile
from ..storage.run_ledger import LEDGER, recipe_copy
from ..workflow.wafers.plan import WaferPlan
from ..workflow.wafers.running import Prepared, carry_out, prepared
from .job_book import JobBook
from .messages import Job
from .recipe_book import RecipeBook
from .refusals import NotFoundError
from .run_messages import INCOMPLETE, PlanRequest
from .shelf import Shelf
from .station import Station

_POLL_S = 0.1
_UNDER_WAY = {"under_way": True}
_questions = itertools.count(1)


def run_folder(shelf: Shelf, job_id: str) -> Path:
    return shelf.root / "runs" / job_id


def prepared_here(plan: WaferPlan, recipes: RecipeBook, profile: Profile, folder: Path | None = None) -> Prepared:
    """A run that has begun, in `folder`, outlives the deletion of its recipe."""

    def path(number: int, identifier: str) -> str:
        try:
            return str(recipes.path(identifier))
        except NotFoundError as error:
            if folder and (copy := folder / recipe_copy(number)).is_file():
                return str(copy)
            raise NotFoundError(f"The daemon has no recipe '{identifier[:80]}'. Choose one of its own.") from error

    sites = [
        site.changed(recipe=own and path(at, own))
        for at, (site, own) in enumerate(zip(plan.sites, plan.recipes, strict=True))
    ]
    return prepared(plan.changed(recipe=None, sites=sites), profile)


def run_job(book: JobBook, shelf: Shelf, recipes: RecipeBook, station: Station, job: Job) -> dict[str, Any]:
    if job.summary == _UNDER_WAY:  # nothing may move just because a service has started
        book.update(job.id, summary={})
        raise FptError("The daemon stopped during this run. Check that the wafer is still in place, and resume it.")
    folder, holder, written = run_folder(shelf, job.id), station.stage, [0]
    ready = prepared_here(PlanRequest.model_validate(job.request).plan, recipes, station.profile, folder)

    def progress(stage: str, done: int, total: int) -> None:
        with suppress(OSError):
            if written[0] != (now := (folder / LEDGER).stat().st_mtime_ns):
                written[0] = now
                shelf.changed()
        book.report(job.id, stage, done, total)

    def ask(words: str) -> None:
        holder.answered.clear()
        holder.asking = job.id, next(_questions), words
        try:
            shelf.changed()
            while not holder.answered.wait(_POLL_S):
                progress("Waiting for the operator", 0, 1)
                if job.id in holder.pausing:
                    raise CancelledError
        finally:
            holder.asking = None
            shelf.changed()

    @contextmanager
    def devices(asking: Ask) -> Iterator[tuple[Instrument, GuardedStage]]:
        with station.borrowed(-1) as instrument:
            yield instrument, holder.opened(instrument, ready.profile, asking)

    book.update(job.id, summary=_UNDER_WAY)
    try:
        run = carry_out(
            ready,
            folder,
            devices,
            resume=True,
            ask=ask,
            progress=progress,
            should_pause=lambda: job.id in holder.pausing,
        )
    except CancelledError:
        if job.id not in holder.pausing:
            raise
        return {"state": "cancelled", "summary": {"paused": True}}
    finally:
        holder.pausing.discard(job.id)
        if not book.closing:
            book.update(job.id, summary={})
    summary = {name: run[name] for name in ("lot", "wafer", "verdict", "complete", "standard", "warnings")}
    return {"summary": summary} | ({} if run.complete else {"state": "failed", "error": INCOMPLETE})
