"""From a profile to open devices."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any

from ..errors import InputError
from ..profile import Profile
from .interfaces import Camera, Instrument, LedArray
from .mirrored_leds import MirroredLeds
from .plug_ins import plug_in

DRIVER_GROUP = "fpt_instrument.drivers"
SIMULATOR = "simulator"


def simulated(profile: Profile, **options: Any) -> Profile:
    """The same bench with the simulator for every device. Options that are None are left as they were."""
    given = profile.drivers.get(SIMULATOR, {}) | {name: value for name, value in options.items() if value is not None}
    return profile.changed(
        camera=profile.camera.changed(driver=SIMULATOR),
        leds=profile.leds.changed(driver=SIMULATOR),
        stage=profile.stage and profile.stage.changed(driver=SIMULATOR),
        drivers=profile.drivers | {SIMULATOR: given},
    )


def open_camera(profile: Profile) -> Camera:
    if profile.camera.driver == "genicam":
        from .genicam_camera import GenICamCamera

        camera = GenICamCamera(profile.camera)
        if camera.sensor_size != (profile.camera.width, profile.camera.height):
            camera.close()
            raise InputError(
                "The camera {} has {} × {} pixels, and the profile says {} × {}. ".format(
                    camera.identity, *camera.sensor_size, profile.camera.width, profile.camera.height
                )
                + "If it is the right camera, correct camera.width, height and pixel_size_um."
            )
        return camera
    return plug_in(DRIVER_GROUP, profile.camera.driver)(profile).camera


def open_leds(profile: Profile) -> LedArray:
    if profile.leds.driver == "serial":
        from .serial_leds import SerialLeds

        return SerialLeds(profile)
    if profile.leds.driver == "spi":
        from .spi_leds import SpiLeds

        return SpiLeds(profile)
    return plug_in(DRIVER_GROUP, profile.leds.driver)(profile).leds


def watching(profile: Profile, leds: LedArray) -> Instrument:
    """Real LEDs, and a simulated camera that shows what they are told to light."""
    with ExitStack() as undo:
        undo.callback(leds.close)
        simulator = plug_in(DRIVER_GROUP, SIMULATOR)(profile)
        undo.pop_all()
    return Instrument(simulator.camera, MirroredLeds(leds, simulator.leds), simulator.stage)


def open_instrument(profile: Profile) -> Instrument:
    """A plug-in that drives both devices is opened once. Any other stage is left alone, since opening may reset it."""
    if profile.camera.driver == profile.leds.driver:
        return plug_in(DRIVER_GROUP, profile.camera.driver)(profile)
    if profile.camera.driver == SIMULATOR:
        return watching(profile, open_leds(profile))
    # The LED controller boots while the camera opens.
    with ThreadPoolExecutor(1) as pool, ExitStack() as undo:
        leds = pool.submit(open_leds, profile)
        undo.callback(lambda: None if leds.exception() else leds.result().close())
        camera = open_camera(profile)
        undo.callback(camera.close)
        instrument = Instrument(camera, leds.result())
        undo.pop_all()
    return instrument
