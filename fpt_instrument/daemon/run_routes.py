"""Routes that move the stage, check plans, and start and follow a wafer's run."""

import base64
import binascii
import shutil
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Annotated, Any

from fastapi import APIRouter, Query
from fastapi.responses import FileResponse

from ..acquisition.stage_control import StageRequest, StageState, drive, require_motor
from ..errors import CancelledError, DeviceError, FptError, InputError, PositionLostError
from ..reporting.wafer_words import forecast_rows, outcome_rows
from ..storage.profile_file import as_typed
from ..storage.run_ledger import LEDGER, has_ledger, load_ledger
from ..storage.toml_files import read_toml, toml_text
from ..workflow.wafers.book import files_in, require_same
from ..workflow.wafers.outcome import outcome_of
from ..workflow.wafers.plan import WaferPlan, plan_of
from ..workflow.wafers.running import forecast
from .downloads import GIVES_A_FILE
from .instrument_routes import Id
from .job_book import JobBook
from .messages import Dataset, Job
from .recipe_book import RecipeBook
from .refusals import BusyError, NotFoundError
from .run_job import prepared_here, run_folder
from .run_messages import Answered, Forecast, PlanFile, PlanRequest, RunState
from .shelf import Shelf, is_identifier
from .station import Station

_MOST_LISTED = 30
FileName = Annotated[str, Query(max_length=200, description="One of the run's `files`.")]


def _with_recipes(plan: WaferPlan, names: dict[str, str]) -> WaferPlan:
    return plan.with_recipes(lambda recipe: names.get(PureWindowsPath(recipe).stem.casefold(), recipe))


def _stage_routes(router: APIRouter, book: JobBook, station: Station) -> None:
    holder = station.stage

    @router.post("/stage")
    def stage(request: StageRequest) -> StageState:
        """It answers once the stage has arrived."""
        require_motor(station.profile, request)
        stops = holder.stops

        def waiting() -> None:
            if holder.stops != stops or book.closing:
                raise CancelledError("The stage was stopped.")

        with station.borrowed() as instrument:
            try:
                return drive(instrument, holder.opened(instrument, station.profile), station.profile, request, waiting)
            except DeviceError as error:  # the station would let go of the camera for it
                if not isinstance(error, PositionLostError):
                    holder.close()
                raise FptError(str(error)) from error

    @router.post("/stage/stop")
    def stop() -> list[Job]:
        """At once, whatever is moving it. Returns the runs that this cancelled."""
        holder.stops += 1
        runs = sorted(
            (each for each in book.unfinished() if each.kind == "run"), key=lambda each: each.state != "queued"
        )
        return [book.cancel(each.id) for each in runs]


def _plan_routes(router: APIRouter, shelf: Shelf, recipes: RecipeBook, station: Station) -> None:
    def recipe_names() -> dict[str, str]:
        return {each.id: each.recipe.name for each in recipes.listed() if each.recipe}

    @router.post("/plans/read")
    def read(request: PlanFile) -> dict[str, Any]:
        """A recipe's file becomes the daemon's recipe of that name, if there is just one. No file of it is opened."""
        with shelf.scratch() as folder:
            try:
                (path := folder / "plan.toml").write_bytes(base64.b64decode(request.toml_base64))
                data = as_typed(read_toml(path))
            except (InputError, binascii.Error, ValueError) as error:
                raise InputError(str(error).replace(str(path), request.name)) from error
        names = {identifier: name.casefold() for identifier, name in recipe_names().items()}
        known = {name: identifier for identifier, name in names.items() if list(names.values()).count(name) == 1}
        return _with_recipes(plan_of(data, request.name), known).model_dump(mode="json", exclude_defaults=True)

    @router.post("/plans/check")
    def check(request: PlanRequest) -> Forecast:
        """As `fpt run --dry-run`."""
        found = forecast(prepared_here(request.plan, recipes, station.profile), shelf.root)
        as_filed = _with_recipes(
            request.plan, {identifier: f"{name}.toml" for identifier, name in recipe_names().items()}
        )
        text = toml_text(
            {"format_version": 1} | as_filed.model_dump(mode="json", exclude_defaults=True, exclude_none=True)
        )
        return Forecast.model_validate(found | {"rows": forecast_rows(found), "toml": text})


def run_routes(book: JobBook, shelf: Shelf, recipes: RecipeBook, station: Station) -> APIRouter:
    router, holder = APIRouter(), station.stage
    _stage_routes(router, book, station)
    _plan_routes(router, shelf, recipes, station)

    def run_job(job_id: str) -> Job:
        if (job := book.get(job_id)).kind != "run":
            raise NotFoundError("There is no such run.")
        return job

    def named(request: PlanRequest) -> PlanRequest:
        return request.changed(name=request.name or ", ".join(filter(None, (request.plan.lot, request.plan.wafer))))

    @router.post("/jobs/run", status_code=202)
    def start(request: PlanRequest) -> Job:
        prepared_here(request.plan, recipes, station.profile)
        # Nobody changes the wafer between two runs in a queue, and the second would put its name on the first's.
        if any(each.kind == "run" for each in book.unfinished()):
            raise BusyError("A wafer is being run already. Wait for it, or pause it.")
        return book.add("run", named(request))

    @router.get("/runs")
    def runs() -> list[Job]:
        """Newest first."""
        begun = {each.name for each in run_folder(shelf, "").glob("*") if is_identifier(each.name)}
        found = []
        for identifier in sorted(begun | {each.id for each in book.unfinished()}, reverse=True)[:_MOST_LISTED]:
            with suppress(NotFoundError):
                found.append(run_job(identifier))
        return found

    @router.get("/runs/{job_id}")
    def state(job_id: Id) -> RunState:
        found = RunState(job=run_job(job_id), run=None, pausing=job_id in holder.pausing)
        if (asking := holder.asking) and asking[0] == job_id:
            _, found.question, found.asking = asking
        if has_ledger(folder := run_folder(shelf, job_id)):
            ledger = load_ledger(folder)
            found.run = outcome_of(ledger, Path(), found.job.summary.get("warnings", []))
            found.run.files = {}
            found.rows = outcome_rows(found.run, with_sites=False)
            found.files = [name for name in (*files_in(ledger), LEDGER) if (folder / name).is_file()]
        return found

    @router.post("/runs/{job_id}/pause")
    def pause(job_id: Id) -> RunState:
        """After the field in hand. The job ends as cancelled, and can be resumed."""
        if run_job(job_id).state == "running":
            holder.pausing.add(job_id)
            shelf.changed()
        else:
            book.cancel(job_id)
        return state(job_id)

    @router.post("/runs/{job_id}/resume")
    def resume(job_id: Id, request: PlanRequest) -> Job:
        """With its plan again, whose marks may have been taught anew. `/jobs/ID/resume` keeps the plan as it was."""
        job, folder = run_job(job_id), run_folder(shelf, job_id)
        ready = prepared_here(request.plan, recipes, station.profile, folder)
        if has_ledger(folder):
            require_same(Path(f"job {job_id}"), load_ledger(folder), ready.ledger)
        if job.state not in ("failed", "cancelled"):
            return job
        book.update(job_id, request=named(request).model_dump(mode="json"))
        return book.resume(job_id)

    @router.post("/runs/{job_id}/answer")
    def answer(job_id: Id, request: Answered) -> None:
        """The operator has moved a manual stage as asked. A second answer to one question is refused."""
        if not (asking := holder.asking) or asking[:2] != (job_id, request.question):
            raise BusyError("The run is not waiting for that.")
        holder.answered.set()

    def own_file(job_id: str, name: str) -> Path:
        folder = run_folder(shelf, run_job(job_id).id)
        if not (has_ledger(folder) and name in (*files_in(load_ledger(folder)), LEDGER) and (folder / name).is_file()):
            raise NotFoundError("This run has no such file.")
        return folder / name

    @router.get("/runs/{job_id}/file", **GIVES_A_FILE)
    def file(job_id: Id, name: FileName) -> FileResponse:
        return FileResponse(path := own_file(job_id, name), media_type="application/octet-stream", filename=path.name)

    @router.post("/runs/{job_id}/dataset")
    def dataset(job_id: Id, name: FileName) -> Dataset:
        """A copy of one site's map becomes a dataset, to be looked at and measured. Asking again gives the same."""
        path, ledger = own_file(job_id, name), load_ledger(run_folder(shelf, job_id))
        if not (site := next((each for each in ledger.in_order if each.result == name), None)):
            raise NotFoundError("That is no site's map.")
        notes = f"From run {job_id}, {name}, solved at {path.stat().st_mtime:.0f}."
        if copied := shelf.newest(0, 1, notes):
            return copied[0]
        with shelf.scratch() as scratch:
            files = {"result.h5": Path(shutil.copyfile(path, scratch / "result.h5"))}
            return shelf.dataset(shelf.create(site.name, notes, ledger.plan["lot"], ledger.plan["wafer"], files))

    return router
