"""Two threads: one runs the jobs that need the devices, the other those that only compute."""

import json
import logging
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from ..errors import CancelledError, FptError, InputError
from ..profile import MAX_NAME_CHARS, MAX_NOTES_CHARS
from ..workflow.capturing import adjusted, capture_with, lot_texts, stack_text
from . import solver_process
from .job_book import JobBook
from .messages import CalibrateRequest, CaptureRequest, Job, ReconstructRequest, StitchRequest
from .recipe_book import RecipeBook
from .run_job import run_job
from .shelf import PREVIEW, Shelf
from .station import Station

_POLL_S, _DEVICE_CHECK_S = 0.2, 2.0
# On Windows. Elsewhere the process lowers its own priority, and a session of its own keeps Ctrl-C from it.
_LOW_AND_APART = getattr(subprocess, "BELOW_NORMAL_PRIORITY_CLASS", 0) | getattr(
    subprocess, "CREATE_NEW_PROCESS_GROUP", 0
)


class Workers:
    def __init__(self, book: JobBook, shelf: Shelf, recipes: RecipeBook, station: Station) -> None:
        self._book, self._shelf, self._recipes, self._station = book, shelf, recipes, station
        self._threads = [
            threading.Thread(target=target, daemon=True) for target in (self._serve_devices, self._serve_solver)
        ]

    def start(self) -> None:
        self._station.check_on_devices()
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        self._book.closing = True
        for thread in self._threads:
            thread.join()
        self._station.close()

    def _serve_devices(self) -> None:
        checked = time.monotonic()
        while not self._book.closing:
            # Jobs wait for a missing device; they do not all fail for it.
            if job := self._book.take(("capture", "calibrate", "run") if self._station.instrument else (), _POLL_S):
                run = partial(run_job, self._book, self._shelf, self._recipes, self._station)
                self._run(
                    job, run if job.kind == "run" else self._capture if job.kind == "capture" else self._calibrate
                )
            elif time.monotonic() - checked > _DEVICE_CHECK_S:
                self._station.check_on_devices()
                checked = time.monotonic()

    def _serve_solver(self) -> None:
        while not self._book.closing:
            if job := self._book.take(("reconstruct", "stitch"), _POLL_S):
                self._run(job, self._stitch if job.kind == "stitch" else self._reconstruct)

    def _run(self, job: Job, work: Callable[[Job], dict[str, Any]]) -> None:
        try:
            try:
                changes = {"state": "done"} | work(job)
            finally:
                self._shelf.changed()
            if changes["state"] == "queued" and self._book.must_stop(job.id):
                self._book.update(job.id, **changes | {"state": "running"})
                raise CancelledError
            self._book.update(job.id, **changes)
        except CancelledError:
            self._book.stopped(job.id)
        except Exception as error:
            if not isinstance(error, FptError | OSError):
                logging.getLogger(__name__).exception("Job %s failed unexpectedly.", job.id)
            self._book.update(
                job.id,
                state="failed",
                error=str(error) or type(error).__name__,
                bad_input=isinstance(error, InputError),
            )

    def _take_frames(self, job: Job, request: CaptureRequest) -> tuple[Job, dict[str, Any]]:
        if len(job.datasets) == job.captures_done:
            dataset = self._shelf.create(request.name, request.notes, request.lot, request.wafer)
            job = self._book.update(job.id, datasets=[*job.datasets, dataset])
        exposing = request.model_dump(include={"roi", "exposure_ms", "metering", "bracket", "average"})
        profile, path = adjusted(self._station.profile, **exposing), self._shelf.path(job.datasets[-1], "capture.h5")
        with self._station.borrowed(-1) as instrument:
            summary = capture_with(
                instrument,
                profile,
                path,
                {"sample": request.name, "notes": request.notes, "operator": request.operator}
                | stack_text(request.stack, profile)
                | lot_texts(request.lot, request.wafer, request.die),
                resume=True,
                force=False,
                progress=partial(self._book.report, job.id),
            )
        del summary["path"]
        return job, summary

    def _capture(self, job: Job) -> dict[str, Any]:
        """One capture. A series goes back to the queue between its captures, and frees the devices."""
        request, began = CaptureRequest.model_validate(job.request), time.time()
        name = request.name if request.count == 1 else f"{request.name} {job.captures_done + 1}/{request.count}".strip()
        job, summary = self._take_frames(job, request.model_copy(update={"name": name}))
        follow_ups = list(job.follow_ups)
        if request.reconstruct:
            then = ReconstructRequest(dataset=job.datasets[-1], settings=request.settings, recipe=request.recipe)
            follow_ups.append(self._book.add("reconstruct", then, job.datasets[-1:], follow_up=True).id)
        changes = {"summary": summary, "follow_ups": follow_ups, "captures_done": job.captures_done + 1}
        more = {
            "state": "queued",
            "stage": "Waiting for the next capture",
            "queued_s": time.time(),  # behind those that came meanwhile, even if the interval has run out
            "not_before_s": began + request.interval_s,
        }
        return changes | (more if job.captures_done + 1 < request.count else {})

    def _calibrate(self, job: Job) -> dict[str, Any]:
        request, profile = CalibrateRequest.model_validate(job.request), self._station.profile
        name = f"Calibration {request.standard_id}".strip()[:MAX_NAME_CHARS]
        job, _ = self._take_frames(job, CaptureRequest(name=name, roi=request.roi, exposure_ms=request.exposure_ms))
        summary = self._solve(job, profile=profile.model_dump(mode="json"), request=job.request)
        self._shelf.note_calibration(job.datasets[-1], summary)
        if request.adopt:
            self._station.adopt(self._shelf.path(job.datasets[-1], "profile.toml"))
        return {"summary": summary, "captures_done": 1}

    def _reconstruct(self, job: Job) -> dict[str, Any]:
        recipe = job.request.get("recipe") and str(self._recipes.path(job.request["recipe"]))
        preview = self._shelf.path(job.datasets[-1], PREVIEW)
        summary = self._solve(job, settings=job.request["settings"], recipe=recipe, preview=str(preview))
        for suffix in ("x3p", "gsf", "tif", "csv"):  # exports of an earlier result
            preview.with_name(f"height.{suffix}").unlink(missing_ok=True)
        with suppress(OSError):  # on Windows a page may still be reading it; a result comes first all the same
            preview.unlink(missing_ok=True)
        return {"summary": summary}

    def _stitch(self, job: Job) -> dict[str, Any]:
        request = StitchRequest.model_validate(job.request)
        results, names = self._shelf.results_and_names(request.datasets)
        with self._shelf.scratch() as folder:
            task = {"maps": list(map(str, results)), "names": names, "positions_um": request.positions_um}
            summary = self._compute(job, task | {"out": str(folder / "result.h5")})
            notes = f"Stitched from {', '.join(each or 'Unnamed' for each in names)}."[:MAX_NOTES_CHARS]
            files = {name: folder / name for name in ("result.h5", "layout.png")}
            return {"summary": summary, "datasets": [self._shelf.create(request.name, notes, files=files)]}

    def _solve(self, job: Job, **task: Any) -> dict[str, Any]:
        return self._compute(job, task | {"capture": str(self._shelf.existing(job.datasets[-1], "capture.h5"))})

    def _compute(self, job: Job, task: dict[str, Any]) -> dict[str, Any]:
        outcome: dict[str, Any] = {}
        with subprocess.Popen(
            [sys.executable, "-P", "-m", solver_process.__name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            start_new_session=True,
            creationflags=_LOW_AND_APART,
        ) as process:
            assert process.stdin and process.stdout
            print(json.dumps(task | {"kind": job.kind}), file=process.stdin, flush=True)
            threading.Thread(target=self._stop_when_asked, args=(job, process), daemon=True).start()
            for line in process.stdout:
                outcome = json.loads(line) if line.endswith("\n") else {}
                if "written" in outcome:
                    self._shelf.changed()
                if "progress" in outcome:
                    with suppress(CancelledError):
                        self._book.report(job.id, *outcome["progress"])
        if "summary" in outcome:
            return dict(outcome["summary"])
        if self._book.must_stop(job.id):
            raise CancelledError
        problem = outcome.get(
            "error",
            f"The solver's process ended with status {process.returncode}. The capture is kept: resume the job.",
        )
        raise (InputError if outcome.get("bad_input") else FptError)(problem)

    def _stop_when_asked(self, job: Job, process: "subprocess.Popen[str]") -> None:
        while process.poll() is None and not self._book.must_stop(job.id):
            time.sleep(_POLL_S)
        process.kill()
