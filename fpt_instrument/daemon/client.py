"""A typed client for the daemon."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import httpx

from ..acquisition.findings import AlignReading, Check, FocusReading
from ..errors import CancelledError, FptError, InputError
from ..metrology.requests import parse_request
from ..optics.stack import Stack
from ..pipeline.materials import load_stack
from ..pipeline.settings import Settings
from ..profile import Roi
from ..progress import Progress, silent
from ..storage.files import companion, replacing, require_new
from .discovery import known_token, running_daemon
from .messages import Dataset, FileName, HeightMap, Job, LiveFrame, Status

if TYPE_CHECKING:  # loading these would delay every command that only asks for a capture
    from ..acquisition.stage_control import StageState
    from ..workflow.wafers.plan import WaferPlan
    from .run_messages import RunState


class Client:
    """With no arguments, it finds the daemon on this machine and its token."""

    def __init__(self, url: str | None = None, token: str | None = None) -> None:
        if not (url := url or running_daemon()):
            raise FptError("No daemon is running on this machine. Start one with `fpt serve`.")
        self.url = (url if "://" in url else f"http://{url}").rstrip("/")
        headers = {"Authorization": f"Bearer {token or known_token() or 'none'}"}
        try:
            # A proxy from the environment must not see the token.
            self._http = httpx.Client(
                base_url=f"{self.url}/v1", headers=headers, timeout=httpx.Timeout(600, connect=5), trust_env=False
            )
        except httpx.InvalidURL as error:
            raise InputError(f"{url} is not a daemon's address, such as http://127.0.0.1:8630.") from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    @contextmanager
    def _open(self, method: str, path: str, **options: Any) -> Iterator[httpx.Response]:
        try:
            with self._http.stream(method, path, **options) as response:
                if not response.is_success:
                    response.read()
                    is_json = response.headers.get("content-type") == "application/json"
                    detail = response.json().get("detail") if is_json else None
                    raise (InputError if response.status_code in (404, 413, 422) else FptError)(
                        detail or f"{self.url} answered {response.status_code}, and may not be an fpt daemon."
                    )
                yield response
        except httpx.TransportError as error:
            raise FptError(
                f"The daemon at {self.url} does not answer ({error}). Check that `fpt serve` is running; "
                "its jobs are kept."
            ) from error

    def _json(self, method: str, path: str, **options: Any) -> Any:
        with self._open(method, path, **options) as response:
            response.read()
            return response.json()

    def _post(self, path: str, **body: Any) -> Any:
        return self._json("POST", path, json=body)

    def _save(self, path: str, out: Path | str, force: bool, **params: str) -> None:
        require_new(Path(out), force)
        with (
            self._open("GET", path, params=params) as response,
            replacing(Path(out)) as partial,
            partial.open("wb") as file,
        ):
            file.writelines(response.iter_bytes(2**20))

    def status(self) -> Status:
        return Status.model_validate(self._json("GET", "/status"))

    def live(
        self, led: int = 0, colour: int = 0, *, roi: Roi | None = None, exposure_ms: float | None = None
    ) -> LiveFrame:
        return LiveFrame.model_validate(self._post("/live", led=led, colour=colour, roi=roi, exposure_ms=exposure_ms))

    def focus(self, *, roi: Roi | None = None, exposure_ms: float | None = None) -> FocusReading:
        return FocusReading.model_validate(self._post("/focus", roi=roi, exposure_ms=exposure_ms))

    def align(self, *, roi: Roi | None = None, exposure_ms: float | None = None) -> AlignReading:
        return AlignReading.model_validate(self._post("/align", roi=roi, exposure_ms=exposure_ms))

    def doctor(self) -> list[Check]:
        return [Check.model_validate(each) for each in self._post("/doctor")]

    def capture(
        self,
        name: str = "",
        *,
        notes: str = "",
        roi: Roi | None = None,
        exposure_ms: float | None = None,
        reconstruct: bool = True,
        settings: Settings | None = None,
        count: int = 1,
        interval_s: float = 0,
        operator: str = "",
        metering: str | None = None,
        bracket: int | None = None,
        average: int | None = None,
        stack: Stack | Path | str | None = None,
        lot: str = "",
        wafer: str = "",
        die: tuple[int, int] | None = None,
    ) -> Job:
        """Queue a capture, or a timed series of them. See `wait`."""
        body = {
            "name": name,
            "notes": notes,
            "roi": roi,
            "exposure_ms": exposure_ms,
            "reconstruct": reconstruct,
            "count": count,
            "interval_s": interval_s,
            "operator": operator,
            **{name: value for name, value in (("lot", lot), ("wafer", wafer), ("die", die)) if value},
            "metering": metering,
            "bracket": bracket,
            "average": average,
            "stack": load_stack(stack).model_dump() if stack else None,
        }
        return Job.model_validate(self._post("/jobs/capture", **body, settings=(settings or Settings()).model_dump()))

    def calibrate(
        self,
        *,
        roi: Roi | None = None,
        exposure_ms: float | None = None,
        step_height_nm: float | None = None,
        step_uncertainty_nm: float = 0.0,
        standard_id: str = "",
        pitch_um: float | None = None,
        pitch_uncertainty_um: float = 0.0,
        insist: bool = False,
        adopt: bool = True,
    ) -> Job:
        """Without `adopt`, the daemon keeps its calibration until `adopt_calibration`."""
        body = {
            "roi": roi,
            "exposure_ms": exposure_ms,
            "step_height_nm": step_height_nm,
            "step_uncertainty_nm": step_uncertainty_nm,
            "standard_id": standard_id,
            "pitch_um": pitch_um,
            "pitch_uncertainty_um": pitch_uncertainty_um,
            "insist": insist,
            "adopt": adopt,
        }
        return Job.model_validate(self._post("/jobs/calibrate", **body))

    def adopt_calibration(self, dataset: str) -> Status:
        return Status.model_validate(self._post(f"/datasets/{dataset}/adopt"))

    def reconstruct(self, dataset: str, settings: Settings | None = None, *, replace: bool = False) -> Job:
        return Job.model_validate(
            self._post(
                "/jobs/reconstruct", dataset=dataset, settings=(settings or Settings()).model_dump(), replace=replace
            )
        )

    def stage(self, **request: Any) -> "StageState":
        """With `home`, `to_mm`, `z_mm`, `by_mm`, `focus` or `check`, as `fpt stage`. It returns once it has arrived."""
        from ..acquisition.stage_control import StageState

        return StageState.model_validate(self._post("/stage", **request))

    def stop_stage(self) -> None:
        """At once. A run that is moving it is cancelled."""
        self._post("/stage/stop")

    def run_wafer(self, plan: "WaferPlan", *, resume: str | None = None) -> Job:
        """Queue a run, or go on with the job that `resume` names. Recipes that the daemon lacks are sent to it."""
        from ..storage.recipe_file import load_recipe, recipe_digest

        known = {each["digest"]: each["id"] for each in self._json("GET", "/recipes")}

        def identifier(path: str) -> str:
            if (digest := recipe_digest(load_recipe(path))) not in known:
                sent = {"params": {"name": Path(path).name[-200:]}, "content": Path(path).read_bytes()}
                known[digest] = self._json("POST", "/uploads/recipe", **sent)["id"]
            return str(known[digest])

        route = f"/runs/{resume}/resume" if resume else "/jobs/run"
        return Job.model_validate(self._post(route, plan=plan.with_recipes(identifier).model_dump(mode="json")))

    def wafer_run(self, job_id: str) -> "RunState":
        """Its sites so far, its files, and what a manual stage asks."""
        from .run_messages import RunState

        return RunState.model_validate(self._json("GET", f"/runs/{job_id}"))

    def answer(self, job_id: str, question: int) -> None:
        """A manual stage has been moved as the run asked."""
        self._post(f"/runs/{job_id}/answer", question=question)

    def download_run_file(self, job_id: str, name: str, out: Path | str, *, force: bool = False) -> None:
        self._save(f"/runs/{job_id}/file", out, force, name=name)

    def jobs(self, limit: int = 50) -> list[Job]:
        return [Job.model_validate(each) for each in self._json("GET", "/jobs", params={"limit": limit})]

    def job(self, job_id: str) -> Job:
        return Job.model_validate(self._json("GET", f"/jobs/{job_id}"))

    def cancel(self, job_id: str) -> Job:
        return Job.model_validate(self._post(f"/jobs/{job_id}/cancel"))

    def resume(self, job_id: str) -> Job:
        return Job.model_validate(self._post(f"/jobs/{job_id}/resume"))

    def events(self, job_id: str) -> Iterator[Job]:
        """The job at each change, until it ends."""
        while True:
            with self._open("GET", f"/jobs/{job_id}/events") as response:
                for line in response.iter_lines():
                    if line.startswith("data: "):
                        yield (job := Job.model_validate_json(line.removeprefix("data: ")))
                        if job.ended:
                            return

    def wait(self, job_id: str, progress: Progress = silent) -> Job:
        """The finished job, or its error."""
        for job in self.events(job_id):
            if job.stage:
                progress(job.stage, job.done, job.total)
            elif job.state == "queued":
                progress(self.status().device_problem or "Waiting in the queue", 0, 1)
        if job.state == "cancelled":
            raise CancelledError(f"Job {job.id} was cancelled.")
        if job.state == "failed":
            raise (InputError if job.bad_input else FptError)(job.error)
        return job

    def datasets(self, offset: int = 0, limit: int = 50) -> list[Dataset]:
        return [
            Dataset.model_validate(each)
            for each in self._json("GET", "/datasets", params={"offset": offset, "limit": limit})
        ]

    def dataset(self, dataset: str) -> Dataset:
        return Dataset.model_validate(self._json("GET", f"/datasets/{dataset}"))

    def height_map(self, dataset: str, roi: Roi | None = None) -> HeightMap:
        return HeightMap.model_validate(self._post(f"/datasets/{dataset}/map", roi=roi))

    def measure(self, dataset: str, kind: str, *, keep: bool = False, **options: Any) -> dict[str, Any]:
        """As `fpt_instrument.measure`. A `golden` die is a dataset too."""
        golden = options.pop("golden", None)
        request = parse_request(kind, options).model_dump(mode="json")
        return dict(self._post(f"/datasets/{dataset}/measure", measure=request, golden=golden, keep=keep)["answer"])

    def download(self, dataset: str, name: FileName, out: Path | str, *, force: bool = False) -> None:
        self._save(f"/datasets/{dataset}/files/{name}", out, force)

    def download_result(self, dataset: str, out: Path | str, *, force: bool = False) -> dict[str, str]:
        """The result, with its picture and report beside it. Returns their paths."""
        out, there = Path(out), self.dataset(dataset).files
        wanted: dict[str, tuple[FileName, Path]] = {
            "result": ("result.h5", out),
            "picture": ("height.png", companion(out, "height.png")),
            "report": ("report.html", companion(out, "report.html")),
        }
        wanted = {kind: file for kind, file in wanted.items() if kind != "picture" or file[0] in there}
        for name, path in wanted.values():
            self.download(dataset, name, path, force=force)
        return {kind: str(path) for kind, (_, path) in wanted.items()}
