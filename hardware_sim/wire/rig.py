"""The virtual devices wired together, and the profile that reaches them."""

import shutil
import tempfile
import time
from collections import deque
from pathlib import Path
from typing import Any, Literal, Self, cast

import numpy as np

from fpt_instrument.errors import InputError
from fpt_instrument.profile import Position, Profile, Roi
from fpt_instrument.storage.profile_file import load_profile, save_profile

from .. import sensor
from ..devices import default_roi
from ..scene import Scene
from ..wafer import Chuck
from .camera import FrameFault, VirtualCamera
from .chips import Light
from .controller import Controller
from .mpsse import VirtualAdapter
from .registers import Quirks
from .shots import Shot, pack
from .stage_board import STAGE_FAULTS, StageBoard, StageFault, stage_reaching
from .toolchain import build

Device = Literal["camera", "leds", "stage"]
Fault = (
    FrameFault
    | StageFault
    | Literal["reset", "garbled to board", "garbled to host", "camera unplugged", "leds unplugged"]
)

_FULL_CURRENT_MA = 19.1
_BAND_ROWS = 53
_MOST_SHOTS = 100_000
_CHANNELS = ("red", "green", "blue")


class Rig:
    """Runs in threads of this process until closed. A camera driver must be in another process,
    because GenICam holds the interpreter lock while it waits for the camera."""

    def __init__(
        self, profile: Profile | None = None, leds: Literal["serial", "spi"] = "serial", quirks: Quirks | None = None
    ) -> None:
        profile, built = profile or load_profile(), build()
        if profile.camera.width % 8 or profile.camera.height % 4:
            raise InputError("The virtual camera's width must be a multiple of 8, and its height of 4.")
        self.scene = Scene(profile)
        self._random = np.random.default_rng(self.scene.options.noise_seed)
        self._sources = {
            3 * output + _CHANNELS.index(colour.channel): (index, led)
            for led, output in enumerate(profile.leds.chain_outputs)
            for index, colour in enumerate(profile.colours)
        }
        self._folder = Path(tempfile.mkdtemp(prefix="fpt-sim-", dir="/tmp"))  # a socket's path must be short
        producer = shutil.copy(built / "producer.cti", self._folder)
        self.camera = VirtualCamera(
            self._folder / "camera.sock",
            self.scene.bench.sensor_px,
            profile.camera.pixel_size_um,
            self.take,
            quirks or Quirks(),
        )
        chips, port = profile.leds.chain_chips, self._folder / "leds"
        self.leds = (
            Controller(built, port, chips, self.camera.trigger) if leds == "serial" else VirtualAdapter(port, chips)
        )
        self.stage, self._shots = StageBoard(self._folder / "stage"), deque[tuple[float, Position]](maxlen=_MOST_SHOTS)
        profile = profile.changed(stage=stage_reaching(self.stage.port))
        self.chuck = Chuck(profile, self.scene)
        roi = profile.camera.roi or default_roi(*self.scene.bench.sensor_px)
        self.profile = profile.changed(
            camera=profile.camera.changed(driver="genicam", producer=str(producer), serial=None, roi=roi),
            leds=profile.leds.changed(driver=leds, port=str(port) if leds == "serial" else None),
            drivers=profile.drivers
            | ({"spi": {"usb_backend": "virtual", "socket": str(port)}} if leds == "spi" else {}),
        )
        self.profile_path = self._folder / "profile.toml"
        save_profile(self.profile, self.profile_path)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self.camera.close()
        self.leds.close()
        self.stage.close()
        shutil.rmtree(self._folder, ignore_errors=True)

    def lit(self) -> list[tuple[int, int]]:
        """The colour and LED of everything that is on now. An output with no LED shows as (-1, channel)."""
        return [self._sources.get(channel, (-1, channel)) for channel in self.leds.chain.light]

    def break_led(self, led: int, colour: int, shorted: bool = False) -> None:
        channel = next(channel for channel, source in self._sources.items() if source == (colour, led))
        (self.leds.chain.shorted if shorted else self.leds.chain.open).add(channel)

    def mend_leds(self) -> None:
        self.leds.chain.open.clear()
        self.leds.chain.shorted.clear()

    def inject(self, fault: Fault, frames_ahead: int = 0) -> None:
        """Strike the next exposure, or the one that many later."""
        number, board = self.camera.triggers + 1 + frames_ahead, self.leds
        if fault in STAGE_FAULTS:
            self.camera.on_trigger[number] = lambda: self.strike_stage(cast(StageFault, fault))
        elif fault in ("camera unplugged", "leds unplugged"):
            self.camera.on_trigger[number] = (self.camera if fault == "camera unplugged" else board).unplug
        elif fault in ("reset", "garbled to board", "garbled to host"):
            if not isinstance(board, Controller):
                raise InputError(f"'{fault}' needs the serial controller.")
            self.camera.on_trigger[number] = (
                board.reset if fault == "reset" else lambda: board.garble(to_host=fault == "garbled to host")
            )
        else:
            self.camera.faults[number] = cast(FrameFault, fault)

    def strike_stage(self, fault: StageFault) -> None:
        self.stage.strike(fault)

    def stage_state(self) -> dict[str, Any]:
        return {
            "position_mm": self.stage.position_mm,
            "state": self.stage.grbl.state,
            "reach_mm": self.stage.reach_mm.tolist(),
        }

    def shots(self) -> list[tuple[float, Position]]:
        return list(self._shots)

    def unplug(self, device: Device) -> None:
        getattr(self, device).unplug()

    def plug_in(self, device: Device) -> None:
        getattr(self, device).plug_in()

    def deny_access(self) -> None:
        """As for a user whom no udev rule lets open the FT232H."""
        (self._folder / "leds.denied").touch()

    def cut_read_back(self) -> None:
        """As on a bench whose last SOUT is not wired to the controller."""
        self.leds.chain.sout_wired = False

    def state(self) -> dict[str, Any]:
        """The profile's path, triggers so far, the camera's busy time, the last boot's time, and faults to come."""
        waiting = len(self.camera.faults) + len(self.camera.on_trigger)
        return {
            "profile_path": self.profile_path,
            "triggers": self.camera.triggers,
            "busy_s": self.camera.busy_s,
            "boot_s": self.leds.boot_s if isinstance(self.leds, Controller) else 0.0,
            "faults_waiting": waiting,
        }

    def take(self, shot: Shot) -> bytes:
        """The picture made by whatever the chips lit while the shutter was open."""
        self._shots.append((time.time() + shot.start - time.monotonic(), self.stage.position_mm))
        roi, light = shot.on_sensor(self.scene.bench.sensor_px), self.leds.chain.mean_light(shot.start, shot.end)
        if not light and roi[3] > 20 * _BAND_ROWS:  # drawing all its noise would take far longer than the readout
            band = pack(self._counts(shot, (*roi[:3], _BAND_ROWS * shot.strides[1]), light), shot.pixel_format)
            return (band * (shot.roi[3] // _BAND_ROWS + 1))[: len(band) // _BAND_ROWS * shot.roi[3]]
        return pack(self._counts(shot, roi, light), shot.pixel_format)

    def _counts(self, shot: Shot, roi: Roi, light: Light) -> np.ndarray:
        scene = self.chuck.scene_at(self.stage.position_mm) if self.stage.mechanics.has_moved else self.scene
        irradiance = scene.unlit(roi)
        for channel, ma in light.items():
            if channel in self._sources:
                irradiance += scene.irradiance(*self._sources[channel], roi) * np.float32(ma / _FULL_CURRENT_MA)
        exposure_ms, gain = 1e3 * (shot.end - shot.start), 10 ** (shot.gain_db / 20)
        black = self.scene.blemishes.black(roi)
        return shot.processed(sensor.expose(irradiance, exposure_ms, self._random, gain, black))
