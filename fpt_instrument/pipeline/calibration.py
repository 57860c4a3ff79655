"""A capture of any textured sample to a calibrated profile."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..bench.alignment.faults import NO_FIT, Fault, scale_faults
from ..bench.alignment.fitting import half_turned, scaled
from ..bench.calibration.level import least_tilted
from ..bench.calibration.standard import read_standard
from ..bench.calibration.uncertainty import uncertainties
from ..bench.survey.fit import SurveyFit
from ..bench.survey.pose import Pose, fit_pose
from ..errors import InputError
from ..observer import Observer
from ..optics.description import Optics
from ..optics.dust import Speck
from ..optics.view import Window, centre_of
from ..profile import MOST_SPECKS, Calibration, Profile, StopReading
from ..progress import Progress, silent
from ..solver.regions.unwrapping import wavelength_scales
from ..solver.surface.bare import HeightSolver
from ..solver.surface.transfer import height_transfer
from ..storage.capture import Capture
from ..storage.files import timestamp
from .defocus import refocus_limit_um
from .described import describe, matching, profile_optics
from .diagnosis import Diagnosis, diagnose_capture, surveyed_faults
from .dust import dust_on_flat, dust_on_target
from .pitch import kept_pitch, measure_pixel, require_pitch, with_pixel
from .reading import middle_window
from .reconstruction import field_window
from .settings import Settings
from .sign import sign_by_standard, sign_without_standard
from .standard import LARGEST_PX, Standard, kept_scaling, measure_standard, recorded, require_step_height, scaling_from
from .stray_light import exposures_ms
from .surveying import Survey, survey_field

_WAVELENGTH_SPREAD = 0.007  # of one LED's centroid about its stated wavelength
_MOST_CLIPPED = 0.01
_UNMOVED_DEG = 2.0


@dataclass(frozen=True)
class Calibrated:
    profile: Profile
    optics: list[Optics]
    poses: list[Pose]
    misfit: float
    transfer: dict[str, list[float]] | None  # of heights, in reflection
    notes: list[str]  # warnings about its sample, which later results need not carry

    def summary(self) -> dict[str, Any]:
        assert self.profile.calibration is not None
        pose = self.poses[0]
        return self.profile.calibration.model_dump(mode="json") | {
            "wavelength_nm": self.profile.wavelength_nm.tolist(),
            "pixel_size_um": self.profile.pixel_size_um,
            "warnings": self.profile.calibration.warnings + self.notes,
            "sign_proved": bool(self.profile.sign_proof),
            "mirrored": pose.mirrored,
            "rotation_deg": round(pose.rotation_deg, 3),
            "scale": round(pose.scale, 5),
            "offset_na": np.round(pose.offset_na, 5).tolist(),
            "misfit": round(self.misfit, 3),
            "transfer": self.transfer,
        }


def calibrate_capture(
    path: Path,
    base: Profile | None = None,
    standards: Sequence[Standard] = (),
    insist: bool = False,
    progress: Progress = silent,
    flat: Path | None = None,
    pitch_um: float | None = None,
    pitch_uncertainty_um: float = 0.0,
) -> Calibrated:
    """`base` is the profile to build on; by default the capture's own.

    `path` may show the first standard. With `pitch_um`, it shows a grating or a lattice.
    """
    require_pitch(pitch_um, pitch_uncertainty_um)
    for standard in standards:
        require_step_height(standard.height_nm)
    own = standards[0] if standards and standards[0].capture == path else None
    if pitch_um and standards and not own:
        # A grating's spectrum is a few lines, which show little of the pupil. A step's optics replace its own.
        lengths = calibrate_capture(path, base, (), insist, progress, flat, pitch_um, pitch_uncertainty_um)
        return calibrate_capture(standards[0].capture, lengths.profile, standards, insist, progress, flat)
    with Capture(path) as capture, threadpool_limits(1):
        field_window(capture, Settings())
        described, stored_um = describe(capture), capture.pixel_size_um
        profile = matching(base, capture) if base else capture.some_profile()
        window, pitch = middle_window(capture, LARGEST_PX), kept_pitch(profile.calibration)
        if pitch_um:
            pitch = measure_pixel(capture, pitch_um, pitch_uncertainty_um, profile.stated_pixel_size_um)
            capture.pixel_size_um, profile = pitch.pixel_um, with_pixel(profile, pitch.pixel_um)
        if described.calibration:  # its angles were fitted for the pixel that it knew
            described = replace(
                described, optics=[scaled(each, stored_um / capture.pixel_size_um) for each in described.optics]
            )
        seen = _unless_miswired(capture, profile)
        # What this sample cannot show must not hang on the last calibration, or errors would add up over many.
        anew = [
            replace(each, dust=(), motion_um=0 * each.motion_um, aberration_rad=0 * each.aberration_rad)
            for each in described.optics
        ]
        described = replace(described, optics=anew)
        survey = survey_field(capture, described, window, Observer(progress), calibrating=True)
        fit = survey.fit
        assert fit is not None
        _refuse_unsuitable(survey, fit, survey.across.at(centre_of(survey.main_window)), seen.faults)
        readings = [read_standard(fit, own.height_nm)] if own else []
        survey = survey.refitted()
        optics = survey.across.at(centre_of(survey.main_window))
        dust, response_spread = dust_on_flat(flat, optics) if flat else (_dust(capture, survey, profile, optics), None)
        optics = [replace(each, dust=tuple(dust)) for each in optics]
        optics = optics if survey.tilt_measured else least_tilted(optics)
        bench = _bench(capture, survey, window, optics).changed(
            response_spread=response_spread and round(response_spread, 4), **pitch.fields
        )
        carried = capture.warnings
    provisional = profile.changed(calibration=bench)
    readings += [measure_standard(each, provisional, progress) for each in standards[len(readings) :]]
    if standards:
        stated_nm = standards[0].height_nm
        flip = readings[0].height_nm * stated_nm < 0
        records = [recorded(*each, flip) for each in zip(standards, readings, strict=True)]
        scaling = scaling_from(records, profile.calibration, insist)
        sign = sign_by_standard(profile, optics, flip, stated_nm, insist)
    else:
        scaling, sign = kept_scaling(profile.calibration), sign_without_standard(profile, optics, survey.orientation)
    if sign.flip:
        optics = [half_turned(each) for each in optics]
        bench = bench.changed(**_signed(optics))
    faults = surveyed_faults(survey, optics, profile, lambda: seen) if bench.held else seen.faults
    bench, remarks = _unless_poorly_shown(bench, profile)
    if bench.objective_na and bench.held:
        faults += scale_faults(float(np.mean(bench.objective_na)), profile.changed(calibration=bench))
    remarks += [each.words for each in faults if each.kind not in ("tilt", "sign", "unknown")]
    uncertainty = {
        name: value for name, value in bench.uncertainty.items() if name != "height_scale"
    } | pitch.uncertainty
    uncertainty |= {"height_scale": scaling.uncertainty} if scaling.uncertainty else {}
    warnings = sign.warnings + scaling.warnings + remarks + carried
    bench = bench.changed(
        **scaling.fields, **pitch.fields, sign_from=sign.source, uncertainty=uncertainty, warnings=warnings
    )
    poses = [fit_pose(profile.leds.nominal_na, np.array(each)) for each in bench.illumination_na]
    grid, has_heights = fit.sites[0].grid, profile.optics.geometry == "reflection"
    transfer = height_transfer(optics, grid.frame_pixel_um, grid.pixel_um) if has_heights else None
    notes = [each.words for each in faults if each.kind == "tilt"]
    return Calibrated(profile.changed(calibration=bench), optics, poses, fit.misfit, transfer, notes)


def _unless_miswired(capture: Capture, profile: Profile) -> Diagnosis:
    """A calibration can stand for a board that is turned, but not for LEDs or colours that are out of order."""
    found = diagnose_capture(capture, capture.profile or profile)
    if wrong := [each.words for each in found.wiring if each.kind in ("order", "colours")]:
        raise InputError(" ".join(wrong))
    return found


def _dust(capture: Capture, survey: Survey, previous: Profile, optics: list[Optics]) -> list[Speck]:
    """What the target shows; and beyond its sight, what an earlier calibration found, if the LEDs have not moved."""
    middle = centre_of(survey.main_window) + capture.sensor_offset_px
    sides = [axis.stop - axis.start for axis in survey.main_window[::-1]]
    earlier = profile_optics(previous)[0].dust if _is_unmoved(previous, optics[0].illumination_na) else ()
    unseen = [each for each in earlier if (2 * np.abs(each[:2] - middle) > sides).any()]
    shadows = [each for each in dust_on_target(capture, survey) if max(each.depth) > 0]  # a lattice can mimic a glint
    return (shadows + unseen)[:MOST_SPECKS]


def _is_unmoved(previous: Profile, illumination_na: np.ndarray) -> bool:
    pose = fit_pose(previous.illumination_na[0], illumination_na)
    return not pose.mirrored and abs(pose.rotation_deg) < _UNMOVED_DEG


def _signed(optics: list[Optics]) -> dict[str, Any]:
    """The parts of a calibration that change with the sign of height."""
    focus = [round(each.focus_um, 3) for each in optics]
    return {
        "defocus_um": focus,
        "chromatic_focal_offset_um": round(focus[0] - focus[1], 3) if len(focus) > 1 else None,
        "aberration_rad": [each.aberration_rad.round(4).tolist() for each in optics],
        "illumination_na": [each.entering_na.round(5).tolist() for each in optics],
        "dust": [
            {name: np.round(value, 4).tolist() for name, value in each._asdict().items()} for each in optics[0].dust
        ],
    }


def _bench(capture: Capture, survey: Survey, window: Window, optics: list[Optics]) -> Calibration:
    assert survey.fit is not None
    uncertainty = uncertainties(survey.fit, capture.pixel_size_um)
    shift_um, magnification, uncertainty["magnification"] = _registration(capture, survey, window)
    return Calibration(
        **_signed(optics),
        date=timestamp(),
        source=capture.path.name,
        operator=capture.text("operator"),
        # Free fields alone can fit a lattice under optics that no one surface would.
        held=survey.fit.pins_optics and bool(survey.fit.solvers or capture.geometry != "reflection"),
        shift_um=shift_um.round(4).tolist(),
        magnification=magnification.round(6).tolist(),
        led_radius_na=[round(each.led_radius_na, 5) for each in optics],
        uncertainty=uncertainty,
        brightness=[each.brightness.round(4).tolist() for each in optics],
        objective_na=[round(each.objective_na, 5) for each in optics],
        apodisation=[round(float(np.clip(each.apodisation, -0.9, 0.9)), 4) for each in optics],
        focus_spread_um=[round(each.focus_variance_um2**0.5, 3) for each in optics],
        stop=StopReading(**{name: float(f"{value:.4g}") for name, value in optics[0].stop._asdict().items()}),
        wavelength_scale=_wavelength_scales(survey.fit, optics).round(5).tolist(),
        target_counts=[float(f"{max(level, 1e-30):.5g}") for level in survey.level],
        target_exposure_ms=exposures_ms(capture),
        stray_light=[
            np.clip(each.background / level, -1, 1).round(5).tolist()
            for each, level in zip(optics, survey.level, strict=True)
        ],
    )


def _unless_poorly_shown(bench: Calibration, profile: Profile) -> tuple[Calibration, list[str]]:
    """A lone straight step must not take the place of optics that were well measured, and have not moved."""
    if bench.held:
        return bench, []
    reason = (
        "This sample's edges are too faint, or all run one way, or fit no one surface, and do not show the optics well."
    )
    previous = profile.calibration
    if previous and previous.is_held and _is_unmoved(profile, np.array(bench.illumination_na[0])):
        kept = previous.changed(date=bench.date, source=bench.source, operator=bench.operator, dust=bench.dust)
        return kept, [f"{reason} Those of the calibration of {previous.date[:10]} are kept."]
    return bench, [f"{reason} Each capture will fit them again, until you calibrate on edges that run both ways."]


def _wavelength_scales(fit: SurveyFit, optics: list[Optics]) -> np.ndarray:
    assumed = np.array([each.wavelength_scale for each in optics])
    unwrapped = [solver.unwrapped for solver in fit.solvers if isinstance(solver, HeightSolver)]
    return assumed * wavelength_scales(unwrapped, _WAVELENGTH_SPREAD) if unwrapped else assumed


def _refuse_unsuitable(survey: Survey, fit: SurveyFit, optics: list[Optics], faults: list[Fault]) -> None:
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
        causes = " ".join(each.words for each in faults if each != NO_FIT)
        raise InputError(
            f"No focus within {reach_um:.0f} µm and no placing of the LEDs fits the frames (misfit {fit.misfit:.1f}). "
            + f"{causes or 'Check the profile with `fpt wiring`.'} If the sample is far out of focus, use `fpt focus`."
        )
    if (worst := max(abs(each.focus_um) for each in optics)) > reach_um:
        raise InputError(
            f"The sample is {worst:.0f} µm out of focus, and calibration needs it within {reach_um:.0f}. "
            "Use `fpt focus` first."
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
