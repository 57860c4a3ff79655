"""The record of a verification, and what follows from it beside the last one."""

from typing import Literal

from pydantic import BaseModel

from .characteristics import MirrorFigures, PitchFigures, StepFigures

_NOISIER, _LESS_FLAT, _COARSER = 1.5, 1.5, 1.15  # the last is over one element of the target
_LEAST_NOISE_NM, _LEAST_FLATNESS_NM = 0.2, 2.0  # smaller changes bear on no measurement


class Verification(BaseModel):
    format_version: Literal[1] = 1
    date: str
    bench: str
    operator: str
    release: str
    calibrated: str | None
    mirror: MirrorFigures | None = None
    steps: list[StepFigures] = []
    amplification: float | None = None
    linearity_nm: float | None = None
    pitch: PitchFigures | None = None
    period_limit_um: dict[str, float] = {}
    warnings: list[str] = []
    reasons_to_calibrate: list[str] = []
    changes: list[str] = []


def reasons_to_calibrate(steps: list[StepFigures], pitch: PitchFigures | None, doubts: list[str]) -> list[str]:
    wrong = [each for each in steps if abs(each.measured_nm - each.certified_nm) > each.allowed_nm]
    if pitch and abs(pitch.measured_um - pitch.certified_um) > pitch.allowed_um:
        doubts = [
            *doubts,
            f"The {pitch.certified_um:g} µm pitch reads {pitch.measured_um:.4f}, beyond the ± {pitch.allowed_um:.2g} "
            "µm that it and its certificate allow. Run `fpt calibrate --pitch`.",
        ]
    return doubts + [
        f"The {each.certified_nm:+g} nm standard reads {each.measured_nm:+.1f}, beyond the ± {each.allowed_nm:.1f} nm "
        "that it and its certificate allow."
        for each in wrong
    ]


def last_with(earlier: list[Verification], name: str) -> Verification | None:
    """A short check does not hide the last full one."""
    return next((each for each in reversed(earlier) if getattr(each, name)), None)


def changes_since(earlier: list[Verification], now: Verification) -> list[str]:
    """What has grown clearly worse."""
    changes = []
    if (last := last_with(earlier, "mirror")) and last.mirror and now.mirror:
        was, found = last.mirror, now.mirror
        if was.noise_nm and found.noise_nm and found.noise_nm > max(_NOISIER * was.noise_nm, _LEAST_NOISE_NM):
            changes.append("The noise has grown. Check the exposure, the LEDs and for vibration.")
        if was.field_um == found.field_um and found.flatness_nm > _LESS_FLAT * was.flatness_nm + _LEAST_FLATNESS_NM:
            changes.append("The mirror reads less flat. Clean it; if that does not help, calibrate again.")
    limits = last.period_limit_um if (last := last_with(earlier, "period_limit_um")) else {}
    if any(period > _COARSER * limits.get(nm, period) for nm, period in now.period_limit_um.items()):
        changes.append("The resolution is coarser. Check the focus, and clean the objective.")
    return changes
