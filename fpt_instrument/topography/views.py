"""From a capture to the solver's arrays."""

from dataclasses import replace

import numpy as np

from ..alignment.texture import CELL_PX, detail_map
from ..errors import InputError
from ..reconstruction.optics import Optics
from ..reconstruction.view import View
from ..storage.capture import Capture

Window = tuple[slice, slice]  # rows, columns

_BAND_PX = 64 * CELL_PX


def read_view(capture: Capture, colour: int, window: Window, optics: Optics) -> View:
    frames, clipped = capture.read(colour, *window)
    lit = optics.bright_field
    level = float(np.mean([frames[led].mean() for led in np.flatnonzero(lit)]) / optics.brightness[lit].mean())
    return View(frames, clipped, capture.pixel_size_um, level if level > 0 else max(float(frames.std()), 1e-30))


def described_optics(capture: Capture) -> list[Optics]:
    """What the file says of the bench, with its calibration if it has one."""
    calibration = capture.profile.calibration if capture.profile else None
    result = []
    for colour, directions in enumerate(capture.illumination_na):
        defocus = 0.0 if capture.defocus_um is None else float(capture.defocus_um[colour])
        optics = Optics(capture.wavelength_nm[colour] / 1e3, capture.objective_na, directions, np.ones(capture.leds), defocus)
        if calibration is not None:
            optics = replace(
                optics,
                brightness=np.array(calibration.brightness[colour]),
                aberration_rad=np.array(calibration.aberration_rad[colour]),
                led_radius_na=calibration.led_radius_na[colour],
            )
        result.append(optics)
    return result


def field_detail(capture: Capture, window: Window, optics: list[Optics]) -> np.ndarray:
    """A `detail_map` of the window, summed over colours and read a band at a time."""
    rows, columns = window
    bands = []
    for top in range(rows.start, rows.stop, _BAND_PX):
        band, details = slice(top, min(top + _BAND_PX, rows.stop)), []
        for colour, each in enumerate(optics):
            led = int(np.argmin(np.hypot(*each.illumination_na.T)))
            details.append(detail_map(capture.read(colour, band, columns, slice(led, led + 1))[0][0]))
        bands.append(sum(details))
    return np.concatenate(bands)


def require_light(capture: Capture, views: list[View], optics: list[Optics]) -> None:
    """Refuse frames that hold no picture. Dark-field frames may be empty: a mirror's are."""
    for colour, (view, each) in enumerate(zip(views, optics, strict=True)):
        lit = np.flatnonzero(each.bright_field)
        means = view.mean_intensity[lit]
        if not means.max() > 0:
            raise InputError(f"The {capture.wavelength_nm[colour]:g} nm frames of {capture.path} are blank. Check the LEDs with `fpt doctor`.")
        for led in lit:
            name = capture.frame_name(colour, int(led))
            if view.clipped is not None and view.clipped[led].mean() > 0.5:
                raise InputError(f"In {capture.path}, {name} is mostly clipped. Capture again with a shorter exposure.")
            if view.mean_intensity[led] < 0.1 * np.median(means):
                raise InputError(f"In {capture.path}, {name} is blank where it should be bright. Check that LED, or the order of the frames.")
        if not np.ptp(view.frames[lit], axis=(1, 2)).any():
            raise InputError(f"The {capture.wavelength_nm[colour]:g} nm frames of {capture.path} are blank: every pixel has one value.")
