"""Any mono GenICam camera.

A stale frame would put the wrong LED's light under this LED's name, with no error. So the queue is
emptied before each trigger, and a frame must then be the next in number, stamped after the trigger,
no earlier than its exposure allows, complete, from the right place, and different from the one before.
"""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from ..errors import DeviceError, InputError, TransientError
from ..profile import CameraSection, Roi, roi_problem
from .genicam_link import Delivery, HarvestersLink, Link
from .genicam_setup import CameraSetup
from .interfaces import Frame
from .pixel_formats import SATURATION, payload_bytes, unpack

_FREE_RUNNING_SKIP = 2  # the frames that may have been exposing or in transit when the light changed
_SAME_CLOCK_TICKS = 10**13
_ARMING_S, _SLOWEST_ARMING_S = 0.25, 4.0  # a camera may lose triggers just after its stream starts


class _Loan:
    """A frame still in the producer's buffer. It is copied out during the next exposure, or when first needed."""

    def __init__(self, delivery: Delivery, payload: np.ndarray) -> None:
        self._delivery, self._payload, self._lock = delivery, payload, threading.Lock()

    def payload(self) -> np.ndarray:
        with self._lock:
            if not self._payload.flags.owndata:
                self._payload = self._payload.copy()
            return self._payload

    def give_back(self) -> None:
        self.payload()
        self._delivery.release()


class GenICamCamera:
    def __init__(self, settings: CameraSection, link: Link | None = None) -> None:
        self._settings, self.link = settings, link or HarvestersLink(settings)
        self.identity = self.link.identity
        self._loan: _Loan | None = None
        self._last_id: int | None = None
        self._roi: Roi | None = None
        self._last_sample, self._exposure_ms, self._asked_ms = np.zeros(0, np.uint8), math.nan, 0.0
        self._streaming, self._arming_s = False, _ARMING_S
        self._lacks: set[str] = set()
        try:
            with self._talking():
                self._setup = CameraSetup(self.link.nodes, settings)
        except BaseException:
            self.close()
            raise
        self.sensor_size, self.triggered = self._setup.sensor_size, self._setup.triggered
        self.pixel_format = self._setup.pixel_format
        self.saturation_level = SATURATION[self.pixel_format]

    @contextmanager
    def _talking(self) -> Iterator[None]:
        try:
            yield
        except self.link.errors as error:
            raise DeviceError(
                f"The camera {self.identity} has stopped answering ({str(error)[:120]}). Check its USB cable."
            ) from error

    def settings_as_read(self) -> dict[str, Any]:
        with self._talking():
            return self._setup.as_read()

    def node_map(self) -> dict[str, str]:
        found = {}
        for name in self.link.nodes.names():
            try:
                value = self.link.nodes.read(name)
            except self.link.errors as error:
                value = f"unreadable: {error}"
            if value is not None:
                found[name] = str(value)[:200]
        return found

    def missing_proofs(self) -> list[str]:
        """What could not be checked of the frames so far."""
        proofs = {
            "frame ids": "a lost or repeated frame shows only by its timing and its noise",
            "timestamps": "a frame from before its trigger shows only by its timing",
        }
        missing = [
            f"The camera gives no {name}, so {effect}." for name, effect in proofs.items() if name in self._lacks
        ]
        if not self.triggered:
            missing.append("The camera has no trigger, so two frames are skipped after each change of LED.")
        return missing

    def set_roi(self, roi: Roi | None) -> Roi:
        """The camera reads out the smallest region it can that holds this one; the rest is cropped here."""
        roi = roi or (0, 0, *self.sensor_size)
        if problem := roi_problem(roi, *self.sensor_size):
            raise InputError(f"On this camera, {problem}.")
        with self._talking():
            if roi != self._roi or self._setup.region() != self._read_out:
                self._stop()
                self._roi = None
                self._read_out: Roi = self._setup.set_region(roi)
                self._roi, self._asked_ms = roi, 0.0  # a new frame rate can shorten the exposure
        return roi

    def set_exposure_ms(self, exposure_ms: float) -> float:
        """NaN if the camera has no such setting."""
        if exposure_ms != self._asked_ms:
            with self._talking():
                self._exposure_ms = self._setup.set_exposure_ms(exposure_ms)
            self._asked_ms = exposure_ms
        return self._exposure_ms

    def grab(self, pulse: Callable[[], None]) -> Frame:
        if self._roi is None:
            self.set_roi(None)
        with self._talking():
            try:
                return self._grab(pulse)
            except TransientError:
                # Stopping the stream discards whatever is still on its way, and shows if the camera is there.
                self._setup.region()
                self._stop()
                raise

    def _stop(self) -> None:
        self._end_loan()
        self._streaming = False
        self.link.stop()

    def _end_loan(self) -> None:
        loan, self._loan = self._loan, None
        if loan:
            loan.give_back()

    def _start(self) -> None:
        self._last_id = None
        self.link.start()
        self._streaming = True
        if self.triggered:
            time.sleep(self._arming_s)

    def _grab(self, pulse: Callable[[], None]) -> Frame:
        if first := not self._streaming:
            self._start()
        for _ in range(self.link.buffers):
            if not self._discard(0.0005):
                break
        wait_s = (float(np.nan_to_num(self._exposure_ms)) + self._settings.timeout_ms) / 1e3
        before, began = self._clock(), time.perf_counter()
        self._trigger(pulse, wait_s)
        self._end_loan()
        if (delivery := self.link.fetch(wait_s)) is None:
            if first:
                self._arming_s = min(4 * self._arming_s, _SLOWEST_ARMING_S)
            raise TransientError(
                f"The camera sent no complete frame within {wait_s:.1f} s of its {self._settings.trigger} trigger."
            )
        try:
            self._require_fresh(delivery, before, time.perf_counter() - began)
            return self._accept(delivery)
        finally:
            if self._loan is None:
                delivery.release()

    def _trigger(self, pulse: Callable[[], None], wait_s: float) -> None:
        if not self.triggered:
            self._last_id = None
            for _ in range(_FREE_RUNNING_SKIP):
                self._discard(wait_s)
        elif self._settings.trigger == "hardware":
            pulse()
        elif not self.link.nodes.execute("TriggerSoftware"):
            raise DeviceError(
                "The camera's software trigger is locked. Close any viewer, and plug the camera in again."
            )

    def _discard(self, wait_s: float) -> bool:
        if delivery := self.link.fetch(wait_s):
            delivery.release()
        return delivery is not None

    def _clock(self) -> int | None:
        nodes = self.link.nodes
        return nodes.read("TimestampLatchValue") if nodes.execute("TimestampLatch") else None

    def _require_fresh(self, delivery: Delivery, before: int | None, waited_s: float) -> None:
        frame_id, stamp = delivery.frame_id, delivery.timestamp
        if frame_id is None or frame_id == self._last_id == 0:  # some producers give 0 for an id that they lack
            self._lacks.add("frame ids")
        elif self._last_id is not None and frame_id != self._last_id + 1:
            raise TransientError(f"The camera sent frame {frame_id} where {self._last_id + 1} was due.")
        stamped_early = False
        if before is None or stamp is None:
            self._lacks.add("timestamps")
        else:
            stamped_early = 0 < before - stamp < _SAME_CLOCK_TICKS
        if stamped_early or waited_s < 0.95e-3 * self._exposure_ms:
            raise TransientError("The camera sent a frame from before its trigger.")

    def _require_placed(self, delivery: Delivery) -> None:
        # A producer that does not know a frame's offset may give 0, 0.
        offset = delivery.offset if any(delivery.offset) else (None, None)
        told = [due if said is None else said for said, due in zip(offset + delivery.size, self._read_out, strict=True)]
        if tuple(told) != self._read_out:
            sent, due = (" ".join(map(str, each)) for each in (told, self._read_out))
            raise TransientError(f"The camera sent the region {sent} (x, y, width, height), where {due} was due.")

    def _accept(self, delivery: Delivery) -> Frame:
        self._require_placed(delivery)
        assert self._roi is not None
        (left, top, width, height), (x, y, across, down) = self._read_out, self._roi
        size = payload_bytes(self.pixel_format, width, height, delivery.padding)
        if len(delivery.data) < size:
            raise TransientError("The camera sent an incomplete frame.")
        payload = delivery.data[:size]
        sample = payload[:: size // 50_000 * 6 + 1].copy()
        # Noise makes every real frame different, unless it is all black or all clipped.
        if self.triggered and np.array_equal(sample, self._last_sample) and len(np.unique(sample)) > 8:
            raise TransientError("The camera sent the same picture twice.")
        self._last_id, self._last_sample = delivery.frame_id, sample
        self._loan = loan = _Loan(delivery, payload)
        crop = np.s_[y - top : y - top + down, x - left : x - left + across]
        return Frame(
            -1 if delivery.frame_id is None else delivery.frame_id,
            lambda: unpack(loan.payload(), self.pixel_format, width, height, delivery.padding)[crop],
        )

    def close(self) -> None:
        for release in (self._end_loan, self.link.close):
            with suppress(DeviceError), self._talking():
                release()
