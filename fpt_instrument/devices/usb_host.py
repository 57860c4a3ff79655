"""What Linux allows this user's USB devices. On other systems these find nothing."""

import os
from contextlib import suppress
from pathlib import Path

from ..shipped import shipped

SYSTEM = Path("/")
_OURS = {"199e": "Imaging Source camera", "2676": "Basler camera", "0403:6014": "FT232H"}


def udev_advice() -> str:
    rules = shipped("deploy") / "70-fpt-instrument.rules"
    return f"On Linux, copy {rules} to /etc/udev/rules.d and plug it in again."


def forbidden_devices() -> list[str]:
    """The cameras and adapters that are plugged in, and that this user may not open."""
    names = []
    for device in sorted(SYSTEM.glob("sys/bus/usb/devices/*")):
        with suppress(OSError, ValueError):
            vendor, product, bus, number = (
                (device / name).read_text().strip() for name in ("idVendor", "idProduct", "busnum", "devnum")
            )
            node = SYSTEM / f"dev/bus/usb/{int(bus):03}/{int(number):03}"
            if (name := _OURS.get(vendor) or _OURS.get(f"{vendor}:{product}")) and not os.access(node, os.W_OK):
                names.append(f"the {name} at {node}")
    return names


def buffer_memory_mb() -> float | None:
    """What all USB transfers may hold at once. None if nothing limits it."""
    try:
        return float((SYSTEM / "sys/module/usbcore/parameters/usbfs_memory_mb").read_text()) or None
    except (OSError, ValueError):
        return None


def buffer_advice() -> str:
    setting = shipped("deploy") / "fpt-usbfs.conf"
    return f"Copy {setting} to /etc/tmpfiles.d and run `systemd-tmpfiles --create`."
