"""`fpt run` and `fpt stage`, where a daemon holds the devices."""

from contextlib import suppress
from pathlib import Path

from ..acquisition.stage_control import StageRequest, StageState
from ..devices.manual_stage import Ask
from ..errors import CancelledError, FptError, InputError
from ..progress import Progress
from ..storage.run_ledger import LEDGER, has_ledger, load_ledger
from ..workflow.wafers.book import files_in, make_room, require_free
from ..workflow.wafers.outcome import WaferRun, outcome_of
from ..workflow.wafers.plan import WaferPlan
from ..workflow.wafers.running import GO_ON, prepared
from .client import Client
from .messages import Job
from .run_messages import INCOMPLETE

_JOB_FILE = ".daemon-job"


def drive_through(client: Client, request: StageRequest) -> StageState:
    try:
        return client.stage(**request.model_dump(mode="json"))
    except CancelledError:
        client.stop_stage()
        raise


def run_through(
    client: Client, plan: WaferPlan, out: Path, *, resume: bool, force: bool, ask: Ask, progress: Progress
) -> WaferRun:
    """The run's files are copied to `out` when it ends. Until then that holds only the job's id."""
    ledger, pointer = prepared(plan, client.status().profile).ledger, out / _JOB_FILE
    is_begun = resume and pointer.is_file()
    if resume and not is_begun and has_ledger(out):
        raise InputError(f"A daemon holds the devices, and resumes only its own runs. Stop it to resume {out}.")
    if not is_begun:
        if pointer.exists() and not force:
            raise InputError(
                f"{out} is for a run on the daemon. Add --resume to go on with it, or choose another folder."
            )
        require_free(out, ledger, force)
    job = client.run_wafer(plan, resume=pointer.read_text("ascii", "ignore").strip() if is_begun else None)
    try:
        if not is_begun:
            make_room(out, ledger)
            pointer.write_text(job.id, "ascii")
        job = _followed(client, job, ask, progress)
    except CancelledError as error:
        with suppress(FptError):
            client.cancel(job.id)
        raise CancelledError(f"Stopped. {GO_ON}") from error
    if job.state == "cancelled":
        raise CancelledError(f"Job {job.id} was paused or cancelled on the daemon. {GO_ON}")
    state, own = client.wafer_run(job.id), [*files_in(ledger), LEDGER]
    wanted = [name for name in own if name in state.files and not (name.endswith(".h5") and (out / name).exists())]
    for done, name in enumerate(wanted):
        progress("Copying", done, len(wanted))
        (out / name).parent.mkdir(exist_ok=True)
        client.download_run_file(job.id, name, out / name, force=True)
    if job.error and job.error != INCOMPLETE:
        raise (InputError if job.bad_input else FptError)(job.error)
    return outcome_of(load_ledger(out), out, job.summary.get("warnings", []))


def _followed(client: Client, job: Job, ask: Ask, progress: Progress) -> Job:
    """Until it ends. What a manual stage asks may also be answered on the page."""
    answered, identifier = 0, job.id
    for job in client.events(identifier):
        progress(job.stage or client.status().device_problem or "Waiting in the queue", job.done, job.total or 1)
        if job.stage.startswith("Waiting for the operator"):
            state = client.wafer_run(job.id)
            if state.asking and state.question != answered:
                ask(state.asking)
                answered = state.question
                with suppress(FptError):
                    client.answer(job.id, state.question)
    return job
