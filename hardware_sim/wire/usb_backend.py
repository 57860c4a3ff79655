"""A PyUSB backend whose one device is the bench's FT232H, so that unmodified pyftdi can drive it."""

import errno
import socket
import struct
from array import array
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from usb.backend import IBackend
from usb.core import USBError

from .mpsse import CLAIM, PURGE, READ, WRITE
from .server import receive

_PACKET_BYTES, _MODEM_STATUS = 512, b"\x32\x60"
_STRINGS = {1: "FTDI", 2: "virtual FT232H", 3: "SIM232H"}
_GET_DESCRIPTOR, _SIO_RESET, _VENDOR_REQUEST = 6, 0, 0x40


class _Descriptor(SimpleNamespace):
    def __getattr__(self, name: str) -> int:
        """PyUSB copies every field of the standard; those that were not given are zero."""
        return 0


class VirtualUsb(IBackend):
    """`options` is the profile's `[drivers.spi]`, whose `socket` is where the bench listens."""

    def __init__(self, options: dict[str, Any]) -> None:
        self._path = Path(options["socket"])

    def enumerate_devices(self) -> list[str]:
        return ["ft232h"] if self._path.exists() else []

    def get_device_descriptor(self, device: str) -> _Descriptor:
        return _Descriptor(
            idVendor=0x0403,
            idProduct=0x6014,
            bcdDevice=0x0900,
            iManufacturer=1,
            iProduct=2,
            iSerialNumber=3,
            bNumConfigurations=1,
            port_numbers=None,
        )

    def get_configuration_descriptor(self, device: str, configuration: int) -> _Descriptor:
        return _Descriptor(bNumInterfaces=1, bConfigurationValue=1)

    def get_interface_descriptor(self, device: str, interface: int, alternate: int, configuration: int) -> _Descriptor:
        if interface or alternate:
            raise IndexError("there is one interface")
        return _Descriptor(bNumEndpoints=2)

    def get_endpoint_descriptor(self, device: str, endpoint: int, *_: int) -> _Descriptor:
        return _Descriptor(bEndpointAddress=(0x81, 0x02)[endpoint], bmAttributes=2, wMaxPacketSize=_PACKET_BYTES)

    def open_device(self, device: str) -> socket.socket:
        if self._path.with_suffix(".denied").exists():
            raise USBError("Access denied (insufficient permissions)", errno=errno.EACCES)
        link = socket.socket(socket.AF_UNIX)
        link.settimeout(5)
        if link.connect_ex(str(self._path)):
            link.close()
            raise USBError("No such device", errno=errno.ENODEV)
        return link

    def close_device(self, link: socket.socket) -> None:
        link.close()

    def get_configuration(self, link: socket.socket) -> int:
        return 1

    def set_configuration(self, link: socket.socket, value: int) -> None:
        """There is only one."""

    def claim_interface(self, link: socket.socket, interface: int) -> None:
        _call(link, CLAIM, 0, failure=errno.EBUSY)

    def release_interface(self, link: socket.socket, interface: int) -> None:
        """Closing the link releases it."""

    def ctrl_transfer(
        self, link: socket.socket, kind: int, request: int, value: int, index: int, data: array, timeout: int
    ) -> int:
        if kind & _VENDOR_REQUEST:
            self.claim_interface(link, 0)
            if request == _SIO_RESET:
                _call(link, PURGE, 0)
        elif request == _GET_DESCRIPTOR:
            text = _STRINGS[value & 0xFF].encode("utf-16-le") if value & 0xFF else b"\x09\x04"
            return _fill(data, bytes([len(text) + 2, 3]) + text)
        return len(data)

    def bulk_write(self, link: socket.socket, endpoint: int, interface: int, data: array, timeout: int) -> int:
        _call(link, WRITE, len(data), data.tobytes())
        return len(data)

    def bulk_read(self, link: socket.socket, endpoint: int, interface: int, data: array, timeout: int) -> int:
        """Each packet begins with two bytes of modem status."""
        room = _PACKET_BYTES - len(_MODEM_STATUS)
        reply = _call(link, READ, max(len(data) // _PACKET_BYTES, 1) * room)
        return _fill(data, b"".join(_MODEM_STATUS + reply[at : at + room] for at in range(0, max(len(reply), 1), room)))


def _fill(target: array, data: bytes) -> int:
    data = data[: len(target)]
    target[: len(data)] = array("B", data)
    return len(data)


def _call(link: socket.socket, operation: int, size: int, data: bytes = b"", failure: int = errno.ETIMEDOUT) -> bytes:
    try:
        link.sendall(struct.pack("<2I", operation, size) + data)
        good, length = struct.unpack("<?I", receive(link, 5))
        reply = receive(link, length)
    except OSError as error:
        raise USBError("No such device", errno=errno.ENODEV) from error
    if not good:
        raise USBError(errno.errorcode[failure], errno=failure)
    return reply
