"""Measurements on a finished result, and keeping them."""

import threading
from pathlib import Path
from typing import Any

from ..metrology.answers import answer
from ..metrology.requests import Request, parse_request
from ..reporting.answers import answer_rows, request_words
from ..storage import kept
from ..storage.files import companion
from ..storage.result import Result

_KEEPING = threading.Lock()


def measure(result: Path | str, kind: str, *, keep: bool = False, **options: Any) -> dict[str, Any]:
    """docs/measuring.md lists the kinds and their options. `keep` also adds it to the result's report."""
    with Result(result) as opened:
        return carry_out(opened, parse_request(kind, options), keep)


def carry_out(result: Result, request: Request, keep: bool = False) -> dict[str, Any]:
    found = answer(result, request)
    if keep:
        asked = request.model_dump(mode="json")
        entry = kept.Kept(
            title=request.kind.replace("-", " ").capitalize(),
            rows=[("Where", request_words(asked)), *answer_rows(request.kind, found)],
            warnings=found["warnings"],
            data={"request": asked, "answer": found},
        )
        keep_with(result, entry)
    return found


def keep_with(result: Result, entry: kept.Kept) -> None:
    from ..reporting.pages import show_in_report

    with _KEEPING:
        kept.keep(result, entry)
        show_in_report(kept.kept_with(result), companion(result.path, "report.html"))
