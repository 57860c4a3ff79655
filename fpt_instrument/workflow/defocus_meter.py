"""Measuring a capture's defocus while its last frames are still being exposed."""

import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Self

import numpy as np

from ..errors import CancelledError


class DefocusMeter:
    def __init__(self, path: Path) -> None:
        self._stored_leds, self._closed, self._changed = 0, False, threading.Condition()
        self._pool = ThreadPoolExecutor(1)
        self._measuring = self._pool.submit(self._measure, path)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self._pool.shutdown()

    def note_stored(self, leds: int) -> None:
        """The first `leds` LEDs are on disk in every colour."""
        with self._changed:
            self._stored_leds = leds
            self._changed.notify_all()

    def defocus_um(self) -> np.ndarray | None:
        return self._measuring.result()

    def _await_leds(self, count: int) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._closed or self._stored_leds >= count)
            if self._closed:
                raise CancelledError

    def _measure(self, path: Path) -> np.ndarray | None:
        self._await_leds(1)
        from ..pipeline.defocus import measure_defocus  # a second's work, which the camera's time hides

        return measure_defocus(path, self._await_leds)
