"""The LED array driven straight from an FT232H. LAT is on D4; GSCLK comes from a CBUS pin."""

import errno
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import usb.core
import usb.util
from pyftdi.spi import SpiController

from ..errors import DeviceError, InputError
from ..profile import Profile
from .interfaces import LedFault
from .plug_ins import plug_in
from .tlc5955 import MAX_CURRENTS_MA, Chain
from .usb_host import udev_advice

BACKEND_GROUP = "fpt_instrument.usb_backends"
_VENDOR, _FT232H = 0x0403, 0x6014
_LATCH, _CLOCK_HZ = 1 << 4, 4e6
_CURRENT_LIMIT_MA = MAX_CURRENTS_MA[4]  # as in the firmware
_PROBE_BYTES = 256 * 97
# A longer duplex transfer would fill the chip's receive buffer before the write returned, and stall.
_CHUNK_BYTES = 512
# GSCLK cannot be paused, and an edge within 70 ns of a latch may upset the display period that follows.
_DISPLAY_PERIOD_S = 1.05 * 65536 / 7.5e6


class SpiLeds:
    """With no microcontroller there is no watchdog: a killed process leaves its LED on."""

    def __init__(self, profile: Profile) -> None:
        if profile.camera.trigger == "hardware":
            raise InputError(
                'The SPI driver has no trigger output. Set camera.trigger = "software", or use the serial driver.'
            )
        if profile.leds.current_ma > _CURRENT_LIMIT_MA:
            raise InputError(
                f"leds.current_ma is {profile.leds.current_ma:g}, above the limit of {_CURRENT_LIMIT_MA:g} mA."
            )
        self._chain, self._controller = Chain.of(profile), SpiController()
        self._device: usb.core.Device | None = None
        self._fault: LedFault | None = None
        try:
            with self._talking():
                self._open(profile)
        except BaseException:
            self.close()
            raise

    def _open(self, profile: Profile) -> None:
        device = self._device = _find_device(profile)
        self.identity = f"FT232H {device.serial_number or 'without a serial number'}"
        self._controller.configure(device, frequency=_CLOCK_HZ)
        self._port = self._controller.get_port(0, _CLOCK_HZ, mode=0)
        self._pins = self._controller.get_gpio()
        self._pins.set_direction(_LATCH, _LATCH)
        self._pins.write(0)
        self._shift(bytes(_PROBE_BYTES))
        echo = int.from_bytes(self._shift(b"\x80" + bytes(_PROBE_BYTES)), "big")
        measured = 8 * (_PROBE_BYTES + 1) - echo.bit_length() if echo else 0
        if problem := self._chain.length_problem(measured):
            raise DeviceError(problem)
        self.reads_back = measured > 0
        # The maximum current changes only when written twice, and should change only in the dark.
        control = self._chain.control(profile.leds.current_ma)
        for bits in (self._chain.dark(), control, control, self._chain.dark()):
            self._write(bits)

    @contextmanager
    def _talking(self) -> Iterator[None]:
        try:
            yield
        except usb.core.NoBackendError as error:
            raise DeviceError(
                "libusb is not installed. Install it; on Windows, also give the FT232H the libusbK driver."
            ) from error
        except (OSError, ValueError) as error:
            cause = getattr(error.__context__ or error, "errno", None)
            # PyUSB turns a refusal to open a device into a complaint about the language of its strings.
            if cause == errno.EACCES or "langid" in str(error):
                raise DeviceError(
                    f"This user may not open the FT232H. {udev_advice()} On Windows, give it the libusbK driver."
                ) from error
            if cause == errno.EBUSY:
                raise DeviceError("The FT232H is held by another program. Close it there.") from error
            raise DeviceError(f"The FT232H has gone ({error}). Check its USB cable.") from error

    def _shift(self, bits: bytes) -> bytes:
        back = b"".join(
            self._port.exchange(bits[at : at + _CHUNK_BYTES], duplex=True) for at in range(0, len(bits), _CHUNK_BYTES)
        )
        if len(back) != len(bits):
            raise OSError("it stopped in mid-transfer")
        return back

    def _write(self, bits: bytes) -> None:
        with self._talking():
            self._shift(bits)
            self._pins.write(_LATCH)
            self._pins.write(0)
            self._pins.read()  # a round trip, so the latch has happened when this returns

    def light(self, led: int, colour: int) -> None:
        """The flags are read now, since a latch during the exposure could darken part of it."""
        bits = self._chain.lit(led, colour)
        for _ in range(1 + self.reads_back):  # the second latch loads the flags
            self._write(bits)
            time.sleep(_DISPLAY_PERIOD_S)
        if self.reads_back:
            with self._talking():
                self._fault = self._chain.fault(self._shift(bits), led, colour)

    def fault(self) -> LedFault | None:
        return self._fault

    def off(self) -> None:
        self._fault = None
        self._write(self._chain.dark())

    def confirm(self) -> None:
        with self._talking():
            self._pins.read()

    def pulse_trigger(self) -> None:
        raise DeviceError("The SPI driver has no trigger output.")

    def close(self) -> None:
        with suppress(OSError):
            self._controller.close()
        if self._device is not None:
            usb.util.dispose_resources(self._device)  # pyftdi releases only the devices that it found itself


def _find_device(profile: Profile) -> usb.core.Device:
    """`leds.port` is the adapter's serial number."""
    options = profile.drivers.get("spi", {})
    backend = plug_in(BACKEND_GROUP, str(options["usb_backend"]))(options) if "usb_backend" in options else None
    found = list(usb.core.find(find_all=True, backend=backend, idVendor=_VENDOR, idProduct=_FT232H))
    found = [device for device in found if profile.leds.port in (None, device.serial_number)]
    if not found:
        raise DeviceError(
            f"No FT232H{' ' + profile.leds.port if profile.leds.port else ''} is plugged in. "
            "Check its USB cable, and leds.port."
        )
    if len(found) > 1:
        raise DeviceError(
            "Several FT232Hs are plugged in. Set leds.port to one of "
            f"{', '.join(str(each.serial_number) for each in found)}."
        )
    return found[0]
