"""Bringing a GenICam camera to a known state. No write is believed until it has been read back."""

import math
from typing import Any

from ..errors import DeviceError, InputError
from ..profile import CameraSection, Roi
from .genicam_nodes import Nodes

# What a viewer may have left, in an order that unlocks each before it is written.
_PLAIN_PICTURE: dict[str, Any] = {
    **dict.fromkeys(("ExposureAuto", "GainAuto", "BlackLevelAuto", "OffsetAutoCenter", "TestPattern"), "Off"),
    **dict.fromkeys(("BinningHorizontal", "BinningVertical", "DecimationHorizontal", "DecimationVertical"), 1),
    **dict.fromkeys(("CenterX", "CenterY", "ReverseX", "ReverseY", "ToneMappingEnable", "LUTEnable"), False),
    **dict.fromkeys(("GammaEnable", "SharpnessEnable", "MultiFrameSetOutputModeEnable"), False),
    **dict.fromkeys(("AcquisitionFrameRateEnable", "ChunkModeActive"), False),
    "Gamma": 1.0,
    "Sharpness": 0,
    "Denoise": 0,
    "DigitalShift": 0,
    "ExposureMode": "Timed",
    "AcquisitionMode": "Continuous",
    "AcquisitionBurstFrameCount": 1,
}
_ALSO_RECORDED = (
    *("PixelFormat", "Gain", "BlackLevel", "OffsetX", "OffsetY", "Width", "Height", "SensorPixelWidth"),
    *("TriggerMode", "TriggerSource", "TriggerActivation", "TriggerDelay", "AcquisitionFrameRate"),
    *("DeviceLinkThroughputLimit", "DeviceFirmwareVersion", "DeviceTemperature"),
)
_RATE = "AcquisitionFrameRate"
_EXPOSURE_NODES = ("ExposureTime", "ExposureTimeAbs")  # the second is the name before SFNC 2


def _same(found: Any, wanted: Any) -> bool:
    return math.isclose(found, wanted, abs_tol=1e-3) if isinstance(found, float) else bool(found == wanted)


class CameraSetup:
    def __init__(self, nodes: Nodes, settings: CameraSection) -> None:
        self._nodes = nodes
        self._load_defaults()
        for name, value in _PLAIN_PICTURE.items():
            if nodes.read(f"{name}Enable") is not False:
                self._insist(name, value)
        self.pixel_format = self._choose_format(settings.pixel_format)
        self._set_gain(settings.gain_db)
        self.triggered = self._set_trigger(settings)
        self._check_pixel(settings.pixel_size_um)
        self._exposure_node = next((name for name in _EXPOSURE_NODES if nodes.read(name) is not None), None)
        for name in ("OffsetX", "OffsetY"):
            self._insist(name, 0)
        self.sensor_size = self._widest("Width"), self._widest("Height")

    def _took(self, name: str, value: Any) -> bool:
        if (found := self._nodes.read(name)) is not None and not _same(found, value):
            self._nodes.write(name, value)
            found = self._nodes.read(name)
        return found is not None and _same(found, value)

    def _insist(self, name: str, value: Any) -> None:
        """A camera that has no such setting cannot have it wrong."""
        if not self._took(name, value) and (found := self._nodes.read(name)) is not None:
            raise DeviceError(
                f"The camera's {name} stays {found} when it is set to {value}, which would spoil every frame. "
                "Restore its factory settings in the maker's viewer, or send `fpt doctor --report` to a maintainer."
            )

    def _load_defaults(self) -> None:
        if self._took("UserSetSelector", "Default"):
            self._nodes.execute("UserSetLoad")

    def _choose_format(self, wanted: str) -> str:
        offered = self._nodes.choices("PixelFormat")
        chosen = "Mono16" if wanted == "Mono12p" and wanted not in offered else wanted
        if chosen not in offered:
            raise InputError(f"This camera has no {wanted}, only {', '.join(offered)}. Set camera.pixel_format.")
        self._insist("PixelFormat", chosen)
        return chosen

    def _set_gain(self, gain_db: float) -> None:
        limits = self._nodes.limits("Gain")
        if gain_db and not (limits and limits.least <= gain_db <= limits.most):
            raise InputError(f"This camera cannot give a gain of {gain_db:g} dB. Change camera.gain_db.")
        if limits:
            self._nodes.write("Gain", wanted := max(gain_db, limits.least))
            if abs(self._nodes.read("Gain") - wanted) > max(limits.step or 0, 0.1):
                self._insist("Gain", wanted)

    def _set_trigger(self, settings: CameraSection) -> bool:
        for selector in self._nodes.choices("TriggerSelector"):  # any other that is on would hold the frame back
            if self._took("TriggerSelector", selector):
                self._nodes.write("TriggerMode", "Off")
        self._nodes.write("TriggerSelector", "FrameStart")
        self._insist("TriggerMode", "On")
        triggered, hardware = self._nodes.read("TriggerMode") == "On", settings.trigger == "hardware"
        source = settings.trigger_line if hardware else "Software"
        if (triggered or hardware) and not self._took("TriggerSource", source):
            raise InputError(
                f"This camera has no trigger source {source}. Change camera.trigger or camera.trigger_line."
            )
        if hardware:
            self._insist("TriggerActivation", "RisingEdge")
        return triggered

    def _check_pixel(self, pixel_um: float) -> None:
        found = self._nodes.read("SensorPixelWidth")
        if found and abs(found / pixel_um - 1) > 0.01:
            raise InputError(
                f"This camera's pixel is {found:g} µm, and the profile says {pixel_um:g}. Correct camera.pixel_size_um."
            )

    def _widest(self, name: str) -> int:
        if limits := self._nodes.limits(name):
            self._nodes.write(name, int(limits.most - (limits.most - limits.least) % (limits.step or 1)))
        return int(self._nodes.read(name))

    def region(self) -> Roi:
        left, top, width, height = (int(self._nodes.read(n) or 0) for n in ("OffsetX", "OffsetY", "Width", "Height"))
        return left, top, width, height

    def set_region(self, roi: Roi) -> Roi:
        """The smallest region that the camera can read out and that holds this one."""
        self._set_axis("OffsetX", "Width", roi[0], roi[2], self.sensor_size[0])
        self._set_axis("OffsetY", "Height", roi[1], roi[3], self.sensor_size[1])
        x, y, width, height = found = self.region()
        if not (x <= roi[0] <= x + width - roi[2] and y <= roi[1] <= y + height - roi[3]):
            raise DeviceError(
                f"The camera reads out the region {x} {y} {width} {height}, which does not hold the "
                f"{' '.join(map(str, roi))} that was asked for. Restore its factory settings in the maker's viewer."
            )
        # The rate limits the readout even of triggered frames, and its own limit depends on the region.
        if self._nodes.read("AcquisitionFrameRateEnable") is None and (rate := self._nodes.limits(_RATE)):
            self._nodes.write(_RATE, rate.most)
        return found

    def _set_axis(self, offset_name: str, length_name: str, start: int, length: int, whole: int) -> None:
        self._nodes.write(offset_name, 0)
        offset, size = self._nodes.limits(offset_name), self._nodes.limits(length_name)
        if size is None:
            return
        first = 0 if offset is None else start - start % int(offset.step or 1)
        least, step = int(size.least), int(size.step or 1)
        needed = least + -(-max(start + length - first - least, 0) // step) * step
        if first + needed > whole:
            first, needed = 0, whole
        if self._took(length_name, needed):
            self._nodes.write(offset_name, first)

    def set_exposure_ms(self, exposure_ms: float) -> float:
        """As read back; NaN if the camera has no such setting."""
        if (name := self._exposure_node) is None or (limits := self._nodes.limits(name)) is None:
            return math.nan
        step = limits.step or 1e-3
        wanted = min(limits.least + step * round(max(exposure_ms * 1e3 - limits.least, 0) / step), limits.most)
        self._nodes.write(name, wanted)
        found = self._nodes.read(name)
        if abs(found - wanted) > max(0.02 * wanted, 100):  # sensors round to a line's time
            self._insist(name, wanted)
        return float(found) / 1e3

    def as_read(self) -> dict[str, Any]:
        """Every setting that bears on a frame."""
        values = {name: self._nodes.read(name) for name in (*_ALSO_RECORDED, *_PLAIN_PICTURE)}
        return {name: value for name, value in values.items() if value is not None}
