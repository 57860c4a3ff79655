"""A capture of any textured sample to a calibrated profile."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from threadpoolctl import threadpool_limits

from ..calibrate.pose import Pose, fit_pose
from ..calibrate.scan import Orientation
from ..calibrate.survey import SurveyFit
from ..calibrate.uncertainty import uncertainties
from ..errors import InputError
from ..optics.description import Optics
from ..optics.view import Window, centre_of
from ..optics.zernike import zernike_terms
from ..profile import Calibration, Profile
from ..progress import Progress, silent
from ..storage.capture import Capture
from ..storage.files import timestamp
from ..unwrapping.regions import wavelength_scales
from .defocus import refocus_limit_um
from .described import describe, matching
from .reading import middle_window
from .reconstruction import field_window
from .settings import Settings
from .standard import measure_step
from .surveying import Survey, survey_field

_WAVELENGTH_SPREAD = 0.007  # of one LED's centroid about its stated wavelength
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
        profile = matching(base, capture) if base else capture.some_profile()
        window = middle_window(capture, _LARGEST_PX)
        survey = survey_field(capture, describe(capture), window, progress, calibrating=True)
        fit = survey.fit
        assert fit is not None
        optics = survey.across.at(centre_of(survey.main_window))
        _refuse_unsuitable(survey, fit, optics)
        uncertainty = uncertainties(fit, capture.pixel_size_um)
        shift_um, magnification, uncertainty["magnification"] = _registration(capture, survey, window)
        previous = capture.profile.calibration if capture.profile else None
    scale, warnings = previous.height_scale if previous else 1.0, list[str]()
    sign_from: SignSource
    if step_height_nm is not None:
        step, error = measure_step(path, survey.main_window, step_height_nm, progress)
        flip, sign_from = step * step_height_nm < 0, "step standard"
        scale, uncertainty["height_scale"] = scale * abs(step_height_nm / step), round(2 * error / abs(step), 5)
    else:
        flip, sign_from = _sign_without_standard(profile, survey, optics, warnings)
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
        objective_na=[round(each.objective_na, 5) for each in optics],
        apodisation=[round(float(np.clip(each.apodisation, -0.9, 0.9)), 4) for each in optics],
        wavelength_scale=_wavelength_scales(fit, optics).round(5).tolist(),
        stray_light=[
            np.clip(each.background / level, -1, 1).round(5).tolist()
            for each, level in zip(optics, survey.level, strict=True)
        ],
    )
    poses = [fit_pose(profile.leds.nominal_na, each.illumination_na) for each in optics]
    return Calibrated(profile.changed(calibration=calibration), optics, poses, fit.misfit, warnings)


def _wavelength_scales(fit: SurveyFit, optics: list[Optics]) -> np.ndarray:
    assumed = np.array([each.wavelength_scale for each in optics])
    if not fit.solvers:
        return assumed
    return assumed * wavelength_scales([solver.unwrapped for solver in fit.solvers], _WAVELENGTH_SPREAD)


def _refuse_unsuitable(survey: Survey, fit: SurveyFit, optics: list[Optics]) -> None:
    reach_um = 2 * refocus_limit_um(optics[0].objective_na)
    clipped_share = max(0.0 if view.clipped is None else float(view.clipped.mean()) for view in fit.sites[0].views)
    if clipped_share > _MOST_CLIPPED:
        raise InputError(
            f"{clipped_share:.0%} of the pixels are clipped, too many to calibrate on. Shorten the exposure."
        )
    if not survey.textured:
        raise InputError(
            "The sample is blank, or too far out of focus to show detail. Calibrate on a sample with edges, near focus."
        )
    if fit.misfit > 1:
        raise InputError(
            f"No focus within {reach_um:.0f} µm and no placing of the LEDs fits these frames (misfit "
            f"{fit.misfit:.1f}). "
            "The sample is probably far out of focus: use `fpt focus`. Otherwise check the profile and the frame order."
        )
    if (worst := max(abs(each.focus_um) for each in optics)) > reach_um:
        raise InputError(
            f"The sample is {worst:.0f} µm out of focus, and calibration needs it within {reach_um:.0f}. "
            "Use `fpt focus` first."
        )


def _sign_without_standard(
    profile: Profile, survey: Survey, optics: list[Optics], warnings: list[str]
) -> tuple[bool, SignSource]:
    """Half a turn of the LEDs with the defocus reversed fits equally, and turns the surface inside out."""
    previous = profile.calibration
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


def _registration(capture: Capture, survey: Survey, window: Window) -> tuple[np.ndarray, np.ndarray, float]:
    """Each colour's shift at the sensor's centre, its magnification, and the uncertainty of that."""
    centre, growth = centre_of(survey.main_window), survey.across.growth_um / capture.pixel_size_um
    span_px = max(axis.stop - axis.start for axis in window) * 2 / 3 if survey.across.site_count > 2 else 20
    error = round(0.15 / span_px, 6)
    # What cannot be told from 1 on a small field must not be carried out to the sensor's rim.
    growth = np.where(np.abs(growth) > error, growth, 0.0)
    here_um = np.array([each.motion_um[:, :2].mean(axis=0) for each in survey.across.at(centre)])
    return here_um - np.outer(growth, centre + capture.sensor_offset_px) * capture.pixel_size_um, 1 + growth, error
