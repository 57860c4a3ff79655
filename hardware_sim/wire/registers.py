"""The virtual camera's settings: how a viewer left them, and how they depend on each other."""

import time
from dataclasses import dataclass

from fpt_instrument.profile import Roi

from . import node_map

_FACTORY = {
    **dict.fromkeys(("ExposureAuto", "GainAuto", "OffsetAutoCenter", "AcquisitionMode", "Gamma"), 1),
    **dict.fromkeys(("BinningHorizontal", "BinningVertical", "DecimationHorizontal", "DecimationVertical"), 1),
    "AcquisitionBurstFrameCount": 1,
    "AcquisitionFrameRate": 5,
    "ExposureTime": 1e4,
    "PixelFormat": node_map.PIXEL_FORMATS["Mono8"],
}
_AS_A_VIEWER_LEFT_IT = {
    **dict.fromkeys(("ReverseX", "ReverseY", "ToneMappingEnable"), 1),
    **dict.fromkeys(("BinningHorizontal", "BinningVertical", "AcquisitionBurstFrameCount"), 2),
    "AcquisitionMode": 0,
    "AcquisitionFrameRate": 1,
    "Gamma": 0.7,
    "Sharpness": 4,
    "Denoise": 2,
}
_FORMAT_NAMES = {code: name for name, code in node_map.PIXEL_FORMATS.items()}


@dataclass(frozen=True)
class Quirks:
    """How one camera differs from another."""

    absent: tuple[str, ...] = ()  # nodes, pixel formats, and a frame's "frame_id" or "timestamp"
    stuck: tuple[str, ...] = ()  # nodes that take a write, and keep their value
    arming_s: float = 0.15  # for this long after its stream starts, it loses triggers
    usb_buffer_mb: float = 1000  # a larger frame never arrives


class Registers:
    def __init__(self, sensor_px: tuple[int, int], pixel_um: float, quirks: Quirks) -> None:
        self._quirks = quirks
        self._fixed = {"SensorWidth": sensor_px[0], "SensorHeight": sensor_px[1], "SensorPixelWidth": pixel_um}
        self._values: dict[str, float] = {}
        self._load(_FACTORY | _AS_A_VIEWER_LEFT_IT)

    def _load(self, settings: dict[str, float]) -> None:
        kept = {name: self._values[name] for name in self._quirks.stuck if name in self._values}
        self._values = dict.fromkeys(node_map.NAMES, 0.0) | settings | self._fixed | kept
        self._values |= {"Width": self._fixed["SensorWidth"], "Height": self._fixed["SensorHeight"]}
        self._follow()

    def __getitem__(self, name: str) -> float:
        return self._values[name]

    def write(self, name: str, value: float) -> None:
        if name == "UserSetLoad":
            self._load(_FACTORY | (_AS_A_VIEWER_LEFT_IT if self["UserSetSelector"] else {}))
        elif name == "TimestampLatch":
            self._values["TimestampLatchValue"] = time.monotonic_ns()
        elif name not in self._quirks.stuck and name not in self._fixed:
            self._values[name] = value
            self._follow()

    def _follow(self) -> None:
        values = self._values
        for size, offset, stride in zip(("Width", "Height"), ("OffsetX", "OffsetY"), self.strides, strict=True):
            whole = values[f"Sensor{size}"] // stride
            whole -= whole % node_map.RANGES[size][1]
            values[size] = min(values[size], whole)
            spare = values[f"{offset}Max"] = whole - values[size]
            centred = spare // 2 - spare // 2 % node_map.RANGES[offset][1]
            values[offset] = centred if values["OffsetAutoCenter"] else min(values[offset], spare)
            values[f"{size}Max"] = whole - (0 if values["OffsetAutoCenter"] else values[offset])
        values["PayloadSize"] = values["Width"] * values["Height"] * (int(values["PixelFormat"]) >> 16 & 0xFF) // 8
        values["Untriggered"] = not values["TriggerMode"]

    @property
    def strides(self) -> tuple[int, int]:
        """Sensor pixels to a frame's pixel, in x and y."""
        x, y = (int(self[f"Binning{way}"] * self[f"Decimation{way}"]) for way in ("Horizontal", "Vertical"))
        return x, y

    @property
    def roi(self) -> Roi:
        left, top, width, height = (int(self[name]) for name in ("OffsetX", "OffsetY", "Width", "Height"))
        return left, top, width, height

    @property
    def pixel_format(self) -> str:
        return _FORMAT_NAMES[int(self["PixelFormat"])]
