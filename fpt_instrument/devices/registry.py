"""From a profile to open devices."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from importlib.metadata import entry_points
from typing import Any

from ..errors import InputError
from ..profile import Profile
from .interfaces import Camera, Instrument, LedArray

DRIVER_GROUP = "fpt_instrument.drivers"
SIMULATOR = "simulator"


def simulated(profile: Profile, **options: Any) -> Profile:
    """The same bench with the simulator for both devices. Options that are None are left as they were."""
    given = profile.drivers.get(SIMULATOR, {}) | {name: value for name, value in options.items() if value is not None}
    return profile.changed(
        camera=profile.camera.changed(driver=SIMULATOR),
        leds=profile.leds.changed(driver=SIMULATOR),
        drivers=profile.drivers | {SIMULATOR: given},
    )


def plug_in(group: str, name: str) -> Any:
    for entry in entry_points(group=group, name=name):
        return entry.load()
    installed = ", ".join(sorted(entry_points(group=group).names)) or "none"
    raise InputError(
        f"There is no driver '{name}'. Built in: genicam (camera), serial and spi (LEDs). Plug-ins: {installed}."
    )


def open_camera(profile: Profile) -> Camera:
    if profile.camera.driver == "genicam":
        from .genicam_camera import GenICamCamera

        return GenICamCamera(profile.camera)
    return plug_in(DRIVER_GROUP, profile.camera.driver)(profile).camera


def open_leds(profile: Profile) -> LedArray:
    if profile.leds.driver == "serial":
        from .serial_leds import SerialLeds

        return SerialLeds(profile)
    if profile.leds.driver == "spi":
        from .spi_leds import SpiLeds

        return SpiLeds(profile)
    return plug_in(DRIVER_GROUP, profile.leds.driver)(profile).leds


def open_instrument(profile: Profile) -> Instrument:
    """A plug-in that drives both devices is opened once."""
    if profile.camera.driver == profile.leds.driver:
        return plug_in(DRIVER_GROUP, profile.camera.driver)(profile)
    # The LED controller boots while the camera opens.
    with ThreadPoolExecutor(1) as pool, ExitStack() as undo:
        leds = pool.submit(open_leds, profile)
        undo.callback(lambda: None if leds.exception() else leds.result().close())
        camera = open_camera(profile)
        undo.callback(camera.close)
        instrument = Instrument(camera, leds.result())
        undo.pop_all()
    return instrument
