"""One reconstruction, calibration or stitching in a process of its own, where it cannot make a frame late.

It reads one line of JSON, writes progress and then its outcome as lines of JSON, and ends as soon
as its standard input closes, which is how it follows a killed daemon.
"""

import json
import os
import signal
import sys
import threading
from pathlib import Path
from typing import Any

from ..errors import FptError, InputError
from ..reporting.painters import painters


def _say(**message: Any) -> None:
    print(json.dumps(message), flush=True)


def _end_with_input() -> None:
    """On Windows, NumPy cannot load while a thread reads standard input. So the pipe moves to another descriptor."""

    def wait(pipe: int) -> None:
        while os.read(pipe, 1):
            pass
        os._exit(1)

    pipe = os.dup(0)
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    threading.Thread(target=wait, args=(pipe,), daemon=True).start()


def _progress(stage: str, done: int, total: int) -> None:
    _say(progress=(stage, done, total))


def _reconstruct(task: dict[str, Any]) -> dict[str, Any]:
    from ..pipeline.reconstruction import Preview
    from ..pipeline.settings import Settings
    from ..workflow.recipes import run_recipe
    from ..workflow.reconstructing import solve_and_draw

    painters().start()
    capture, settings = Path(task["capture"]), Settings.model_validate(task["settings"])
    result = capture.with_name("result.h5")
    is_wanted = not (result.exists() or Path(task["preview"]).exists())
    preview = Preview(Path(task["preview"]), lambda: _say(written="preview")) if is_wanted else None
    summary = solve_and_draw(capture, result, settings, True, _progress, preview)
    return summary | ({"recipe": run_recipe(task["recipe"], result)} if task["recipe"] else {})


def _calibrate(task: dict[str, Any]) -> dict[str, Any]:
    from ..pipeline.standard import Standard
    from ..profile import Profile
    from ..workflow.calibrating import calibrate_bench
    from .messages import CalibrateRequest

    capture = Path(task["capture"])
    profile, request = Profile.model_validate(task["profile"]), CalibrateRequest.model_validate(task["request"])
    certificate = {"uncertainty_nm": request.step_uncertainty_nm, "identity": request.standard_id}
    heights = [] if request.step_height_nm is None else [request.step_height_nm]
    standards = [Standard(capture=capture, height_nm=each).changed(**certificate) for each in heights]
    out, grating = capture.with_name("profile.toml"), request.model_dump(include={"pitch_um", "pitch_uncertainty_um"})
    return calibrate_bench(
        capture, out, profile, standards=standards, insist=request.insist, force=True, progress=_progress, **grating
    )


def _stitch(task: dict[str, Any]) -> dict[str, Any]:
    from ..workflow.stitching import stitch

    return stitch(task["maps"], task["out"], positions_um=task["positions_um"], names=task["names"], progress=_progress)


_WORK = {"reconstruct": _reconstruct, "calibrate": _calibrate, "stitch": _stitch}


def main() -> None:
    task = json.loads(sys.stdin.readline())
    _end_with_input()
    if hasattr(signal, "SIGBREAK"):  # Ctrl-Break reaches every process of a console, and is the daemon's to act on
        signal.signal(signal.SIGBREAK, signal.SIG_IGN)
    if hasattr(os, "nice"):
        os.nice(10)
    try:
        _say(summary={name: value for name, value in _WORK[task["kind"]](task).items() if name != "files"})
    except (FptError, OSError) as error:
        _say(error=str(error), bad_input=isinstance(error, InputError))


if __name__ == "__main__":
    main()
