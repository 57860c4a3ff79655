"""The sites that wait to be solved and judged, which another process works through while the next is captured."""

import json
import os
import shutil
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from ...errors import CancelledError, FptError
from ...storage.run_ledger import SiteEntry
from .book import RunBook
from .forecast import FieldBytes

_POLL_S = 0.1
_TEACHERS = 6  # a recipe with no good map is offered its first three sites, and then each six
# On Windows. Elsewhere the process lowers its own priority, and a group of its own keeps Ctrl-C from it.
_LOW_AND_APART = getattr(subprocess, "BELOW_NORMAL_PRIORITY_CLASS", 0) | getattr(
    subprocess, "CREATE_NEW_PROCESS_GROUP", 0
)


class _Solver:
    """It is started again if it dies, as when one site takes more memory than there is."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[str] | None = None
        self._lock, self._is_closed = threading.Lock(), False

    def _running(self) -> "subprocess.Popen[str]":
        with self._lock:
            if self._is_closed:
                raise CancelledError
            self._process = self._process or subprocess.Popen(
                [sys.executable, "-P", "-m", f"{__package__}.solver_process", str(os.getpid())],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                process_group=0,
                creationflags=_LOW_AND_APART,
            )
            return self._process

    def ask(self, work: str, **task: Any) -> Any:
        process, line = self._running(), ""
        assert process.stdin and process.stdout
        with suppress(OSError):
            print(json.dumps({"work": work, "task": task}, default=str), file=process.stdin, flush=True)
            line = process.stdout.readline()
        if not line.endswith("\n"):
            self.release()
            if self._is_closed:
                raise CancelledError
            raise FptError(
                f"The solver's process ended with status {process.returncode}. Go on with `fpt run --resume`."
            )
        if "error" in (reply := json.loads(line)):
            raise FptError(reply["error"])
        return reply["answer"]

    def kill(self) -> None:
        with self._lock:
            self._is_closed = True
            if self._process:
                self._process.kill()

    def release(self) -> None:
        with self._lock, suppress(OSError):
            process, self._process = self._process, None
            if process:
                with process:  # which closes its pipes, and waits for it
                    process.kill()


class Backlog:
    def __init__(self, book: RunBook, sizes: FieldBytes) -> None:
        self._book, self._sizes, self._solver = book, sizes, _Solver()
        self._pool, self._pending = ThreadPoolExecutor(1), list[Future[Any]]()
        self._submit(lambda: self._solver.ask("load"))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._solver.kill()
        self._pool.shutdown(cancel_futures=True)
        self._solver.release()

    def _submit(self, work: Callable[[], Any]) -> None:
        self._pending.append(self._pool.submit(work))

    def _is_busy(self) -> bool:
        """Raises what went wrong with the ledger itself."""
        while self._pending and self._pending[0].done():
            self._pending.pop(0).result()
        return bool(self._pending)

    def add(self, site: SiteEntry) -> None:
        self._submit(lambda: self._finish(site))

    def await_room(self, waiting: Callable[[], None]) -> None:
        """A capture must leave room for the maps before it. Waiting for those may also free some."""
        while self._is_busy() and shutil.disk_usage(self._book.folder).free < self._sizes.needed(len(self._pending)):
            waiting()
            wait(self._pending[:1], _POLL_S)

    def drain(self, waiting: Callable[[], None]) -> None:
        while self._is_busy():
            waiting()
            wait(self._pending[:1], _POLL_S)

    def conclude(self, waiting: Callable[[], None]) -> None:
        """Judges what no taught recipe has yet, and writes the report."""
        self._submit(self._conclude)
        self.drain(waiting)

    def _finish(self, site: SiteEntry) -> None:
        book = self._book
        standard = book.plan.standard if not site.die else None
        settings = {} if standard else book.plan.settings.model_dump(mode="json")
        try:
            task = {"folder": book.folder.absolute(), "site": site.model_dump(mode="json"), "settings": settings}
            found = self._solver.ask("solve", **task, standard_nm=standard and standard.height_nm)
        except CancelledError:
            raise
        except FptError as error:
            with book.changing():
                site.reason = str(error)
            return
        with book.changing():
            site.state, site.reason, site.defocus_um = "done", "", found["defocus_um"]
            site.step_nm = found["step_nm"] and tuple(found["step_nm"])
        if recipe := book.recipe_of(site):
            waiting = self._unsettled(recipe)
            is_lesson = len(waiting) == _TEACHERS // 2 or not len(waiting) % _TEACHERS
            if self._judge(recipe, waiting[-_TEACHERS:] if is_lesson else [site]):
                self._judge(recipe, self._unsettled(recipe))

    def _unsettled(self, recipe: Path) -> list[SiteEntry]:
        """Those that are least fit to be the good sample come last."""
        sites = (each for each in self._book.ledger.sites if each.state == "done" and not each.settled)
        own = [each for each in sites if self._book.recipe_of(each) == recipe]
        return sorted(own, key=lambda each: each.focus in ("surface", "failed"))

    def _judge(self, recipe: Path, sites: list[SiteEntry]) -> bool:
        """Returns whether the recipe is taught."""
        if not sites:
            return False
        results = [self._book.folder.absolute() / each.result for each in sites]
        try:
            found = self._solver.ask("judge", recipe=recipe.absolute(), results=results)
        except CancelledError:
            raise
        except FptError as error:
            found = {"verdicts": [("cannot tell", str(error))] * len(sites), "is_taught": False}
        with self._book.changing():
            for site, (verdict, reason) in zip(sites, found["verdicts"], strict=True):
                site.verdict, site.reason, site.settled = verdict, reason, found["is_taught"]
        self._book.drop_passed_frames()
        return bool(found["is_taught"])

    def _conclude(self) -> None:
        book = self._book
        for recipe in sorted(set(filter(None, map(book.recipe_of, book.ledger.sites)))):
            self._judge(recipe, self._unsettled(recipe))
        book.drop_passed_frames()
        found = self._solver.ask("report", folder=book.folder.absolute(), warnings=book.warnings)
        with book.changing():
            for site, (verdict, reason) in zip(book.ledger.sites, found["verdicts"], strict=True):
                site.verdict, site.reason = verdict, reason
        book.warnings += found["warnings"]
