"""A camera, an LED array and a stage that run in this process, on any operating system."""

import time
from collections.abc import Callable

import numpy as np

from fpt_instrument.devices import Frame, Instrument
from fpt_instrument.errors import InputError
from fpt_instrument.profile import Profile, Roi, roi_problem

from . import sensor
from .scene import Scene
from .stage import SimulatedStage
from .wafer import Chuck

# The samples fill about 88 µm, and a whole sensor takes minutes to render.
DEFAULT_SIDE_PX = 320


def default_roi(width: int, height: int) -> Roi:
    across, down = min(width, DEFAULT_SIDE_PX), min(height, DEFAULT_SIDE_PX)
    return (width - across) // 2, (height - down) // 2, across, down


class SimulatedLeds:
    identity = "simulated LED array"

    def __init__(self) -> None:
        self.lit: tuple[int, int] | None = None  # colour, LED

    def light(self, led: int, colour: int) -> None:
        self.lit = colour, led

    def fault(self) -> None:
        """These LEDs never fail."""

    def off(self) -> None:
        self.lit = None

    def confirm(self) -> None:
        """Nothing else can change these LEDs."""

    def pulse_trigger(self) -> None:
        """The simulated camera needs no trigger."""

    def close(self) -> None:
        self.off()


class SimulatedCamera:
    identity = "simulated camera"
    saturation_level = sensor.FULL_SCALE

    def __init__(self, scene: Scene, leds: SimulatedLeds, gain_db: float, stage: SimulatedStage | None) -> None:
        self.scene, self._leds, self._stage, self._gain = scene, leds, stage, 10 ** (gain_db / 20)
        self.sensor_size = scene.bench.sensor_px
        self._random = np.random.default_rng(scene.options.noise_seed)
        self._exposure_ms, self._frames = 500.0, 0
        self.set_roi(None)

    def set_roi(self, roi: Roi | None) -> Roi:
        """With no region, the middle of the sensor rather than all of it."""
        width, height = self.sensor_size
        roi = roi or default_roi(width, height)
        if problem := roi_problem(roi, width, height):
            raise InputError(f"On this camera, {problem}.")
        self._roi = roi
        return roi

    def set_exposure_ms(self, exposure_ms: float) -> float:
        self._exposure_ms = round(exposure_ms, 3)
        return self._exposure_ms

    def grab(self, pulse: Callable[[], None]) -> Frame:
        began, irradiance = time.monotonic(), self.scene.unlit(self._roi)
        if lit := self._leds.lit:
            irradiance += (self._stage or self).scene.irradiance(*lit, self._roi)
        pixels = sensor.expose(
            irradiance, self._exposure_ms, self._random, self._gain, self.scene.blemishes.black(self._roi)
        )
        if self.scene.options.realtime:
            time.sleep(
                max(
                    0,
                    began + self._exposure_ms / 1e3 + 1.5 * pixels.size / sensor.READOUT_BYTES_PER_S - time.monotonic(),
                )
            )
        self._frames += 1
        return Frame(self._frames, lambda: pixels)

    def close(self) -> None:
        """There is nothing to release."""


def instrument_for(scene: Scene, gain_db: float = 0.0, stage: SimulatedStage | None = None) -> Instrument:
    leds = SimulatedLeds()
    return Instrument(SimulatedCamera(scene, leds, gain_db, stage), leds, stage)


def open_simulator(profile: Profile) -> Instrument:
    """The `simulator` driver."""
    scene = Scene(profile)
    return instrument_for(scene, profile.camera.gain_db, SimulatedStage(Chuck(profile, scene), scene))
