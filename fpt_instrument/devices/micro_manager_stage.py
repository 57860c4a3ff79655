"""The XY stage and the focus drive of a Micro-Manager configuration, through pymmcore-plus."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import DeviceError, InputError, PositionLostError
from ..profile import Position, StageSection
from .interfaces import Waiting

_POLL_S, _STALLED_S = 0.01, 10.0
_CREEP_MM = 0.01


class MicroManagerStage:
    """Micro-Manager tells of no resets. A stage that is not where it was left is taken to have had one."""

    can_home = False  # an adapter does not say which way its z would go

    def __init__(self, section: StageSection) -> None:
        try:
            from pymmcore_plus import CMMCorePlus
        except ImportError as error:
            raise InputError("This stage needs an extra: pip install 'fpt-instrument[micro-manager]'.") from error
        if not (section.config and Path(section.config).is_file()):
            raise InputError(f"stage.config must name a Micro-Manager .cfg file, and is {section.config or 'missing'}.")
        self._core, self._lost = CMMCorePlus(), ""
        try:
            with self._talking():
                self._core.loadSystemConfiguration(section.config)
                self._xy, self._z = self._core.getXYStageDevice(), self._core.getFocusDevice()
                if not (self._xy and self._z):
                    raise InputError(f"{section.config} must name both a default XY stage and a default focus drive.")
                if self._core.getFocusDirection(self._z) == (1 if "z" in section.reverse else -1):
                    raise InputError(
                        f"{section.config} and stage.reverse disagree on which way z nears the objective. Correct one."
                    )
                self.identity = f"Micro-Manager's {self._xy} and {self._z}"
                self._left_at = self._read()
        except BaseException:
            self.close()
            raise

    @contextmanager
    def _talking(self) -> Iterator[None]:
        try:
            yield
        except (RuntimeError, OSError, ValueError) as error:
            self._lost = "its adapter reported a fault"
            raise DeviceError(f"Micro-Manager reports: {' '.join(str(error).split())[:300]}") from error

    def _read(self) -> Position:
        with self._talking():
            x, y = self._core.getXYPosition(self._xy)
            return x / 1e3, y / 1e3, self._core.getPosition(self._z) / 1e3

    def position_mm(self) -> Position:
        if math.dist(now := self._read(), self._left_at) > _CREEP_MM:
            self._lost = "it is not where it was left, so it was reset or moved by other means"
        if self._lost:
            raise PositionLostError(
                f"The stage's position is not known: {self._lost}. Check its reading, and home it to accept that."
            )
        return now

    def move_to(self, target_mm: Position, speed_mm_s: float, waiting: Waiting) -> None:
        (x, y, z), start = target_mm, self.position_mm()
        with self._talking():
            if math.dist((x, y), start[:2]) > abs(z - start[2]):
                self._core.setXYPosition(self._xy, 1e3 * x, 1e3 * y)
            else:
                self._core.setPosition(self._z, 1e3 * z)
        self._settle(waiting)

    def _settle(self, waiting: Waiting) -> None:
        """Not `waitForDevice`, which gives up after 5 s with the stage still moving."""
        last, moved = self._read(), time.monotonic()
        while True:
            with self._talking():
                if not (self._core.deviceBusy(self._xy) or self._core.deviceBusy(self._z)):
                    break
            waiting()
            time.sleep(_POLL_S)
            if math.dist(now := self._read(), last) > _CREEP_MM:
                last, moved = now, time.monotonic()
            if time.monotonic() - moved > _STALLED_S:
                raise DeviceError("The stage stays busy and does not move. Check that nothing holds it.")
        self._left_at = self._read()

    def home(self, waiting: Waiting) -> None:
        self._left_at, self._lost = self._read(), ""

    def stop(self) -> None:
        for device in (self._z, self._xy):
            with suppress(RuntimeError):  # not every adapter can, and the other axis must stop all the same
                self._core.stop(device)
        self._settle(lambda: None)

    def close(self) -> None:
        with suppress(RuntimeError):
            self._core.unloadAllDevices()
