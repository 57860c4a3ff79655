"""A verification in words, each figure beside the last of its kind."""

from collections.abc import Callable

from ..metrology.bench.verification import Verification, last_with
from .wording import Rows

_UNTOLD = "Only a step standard can tell."


def _mirror(record: Verification) -> Rows:
    if not (mirror := record.mirror):
        return []
    flatness = f"{mirror.flatness_nm:.1f} nm peak to valley, {mirror.flatness_rms_nm:.2f} rms"
    noise = [("Measurement noise", f"{mirror.noise_nm:.3f} nm")] if mirror.noise_nm is not None else []
    return [*noise, ("Flatness deviation", "{}, over {:g} × {:g} µm".format(flatness, *mirror.field_um))]


def _response(record: Verification) -> Rows:
    rows = [("Amplification coefficient", f"{record.amplification:.4f}")] if record.steps else []
    if record.linearity_nm is not None:
        rows.append(("Linearity deviation", f"{record.linearity_nm:.2f} nm"))
    for each in record.steps:
        name = f"  {each.identity} {each.certified_nm:+g} ± {each.certificate_uncertainty_nm:g} nm".replace("   ", "  ")
        rows.append((name, f"reads {each.measured_nm:+.1f} ± {each.uncertainty_nm:.1f} nm (95 %)"))
    return rows


def _pitch(record: Verification) -> Rows:
    if not (pitch := record.pitch):
        return []
    return [
        (f"Pitch of {pitch.certified_um:g} µm", f"reads {pitch.measured_um:.4f} ± {pitch.uncertainty_um:.2g} µm (95 %)")
    ]


def _resolution(record: Verification) -> Rows:
    limits = ", ".join(f"{period:.2f} µm at {nm} nm" for nm, period in record.period_limit_um.items())
    return [("Lateral period limit", limits)] if limits else []


_PARTS: dict[str, Callable[[Verification], Rows]] = {
    "mirror": _mirror,
    "steps": _response,
    "pitch": _pitch,
    "period_limit_um": _resolution,
}


def verification_rows(record: Verification, earlier: list[Verification]) -> Rows:
    rows = [("Operator", record.operator or "not given"), ("Calibration", record.calibrated or "none")]
    for part, words in _PARTS.items():
        last = last_with(earlier, part)
        before = {name: f"\non {last.date[:10]}: {value}" for name, value in words(last)} if last else {}
        rows += [(name, value + before.get(name, "")) for name, value in words(record)]
    rows += [("Changed", change) for change in record.changes]
    if record.reasons_to_calibrate:
        return [*rows, ("Calibrate again?", "YES. " + " ".join(record.reasons_to_calibrate))]
    return [
        *rows,
        (
            "Calibrate again?",
            "No."
            if record.steps
            else "The pitch is right, and heights were not checked. " * bool(record.pitch) + _UNTOLD,
        ),
    ]
