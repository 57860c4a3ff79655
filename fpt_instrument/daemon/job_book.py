"""The jobs. Each change of state is on disk before it is acted on; only unfinished jobs stay in memory."""

import logging
import threading
import time
from collections.abc import Container
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from ..errors import CancelledError
from .messages import MAX_WAITING_JOBS, Job
from .refusals import BusyError, NotFoundError, QueueFullError
from .shelf import is_identifier, new_identifier, save_json

MOST_RESTARTS = 3
_MOST_STOPPED = 20


class JobBook:
    def __init__(self, folder: Path) -> None:
        self._folder, self._changed = folder, threading.Condition()
        self._open: dict[str, Job] = {}
        self._stopped: dict[str, Job] = {}
        self._stopped_on: dict[str, str] = {}  # the job that last stopped on each dataset
        self._cancelling: set[str] = set()
        self._calibration: Job | None = None
        self.closing, self.revision = False, 0
        folder.mkdir(exist_ok=True)
        for identifier in self._identifiers():
            job = self.get(identifier)
            if not job.ended:
                self._open[job.id] = job
            self._note_state(job)
            if job.state == "running" and job.restarts < MOST_RESTARTS:
                self.update(job.id, state="queued", restarts=job.restarts + 1)
            elif job.state == "running":
                self.update(
                    job.id,
                    state="failed",
                    error=f"The daemon died {MOST_RESTARTS + 1} times during this job. Its data is kept.",
                )

    def _identifiers(self) -> list[str]:
        return sorted(path.stem for path in self._folder.glob("*.json") if is_identifier(path.stem))

    def _require_room(self) -> None:
        if len(self._open) >= MAX_WAITING_JOBS:
            raise QueueFullError(f"{MAX_WAITING_JOBS} jobs are waiting already. Wait for some, or cancel them.")

    def add(self, kind: Any, request: BaseModel, datasets: list[str] | None = None, *, follow_up: bool = False) -> Job:
        """A `follow_up` is never refused: its capture has been made."""
        with self._changed:
            if not follow_up:
                self._require_room()
            job = Job(
                id=new_identifier(),
                kind=kind,
                request=request.model_dump(mode="json"),
                datasets=datasets or [],
                queued_s=time.time(),
            )
            self._record(job)
            return job

    def _record(self, job: Job) -> None:
        try:
            save_json(job, self._folder / f"{job.id}.json")
        except OSError:
            if job.id not in self._open:
                raise
            # On a full disk the job must still be seen to end; a restart then finds it unfinished.
            logging.getLogger(__name__).warning("The state of job %s could not be saved.", job.id)
            self._open[job.id] = job
        else:
            self._open[job.id] = job
            if job.ended:
                del self._open[job.id]
        if job.ended:
            self._cancelling.discard(job.id)
        self._note_state(job)
        self._changed.notify_all()

    def _note_state(self, job: Job) -> None:
        self.revision += 1
        is_calibration = job.kind == "calibrate" and job.state == "done"
        if is_calibration and (self._calibration is None or job.id >= self._calibration.id):
            self._calibration = job
        self._stopped.pop(job.id, None)
        for dataset in job.datasets:
            if job.state in ("failed", "cancelled") and dataset == job.datasets[-1]:
                self._stopped_on[dataset] = max(job.id, self._stopped_on.get(dataset, ""))
            elif self._stopped_on.get(dataset) == job.id:
                del self._stopped_on[dataset]
        if job.state in ("failed", "cancelled") and not job.dismissed:
            self._stopped[job.id] = job
        if len(self._stopped) > _MOST_STOPPED:
            del self._stopped[min(self._stopped)]

    def get(self, identifier: str) -> Job:
        with self._changed:
            if identifier in self._open:
                return self._open[identifier]
            if not (is_identifier(identifier) and (path := self._folder / f"{identifier}.json").is_file()):
                raise NotFoundError("There is no such job.")
            try:
                return Job.model_validate_json(path.read_bytes())
            except ValidationError:
                lost = "This job's record is damaged. Any data that it took is among the datasets."
                return Job(id=identifier, kind="capture", request={}, state="failed", error=lost, dismissed=True)

    def update(self, identifier: str, **changes: Any) -> Job:
        with self._changed:
            job = self.get(identifier).model_copy(update=changes)
            self._record(job)
            return job

    def report(self, identifier: str, stage: str, done: int, total: int) -> None:
        """A job's progress, and the moment at which it can be stopped."""
        with self._changed:
            self._open[identifier] = self._open[identifier].model_copy(
                update={"stage": stage, "done": done, "total": total}
            )
            self.revision += 1
        if self.must_stop(identifier):
            raise CancelledError("Cancelled.")

    def must_stop(self, identifier: str) -> bool:
        return self.closing or identifier in self._cancelling

    def stopped(self, identifier: str) -> None:
        """A job that shutdown stopped goes on at the next start."""
        self.update(identifier, state="cancelled" if identifier in self._cancelling else "queued")

    def cancel(self, identifier: str) -> Job:
        with self._changed:
            job = self.get(identifier)
            if job.state == "running":
                self._cancelling.add(identifier)
                self.revision += 1
            return self.update(identifier, state="cancelled") if job.state == "queued" else job

    def resume(self, identifier: str) -> Job:
        with self._changed:
            if (job := self.get(identifier)).state not in ("failed", "cancelled") or not job.request:
                raise BusyError("Only a job that failed or was cancelled can be resumed.")
            self._require_room()
            return self.update(identifier, state="queued", error=None, bad_input=False, restarts=0, dismissed=False)

    def dismiss(self, identifier: str) -> Job:
        with self._changed:
            if not self.get(identifier).ended:
                raise BusyError("This job has not ended. Cancel it first.")
            return self.update(identifier, dismissed=True)

    def undismissed(self) -> list[Job]:
        with self._changed:
            return list(self._stopped.values())

    def stopped_on(self, dataset: str) -> Job | None:
        """Dismissed or not."""
        with self._changed:
            return self.get(self._stopped_on[dataset]) if dataset in self._stopped_on else None

    def is_working_on(self, dataset: str) -> bool:
        return any(dataset in job.datasets[-1:] for job in self.unfinished())

    def offered_calibration(self) -> Job | None:
        """The latest, if it was not to be adopted unseen and has not been dismissed."""
        job = self._calibration
        return job if job and not job.dismissed and not job.request.get("adopt", True) else None

    def unfinished(self) -> list[Job]:
        with self._changed:
            return [job for job in self._open.values() if not job.ended]

    def newest(self, limit: int) -> list[Job]:
        return [self.get(identifier) for identifier in self._identifiers()[: -limit - 1 : -1]]

    def take(self, kinds: Container[str], wait_s: float) -> Job | None:
        """Mark the job that has been due longest as running, waiting a little for one."""

        def due() -> Job | None:
            ready = (
                job
                for job in self._open.values()
                if job.state == "queued" and job.kind in kinds and job.not_before_s <= time.time()
            )
            return min(ready, key=lambda job: (max(job.queued_s, job.not_before_s), job.id), default=None)

        with self._changed:
            job = self._changed.wait_for(due, wait_s)
            return self.update(job.id, state="running") if job and not self.closing else None
