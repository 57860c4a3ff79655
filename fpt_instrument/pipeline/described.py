"""What is known of the bench before a capture's frames are looked at."""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..optics.description import FULL_WIDTH_PER_RMS, Optics
from ..optics.dust import Speck
from ..optics.stop import Stop
from ..profile import Calibration, Profile
from ..storage.capture import Capture
from .scales import take_calibrated_pixel

_RED_NM = 572.0
_RED_BANDWIDTH_NM, _OTHER_BANDWIDTH_NM = 20.0, 30.0  # of typical LEDs, for a capture that has no profile


@dataclass(frozen=True)
class Described:
    optics: list[Optics]  # at the sensor's centre
    profile: Profile | None

    @property
    def calibration(self) -> Calibration | None:
        return self.profile.calibration if self.profile else None

    @property
    def held(self) -> bool:
        """Whether the calibration describes the whole bench, so that a capture need not fit it again."""
        return self.calibration is not None and self.calibration.is_held


def describe(capture: Capture, profile: Profile | None = None) -> Described:
    """From `profile` if there is one, and otherwise from the file, with its calibration if it has one."""
    profile = matching(profile, capture) if profile else capture.profile
    if profile:
        optics = profile_optics(profile)
    else:
        typical_nm = np.where(capture.wavelength_nm > _RED_NM, _RED_BANDWIDTH_NM, _OTHER_BANDWIDTH_NM)
        optics = _plain(capture.wavelength_nm, typical_nm, capture.objective_na, capture.illumination_na)
    defocus = np.zeros(capture.colours) if capture.defocus_um is None else capture.defocus_um
    if capture.defocus_um is None and profile and profile.calibration:  # the colours keep their distance
        defocus = np.array(profile.calibration.defocus_um) - np.mean(profile.calibration.defocus_um)
    return Described([replace(each, defocus_um=float(z)) for each, z in zip(optics, defocus, strict=True)], profile)


def profile_optics(profile: Profile) -> list[Optics]:
    bandwidth_nm = np.array([colour.bandwidth_nm for colour in profile.colours])
    optics = _plain(profile.wavelength_nm, bandwidth_nm, profile.optics.objective_na, profile.illumination_na)
    if (done := profile.calibration) is None:
        return optics
    return [
        replace(
            each,
            brightness=np.array(done.brightness[colour]),
            aberration_rad=np.array(done.aberration_rad[colour]),
            led_radius_na=done.led_radius_na[colour],
            motion_um=each.motion_um + (*done.shift_um[colour], 0),
            objective_na=done.objective_na[colour] if done.objective_na else each.objective_na,
            apodisation=done.apodisation[colour] if done.apodisation else 0.0,
            wavelength_scale=done.wavelength_scale[colour] if done.wavelength_scale else 1.0,
            background=np.array(done.stray_light[colour]) if done.stray_light else each.background,
            focus_variance_um2=done.focus_spread_um[colour] ** 2 if done.focus_spread_um else 0.0,
            stop=Stop(**dict(done.stop)) if done.stop else Stop(),
            dust=tuple(Speck(**dict(speck)) for speck in done.dust),
        )
        for colour, each in enumerate(optics)
    ]


def may_be_cut(geometry: str, optics: Optics) -> bool:
    """Whether the light may come in through the objective. That of dark-field LEDs cannot."""
    return geometry == "reflection" and not optics.has_dark_field


def matching(profile: Profile, capture: Capture) -> Profile:
    same_frames = profile.illumination_na.shape == capture.illumination_na.shape
    if not same_frames or not np.allclose(profile.wavelength_nm, capture.wavelength_nm):
        raise InputError(
            f"The profile has {len(profile.leds.nominal_na)} LEDs at {profile.wavelength_nm.tolist()} nm, and the "
            f"capture {capture.leds} at {capture.wavelength_nm.tolist()} nm. "
            "Give the profile that it was captured with."
        )
    take_calibrated_pixel(capture, profile)
    if abs(profile.pixel_size_um / capture.pixel_size_um - 1) > 0.01:
        raise InputError(
            f"The profile's pixel is {profile.pixel_size_um:.4g} µm at the sample, and the capture's "
            f"{capture.pixel_size_um:.4g} µm. Give the profile of the objective and camera that it was captured with."
        )
    return profile


def _plain(
    wavelength_nm: np.ndarray, bandwidth_nm: np.ndarray, objective_na: float, illumination_na: np.ndarray
) -> list[Optics]:
    spreads = bandwidth_nm / FULL_WIDTH_PER_RMS / wavelength_nm
    return [
        Optics(float(nm) / 1e3, objective_na, leds, np.ones(len(leds)), relative_bandwidth=float(spread))
        for nm, spread, leds in zip(wavelength_nm, spreads, illumination_na, strict=True)
    ]
