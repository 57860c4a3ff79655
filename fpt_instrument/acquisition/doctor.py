"""Checking each link from this computer to the light and back."""

import logging
import time
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain

from ..arrays.device import Device
from ..devices import Camera, Instrument, LedArray, usb_host
from ..devices.genicam_camera import GenICamCamera
from ..devices.genicam_discovery import find_producers, load_problem
from ..devices.registry import SIMULATOR, open_camera, open_instrument, open_leds, watching
from ..errors import FptError
from ..profile import Profile
from .findings import Check
from .stage_doctor import examine_stage
from .trials import try_instrument

_MOST_LINES = 400


class _Transcript(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.lines: list[str] = []
        self._began = time.time()

    def emit(self, record: logging.LogRecord) -> None:
        self.lines.append(f"{record.created - self._began:8.3f} s  {record.getMessage()}")


@contextmanager
def _listening() -> Iterator[_Transcript]:
    logger, transcript = logging.getLogger("fpt_instrument.devices"), _Transcript()
    level = logger.level
    logger.setLevel(logging.DEBUG)
    logger.addHandler(transcript)
    try:
        yield transcript
    finally:
        logger.removeHandler(transcript)
        logger.setLevel(level)


def _recorded(checks: Iterator[Check]) -> Iterator[Check]:
    """Each with its time, and what was said on the serial line meanwhile."""
    with _listening() as transcript:
        began = time.perf_counter()
        for check in checks:
            said, transcript.lines = transcript.lines[-_MOST_LINES:], []
            evidence = check.evidence | ({"serial_exchange": said} if said else {})
            yield check.model_copy(update={"seconds": round(time.perf_counter() - began, 3), "evidence": evidence})
            began = time.perf_counter()


def examine(profile: Profile) -> Iterator[Check]:
    """Goes on after a failure wherever that still makes sense."""
    return _recorded(chain(_open_and_try(profile), examine_stage(profile), _examine_gpu()))


def _examine_gpu() -> Iterator[Check]:
    """It always passes, since the CPU will do."""
    gpu = (device := Device()).gpu
    detail = (
        f"{gpu.name}, with {gpu.free_bytes / 2**30:.1f} GiB free" if gpu else f"the CPU will solve. {device.problem}"
    )
    yield Check(name="gpu", passed=True, detail=detail)


def examine_devices(instrument: Instrument, profile: Profile) -> Iterator[Check]:
    """For devices that are open already."""

    def checks() -> Iterator[Check]:
        detail = f"{instrument.camera.identity}; {instrument.leds.identity}"
        yield Check(name="devices", passed=True, detail=detail, evidence=_camera_check(instrument.camera).evidence)
        yield from try_instrument(instrument, profile)

    return _recorded(checks())


def _open_and_try(profile: Profile) -> Iterator[Check]:
    with ExitStack() as stack:
        if profile.camera.driver == profile.leds.driver:
            both = stack.enter_context(open_instrument(profile))
            yield Check(name="driver", passed=True, detail=f"{both.camera.identity}; {both.leds.identity}")
            yield from try_instrument(both, profile)
            return
        forbidden = usb_host.forbidden_devices()
        detail = f"This user may not open {' or '.join(forbidden)}. {usb_host.udev_advice()}"
        yield Check(
            name="permissions", passed=not forbidden, detail=detail if forbidden else "none is seen to be missing"
        )
        camera = yield from _open_camera(profile, stack)
        leds = yield from _open_leds(profile, stack)
        if camera and leds and profile.camera.driver == SIMULATOR:
            yield from try_instrument(watching(profile, leds), profile)
        elif camera and leds:
            yield from try_instrument(Instrument(camera, leds), profile)


def _camera_check(camera: Camera) -> Check:
    detail = f"{camera.identity}, {camera.sensor_size[0]} × {camera.sensor_size[1]}"
    if not isinstance(camera, GenICamCamera):
        return Check(name="camera", passed=True, detail=detail)
    return Check(
        name="camera", passed=True, detail=f"{detail}, {camera.pixel_format}", evidence={"node_map": camera.node_map()}
    )


def _open_camera(profile: Profile, stack: ExitStack) -> Generator[Check, None, Camera | None]:
    step = "producer"
    try:
        if profile.camera.driver == "genicam":
            problems = {each: load_problem(each) for each in find_producers(profile.camera)}
            loaded = not all(problems.values())
            yield Check(name=step, passed=loaded, detail="; ".join(why or str(each) for each, why in problems.items()))
            if not loaded:
                return None
        step = "camera"
        camera = open_camera(profile)
        stack.callback(camera.close)
        yield _camera_check(camera)
        return camera
    except FptError as error:
        yield Check(name=step, passed=False, detail=str(error))
        return None


def _open_leds(profile: Profile, stack: ExitStack) -> Generator[Check, None, LedArray | None]:
    try:
        leds = open_leds(profile)
    except FptError as error:
        about_port = profile.leds.driver == "serial" and not any(word in str(error) for word in ("chain", "limit"))
        step = "firmware" if "sketch" in str(error) else "port" if about_port else "chain"
        yield Check(name=step, passed=False, detail=str(error))
        return None
    stack.callback(leds.close)
    if port := getattr(leds, "port", None):
        yield Check(name="port", passed=True, detail=str(port))
        yield Check(name="firmware", passed=True, detail="it answers, and speaks this release's protocol")
    unconfirmed = "not confirmed: wire the last SOUT to MISO to check it and the LEDs"
    read_back = "read back" if getattr(leds, "reads_back", False) else unconfirmed
    yield Check(name="chain", passed=True, detail=f"{leds.identity}; {profile.leds.chain_chips} chips, {read_back}")
    return leds
