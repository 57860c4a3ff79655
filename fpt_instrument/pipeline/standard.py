"""Step standards: what the operator says of them, and the sign and scale of height that follow."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import Field
from threadpoolctl import threadpool_limits

from ..bench.alignment.sighting import FITS
from ..bench.calibration.height_scale import WAVELENGTH_LIMIT, fit_height_scale
from ..bench.calibration.standard import Reading, read_standard
from ..doubt import WAVELENGTH_SPREAD
from ..errors import InputError
from ..observer import Observer
from ..profile import MAX_NAME_CHARS, Calibration, Profile, Section, StandardReading
from ..progress import Progress
from ..storage.capture import Capture
from .described import describe
from .reading import middle_window
from .reconstruction import field_window
from .settings import Settings
from .surveying import survey_field

LARGEST_PX = 4608  # more of the field than this adds time, and no accuracy
_MOST_INSISTED = 0.2
INSIST = "If you are sure of it, add --insist."


class Standard(Section):
    """A step standard, and a capture of it. A groove's height is negative."""

    capture: Path
    height_nm: float
    uncertainty_nm: float = Field(default=0.0, ge=0, le=100)  # the certificate's, expanded to 95 %
    identity: str = Field(default="", max_length=MAX_NAME_CHARS)


def require_step_height(height_nm: float) -> None:
    if not 10 <= abs(height_nm) <= 1300:
        raise InputError("--step-height must be 10 to 1300 nm, positive for a raised step and negative for a groove.")


def measure_standard(standard: Standard, profile: Profile, progress: Progress) -> Reading:
    """On the bench that `profile` describes, before its height scale."""
    with Capture(standard.capture) as capture, threadpool_limits(1):
        field_window(capture, Settings())
        survey = survey_field(
            capture, describe(capture, profile), middle_window(capture, LARGEST_PX), Observer(progress)
        )
        assert survey.fit is not None
        if survey.fit.misfit > FITS:  # whatever height it gave would be blamed on the certificate
            raise InputError(
                f"The frames of {standard.capture.name} do not fit this bench (misfit {survey.fit.misfit:.1f}), so its "
                "step cannot be measured. Check it with `fpt align` and `fpt focus`, and capture it again."
            )
        return read_standard(survey.fit, standard.height_nm)


def recorded(standard: Standard, reading: Reading, flip: bool = False) -> StandardReading:
    return StandardReading(
        identity=standard.identity,
        source=standard.capture.name,
        certified_nm=standard.height_nm,
        certificate_uncertainty_nm=standard.uncertainty_nm,
        measured_nm=round(-reading.height_nm if flip else reading.height_nm, 3),
        uncertainty_nm=round(2 * reading.uncertainty_nm, 3),
    )


@dataclass(frozen=True)
class Scaling:
    fields: dict[str, Any]  # of a `Calibration`
    uncertainty: float | None  # expanded
    warnings: list[str]


def kept_scaling(previous: Calibration | None) -> Scaling:
    if previous is None:
        return Scaling({}, None, [])
    stated = previous.uncertainty.get("height_scale")
    fields = {name: getattr(previous, name) for name in ("height_scale", "standards", "linearity_nm")}
    return Scaling(fields, stated if isinstance(stated, float) else None, [])


def scaling_from(standards: list[StandardReading], previous: Calibration | None, insist: bool) -> Scaling:
    warnings = [warning for each in standards for warning in _check(each, insist)]
    found, kept = fit_height_scale(standards), kept_scaling(previous)
    fields = {"standards": standards, "linearity_nm": found.linearity_nm and round(found.linearity_nm, 2)}
    if not found.consistent:
        warnings.append(
            f"The standards lie up to {found.linearity_nm:.1f} nm from one line, more than their uncertainties allow. "
            "Check their certificates, and that each is clean."
        )
    if found.beats_wavelengths:
        return Scaling(fields | {"height_scale": round(found.scale, 5)}, round(2 * found.uncertainty, 5), warnings)
    before = "the last calibration's scale stays" if kept.uncertainty else "it is not applied"
    warnings.append(
        f"The standard gives a height scale of {found.scale:.4f} ± {2 * found.uncertainty:.4f}, less certain than the "
        f"± {2 * WAVELENGTH_SPREAD:.4f} of the wavelengths alone, so {before}. It does settle the sign. "
        "For the scale, use a taller standard or one with a better certificate."
    )
    return Scaling(kept.fields | fields, kept.uncertainty or 2 * WAVELENGTH_SPREAD, warnings)


def _check(standard: StandardReading, insist: bool) -> list[str]:
    stated, measured = standard.certified_nm, standard.measured_nm
    if stated * measured < 0:
        raise InputError(
            f"The standards disagree on the sign of height: {standard.source} reads {measured:+.1f} nm, and is said to "
            f"be {stated:+g}. A ridge is positive and a groove negative."
        )
    allowed = WAVELENGTH_LIMIT * abs(stated) + standard.uncertainty_nm
    if abs(measured - stated) <= allowed:
        return []
    reason = (
        f"The step measures {abs(measured):.1f} nm, {abs(stated / measured - 1):.0%} from the stated {abs(stated):g}. "
        f"LEDs' wavelengths can explain {WAVELENGTH_LIMIT:.0%} at most."
    )
    if abs(stated / measured - 1) >= _MOST_INSISTED:
        raise InputError(f"{reason} Check --step-height and the profile's wavelengths.")
    if not insist:
        raise InputError(f"{reason} Check --step-height and the profile's wavelengths. {INSIST}")
    return [f"{reason} The operator insisted on it."]
