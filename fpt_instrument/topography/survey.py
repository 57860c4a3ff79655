"""The optics over the whole field, measured from the frames before any tile is solved."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace

import numpy as np

from ..alignment.pose import fit_pose
from ..alignment.scan import SCAN_DEPTHS, Orientation, Scanner, best_orientation, depth_of_field_um
from ..alignment.site import Site, fit_site
from ..alignment.texture import has_texture
from ..alignment.tilt import with_offset
from ..progress import Progress, silent
from ..reconstruction.optics import Optics
from ..reconstruction.refine import Freedom
from ..reconstruction.view import View
from ..storage.capture import Capture
from .variation import FieldVariation
from .views import Window, described_optics, field_detail, read_view, require_light, richest_part

STAGE = "Measuring focus and LEDs"
_MAIN_PX, _SITE_PX, _SITES_ACROSS, _SITE_SPACING_PX = 320, 144, 3, 450
_FOCUS_AND_LEVELS = Freedom(pose=False, led_radius=False, aberration_terms=0)
_ACROSS_FIELD = Freedom(single_leds=False, brightness=False, led_radius=False)


@dataclass
class Survey:
    optics: list[Optics]  # at the main site, with the LEDs centred as the capture describes them
    variation: FieldVariation
    main: Site
    main_window: Window
    level: list[float]  # each colour's bright-field counts at the main site
    textured: bool
    centre_known: bool  # whether tilt can be told from an offset of the LEDs
    orientation: Orientation = field(default_factory=Orientation)
    warnings: list[str] = field(default_factory=list)


def survey_field(capture: Capture, window: Window, progress: Progress = silent, reorient: bool = False) -> Survey:
    """The array's orientation is searched for if `reorient`, or if the described one does not fit."""
    progress(STAGE, 0, 3)
    described = described_optics(capture)
    detail = field_detail(capture, window, described)
    main_window = richest_part(detail, window, window, _MAIN_PX)
    views = [read_view(capture, colour, main_window, each) for colour, each in enumerate(described)]
    require_light(capture, views, described)
    textured = any(has_texture(view, each) for view, each in zip(views, described, strict=True))
    progress(STAGE, 1, 3)
    orientation = Orientation()
    if textured:
        main, orientation = _fit_main(views, described, reorient)
    else:
        main = fit_site(views, described, _FOCUS_AND_LEVELS, rounds=2)
    progress(STAGE, 2, 3)
    poses = [
        fit_pose(orientation.apply(was).illumination_na, now.illumination_na)
        for was, now in zip(described, main.optics, strict=True)
    ]
    tilt_na = np.mean([pose.offset_na for pose in poses], axis=0)
    calibration = capture.profile.calibration if capture.profile else None
    # A bench that matches its description in all that can be checked is believed in what cannot.
    as_described = orientation == Orientation() and all(
        abs(pose.rotation_deg) < 0.2 and abs(pose.scale - 1) < 0.005 and now.brightness[now.bright_field].std() < 0.015
        for pose, now in zip(poses, main.optics, strict=True)
    )
    sites = [(main_window, main), *(_other_sites(capture, window, detail, main) if textured else [])]
    centred = [with_offset(each, -tilt_na) for each in main.optics]
    survey = Survey(
        centred,
        FieldVariation(capture, window, centred, sites),
        main,
        main_window,
        [view.level for view in views],
        textured,
        calibration is not None or (as_described and capture.defocus_um is not None),
        orientation,
    )
    survey.warnings = _warnings(capture, survey)
    progress(STAGE, 3, 3)
    return survey


def survey_as_described(capture: Capture, window: Window) -> Survey:
    """For the paper's method, which takes the LEDs as given and needs only a defocus to start from."""
    optics = described_optics(capture)
    main_window = richest_part(field_detail(capture, window, optics), window, window, _MAIN_PX)
    views = [read_view(capture, colour, main_window, each) for colour, each in enumerate(optics)]
    require_light(capture, views, optics)
    if capture.defocus_um is None:
        guesses = [_focused(view, each) for view, each in zip(views, optics, strict=True)]
        found = fit_site(views, guesses, _FOCUS_AND_LEVELS, rounds=2).optics
        optics = [replace(each, defocus_um=fitted.defocus_um) for each, fitted in zip(optics, found, strict=True)]
    main = Site(optics, np.zeros((len(optics), 2)), 0.0)
    variation = FieldVariation(capture, window, optics, [(main_window, main)])
    return Survey(
        optics, variation, main, main_window, [view.level for view in views], textured=True, centre_known=True
    )


def _focused(view: View, optics: Optics, depths: float = SCAN_DEPTHS) -> Optics:
    return replace(optics, defocus_um=Scanner(view, optics).best_focus(optics.defocus_um, depths)[0])


def _fit_main(views: list[View], described: list[Optics], reorient: bool) -> tuple[Site, Orientation]:
    def attempt(orientation: Orientation) -> Site:
        guesses = [_focused(view, orientation.apply(each)) for view, each in zip(views, described, strict=True)]
        # Dark-field LEDs see the whole pupil many times over, and can pin down far more of it.
        return fit_site(views, guesses, Freedom(aberration_terms=24 if described[0].has_dark_field else 11))

    site = attempt(Orientation())
    turned = max(
        abs(fit_pose(a.illumination_na, b.illumination_na).rotation_deg)
        for a, b in zip(described, site.optics, strict=True)
    )
    if reorient or site.misfit > 0.4 or turned > 8:
        orientation = best_orientation([Scanner(view, each) for view, each in zip(views, described, strict=True)])
        if orientation.mirrored or abs(orientation.rotation_deg) > 6:
            other = attempt(orientation)
            if other.misfit < 0.8 * site.misfit:
                return other, orientation
    return site, Orientation()


def _other_sites(capture: Capture, window: Window, detail: np.ndarray, main: Site) -> list[tuple[Window, Site]]:
    edges = [
        np.linspace(
            axis.start,
            axis.stop,
            1 + int(np.clip((axis.stop - axis.start) // _SITE_SPACING_PX, 1, _SITES_ACROSS)),
            dtype=int,
        )
        for axis in window
    ]
    rows, columns = ([slice(int(low), int(high)) for low, high in zip(each, each[1:], strict=False)] for each in edges)
    if len(rows) * len(columns) == 1:
        return []

    def fit(cell: Window) -> tuple[Window, Site] | None:
        where = richest_part(detail, window, cell, _SITE_PX)
        views = [read_view(capture, colour, where, each) for colour, each in enumerate(main.optics)]
        if not all(has_texture(view, each) for view, each in zip(views, main.optics, strict=True)):
            return None
        guesses = [_focused(view, each, 2.5) for view, each in zip(views, main.optics, strict=True)]
        site = fit_site(views, guesses, _ACROSS_FIELD, rounds=1)
        return (where, site) if site.misfit < max(1.0, 2 * main.misfit) else None

    with ThreadPoolExecutor(2) as pool:
        return [found for found in pool.map(fit, [(row, column) for row in rows for column in columns]) if found]


def _warnings(capture: Capture, survey: Survey) -> list[str]:
    warnings, found = [], np.array([each.focus_um for each in survey.optics])
    if survey.orientation != Orientation():
        warnings.append(
            f"The LEDs are {'mirrored and ' if survey.orientation.mirrored else ''}turned by about "
            f"{survey.orientation.rotation_deg:g}° from their description, so the sign of height is a guess. "
            "Run `fpt calibrate` on a step standard."
        )
    stated_by = capture.profile and (capture.profile.calibration or capture.profile.optics)
    expected = stated_by.chromatic_focal_offset_um if stated_by else None
    if survey.textured and expected and len(found) > 1 and (found[0] - found[1]) / expected < -0.5:
        warnings.append(
            f"The chromatic focal offset is {found[0] - found[1]:+.1f} µm, but the profile says {expected:+.1f}. "
            "The LED array "
            "may be half a turn from its description, which turns heights upside down. Run `fpt calibrate`."
        )
    stated = found if capture.defocus_um is None else capture.defocus_um
    if np.abs(found - stated).max() > depth_of_field_um(survey.optics[0]):
        warnings.append(
            f"The file gives a defocus of {stated.round(1).tolist()} µm; "
            f"the frames show {found.round(1).tolist()}, which was used."
        )
    return warnings
