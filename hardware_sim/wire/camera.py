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

from ..sensor import READOUT_BYTES_PER_S
from . import node_map
from .registers import Quirks, Registers
from .server import DeviceServer, receive
from .shots import Shot

FrameFault = Literal["dropped", "late", "stale", "duplicated", "frozen", "incomplete", "misplaced"]

_PRESENT, _OPEN, _READ, _WRITE, _FETCH, _FLUSH = range(6)
_ACCESS_DENIED, _TIMEOUT = -1005, -1011
_XML_SIZE_ADDRESS, _XML_ADDRESS = 0xFFF8, 0x10000
_SOCKET_SHARE = 0.25
_NOT_OFFERED = 2**64 - 1
_TONE_CURVE = 0.5


@dataclass(frozen=True)
class _Image:
    frame_id: int
    shot: Shot
    payload: bytes
    incomplete: bool = False
    read_out: float = 0.0  # when its last byte leaves the camera


class VirtualCamera:
    """It powers up as a careless viewer might leave it: see registers.py."""

    def __init__(
        self, path: Path, sensor_px: tuple[int, int], pixel_um: float, take: Callable[[Shot], bytes], quirks: Quirks
    ) -> None:
        self._sensor_px, self._pixel_um, self._take, self._quirks = sensor_px, pixel_um, take, quirks
        self._xml = node_map.description(quirks.absent)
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
        self.registers = Registers(self._sensor_px, self._pixel_um, self._quirks)
        self._acquiring, self._armed_at = False, 0.0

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
        values, now = self.registers, time.monotonic()
        listening = values["TriggerMode"] and values["TriggerSource"] == node_map.CHOICES["TriggerSource"][source]
        if not (self._acquiring and listening and now >= self._armed_at):
            return
        self._acquiring, exposure_s = bool(values["AcquisitionMode"]), values["ExposureTime"] / 1e6
        for index in range(int(values["AcquisitionBurstFrameCount"])):
            self.triggers += 1
            # An automatic mode that was left on changes the brightness from frame to frame.
            drift_db = 3 * (self.triggers % 3) if values["ExposureAuto"] or values["GainAuto"] else 0
            shot = Shot(
                start=now + index * exposure_s,
                end=now + (index + 1) * exposure_s,
                roi=values.roi,
                gain_db=values["Gain"] + drift_db,
                pixel_format=values.pixel_format,
                strides=values.strides,
                flips=(bool(values["ReverseX"]), bool(values["ReverseY"])),
                gamma=values["Gamma"] * (_TONE_CURVE if values["ToneMappingEnable"] else 1),
                sharpening=(values["Sharpness"] - values["Denoise"]) / 8,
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
            readout_s = max(readout_s, 1 / self.registers["AcquisitionFrameRate"])
            # The socket's own time is part of the readout, as USB's is. `_serve` holds back the last byte.
            image = replace(image, read_out=shot.end + readout_s)
            time.sleep(max(0, image.read_out - _SOCKET_SHARE * readout_s - time.monotonic()))
            fault, previous = self.faults.pop(number, None), self._previous or image
            if len(image.payload) > self._quirks.usb_buffer_mb * 2**20:
                fault = "dropped"
            if fault == "late":
                time.sleep(self.late_s)
            spoilt = {
                "dropped": [],
                "stale": [previous, image],
                "duplicated": [image, image],
                "frozen": [replace(image, payload=previous.payload)],
                "incomplete": [replace(image, payload=image.payload[:64], incomplete=True)],
                "misplaced": [replace(image, shot=replace(shot, roi=(shot.roi[0] + 8, *shot.roi[1:])))],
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
        name = node_map.NAMES[address // 8]
        value = self.registers[name]
        return struct.pack("<d", value) if name in node_map.FLOATS else struct.pack("<q", int(value))

    def _write(self, address: int, data: bytes) -> None:
        name = node_map.NAMES[address // 8]
        if name in ("AcquisitionStart", "AcquisitionStop"):
            self._acquiring, self._armed_at = name == "AcquisitionStart", time.monotonic() + self._quirks.arming_s
        elif name == "TriggerSoftware":
            self.trigger("Software")
        else:
            self.registers.write(name, struct.unpack("<d" if name in node_map.FLOATS else "<q", data)[0])

    def _serve(self, link: socket.socket) -> None:
        operation, address, size = struct.unpack("<3Q", receive(link, 24))
        status, data, facts, due = 0, b"", (0,) * 8, 0.0
        if operation == _OPEN:
            if self._server.claim(link):
                self._acquiring = False
                self.registers.write("TLParamsLocked", 0)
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
                    _NOT_OFFERED if "frame_id" in self._quirks.absent else image.frame_id,
                    _NOT_OFFERED if "timestamp" in self._quirks.absent else int(shot.start * 1e9),
                    *shot.roi,
                    node_map.PIXEL_FORMATS[shot.pixel_format],
                    image.incomplete,
                )
        link.sendall(struct.pack("<q9Q", status, len(data), *facts))
        link.sendall(memoryview(data)[:-1])
        time.sleep(max(0, due - time.monotonic()))
        link.sendall(data[-1:])
