"""Checking each link from this computer to the light and back."""

from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np

from ..devices import Instrument, LedArray
from ..devices.genicam_discovery import find_producers
from ..devices.registry import open_camera, open_instrument, open_leds
from ..devices.serial_link import find_controller
from ..errors import FptError
from ..profile import Profile
from .exposing import Exposer
from .findings import Check

_ROI_PX = 128


def examine(profile: Profile) -> Iterator[Check]:
    """Goes on after a failure wherever that still makes sense."""
    with ExitStack() as stack:
        camera = leds = None
        if profile.camera.driver == profile.leds.driver:
            both = stack.enter_context(open_instrument(profile))
            yield Check(name="driver", passed=True, detail=f"{both.camera.identity}; {both.leds.identity}")
            yield from examine_light(both, profile)
            return
        step = "producer"
        try:
            if profile.camera.driver == "genicam":
                yield Check(name=step, passed=True, detail=", ".join(map(str, find_producers(profile.camera))))
            step, camera = "camera", None
            camera = open_camera(profile)
            stack.callback(camera.close)
            free_running = (
                "" if getattr(camera, "triggered", True) else "; it has no trigger, so frames are skipped to be safe"
            )
            yield Check(
                name=step,
                passed=True,
                detail=f"{camera.identity}, {camera.sensor_size[0]} × {camera.sensor_size[1]}{free_running}",
            )
        except FptError as error:
            yield Check(name=step, passed=False, detail=str(error))
        step = "port"
        try:
            if profile.leds.driver == "serial":
                link = find_controller(profile.leds.port)
                link.close()
                yield Check(name=step, passed=True, detail=link.port)
                yield Check(name="firmware", passed=True, detail="it answers, and speaks this release's protocol")
            step = "chain"
            leds = open_leds(profile)
            stack.callback(leds.close)
            read_back = (
                "read back"
                if getattr(leds, "reads_back", False)
                else "not confirmed: wire the last SOUT to MISO to check it and the LEDs"
            )
            yield Check(
                name=step, passed=True, detail=f"{leds.identity}; {profile.leds.chain_chips} chips, {read_back}"
            )
        except FptError as error:
            yield Check(name="firmware" if "sketch" in str(error) else step, passed=False, detail=str(error))
        if camera and leds:
            yield from examine_light(Instrument(camera, leds), profile)


def _fault(leds: LedArray, led: int, colour: int) -> str | None:
    leds.light(led, colour)
    return leds.fault()


def examine_light(instrument: Instrument, profile: Profile) -> Iterator[Check]:
    """Every LED, by its driver chip's flags and by what the camera sees."""
    camera, exposer = instrument.camera, Exposer(instrument, profile)
    width, height = camera.sensor_size
    try:
        camera.set_roi(
            (max(width - _ROI_PX, 0) // 2, max(height - _ROI_PX, 0) // 2, min(width, _ROI_PX), min(height, _ROI_PX))
        )
        black = float(exposer.pixels(None, 0, 1.0).mean())
        yield Check(name="trigger", passed=True, detail=f"the {profile.camera.trigger} trigger gives a frame")
        inside = np.hypot(*profile.leds.nominal_na.T) < 0.8 * profile.optics.objective_na
        for colour, each in enumerate(profile.colours):
            faults = {led: fault for led in range(len(inside)) if (fault := _fault(instrument.leds, led, colour))}
            problems = [f"LED {led} is {fault}" for led, fault in faults.items()]
            if exposer.centre_led not in faults:
                exposure_ms = exposer.exposure_ms(colour)
                signal = {
                    led: exposer.pixels(led, colour, exposure_ms).mean() - black
                    for led in range(len(inside))
                    if led not in faults
                }
                brightest = max(signal.values())
                problems += [
                    f"LED {led} gives no light"
                    for led, level in signal.items()
                    if level < (0.1 if inside[led] else 0.001) * brightest
                    and (inside[led] or not _dark_field(profile, led))
                ]
            detail = (
                "; ".join(problems) + ". Check its solder joints, and leds.outputs in the profile."
                if problems
                else f"all {len(inside)} work"
            )
            yield Check(name=f"LEDs at {each.wavelength_nm:g} nm", passed=not problems, detail=detail)
    except FptError as error:
        yield Check(name="light", passed=False, detail=str(error))
    finally:
        instrument.darken()


def _dark_field(profile: Profile, led: int) -> bool:
    """Such an LED shows nothing on a mirror, even when it works."""
    return bool(np.hypot(*profile.illumination_na[0, led]) > 1.01 * profile.optics.objective_na)
