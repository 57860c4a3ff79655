"""Helper processes that draw. Matplotlib holds the interpreter lock, so threads cannot share its work."""

import atexit
import os
import pickle
import subprocess
import sys
import threading
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from queue import SimpleQueue
from typing import Any

from ..numerics.parallel import core_count

_MOST_HELPERS = 5  # a report's pictures
_DRAWING_HERE = threading.Lock()


class Painters:
    """Each helper ends with its input, and so never outlives this process. With none, pictures are drawn here."""

    def __init__(self) -> None:
        self.helpers: list[subprocess.Popen[bytes]] = []
        self._idle: SimpleQueue[subprocess.Popen[bytes]] = SimpleQueue()
        self._askers = ThreadPoolExecutor(_MOST_HELPERS)

    def start(self) -> None:
        """Call it early: the helpers load Matplotlib while the caller computes."""
        command = [sys.executable, "-P", "-m", f"{__package__}.painting"]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
        for _ in range(len(self.helpers), min(core_count(), _MOST_HELPERS)):
            with suppress(OSError):
                helper = subprocess.Popen(
                    command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=environment
                )
                self.helpers.append(helper)
                self._idle.put(helper)

    def stop(self) -> None:
        for helper in self.helpers:
            helper.kill()
            with suppress(OSError), helper:  # which closes its pipes, and waits for it
                pass

    def paint(self, subject: str, *arguments: Any) -> Future[bytes]:
        """A PNG of one of `painting`'s subjects. Paths must be absolute."""
        if self.helpers:
            return self._askers.submit(self._by_helper, subject, arguments)
        done: Future[bytes] = Future()
        done.set_result(_paint_here(subject, arguments))
        return done

    def _by_helper(self, subject: str, arguments: tuple[Any, ...]) -> bytes:
        helper = self._idle.get()
        assert helper.stdin and helper.stdout
        try:
            pickle.dump((subject, arguments), helper.stdin)
            helper.stdin.flush()
            picture: bytes = pickle.load(helper.stdout)
            return picture
        except (OSError, EOFError, pickle.UnpicklingError):
            return _paint_here(subject, arguments)  # which also names the cause, if the picture was at fault
        finally:
            self._idle.put(helper)


def _paint_here(subject: str, arguments: tuple[Any, ...]) -> bytes:
    with _DRAWING_HERE:
        from .painting import paint

        return paint(subject, *arguments)


@cache
def painters() -> Painters:
    """This process's."""
    atexit.register((shared := Painters()).stop)
    return shared
