"""One reconstruction or calibration in a process of its own, where it cannot make a frame late.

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


def _work(task: dict[str, Any]) -> dict[str, Any]:
    from ..pipeline.settings import Settings
    from ..pipeline.standard import Standard
    from ..profile import Profile
    from ..workflow.calibrating import calibrate_bench
    from ..workflow.recipes import run_recipe
    from ..workflow.reconstructing import reconstruct
    from .messages import CalibrateRequest

    capture = Path(task["capture"])
    shared: dict[str, Any] = {"force": True, "progress": lambda *step: _say(progress=step)}
    if task["kind"] == "reconstruct":
        painters().start()
        result = capture.with_name("result.h5")
        summary = reconstruct(capture, result, Settings.model_validate(task["settings"]), **shared)
        return summary | ({"recipe": run_recipe(task["recipe"], result)} if task["recipe"] else {})
    profile, request = Profile.model_validate(task["profile"]), CalibrateRequest.model_validate(task["request"])
    certificate = {"uncertainty_nm": request.step_uncertainty_nm, "identity": request.standard_id}
    heights = [] if request.step_height_nm is None else [request.step_height_nm]
    standards = [Standard(capture=capture, height_nm=each).changed(**certificate) for each in heights]
    out = capture.with_name("profile.toml")
    return calibrate_bench(capture, out, profile, standards=standards, insist=request.insist, **shared)


def main() -> None:
    task = json.loads(sys.stdin.readline())
    _end_with_input()
    if hasattr(signal, "SIGBREAK"):  # Ctrl-Break reaches every process of a console, and is the daemon's to act on
        signal.signal(signal.SIGBREAK, signal.SIG_IGN)
    if hasattr(os, "nice"):
        os.nice(10)
    try:
        _say(summary={name: value for name, value in _work(task).items() if name != "files"})
    except (FptError, OSError) as error:
        _say(error=str(error), bad_input=isinstance(error, InputError))


if __name__ == "__main__":
    main()
