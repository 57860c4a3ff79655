"""A run's solving, judging and reporting, in a process of its own, where they cannot make a frame late.

It answers each line of JSON with another, and ends when the process whose id it is given has gone.
"""

import json
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import psutil

from ...errors import FptError, InputError

_WATCH_S = 0.1


def _end_with(owner: int) -> None:
    with suppress(psutil.Error):
        process = psutil.Process(owner)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_WATCH_S)
    os._exit(1)


def _load() -> None:
    import_module("...pipeline.reconstruction", __package__)


def _solve(folder: str, site: dict[str, Any], settings: dict[str, Any], standard_nm: float | None) -> dict[str, Any]:
    from ...metrology.bench.characteristics import step_reading
    from ...pipeline.reconstruction import reconstruct_capture
    from ...pipeline.settings import Settings
    from ...storage.result import Result
    from ...storage.run_ledger import SiteEntry
    from ..maps import read_map
    from ..stitching import stitch

    root, entry, defocus_um = Path(folder), SiteEntry.model_validate(site), []
    maps, result = [root / each.result for each in entry.fields], root / entry.result
    for field, out in zip(entry.fields, maps, strict=True):
        if not (out.exists() or result.exists()):
            reconstruct_capture(root / field.capture, out, Settings.model_validate(settings))
        if out.exists() and field.focus != "surface":
            with Result(out) as solved:
                defocus_um.append((min(solved.summary["defocus_um"]) + max(solved.summary["defocus_um"])) / 2)
    if not result.exists():
        positions_um = [(1e3 * each.stage_mm[0], 1e3 * each.stage_mm[1]) for each in entry.fields]
        stitch(maps, result, positions_um=positions_um, force=True)
    with result.open("r+b") as file:  # its frames may be deleted next
        os.fsync(file.fileno())
    step_nm = step_reading(read_map(result), standard_nm) if standard_nm else None
    return {"defocus_um": round(max(defocus_um, key=abs), 2) if defocus_um else None, "step_nm": step_nm}


def _judge(recipe: str, results: list[str]) -> dict[str, Any]:
    from ...reporting.wafer_runs import reason_of
    from ...storage.recipe_file import load_recipe
    from ..lots import Lot, Member
    from ..recipes import run_on

    loaded = load_recipe(recipe)
    series = run_on(loaded, Lot([Member(Path(each)) for each in results]), Path(recipe))
    is_taught = bool(loaded.taught or load_recipe(recipe).taught)
    return {"verdicts": [(each.verdict, reason_of(each)) for each in series.runs], "is_taught": is_taught}


def _report(folder: str, warnings: list[str]) -> dict[str, Any]:
    from .report import write_run_report

    return write_run_report(Path(folder), warnings)


_WORK: dict[str, Callable[..., Any]] = {"load": _load, "solve": _solve, "judge": _judge, "report": _report}


def _reply(work: str, task: dict[str, Any]) -> dict[str, Any]:
    try:
        return {"answer": _WORK[work](**task)}
    except InputError as error:
        return {"error": str(error)}
    except (FptError, OSError, MemoryError) as error:
        cause = getattr(error, "strerror", None) or str(error) or "This computer ran out of memory"
        return {"error": f"{cause.removesuffix('.')}. Then go on with `fpt run --resume`."}
    except Exception as error:  # one site must not cost the rest of the wafer
        if os.environ.get("FPT_DEBUG"):
            raise
        return {"error": f"An unexpected fault occurred ({type(error).__name__}: {error}). Please report it."}


def main() -> None:
    threading.Thread(target=_end_with, args=(int(sys.argv[1]),), daemon=True).start()
    if hasattr(signal, "SIGBREAK"):  # Ctrl-Break reaches every process of a console, and is the run's to act on
        signal.signal(signal.SIGBREAK, signal.SIG_IGN)
    if hasattr(os, "nice"):
        os.nice(10)
    replies, sys.stdout = sys.stdout, sys.stderr
    for line in sys.stdin:
        reply = _reply(**json.loads(line))
        try:
            print(json.dumps(reply), file=replies, flush=True)
        except OSError:
            os._exit(1)


if __name__ == "__main__":
    main()
