"""What is wrong with a bench and what mends it, in the words that every command uses."""

import math
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from ...profile import Profile
from ..survey.pose import Pose, fit_pose
from .fitting import as_complex, posed
from .sighting import Sighting
from .standing import Standing

# What a bench that is built with ordinary care stays within. The first is a share of the NA.
MOST_OFFSET, MOST_TILT_MRAD, RING_LIMITS = 0.04, 2.5, (0.935, 1.03)
MOST_TURN_DEG = 8.0  # the solver finds a smaller turn by itself
LEAST_CHROMATIC_UM = 1.0
_BEST_RING, _AS_DESCRIBED = 0.99, 0.04
_MOST_RING_ERROR = 0.01  # a ring that is mostly put out is sized by the few LEDs that still shine
_NOTABLE_APERTURE = 0.035
_MOST_SCATTER = 0.04  # of the NA: what single LEDs lie from a rigid array's places

Kind = Literal["order", "turn", "colours", "sign", "offset", "tilt", "rings", "scale", "unknown"]
WIRING: tuple[Kind, ...] = ("order", "turn", "colours", "sign")


class Fault(NamedTuple):
    kind: Kind
    words: str


NO_FIT = Fault(
    "unknown",
    "The frames fit no order of the LEDs, and no place of them, at any focus within 40 µm. Bring the sample nearer to "
    "focus, keep it still, and check the profile's magnification, NA and rings. Then run `fpt wiring`.",
)


def rigid_pose(described_na: np.ndarray, found_na: np.ndarray, objective_na: float) -> Pose | None:
    """That which takes the one to the other, or None if the LEDs are in another order."""
    pose = fit_pose(described_na, found_na)
    left = as_complex(found_na) - posed(described_na, pose)
    across = left * np.exp(-1j * np.angle(as_complex(found_na - found_na.mean(axis=0))))
    # Rings may differ in size, by far less than they lie apart.
    is_rigid = np.abs(across.imag).max() < 3 * _MOST_SCATTER * objective_na and np.abs(left).max() < 0.25 * objective_na
    return pose if is_rigid else None


def turn_words(pose: Pose) -> str:
    """Empty if the board lies as it is described."""
    turn = f"turned by {pose.rotation_deg:.0f}°" * (abs(pose.rotation_deg) > MOST_TURN_DEG)
    return " and ".join(filter(None, ["mirrored" * pose.mirrored, turn]))


def turn_faults(pose: Pose) -> list[Fault]:
    words = f"The LED board is {turn_words(pose)} from its description, or is wired as if it were. Run `fpt wiring`."
    return [Fault("turn", words)] * bool(turn_words(pose))


def is_reversed(profile: Profile, focus_um: np.ndarray) -> bool:
    """Whether the colours focus in the other order than is known, as half a turn of the array makes it seem."""
    expected, found = profile.known_focal_offset_um or 0.0, float(focus_um[0] - focus_um[min(1, len(focus_um) - 1)])
    return abs(expected) > LEAST_CHROMATIC_UM and found / expected < -0.5


def sign_fault(profile: Profile) -> Fault:
    cause = "has been turned by 180° since the sign of height was proved"
    if not profile.sign_proof:
        cause = "is turned by 180°, or else the profile's chromatic focal offset has the wrong sign"
    return Fault(
        "sign",
        f"The LED board {cause}. Half a turn reverses focus and turns heights upside down. "
        "Run `fpt wiring`, or calibrate on a step standard with --step-height.",
    )


def wiring_faults(sighting: Sighting, profile: Profile) -> list[Fault]:
    faults, seen, na = [], sighting.is_seen, profile.optics.objective_na
    described = profile.illumination_na.mean(axis=0)[sighting.frame_of]
    found = np.mean([each.entering_na for each in sighting.optics], axis=0)
    if (pose := rigid_pose(described[seen], found[seen], na)) is None:
        moved = sorted(sighting.frame_of[seen & (sighting.frame_of != np.arange(len(seen)))].tolist())
        which = f"LEDs {', '.join(map(str, moved))}" if 0 < len(moved) <= 6 else "The LEDs"
        faults.append(Fault("order", f"{which} are wired in another order than the profile says. Run `fpt wiring`."))
    elif not pose.mirrored and abs(pose.rotation_deg) > 180 - MOST_TURN_DEG:
        faults.append(sign_fault(profile))
    else:
        faults += turn_faults(pose)
    if (sighting.view_of != np.arange(len(sighting.view_of))).any():
        nm = profile.wavelength_nm
        shown = [
            f"those meant for {nm[at]:g} nm show {own:g}"
            for own, at in zip(nm, sighting.view_of, strict=True)
            if own != nm[at]
        ]
        faults.append(
            Fault("colours", f"The colours are swapped: of the frames, {' and '.join(shown)}. Run `fpt wiring`.")
        )
    return faults


def _side(direction: complex) -> str:
    """Of the camera's picture, whose rows run downward."""
    sides = ("right", "lower right", "bottom", "lower left", "left", "upper left", "top", "upper right")
    return sides[round(np.angle(direction) / (np.pi / 4)) % 8]


def _offset_words(standing: Standing, numbers: np.ndarray) -> str:
    """An LED names the direction on the board, however the lenses and the camera turn its image."""
    offset, around = standing.offset_na, standing.leds_na - standing.offset_na
    toward = numbers[np.argmin((around * np.conj(offset)).real)]
    share = abs(offset) / (standing.ring_scale * standing.objective_na)
    return (
        f"The LED array is off centre by {offset.real:+.3f}, {offset.imag:+.3f} NA. Move it toward its LED {toward}, "
        f"by {share:.0%} of the outer ring's radius."
    )


def _tilt_words(tilt: complex) -> str:
    return (
        f"The sample is tilted by {tilt.real:+.1f}, {tilt.imag:+.1f} mrad. Lower the side that is at the picture's "
        f"{_side(tilt)}, away from the objective, by {abs(tilt):.1f} µm for each millimetre."
    )


def _ring_faults(standing: Standing, error: float) -> list[Fault]:
    scale, described, (least, most) = standing.ring_scale, standing.described_ring_scale, RING_LIMITS
    is_for_stop = least <= described <= most
    is_right = least < scale < most + error if is_for_stop else abs(scale / described - 1) < _AS_DESCRIBED
    if is_right and not standing.is_ring_dark:
        return []
    change = (_BEST_RING if is_for_stop or standing.is_ring_dark else described) / scale - 1
    words = (
        f"The LED rings are too {'small' if change > 0 else 'large'}: the outer one is {scale:.2f} of the objective's "
        f"stop{', which puts it out' * standing.is_ring_dark}. Make the array's image {abs(change):.0%} "
        f"{'larger' if change > 0 else 'smaller'}, with the lenses that relay it."
    )
    return [Fault("rings", words)]


def alignment_faults(
    standing: Standing, parting_na: float, unevenness_na: float = 0.0, numbers: np.ndarray | None = None
) -> list[Fault]:
    """The two uncertainties are as a `Sighting`'s, and `numbers` are the LEDs' own, if not their order."""
    if not standing.reaches_stop:
        return []
    numbers = np.arange(len(standing.leds_na)) if numbers is None else numbers
    offset, turn = standing.offset_na, standing.tilt_mrad / 500
    most_offset, most_turn = MOST_OFFSET * standing.objective_na, MOST_TILT_MRAD / 500
    faults, whole = _ring_faults(standing, min(parting_na / standing.objective_na, _MOST_RING_ERROR)), offset + turn
    # Each is named only if it is beyond its limit by more than its uncertainty. On flat ground their sum is well known.
    is_off = abs(offset) - parting_na > most_offset
    is_tilted = abs(turn) - 2 * math.hypot(parting_na, unevenness_na) > most_turn
    if not (is_off or is_tilted) and abs(whole) - 2 * unevenness_na > most_offset + most_turn:
        either = _offset_words(replace(standing, offset_na=whole, leds_na=standing.leds_na + turn), numbers)
        unless = f" Or else the sample is tilted by {500 * abs(whole):.0f} mrad: these frames cannot tell which."
        return [*faults, Fault("offset", either + unless)]
    is_open = (is_off and 2 * parting_na > abs(offset) - most_offset) or (is_tilted and 2 * parting_na > abs(turn))
    doubt = " The frames hardly tell a tilt from an offset here, so look again after the move." * is_open
    faults += [Fault("offset", _offset_words(standing, numbers) + doubt)] * is_off
    return faults + [Fault("tilt", _tilt_words(standing.tilt_mrad) + doubt * (not is_off))] * is_tilted


def guided(faults: list[Fault]) -> list[Fault]:
    """As any command but `fpt align` says them."""
    return [Fault(kind, f"{words} `fpt align` guides this.") for kind, words in faults]


def scale_faults(found_na: float, profile: Profile, error: float = 0.0) -> list[Fault]:
    """The frames show the NA times the pixel's size, and neither alone. `error` is that of `found_na`, as a share."""
    stated, ratio = profile.optics.objective_na, found_na / profile.optics.objective_na
    if abs(ratio - 1) <= _NOTABLE_APERTURE + error:
        return []
    words = f"The frames fit an NA of {found_na:.3f}, and the profile says {stated:g}. "
    if profile.calibration and profile.calibration.pixel_size_um:
        words += (
            "Correct optics.objective_na if the objective is stopped down. Otherwise check the --pitch that was given."
        )
    else:
        words += (
            f"If the NA is right, the magnification is about {profile.optics.magnification / ratio:.3g} and not "
            f"{profile.optics.magnification:g}, and every length is {abs(ratio - 1):.0%} out. "
            "Run `fpt calibrate --pitch` on a grating."
        )
    return [Fault("scale", words)]
