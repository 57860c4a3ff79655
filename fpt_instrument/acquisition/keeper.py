"""The last checks on each frame and its way to disk, made off the camera's time."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..devices import Frame
from ..errors import DeviceError
from ..storage.capture import Capture
from ..storage.capture_writer import FrameWriter
from .exposing import Exposer
from .light_watch import LightWatch
from .plan import Exposure

_HEAD_START_S = 0.01  # in which the next LED is lit, before the cores get busy


class Keeper:
    """One frame is written while the next is exposed; no more than that is ever held in memory.

    `stored` hears how many LEDs, counted from the first, are on disk in every colour.
    """

    def __init__(self, exposer: Exposer, path: Path, stored: Callable[[int], None]) -> None:
        self._exposer, self._path, self._stored, self.worst_clipping = exposer, path, stored, 0.0
        self.watch = LightWatch(exposer.profile)
        self._pool, self._files = ThreadPoolExecutor(1), ExitStack()
        self._working: Future[None] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown()
        self._files.close()

    def open(self, create: Callable[[], None] = lambda: None) -> None:
        self._next(self._open, create)

    def keep(self, exposure: Exposure, frame: Frame, began: float) -> None:
        self._next(self._keep, exposure, frame, began)

    def finish(self) -> None:
        """Wait for the work in hand, and raise its error."""
        if self._working:
            self._working.result()

    def _next(self, work: Callable[..., None], *arguments: Any) -> None:
        self.finish()
        self._working = self._pool.submit(work, *arguments)

    def _open(self, create: Callable[[], None]) -> None:
        create()
        with Capture(self._path) as capture:
            self._complete, self._black = capture.complete, float(_some_rows(capture.file["dark"]).mean())
        self._writer = self._files.enter_context(FrameWriter(self._path))
        self._report()

    def _report(self) -> None:
        self._stored(int(np.cumprod(self._complete.all(axis=0)).sum()))

    def _keep(self, exposure: Exposure, frame: Frame, began: float) -> None:
        led, colour, exposure_ms = exposure
        time.sleep(_HEAD_START_S)
        assert led is not None
        pixels = frame.decode()
        sample = _some_rows(pixels)
        signal = float(sample.mean()) - self._black
        shorted = (led, colour) in self._exposer.flagged_shorted
        if problem := self.watch.problem(led, colour, signal, exposure_ms, shorted):
            raise DeviceError(f"{self._exposer.name(exposure)} {problem}. Run `fpt doctor`, then finish with --resume.")
        clipped = float(np.mean(sample >= self._exposer.instrument.camera.saturation_level))
        self.worst_clipping = max(self.worst_clipping, clipped)
        self._writer.write(
            colour, led, pixels, exposure_ms=exposure_ms, time_s=began, frame_id=frame.frame_id, clipped_share=clipped
        )
        self._complete[colour, led] = True
        self._report()


def _some_rows(image: Any) -> np.ndarray:
    return image[:: max(1, len(image) // 512)]
