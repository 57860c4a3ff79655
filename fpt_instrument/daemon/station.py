"""The devices, lent to one user at a time and reopened when they come back."""

import base64
import io
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
from PIL import Image

from ..acquisition.doctor import examine, examine_devices
from ..acquisition.exposing import Exposer
from ..acquisition.findings import Check, FocusReading
from ..acquisition.focus_guide import FocusGuide
from ..devices import Instrument
from ..devices.registry import SIMULATOR, open_instrument
from ..errors import DeviceError, FptError, InputError
from ..profile import Profile
from ..storage.profile_file import load_profile, save_profile
from ..workflow.capturing import adjusted
from .messages import Framing, LiveFrame, LiveRequest
from .refusals import BusyError
from .stage_holder import StageHolder

_PATIENCE_S = 3.0
_LIVE_PX = 900


def _optics(profile: Profile) -> dict[str, object]:
    """All that a calibration rests on, by its key in a profile."""
    camera, leds = profile.camera, profile.leds
    return {
        **{f"optics.{name}": value for name, value in profile.optics},
        **{
            f"colours.{name}": [getattr(each, name) for each in profile.colours]
            for name in ("wavelength_nm", "channel")
        },
        "the LEDs' directions": leds.nominal_na.tolist(),
        "the LEDs' outputs": leds.chain_outputs,
        **{f"camera.{name}": getattr(camera, name) for name in ("pixel_size_um", "width", "height")},
        "whether the bench is simulated": camera.driver == SIMULATOR,
    }


def _changes_of_optics(before: Profile, now: Profile) -> str:
    was = _optics(before)
    return " and ".join(name for name, value in _optics(now).items() if value != was[name])


class Station:
    """A calibration that it adopts is saved as `calibration_file`, and so outlives it."""

    def __init__(self, profile: Profile, calibration_file: Path) -> None:
        self.profile, self._calibration_file = profile, calibration_file
        self.calibration_notice: str | None = None
        if calibration_file.is_file():
            self._take_up_calibration()
        self.instrument: Instrument | None = None
        self.problem: str | None = None
        self.stage = StageHolder()
        self._lock, self._live_exposure_ms = threading.Lock(), dict[int, float]()

    def _take_up_calibration(self) -> None:
        """The one that was last accepted, unless the profile brings a newer."""
        try:
            saved, given = load_profile(self._calibration_file), self.profile.calibration
        except InputError as error:
            self.calibration_notice = f"The accepted calibration cannot be read, and is not in force: {error}"
            return
        if saved.calibration is None or (given is not None and given.date >= saved.calibration.date):
            return
        if changes := _changes_of_optics(saved, self.profile):
            self.calibration_notice = (
                f"The calibration of {saved.calibration.date[:10]} is not in force: since then, {changes} changed. "
                "Calibrate again, or change that back."
            )
        else:
            self.profile = self.profile.changed(calibration=saved.calibration)

    def adopt(self, calibrated: Path) -> None:
        if changes := _changes_of_optics(made := load_profile(calibrated), self.profile):
            raise InputError(f"This calibration was made with another profile: {changes} changed. Calibrate again.")
        save_profile(profile := self.profile.changed(calibration=made.calibration), self._calibration_file)
        self.profile, self.calibration_notice = profile, None

    @contextmanager
    def held(self, wait_s: float = _PATIENCE_S) -> Iterator[None]:
        """A negative `wait_s` waits for as long as it takes."""
        if not self._lock.acquire(timeout=wait_s):
            raise BusyError("A job is using the instrument. Try again when it has finished.")
        try:
            yield
        finally:
            self._lock.release()

    @contextmanager
    def borrowed(self, wait_s: float = _PATIENCE_S) -> Iterator[Instrument]:
        with self.held(wait_s):
            try:
                self.instrument, self.problem = self.instrument or open_instrument(self.profile), None
                yield self.instrument
            except FptError as error:
                if isinstance(error, DeviceError) or self.instrument is None:
                    self.problem = str(error)
                    self._disconnect()
                raise
            finally:
                if self.instrument is not None:
                    self.instrument.darken()

    @contextmanager
    def let_go(self) -> Iterator[None]:
        """For work that opens the devices in its own way."""
        with self.held():
            self._disconnect()
            yield

    def _disconnect(self) -> None:
        self.stage.close()
        instrument, self.instrument = self.instrument, None
        if instrument is not None:
            with suppress(DeviceError):
                instrument.close()

    def check_on_devices(self) -> None:
        """While idle: notice a device that has gone, or one that is back."""
        with suppress(FptError), self.borrowed(0) as instrument:
            instrument.leds.off()
            instrument.camera.set_roi(self.profile.camera.roi)

    def close(self) -> None:
        with self.held(-1):
            self._disconnect()

    def live(self, request: LiveRequest) -> LiveFrame:
        profile = adjusted(self.profile, request.roi, request.exposure_ms)
        if request.led >= len(profile.leds.nominal_na) or request.colour >= len(profile.colours):
            raise InputError(
                f"This bench has {len(profile.leds.nominal_na)} LEDs and {len(profile.colours)} colours, counted "
                "from 0."
            )
        with self.borrowed() as instrument:
            exposer, roi, full = (
                Exposer(instrument, profile),
                instrument.camera.set_roi(profile.camera.roi),
                instrument.camera.saturation_level,
            )
            # An automatic exposure is found once, so that the picture holds still.
            if request.exposure_ms is None and request.colour not in self._live_exposure_ms:
                self._live_exposure_ms[request.colour] = exposer.exposure_ms(request.colour)
            exposure_ms = instrument.camera.set_exposure_ms(
                request.exposure_ms or self._live_exposure_ms[request.colour]
            )
            pixels = exposer.pixels(request.led, request.colour, exposure_ms)
        stride = -(-max(pixels.shape) // _LIVE_PX)
        shown, png = pixels[::stride, ::stride] / np.float32(full), io.BytesIO()
        Image.fromarray((255 * np.sqrt(np.minimum(shown, 1))).astype(np.uint8)).save(png, "png", compress_level=1)
        return LiveFrame(
            png_base64=base64.b64encode(png.getvalue()).decode(),
            roi=roi,
            exposure_ms=None if np.isnan(exposure_ms) else exposure_ms,
            histogram=np.histogram(np.minimum(shown, 1), 64, (0, 1))[0].tolist(),
            clipped_share=float(np.mean(shown >= 1)),
        )

    def focus(self, request: Framing) -> FocusReading:
        with self.borrowed() as instrument:
            return FocusGuide(instrument, adjusted(self.profile, request.roi, request.exposure_ms)).read()

    def doctor(self) -> list[Check]:
        with suppress(DeviceError), self.borrowed() as instrument:
            return [*examine_devices(instrument, self.profile), *self.stage.checks(instrument, self.profile)]
        with self.held():
            self._disconnect()
            return list(examine(self.profile))
