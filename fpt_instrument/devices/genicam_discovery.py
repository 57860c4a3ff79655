"""Finding GenTL producers, and a camera behind them."""

import ctypes
import logging
import os
import signal
import threading
from pathlib import Path
from typing import Any

from ..errors import DeviceError
from ..profile import CameraSection
from .usb_host import forbidden_devices, udev_advice

_SEARCH_PATH = "GENICAM_GENTL64_PATH"


def find_producers(settings: CameraSection) -> list[Path]:
    if settings.producer:
        if not Path(settings.producer).is_file():
            raise DeviceError(
                f"The GenTL producer {settings.producer} does not exist. Correct camera.producer in the profile."
            )
        return [Path(settings.producer)]
    folders = [Path(each) for each in os.environ.get(_SEARCH_PATH, "").split(os.pathsep) if each]
    producers = sorted({path for folder in folders for path in folder.glob("*.cti")})
    if not producers:
        raise DeviceError(
            f"No GenTL producer (.cti) is on {_SEARCH_PATH}. Install the camera maker's, or set camera.producer; "
            "to try the software without a camera, add --simulate."
        )
    return producers


def connect(settings: CameraSection) -> tuple[Any, Any, str]:
    """The Harvester, its image acquirer, and the camera's identity."""
    try:
        from harvesters.core import Harvester
    except ImportError as error:
        raise DeviceError(
            "harvesters is not installed, or not available for this Python and processor. "
            "Use Python 3.11 to 3.13 on x86-64."
        ) from error
    quiet = logging.getLogger("fpt_instrument.harvesters")
    quiet.addHandler(logging.NullHandler())
    producers, harvester = find_producers(settings), Harvester(logger=quiet)
    try:
        for producer in (each for each in producers if not load_problem(each)):
            harvester.add_file(str(producer))
        harvester.update()
        index = _choose(harvester.device_info_list, settings.serial, producers)
        found = harvester.device_info_list[index]
        identity = f"{found.vendor} {found.model} {found.serial_number}"
        return harvester, _create(harvester, index, identity), identity
    except BaseException:
        harvester.reset()
        raise


def load_problem(producer: Path) -> str | None:
    """harvesters passes over a producer that does not load, so the system's loader is asked why."""
    try:
        library = ctypes.CDLL(str(producer.resolve()), winmode=0)
    except OSError as error:
        return (
            f"The GenTL producer {producer.name} does not load ({error}). Install the maker's whole package, "
            "for this processor and in 64 bits, and open a new terminal."
        )
    return None if hasattr(library, "GCInitLib") else f"{producer} is a library, but no GenTL producer."


def _why_no_camera(producers: list[Path]) -> str:
    if forbidden := [each for each in forbidden_devices() if "camera" in each]:
        return f"This user may not open {' or '.join(forbidden)}. {udev_advice()}"
    problems = {each: load_problem(each) for each in producers}
    causes = [problem for problem in problems.values() if problem]
    if loaded := [each.name for each, problem in problems.items() if not problem]:
        causes.append(f"No camera was found by {', '.join(loaded)}. Check its USB 3 cable and its power.")
    return " ".join(causes)


def _choose(cameras: list[Any], serial: str | None, producers: list[Path]) -> int:
    serials = [camera.serial_number for camera in cameras]
    if not cameras:
        raise DeviceError(_why_no_camera(producers))
    if serial in serials or (serial is None and len(set(serials)) == 1):
        return serials.index(serial) if serial else 0
    listed = ", ".join(f"{camera.serial_number} ({camera.model})" for camera in cameras)
    raise DeviceError(
        f"{f'No camera has serial number {serial}' if serial else 'There are several cameras'}. "
        f"Set camera.serial to one of {listed}."
    )


def _create(harvester: Any, index: int, identity: str) -> Any:
    from genicam import gentl
    from harvesters.core import ParameterKey, ParameterSet

    # harvesters takes over Ctrl-C, and would then leave the LEDs on.
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        return harvester.create(index, config=ParameterSet({ParameterKey.ENABLE_AUTO_CHUNK_DATA_UPDATE: False}))
    except (gentl.AccessDeniedException, gentl.ResourceInUseException, gentl.BusyException) as error:
        raise DeviceError(
            f"The camera {identity} is held by another program. Close it there (a viewer, or `fpt serve`)."
        ) from error
    except gentl.GenericException as error:
        raise DeviceError(
            f"The camera {identity} cannot be opened ({error}). Unplug it and plug it in again."
        ) from error
    finally:
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, on_interrupt)
