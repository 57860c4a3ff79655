"""A capture of any textured sample to a calibrated profile."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from threadpoolctl import threadpool_limits

from ..alignment.pose import Pose, fit_pose
from ..alignment.scan import Orientation
from ..errors import InputError
from ..profile import Calibration, Profile
from ..progress import Progress, silent
from ..reconstruction.optics import Optics, zernike_terms
from ..storage.capture import Capture
from ..storage.files import timestamp
from ..topography.pipeline import field_window
from ..topography.settings import Settings
from ..topography.survey import Survey, survey_field
from ..topography.variation import centre_of
from ..topography.views import Window, middle_window, read_view
from .focus import refocus_limit_um
from .standard import measure_step
from .uncertainty import Part, fit_quarters, uncertainties

_LARGEST_PX = 4608  # more of the field than this adds time, and no accuracy
_MOST_CLIPPED = 0.01
SignSource = Literal["nominal directions", "chromatic offset", "step standard"]


@dataclass(frozen=True)
class Calibrated:
    profile: Profile
    optics: list[Optics]
    poses: list[Pose]
    misfit: float
    warnings: list[str]

    def summary(self) -> dict[str, Any]:
        assert self.profile.calibration is not None
        pose = self.poses[0]
        return self.profile.calibration.model_dump(mode="json") | {
            "wavelength_nm": self.profile.wavelength_nm.tolist(),
            "mirrored": pose.mirrored,
            "rotation_deg": round(pose.rotation_deg, 3),
            "scale": round(pose.scale, 5),
            "offset_na": np.round(pose.offset_na, 5).tolist(),
            "misfit": round(self.misfit, 3),
            "warnings": self.warnings,
        }


def calibrate_capture(
    path: Path, base: Profile | None = None, step_height_nm: float | None = None, progress: Progress = silent
) -> Calibrated:
    """`base` is the profile to build on; by default the capture's own."""
    if step_height_nm is not None and not 10 <= abs(step_height_nm) <= 1300:
        raise InputError("--step-height must be 10 to 1300 nm, positive for a raised step and negative for a groove.")
    with Capture(path) as capture, threadpool_limits(1):
        field_window(capture, Settings())
        profile = _matching(base, capture) if base else capture.some_profile()
        window = middle_window(capture, _LARGEST_PX)
        survey = survey_field(capture, window, progress, reorient=True)
        views = [read_view(capture, colour, survey.main_window, each) for colour, each in enumerate(survey.optics)]
        _refuse_unsuitable(survey, max(0.0 if view.clipped is None else float(view.clipped.mean()) for view in views))
        progress("Estimating uncertainty", 0, 1)
        parts = fit_quarters(views, survey.main)
        progress("Estimating uncertainty", 1, 1)
        uncertainty = uncertainties(survey.main, parts, capture.pixel_size_um)
        shift_um, magnification, uncertainty["magnification"] = _registration(capture, survey, parts, window)
        previous = capture.profile.calibration if capture.profile else None
    optics, scale, warnings = survey.main.optics, previous.height_scale if previous else 1.0, list[str]()
    sign_from: SignSource
    if step_height_nm is not None:
        step, error = measure_step(path, survey.main_window, step_height_nm, progress)
        flip, sign_from = step * step_height_nm < 0, "step standard"
        scale, uncertainty["height_scale"] = scale * abs(step_height_nm / step), round(2 * error / abs(step), 5)
    else:
        flip, sign_from = _sign_without_standard(profile, survey, warnings)
        if previous and "height_scale" in previous.uncertainty:
            uncertainty["height_scale"] = previous.uncertainty["height_scale"]
    optics = [_half_turned(each) for each in optics] if flip else optics
    focus = [round(each.focus_um, 3) for each in optics]
    offset = round(focus[0] - focus[1], 3) if len(focus) > 1 else None
    calibration = Calibration(
        date=timestamp(),
        source=path.name,
        defocus_um=focus,
        chromatic_focal_offset_um=offset,
        shift_um=shift_um.round(4).tolist(),
        magnification=magnification.round(6).tolist(),
        led_radius_na=[round(each.led_radius_na, 5) for each in optics],
        height_scale=round(scale, 5),
        sign_from=sign_from,
        uncertainty=uncertainty,
        aberration_rad=[each.aberration_rad.round(4).tolist() for each in optics],
        brightness=[each.brightness.round(4).tolist() for each in optics],
        illumination_na=[each.illumination_na.round(5).tolist() for each in optics],
    )
    poses = [fit_pose(profile.leds.nominal_na, each.illumination_na) for each in optics]
    return Calibrated(profile.changed(calibration=calibration), optics, poses, survey.main.misfit, warnings)


def _refuse_unsuitable(survey: Survey, clipped_share: float) -> None:
    reach_um = 2 * refocus_limit_um(survey.optics[0].objective_na)
    if clipped_share > _MOST_CLIPPED:
        raise InputError(
            f"{clipped_share:.0%} of the pixels are clipped, too many to calibrate on. Shorten the exposure."
        )
    if not survey.textured:
        raise InputError(
            "The sample is blank, or too far out of focus to show detail. Calibrate on a sample with edges, near focus."
        )
    if survey.main.misfit > 1:
        raise InputError(
            f"No focus within {reach_um:.0f} µm and no placing of the LEDs fits these frames (misfit "
            f"{survey.main.misfit:.1f}). "
            "The sample is probably far out of focus: use `fpt focus`. Otherwise check the profile and the frame order."
        )
    if (worst := max(abs(each.focus_um) for each in survey.optics)) > reach_um:
        raise InputError(
            f"The sample is {worst:.0f} µm out of focus, and calibration needs it within {reach_um:.0f}. "
            "Use `fpt focus` first."
        )


def _sign_without_standard(profile: Profile, survey: Survey, warnings: list[str]) -> tuple[bool, SignSource]:
    """Half a turn of the LEDs with the defocus reversed fits equally, and turns the surface inside out."""
    previous, optics = profile.calibration, survey.optics
    expected = previous.chromatic_focal_offset_um if previous else profile.optics.chromatic_focal_offset_um
    found = optics[0].focus_um - optics[1].focus_um if len(optics) > 1 else 0.0
    if expected and abs(expected) > 1 and abs(found) > 1:
        if found * expected > 0:
            return False, "chromatic offset"
        # LEDs that fit as described are overruled only by an offset that was measured on this bench.
        if survey.orientation != Orientation() or (previous and abs(abs(found / expected) - 1) < 0.25):
            warnings.append(
                "The LED array was taken to be half a turn round, to give the chromatic offset its known sign. "
                "Confirm it with --step-height."
            )
            return True, "chromatic offset"
        warnings.append(
            f"The chromatic focal offset is {found:+.1f} µm, and the profile says {expected:+.1f}. "
            "Confirm the sign of height with --step-height."
        )
    elif survey.orientation != Orientation():
        warnings.append(
            "The LEDs are not as described and the sign of height is unknown. "
            "Calibrate on a step standard, with --step-height."
        )
    return False, "nominal directions"


def _half_turned(optics: Optics) -> Optics:
    even = np.array([m % 2 == 0 for _, m in zernike_terms(len(optics.aberration_rad))])
    aberration = np.where(even, -1, 1) * optics.aberration_rad
    return replace(
        optics, illumination_na=-optics.illumination_na, defocus_um=-optics.defocus_um, aberration_rad=aberration
    )


def _registration(
    capture: Capture, survey: Survey, parts: list[Part], window: Window
) -> tuple[np.ndarray, np.ndarray, float]:
    """Each colour's shift at the sensor's centre, its magnification, and the uncertainty of that."""
    centre, magnification = centre_of(survey.main_window), survey.variation.magnification
    span_px = max(axis.stop - axis.start for axis in window) * 2 / 3
    known = [part for part in parts if np.isfinite(part.site.shift_px).all()]
    if survey.variation.site_count < 4:
        span_px = max(axis.stop - axis.start for axis in survey.main_window) / 2 if len(known) > 2 else 20
        if len(known) > 2:
            where, shifts = (
                np.array([part.centre_px for part in known]),
                np.array([part.site.shift_px for part in known]),
            )
            where -= where.mean(axis=0)
            magnification = 1 + np.einsum("pa,pca->c", where, shifts) / (where**2).sum()
    error = round(0.15 / span_px, 6)
    # What cannot be told from 1 on a small field must not be carried out to the sensor's rim.
    magnification = np.where(np.abs(magnification - 1) > error, magnification, 1.0)
    shift_px = survey.variation.shift_px(centre) - np.outer(magnification - 1, centre + capture.sensor_offset_px)
    return shift_px * capture.pixel_size_um, magnification, error


def _matching(profile: Profile, capture: Capture) -> Profile:
    if profile.illumination_na.shape != capture.illumination_na.shape or not np.allclose(
        profile.wavelength_nm, capture.wavelength_nm
    ):
        raise InputError(
            f"The profile has {len(profile.leds.nominal_na)} LEDs at {profile.wavelength_nm.tolist()} nm, and the "
            "capture "
            f"{capture.leds} at {capture.wavelength_nm.tolist()} nm. Give the profile that it was captured with."
        )
    return profile
