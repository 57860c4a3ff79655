"""The outcomes of the latest runs on lots, for a page that is reloaded during or after one."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pydantic import BaseModel, ValidationError

from ..metrology.judging.series import Series
from ..reporting import answers, tables
from ..storage.files import patiently
from .messages import RunReport
from .refusals import NotFoundError
from .shelf import Shelf, save_json

MOST_KEPT = 20


class Outcome(BaseModel):
    series: Series  # each run's `result` is its dataset
    recipe_digest: str


class LotRuns:
    def __init__(self, shelf: Shelf) -> None:
        self._shelf, self._folder, self._saving = shelf, shelf.root / "lot-runs", threading.Lock()
        self._under_way: set[str | None] = set()
        self._folder.mkdir(exist_ok=True)

    @contextmanager
    def running(self, ticket: str | None) -> Iterator[None]:
        self._under_way.add(ticket)
        try:
            yield
        finally:
            self._under_way.discard(ticket)
            self._shelf.changed()

    def _path(self, ticket: str) -> Path:
        return self._folder / f"run-{ticket}.json"

    def keep(self, ticket: str, outcome: Outcome) -> None:
        with self._saving:
            save_json(outcome, self._path(ticket))
            for path in sorted(self._folder.glob("run-*.json"), key=lambda each: each.stat().st_mtime)[:-MOST_KEPT]:
                with suppress(OSError):
                    path.unlink()

    def get(self, ticket: str) -> RunReport | None:
        """None while it is under way."""
        if ticket in self._under_way:
            return None
        try:
            return self.report(Outcome.model_validate_json(patiently(self._path(ticket).read_bytes)))
        except (OSError, ValidationError) as error:
            raise NotFoundError(
                f"This run did not finish, or is no longer among the latest {MOST_KEPT}. Run it again."
            ) from error

    def report(self, outcome: Outcome) -> RunReport:
        """Under the samples' present names."""
        series = outcome.series
        for run in series.runs:
            with suppress(NotFoundError):
                run.sample = self._shelf.name_of(run.result)
        return RunReport(
            recipe_digest=outcome.recipe_digest,
            series=series,
            run_rows=[answers.run_rows(each) for each in series.runs],
            trend_rows=answers.trend_rows(series),
            csv=tables.series_csv(series),
        )
