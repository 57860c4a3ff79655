"""Pitch standards, and the pixel's size at the sample that follows from one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..bench.alignment.fitting import scaled
from ..bench.calibration.pitch import LEAST_PERIODS, Period, period_of
from ..errors import InputError
from ..profile import Calibration, Profile
from ..storage.capture import Capture
from .described import profile_optics
from .reading import middle_window

_LARGEST_PX, _MOST_FRAMES = 1024, 10
_MOST_CHANGE = 0.2  # of the stated pixel


@dataclass(frozen=True)
class Pitch:
    """Empty if no grating has been measured."""

    fields: dict[str, Any]  # of a `Calibration`
    uncertainty: dict[str, float]  # expanded

    @property
    def pixel_um(self) -> float:
        return float(self.fields["pixel_size_um"])


def require_pitch(pitch_um: float | None, uncertainty_um: float = 0.0) -> None:
    if pitch_um is not None and not 0.5 <= pitch_um <= 500:
        raise InputError("--pitch is in µm, from 0.5 to 500: the distance from one line, or one post, to the next.")
    if not 0 <= uncertainty_um <= 0.05 * (pitch_um or 0):
        raise InputError("--pitch-uncertainty goes with --pitch. It is in µm, and at most 5 % of the pitch.")


def kept_pitch(previous: Calibration | None) -> Pitch:
    if previous is None or not isinstance(error_um := previous.uncertainty.get("pixel_size_um"), float):
        return Pitch({}, {})
    return Pitch({"pixel_size_um": previous.pixel_size_um, "pitch_um": previous.pitch_um}, {"pixel_size_um": error_um})


def measure_period(capture: Capture) -> Period:
    """In the first colour, whose pixels are a result's."""
    window, radii = middle_window(capture, _LARGEST_PX), np.hypot(*capture.illumination_na[0].T)
    within = np.flatnonzero(radii < 1.05 * capture.objective_na)
    leds = np.unique(within[np.linspace(0, len(within) - 1, _MOST_FRAMES).astype(int)])
    period = period_of(capture.read(0, *window, leds)[0])
    if period is None or period.repeats < LEAST_PERIODS:
        raise InputError(
            f"No grating or lattice is seen in {capture.path.name}. Fill the field with {LEAST_PERIODS} periods or "
            "more, each wide enough to be resolved, and bring them near focus."
        )
    return period


def measure_pixel(capture: Capture, pitch_um: float, certificate_um: float, stated_pixel_um: float) -> Pitch:
    period = measure_period(capture)
    pixel_um = pitch_um / period.pixels
    if abs(pixel_um / stated_pixel_um - 1) > _MOST_CHANGE:
        raise InputError(
            f"By the profile's magnification this sample's pitch is {period.pixels * stated_pixel_um:.4g} µm, too far "
            f"from the stated {pitch_um:g}. Check --pitch, which is a whole period. If it is right, correct "
            "optics.magnification or camera.pixel_size_um, and capture again."
        )
    error_um = pixel_um * np.hypot(2 * period.spread, certificate_um / pitch_um)
    return Pitch(
        {"pixel_size_um": float(f"{pixel_um:.7g}"), "pitch_um": pitch_um}, {"pixel_size_um": float(f"{error_um:.2g}")}
    )


def with_pixel(profile: Profile, pixel_um: float) -> Profile:
    """Its calibration, as it would have been fitted with that pixel. The frames show angles only times the pixel."""
    if (done := profile.calibration) is None:
        return profile
    ratio, first = pixel_um / profile.pixel_size_um, profile_optics(profile)[0]
    powers = {"illumination_na": -1, "objective_na": -1, "led_radius_na": -1, "shift_um": 1}
    powers |= {"defocus_um": 2, "chromatic_focal_offset_um": 2, "focus_spread_um": 2}
    changes = {
        name: (np.array(value) * ratio**power).round(6).tolist()
        for name, power in powers.items()
        if (value := getattr(done, name)) is not None
    }
    changes["dust"] = [each.changed(walk_px=round(each.walk_px * ratio, 4)) for each in done.dust]
    if "height_scale" in done.uncertainty:  # a standard was read under the old angles
        changes["height_scale"] = round(
            done.height_scale * scaled(first, 1 / ratio).phase_per_nm / first.phase_per_nm, 5
        )
    return profile.changed(calibration=done.changed(**changes, pixel_size_um=pixel_um))
