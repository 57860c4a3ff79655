"""The camera behind producer.c: registers, triggers, exposure, readout and faults."""

import queue
import socket
import struct
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from fpt_instrument.profile import Roi

from ..sensor import READOUT_BYTES_PER_S
from . import node_map
from .server import DeviceServer, receive

FrameFault = Literal["dropped", "late", "stale", "duplicated", "frozen", "incomplete"]

_PRESENT, _OPEN, _READ, _WRITE, _FETCH, _FLUSH = range(6)
_ACCESS_DENIED, _TIMEOUT = -1005, -1011
_XML_SIZE_ADDRESS, _XML_ADDRESS = 0xFFF8, 0x10000
_SOCKET_SHARE = 0.25
_FORMAT_NAMES = {code: name for name, code in node_map.PIXEL_FORMATS.items()}


@dataclass(frozen=True)
class Shot:
    """An exposure, on the monotonic clock."""

    start: float
    end: float
    roi: Roi
    gain_db: float
    pixel_format: str


@dataclass(frozen=True)
class _Image:
    frame_id: int
    shot: Shot
    payload: bytes
    incomplete: bool = False
    read_out: float = 0.0  # when its last byte leaves the camera


def pack(counts: np.ndarray, pixel_format: str) -> bytes:
    """12-bit counts as the camera sends them."""
    if pixel_format != "Mono12p":
        return ((counts >> 4).astype(np.uint8) if pixel_format == "Mono8" else (counts << 4).astype("<u2")).tobytes()
    first, second = counts.reshape(-1, 2).T
    return np.stack([first & 0xFF, first >> 8 | (second & 0xF) << 4, second >> 4], axis=1).astype(np.uint8).tobytes()


class VirtualCamera:
    """It powers up as a careless viewer might leave it: automatic, untriggered and in single-frame mode."""

    def __init__(self, path: Path, sensor_px: tuple[int, int], take: Callable[[Shot], bytes]) -> None:
        self._sensor_px, self._take, self._xml = sensor_px, take, node_map.description()
        self.faults: dict[int, FrameFault] = {}  # by trigger number
        self.on_trigger: dict[int, Callable[[], object]] = {}  # run as that exposure begins
        self.triggers, self.busy_s, self.late_s = 0, 0.0, 1.5
        self._ready: deque[_Image] = deque(maxlen=8)
        self._arrived = threading.Condition()
        self._shots: queue.SimpleQueue[tuple[int, Shot] | None] = queue.SimpleQueue()
        self._previous: _Image | None = None
        self._power_up()
        self._server = DeviceServer(path, self._serve)
        threading.Thread(target=self._expose, daemon=True).start()

    def _power_up(self) -> None:
        width, height = self._sensor_px
        self._values: dict[str, float] = dict.fromkeys(node_map.NAMES, 0)
        self._values |= {
            "Width": width,
            "Height": height,
            "PixelFormat": node_map.PIXEL_FORMATS["Mono8"],
            "ExposureTime": 1e4,
        }
        self._acquiring = False

    def unplug(self) -> None:
        self._acquiring = False
        self._server.unplug()

    def plug_in(self) -> None:
        self._power_up()
        self._server.plug_in()

    def close(self) -> None:
        self.unplug()
        self._shots.put(None)

    def trigger(self, source: str = "Line1") -> None:
        values = self._values
        if not (
            self._acquiring
            and values["TriggerMode"]
            and values["TriggerSource"] == node_map.CHOICES["TriggerSource"][source]
        ):
            return
        self._acquiring = bool(values["AcquisitionMode"])
        self.triggers += 1
        # An automatic mode that was left on changes the brightness from frame to frame.
        drift_db = 0 if values["ExposureAuto"] and values["GainAuto"] else 3 * (self.triggers % 3)
        left, top, width, height = (int(values[name]) for name in ("OffsetX", "OffsetY", "Width", "Height"))
        now = time.monotonic()
        shot = Shot(
            now,
            now + values["ExposureTime"] / 1e6,
            (left, top, width, height),
            values["Gain"] + drift_db,
            _FORMAT_NAMES[int(values["PixelFormat"])],
        )
        self._shots.put((self.triggers, shot))

    def _expose(self) -> None:
        while job := self._shots.get():
            number, shot = job
            self.on_trigger.pop(number, lambda: None)()
            time.sleep(max(0, shot.end - time.monotonic()))
            image = _Image(number, shot, self._take(shot))
            readout_s = len(image.payload) / READOUT_BYTES_PER_S
            self.busy_s += shot.end - shot.start + readout_s
            # The socket's own time is part of the readout, as USB's is. `_serve` holds back the last byte.
            image = replace(image, read_out=shot.end + readout_s)
            time.sleep(max(0, image.read_out - _SOCKET_SHARE * readout_s - time.monotonic()))
            fault, previous = self.faults.pop(number, None), self._previous or image
            if fault == "late":
                time.sleep(self.late_s)
            spoilt = {
                "dropped": [],
                "stale": [previous, image],
                "duplicated": [image, image],
                "frozen": [replace(image, payload=previous.payload)],
                "incomplete": [replace(image, payload=image.payload[:64], incomplete=True)],
            }
            with self._arrived:
                self._ready.extend(spoilt.get(fault or "", [image]))
                self._arrived.notify_all()
            self._previous = image

    def _read(self, address: int, size: int) -> bytes:
        if address >= _XML_ADDRESS:
            return self._xml[address - _XML_ADDRESS :][:size]
        if address == _XML_SIZE_ADDRESS:
            return struct.pack("<q", len(self._xml))
        values, (width, height), name = self._values, self._sensor_px, node_map.NAMES[address // 8]
        values |= {
            "WidthMax": width - values["OffsetX"],
            "HeightMax": height - values["OffsetY"],
            "OffsetXMax": width - values["Width"],
            "OffsetYMax": height - values["Height"],
            "PayloadSize": values["Width"] * values["Height"] * (int(values["PixelFormat"]) >> 16 & 0xFF) // 8,
        }
        return struct.pack("<d" if name in node_map.FLOATS else "<q", values[name])

    def _write(self, address: int, data: bytes) -> None:
        name = node_map.NAMES[address // 8]
        if name in ("AcquisitionStart", "AcquisitionStop"):
            self._acquiring = name == "AcquisitionStart"
        elif name == "TriggerSoftware":
            self.trigger("Software")
        elif name == "TimestampLatch":
            self._values["TimestampLatchValue"] = time.monotonic_ns()
        else:
            self._values[name] = struct.unpack("<d" if name in node_map.FLOATS else "<q", data)[0]

    def _serve(self, link: socket.socket) -> None:
        operation, address, size = struct.unpack("<3Q", receive(link, 24))
        status, data, facts, due = 0, b"", (0,) * 6, 0.0
        if operation == _OPEN:
            if self._server.claim(link):
                self._acquiring, self._values["TLParamsLocked"] = False, 0
            else:
                status = _ACCESS_DENIED
        elif operation == _READ:
            data = self._read(address, size)
        elif operation == _WRITE:
            self._write(address, receive(link, size))
        elif operation == _FLUSH:
            self._ready.clear()
        elif operation == _FETCH:
            with self._arrived:
                image = (
                    self._ready.popleft()
                    if self._arrived.wait_for(lambda: self._ready, min(address, 1000) / 1e3)
                    else None
                )
            if image is None:
                status = _TIMEOUT
            else:
                shot, data, due = image.shot, image.payload[:size], image.read_out
                facts = (
                    image.frame_id,
                    int(shot.start * 1e9),
                    *shot.roi[2:],
                    node_map.PIXEL_FORMATS[shot.pixel_format],
                    image.incomplete,
                )
        link.sendall(struct.pack("<q7Q", status, len(data), *facts))
        link.sendall(memoryview(data)[:-1])
        time.sleep(max(0, due - time.monotonic()))
        link.sendall(data[-1:])
