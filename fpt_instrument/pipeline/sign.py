"""The sign of height. Half a turn of the LEDs, with the defocus reversed, fits as well and turns the surface over."""

from dataclasses import dataclass, field
from typing import Literal

from ..bench.alignment.faults import LEAST_CHROMATIC_UM, sign_fault
from ..bench.alignment.fitting import half_turned
from ..bench.survey.pose import fit_pose
from ..bench.survey.scan import Orientation
from ..errors import InputError
from ..optics.description import Optics
from ..profile import Profile
from .standard import INSIST

_HALF_TURN_DEG = 150.0


@dataclass(frozen=True)
class Sign:
    flip: bool
    source: Literal["nominal directions", "chromatic offset", "stage", "step standard"]
    warnings: list[str] = field(default_factory=list)


def _offsets_um(profile: Profile, optics: list[Optics]) -> tuple[float, float] | None:
    """The chromatic focal offset as found and as known before, if both have a clear sign."""
    expected = profile.known_focal_offset_um or 0.0
    found = optics[0].focus_um - optics[1].focus_um if len(optics) > 1 else 0.0
    return (found, expected) if min(abs(found), abs(expected)) > LEAST_CHROMATIC_UM else None


def _turn_deg(profile: Profile, optics: list[Optics]) -> float:
    return abs(fit_pose(profile.illumination_na[0], optics[0].illumination_na).rotation_deg)


def sign_by_standard(profile: Profile, optics: list[Optics], flip: bool, stated_nm: float, insist: bool) -> Sign:
    """A standard outranks the profile's chromatic focal offset. It does not outrank an earlier proof."""
    optics = [half_turned(each) for each in optics] if flip else optics
    offsets, proof, reason = _offsets_um(profile, optics), profile.sign_proof, None
    is_turned = _turn_deg(profile, optics) > _HALF_TURN_DEG
    if offsets and offsets[0] * offsets[1] < 0:
        source = f"the {proof} proved" if proof else "the profile says"
        reason = f"the chromatic focal offset is {offsets[0]:+.1f} µm, and {source} {offsets[1]:+.1f}"
    elif is_turned and not offsets:
        reason = "the LED board is turned by 180° from its description"
    if reason is None:
        return Sign(flip, "step standard")
    said, other = ("ridge", "groove") if stated_nm > 0 else ("groove", "ridge")
    reason = f"If the standard is a {said} of {stated_nm:+g} nm, {reason}."
    if not proof:
        doubt = f"The standard was believed. If it is a {other}, every height is upside down: then calibrate again."
        return Sign(flip, "step standard", [f"{reason} {doubt}"])
    if not insist:
        raise InputError(f"{reason} It looks like a {other}: check the sign of --step-height. {INSIST}")
    return Sign(flip, "step standard", [f"{reason} The operator insisted on that sign."])


def sign_without_standard(profile: Profile, optics: list[Optics], orientation: Orientation) -> Sign:
    """A proof carries over by the order of the colours' foci, which is the objective's, or by unmoved LEDs."""
    as_described, proof = orientation == Orientation(), profile.sign_proof
    if offsets := _offsets_um(profile, optics):
        found, expected = offsets
        if found * expected > 0:
            return Sign(False, proof or "chromatic offset")
        # LEDs that fit as described are overruled only by an offset that was measured on this bench.
        measured = (profile.calibration and profile.calibration.chromatic_focal_offset_um or 0) * expected > 0
        if not as_described or ((proof or measured) and abs(abs(found / expected) - 1) < 0.25):
            taken = "turned by 180°, to give" if as_described else "the way round that gives"
            warning = f"The LED board was taken to be {taken} the chromatic offset its known sign."
            return Sign(True, proof or "chromatic offset", [warning + " Confirm it with --step-height." * (not proof)])
        warning = (
            f"The chromatic focal offset is {found:+.1f} µm, not {expected:+.1f}, so the sign of height is in doubt."
        )
        return Sign(False, "nominal directions", [f"{warning} {sign_fault(profile).words}"])
    if as_described:
        return Sign(False, proof or "nominal directions")
    warning = (
        "The LEDs are not as described and the sign of height is unknown. "
        "Run `fpt wiring`, or calibrate on a step standard with --step-height."
    )
    return Sign(False, "nominal directions", [warning])
