"""The sign of height. Half a turn of the LEDs, with the defocus reversed, fits as well and turns the surface over."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from ..calibrate.pose import fit_pose
from ..calibrate.scan import Orientation
from ..errors import InputError
from ..optics.description import Optics
from ..optics.zernike import zernike_terms
from ..profile import Profile
from .standard import INSIST

_LEAST_OFFSET_UM = 1.0


@dataclass(frozen=True)
class Sign:
    flip: bool
    source: Literal["nominal directions", "chromatic offset", "step standard"]
    warnings: list[str] = field(default_factory=list)


def half_turned(optics: Optics) -> Optics:
    even = np.array([m % 2 == 0 for _, m in zernike_terms(len(optics.aberration_rad))])
    aberration = np.where(even, -1, 1) * optics.aberration_rad
    dust = tuple(speck._replace(walk_px=-speck.walk_px) for speck in optics.dust)
    turned = replace(optics, illumination_na=-optics.illumination_na, tilt_na=-optics.tilt_na)
    return replace(turned, defocus_um=-optics.defocus_um, aberration_rad=aberration, dust=dust)


def _offsets_um(profile: Profile, optics: list[Optics]) -> tuple[float, float] | None:
    """The chromatic focal offset as found and as expected, if both have a clear sign."""
    expected = (profile.calibration or profile.optics).chromatic_focal_offset_um or 0.0
    found = optics[0].focus_um - optics[1].focus_um if len(optics) > 1 else 0.0
    return (found, expected) if min(abs(found), abs(expected)) > _LEAST_OFFSET_UM else None


def sign_by_standard(profile: Profile, optics: list[Optics], flip: bool, stated_nm: float, insist: bool) -> Sign:
    optics = [half_turned(each) for each in optics] if flip else optics
    offsets, previous, reason = _offsets_um(profile, optics), profile.calibration, None
    turn_deg = fit_pose(profile.illumination_na[0], optics[0].illumination_na).rotation_deg
    if offsets and offsets[0] * offsets[1] < 0:
        source = "the last calibration" if previous else "the profile"
        reason = f"the chromatic focal offset would be {offsets[0]:+.1f} µm, and {source} says {offsets[1]:+.1f}"
    elif previous and not offsets and abs(turn_deg) > 150:
        reason = "the LEDs would be half a turn from the last calibration's"
    if reason is None:
        return Sign(flip, "step standard")
    said, other = ("ridge", "groove") if stated_nm > 0 else ("groove", "ridge")
    reason = f"If the standard is a {said} of {stated_nm:+g} nm, {reason}."
    if not insist:
        raise InputError(f"{reason} It looks like a {other}: check the sign of --step-height. {INSIST}")
    return Sign(flip, "step standard", [f"{reason} The operator insisted on that sign."])


def sign_without_standard(profile: Profile, optics: list[Optics], orientation: Orientation) -> Sign:
    as_described, warnings = orientation == Orientation(), []
    if offsets := _offsets_um(profile, optics):
        found, expected = offsets
        if found * expected > 0:
            return Sign(False, "chromatic offset")
        # LEDs that fit as described are overruled only by an offset that was measured on this bench.
        if not as_described or (profile.calibration and abs(abs(found / expected) - 1) < 0.25):
            warning = (
                "The LED array was taken to be half a turn round, to give the chromatic offset its known sign. "
                "Confirm it with --step-height."
            )
            return Sign(True, "chromatic offset", [warning])
        warnings.append(
            f"The chromatic focal offset is {found:+.1f} µm, and the profile says {expected:+.1f}. "
            "Confirm the sign of height with --step-height."
        )
    elif not as_described:
        warnings.append(
            "The LEDs are not as described and the sign of height is unknown. "
            "Calibrate on a step standard, with --step-height."
        )
    return Sign(False, "nominal directions", warnings)
