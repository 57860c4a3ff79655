"""Any mono GenICam camera, through harvesters.

A stale frame would put the wrong LED's light under this LED's name, with no error. So the queue is
emptied before each trigger, and a frame must then be the next in number, stamped after the trigger,
no earlier than its exposure allows, complete, and different from the one before.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from ..errors import DeviceError, InputError, TransientError
from ..profile import CameraSection, Roi, roi_problem
from .genicam_discovery import connect
from .interfaces import Frame
from .pixel_formats import SATURATION, payload_bytes, unpack

_AUTOMATIC = {"ExposureAuto": "Off", "GainAuto": "Off", "BlackLevelAuto": "Off", "Gamma": 1.0, "LUTEnable": False}
_FREE_RUNNING_SKIP = 2  # the frames that may have been exposing or in transit when the light changed
_SAME_CLOCK_TICKS = 10**13


class _Loan:
    """A frame still in the producer's buffer. It is copied out during the next exposure, or when first needed."""

    def __init__(self, buffer: Any, payload: np.ndarray) -> None:
        self._buffer, self._payload, self._lock = buffer, payload, threading.Lock()

    def payload(self) -> np.ndarray:
        with self._lock:
            if not self._payload.flags.owndata:
                self._payload = self._payload.copy()
            return self._payload

    def give_back(self) -> None:
        self.payload()
        self._buffer.parent.queue_buffer(self._buffer)


class GenICamCamera:
    def __init__(self, settings: CameraSection) -> None:
        self._settings, self.saturation_level = settings, SATURATION[settings.pixel_format]
        self._harvester, self._acquirer, self.identity = connect(settings)
        self._nodes = self._acquirer.remote_device.node_map
        self._last_id: int | None = None
        self._loan: _Loan | None = None
        self._last_sample, self._exposure_ms, self._asked_ms = np.zeros(0, np.uint8), 0.0, 0.0
        try:
            with self._talking():
                self._configure()
        except BaseException:
            self.close()
            raise

    @contextmanager
    def _talking(self) -> Iterator[None]:
        from genicam import genapi, gentl

        try:
            yield
        except (genapi.GenericException, gentl.GenericException) as error:
            raise DeviceError(
                f"The camera {self.identity} has stopped answering ({str(error)[:120]}). Check its USB cable."
            ) from error

    def _node(self, name: str) -> Any:
        from genicam import genapi

        node = getattr(self._nodes, name, None)
        return node if node is not None and genapi.is_available(node) else None

    def _set(self, name: str, value: Any) -> bool:
        """False if the camera has no such setting or choice, or it is fixed."""
        from genicam import genapi

        node = self._node(name)
        if node is None or not genapi.is_writable(node) or (isinstance(value, str) and value not in node.symbolics):
            return node is not None and node.value == value
        node.value = value
        return True

    def _configure(self) -> None:
        settings = self._settings
        for name, value in {"AcquisitionMode": "Continuous", "TriggerSelector": "FrameStart", **_AUTOMATIC}.items():
            self._set(name, value)
        if not self._set("PixelFormat", settings.pixel_format):
            raise InputError(
                f"This camera has no {settings.pixel_format}, only {', '.join(self._nodes.PixelFormat.symbolics)}. "
                "Set camera.pixel_format."
            )
        gain = self._node("Gain")
        if not (
            (gain is not None and gain.min <= settings.gain_db <= gain.max and self._set("Gain", settings.gain_db))
            or settings.gain_db == 0
        ):
            raise InputError(f"This camera cannot give a gain of {settings.gain_db:g} dB. Change camera.gain_db.")
        source = settings.trigger_line if settings.trigger == "hardware" else "Software"
        self.triggered = self._set("TriggerMode", "On")
        if (self.triggered or settings.trigger == "hardware") and not self._set("TriggerSource", source):
            raise InputError(
                f"This camera has no trigger source {source}. Change camera.trigger or camera.trigger_line."
            )
        self._set("TriggerActivation", "RisingEdge")
        self._set("OffsetX", 0)
        self._set("OffsetY", 0)
        self.sensor_size = self._longest("Width"), self._longest("Height")
        self._roi = (0, 0, self._nodes.Width.value, self._nodes.Height.value)

    def _longest(self, name: str) -> int:
        from genicam import genapi

        node = self._node(name)
        return int(node.max if genapi.is_writable(node) else node.value)

    def set_roi(self, roi: Roi | None) -> Roi:
        """The camera reads out the smallest region it can that holds this one; the rest is cropped here."""
        roi = roi or (0, 0, *self.sensor_size)
        if problem := roi_problem(roi, *self.sensor_size):
            raise InputError(f"On this camera, {problem}.")
        with self._talking():
            self._stop()
            x, y = (
                self._set_axis("OffsetX", "Width", roi[0], roi[2], self.sensor_size[0]),
                self._set_axis("OffsetY", "Height", roi[1], roi[3], self.sensor_size[1]),
            )
            self._read_size = self._nodes.Width.value, self._nodes.Height.value
        self._roi, self._crop = roi, np.s_[roi[1] - y : roi[1] - y + roi[3], roi[0] - x : roi[0] - x + roi[2]]
        return roi

    def _set_axis(self, offset_name: str, length_name: str, start: int, length: int, whole: int) -> int:
        offset, size = self._node(offset_name), self._node(length_name)
        self._set(offset_name, 0)
        first = 0 if offset is None else start - start % offset.inc
        needed = size.min + -(-max(start + length - first - size.min, 0) // size.inc) * size.inc
        if first + needed > whole:
            first, needed = 0, whole
        if self._set(length_name, needed):
            self._set(offset_name, first)
        return 0 if offset is None else int(offset.value)

    def set_exposure_ms(self, exposure_ms: float) -> float:
        if exposure_ms != self._asked_ms:
            with self._talking():
                node = self._node("ExposureTime")
                if node is not None:
                    step = node.inc if node.has_inc() else 1e-3
                    node.value = min(node.min + step * round(max(exposure_ms * 1e3 - node.min, 0) / step), node.max)
                    self._exposure_ms = node.value / 1e3
            self._asked_ms = exposure_ms
        return self._exposure_ms or exposure_ms

    def grab(self, pulse: Callable[[], None]) -> Frame:
        with self._talking():
            try:
                return self._grab(pulse)
            except TransientError:
                # Stopping the stream discards whatever is still on its way, and shows if the camera is there.
                self._clock()
                self._stop()
                raise

    def _stop(self) -> None:
        self._end_loan()
        self._acquirer.stop()

    def _end_loan(self) -> None:
        loan, self._loan = self._loan, None
        if loan:
            loan.give_back()

    def _grab(self, pulse: Callable[[], None]) -> Frame:
        if not self._acquirer.is_acquiring():
            self._last_id = None
            self._acquirer.start()
        for _ in range(self._acquirer.num_buffers):
            if not self._discard(0.0005):
                break
        wait_s = (self._exposure_ms + self._settings.timeout_ms) / 1e3
        before, began = self._clock(), time.perf_counter()
        if not self.triggered:
            self._last_id = None
            for _ in range(_FREE_RUNNING_SKIP):
                self._discard(wait_s)
        elif self._settings.trigger == "hardware":
            pulse()
        else:
            self._nodes.TriggerSoftware.execute()
        self._end_loan()
        buffer = self._acquirer.try_fetch(timeout=wait_s, is_raw=True)
        if buffer is None:
            raise TransientError(
                f"The camera sent no complete frame within {wait_s:.1f} s of its {self._settings.trigger} trigger."
            )
        try:
            return self._accept(buffer, before, time.perf_counter() - began)
        finally:
            if self._loan is None:
                buffer.parent.queue_buffer(buffer)

    def _discard(self, wait_s: float) -> bool:
        buffer = self._acquirer.try_fetch(timeout=wait_s, is_raw=True)
        if buffer is not None:
            buffer.parent.queue_buffer(buffer)
        return buffer is not None

    def _clock(self) -> int | None:
        if self._node("TimestampLatch") is None or self._node("TimestampLatchValue") is None:
            return None
        self._nodes.TimestampLatch.execute()
        return int(self._nodes.TimestampLatchValue.get_value(ignore_cache=True))

    def _accept(self, buffer: Any, before: int | None, waited_s: float) -> Frame:
        frame_id, pixel_format, (width, height) = (
            _fact(buffer, "frame_id", None),
            self._settings.pixel_format,
            self._read_size,
        )
        if frame_id is not None and self._last_id is not None and frame_id != self._last_id + 1:
            raise TransientError(f"The camera sent frame {frame_id} where {self._last_id + 1} was due.")
        stamp = _fact(buffer, "timestamp", None)
        if (
            before is not None and stamp is not None and 0 < before - stamp < _SAME_CLOCK_TICKS
        ) or waited_s < 0.95e-3 * self._exposure_ms:
            raise TransientError("The camera sent a frame from before its trigger.")
        padding, start = _fact(buffer, "padding_x", 0), _fact(buffer, "image_offset", 0)
        size = payload_bytes(pixel_format, width, height, padding)
        if min(_fact(buffer, "size_filled", start + size), len(buffer.raw_buffer)) < start + size:
            raise TransientError("The camera sent an incomplete frame.")
        payload = np.frombuffer(buffer.raw_buffer, np.uint8, size, start)
        sample = payload[:: size // 50_000 * 6 + 1].copy()
        # Noise makes every real frame different, unless it is all black or all clipped.
        if self.triggered and np.array_equal(sample, self._last_sample) and len(np.unique(sample)) > 8:
            raise TransientError("The camera sent the same picture twice.")
        self._last_id, self._last_sample, crop = frame_id, sample, self._crop
        self._loan = loan = _Loan(buffer, payload)
        return Frame(
            -1 if frame_id is None else frame_id,
            lambda: unpack(loan.payload(), pixel_format, width, height, padding)[crop],
        )

    def close(self) -> None:
        for release in (self._end_loan, self._acquirer.destroy, self._harvester.reset):
            with suppress(DeviceError), self._talking():
                release()


def _fact(buffer: Any, name: str, default: Any) -> Any:
    """Producers need not offer every fact about a buffer."""
    from genicam import gentl

    try:
        return getattr(buffer, name)
    except gentl.GenericException:
        return default
