"""The optics over the whole field, measured from the frames before any tile is solved."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays.device import Device
from ..arrays.memory import HOST
from ..bench.survey.across_field import OpticsField
from ..bench.survey.centring import recentred
from ..bench.survey.fit import Site, SurveyFit, measured_brightness, with_lit_offset
from ..bench.survey.lighting import best_lighting
from ..bench.survey.pose import fit_pose
from ..bench.survey.priors import CALIBRATED, FOCUS_ONLY, UNCALIBRATED, Freedom
from ..bench.survey.register import shifted
from ..bench.survey.scan import Orientation, Scanner, best_orientation, focused, refocused, with_focus_spread
from ..bench.survey.texture import has_relief, has_texture, strongest_contrast
from ..bench.survey.unlit import with_dead_leds
from ..bench.survey.walk import fit_walk
from ..errors import InputError
from ..numerics.parallel import across_cores
from ..observer import Observer
from ..optics.description import Optics
from ..optics.grid import Grid
from ..optics.stack import Stack
from ..optics.view import View, Window, centre_of
from ..solver.regions.placing import ANYTHING, Expected
from ..solver.schedule import FINE, Plan, Schedule, SurveyRounds
from ..solver.surface.bare import HeightSolver
from ..storage.capture import Capture
from ..tiling.layout import grid_for, least_margin_px
from .described import Described, may_be_cut
from .reading import field_detail, ground_levels, middle_of, read_views, require_light, richest_part
from .stray_light import with_stray_light

STAGE = "Measuring focus and LEDs"
_LINEAR_CONTRAST = 1.0  # under this the frames are nearly linear in the heights
_MAIN_PX, _DARK_FIELD_PX = 320, 144
_SITE_PX, _SITE_SPACING_PX, _ENOUGH_SITES = 192, 450, 3
_FILM_RINGS, _HELD_STRAY = 0.3, 0.03
TILT_RESOLUTION_MRAD, _STOP_RESOLUTION_MRAD = 0.3, 1.2  # from a known centre, and from the stop alone
_POOR_MISFIT, _FAR_TURNED_DEG = 0.4, 8


@dataclass
class Survey:
    across: OpticsField
    fit: SurveyFit | None  # the first site is the main one; None if the optics were taken as described
    main_window: Window
    level: list[float]  # each colour's bright-field counts at the main site, less the background
    centre_na: np.ndarray  # [colour, (x, y)]: where the described array has its centre
    textured: bool = True
    is_edgeless: bool = False  # it slopes, and nothing on it diffracts
    centre_known: bool = True  # whether the LEDs are where they are described, so that any offset is a tilt
    tilt_measured: bool = False  # whether the stop on the way in has told the two apart
    orientation: Orientation = field(default_factory=Orientation)
    places: list[int] = field(default_factory=list)  # the fit's sites that `across` rests on

    def refitted(self) -> "Survey":
        """With the optics that its fit has come to since."""
        assert self.fit is not None
        optics, sites = self.fit.optics, self.fit.sites
        in_counts = [list(map(_in_counts, optics[at], sites[at].views)) for at in self.places]
        return replace(self, across=self.across.with_optics(in_counts))

    def surface_on(self, window: Window, grid: Grid) -> np.ndarray | None:
        """The fields of the surface that was fitted there, if that was the only site and its steps were sound."""
        if self.fit is None or len(self.fit.level_surfaces) != 1:
            return None
        optics = self.fit.optics[0]
        if (window, grid) != (self.main_window, self.fit.sites[0].grid) or self.is_edgeless:
            return None
        # A tile takes the first colour's frames to show the sample where it is.
        shift_px = optics[0].motion_um[:, :2].mean(axis=0) / grid.pixel_um
        return np.array([shifted(each, shift_px) for each in self.fit.level_surfaces[0]])

    @property
    def tall_heights_nm(self) -> np.ndarray | None:
        """Those of the main site, if it has steps that only a search could find."""
        solver = self.fit.solvers[0] if self.fit and self.fit.solvers else None
        return solver.height_nm if isinstance(solver, HeightSolver) and solver.has_tall_steps else None

    def tilt_na(self, optics: list[Optics]) -> np.ndarray:
        """The sample's tilt that these optics hold, as an offset of the LEDs."""
        return np.mean([each.tilt_na for each in optics], axis=0) + self.unplaced_na

    @property
    def unplaced_na(self) -> np.ndarray:
        """The array's offset from its description, if for all that the frames tell it may be a tilt."""
        optics = self.across.at(centre_of(self.main_window))
        offset_na = np.mean([each.entering_na.mean(axis=0) for each in optics] - self.centre_na, axis=0)
        return np.asarray(offset_na * (not self.tilt_measured))

    @property
    def tilt_resolution_mrad(self) -> float:
        """A smaller tilt is within the method's own error."""
        if self.centre_known:
            return TILT_RESOLUTION_MRAD
        return _STOP_RESOLUTION_MRAD if self.tilt_measured else np.inf


class _Surveyor:
    def __init__(self, capture: Capture, described: Described, window: Window, plan: Plan) -> None:
        self.capture, self.described, self.window, self.plan = capture, described, window, plan
        self.map = across_cores  # for the scans, whose small crops stay on the CPU
        middle = read_views(capture, middle_of(window, _SITE_PX), described.optics)
        optics = recentred(middle, described.optics)
        self.is_recentred, working = optics is not described.optics, list(map(with_dead_leds, middle, optics))
        self.detail = field_detail(capture, window, working)
        self.main_window = richest_part(
            self.detail, window, window, _DARK_FIELD_PX if optics[0].has_dark_field else _MAIN_PX
        )
        self.views = read_views(capture, self.main_window, working)
        require_light(capture, self.views, optics)
        optics = self.optics = working
        self.textured = any(map(has_texture, self.views, optics))
        self.featured = self.textured or any(map(has_relief, self.views, optics))
        self.is_edgeless = self.featured and not self.textured
        magnification = described.calibration.magnification if described.calibration else np.ones(len(optics))
        self.growth_um = (np.array(magnification) - 1) * capture.pixel_size_um
        self.walk_na_per_px = 0.0

    def described_here(self) -> list[Optics]:
        return self._moved(self.optics, centre_of(self.main_window) + self.capture.sensor_offset_px)

    def _moved(self, optics: list[Optics], by_px: np.ndarray) -> list[Optics]:
        pairs = zip(optics, self.growth_um, strict=True)
        return [replace(each, motion_um=each.motion_um + np.r_[growth * by_px, 0]) for each, growth in pairs]

    def site(self, views: list[View], guesses: list[Optics]) -> Site:
        margin_px = least_margin_px(self.window, self.is_edgeless)
        return Site(views, grid_for(views[0].frames.shape[1:], guesses, views[0].pixel_um, margin_px), guesses)

    def fit_main(self, orientation: Orientation, freedom: Freedom, rounds: SurveyRounds = FINE.survey) -> SurveyFit:
        views, guesses = self.views, [orientation.apply(each) for each in self.described_here()]
        guesses = with_stray_light(self.capture, views, guesses, self.described.calibration)
        if self.textured:
            guesses = list(self.map(focused, views, guesses))
        if freedom.bench == 1:
            guesses = with_focus_spread(list(map(measured_brightness, views, guesses)))
        if self.is_edgeless:  # without diffraction, steeper slopes under a wider aperture give the very same frames
            freedom = replace(freedom, aperture=CALIBRATED.bench)
            guesses = [replace(each, sees_only_slopes=True) for each in guesses]
        if freedom.bench == 1 and freedom.frames and self.featured:
            guesses = best_lighting(views, guesses, may_be_cut(self.capture.geometry, guesses[0]), self.map)
        else:
            guesses = with_lit_offset(views, guesses)
        if (
            freedom.bench < 1
            and not self.is_edgeless
            and max(map(strongest_contrast, views, guesses)) < _LINEAR_CONTRAST
        ):
            # A fainter sample under less stray light gives the very same frames, and the priors would prefer it.
            freedom = replace(freedom, less_stray=_HELD_STRAY)
        fit = SurveyFit([self.site(views, guesses)], freedom, self.plan, rounds.evaluations)
        fit.fit_fields(rounds.fields)
        if self.is_edgeless:  # no scan could find its focus, so its slopes were first judged in the wrong one
            fit.fit_fields(rounds.fields)
        return fit

    def fit_oriented(self, freedom: Freedom, rounds: SurveyRounds, reorient: bool) -> tuple[SurveyFit, Orientation]:
        fit, described = self.fit_main(Orientation(), freedom, rounds), self.optics
        pairs = zip(described, fit.optics[0], strict=True)
        turned = max(abs(fit_pose(was.illumination_na, now.illumination_na).rotation_deg) for was, now in pairs)
        if self.textured and (reorient or fit.misfit > _POOR_MISFIT or turned > _FAR_TURNED_DEG):
            orientation = best_orientation(list(map(Scanner, self.views, described)), self.map)
            if orientation.mirrored or abs(orientation.rotation_deg) > 6:
                other = self.fit_main(orientation, replace(freedom, bench=1.0))
                if other.misfit < 0.8 * fit.misfit:
                    return other, orientation
        return fit, Orientation()

    def measure_walk(self, main: list[Optics]) -> None:
        """With no stop on the way in, a walk is the same as a bow of the sample, and is left to be that."""
        is_wide = max(axis.stop - axis.start for axis in self.window) > _SITE_SPACING_PX
        if is_wide and all(each.stop.leak < 0.5 and each.near_pupil_edge.any() for each in main):
            levels, places_px = ground_levels(self.capture, self.window)
            in_counts = list(map(_in_counts, main, self.views))
            self.walk_na_per_px = fit_walk(levels, places_px - centre_of(self.main_window), in_counts)

    def other_sites(self, main: list[Optics], across: int) -> list[tuple[Window, Site]]:
        """The most detailed place in each part of a wide field."""
        rows, columns = (_parts(axis, across) for axis in self.window)
        cells = [(row, column) for row in rows for column in columns]

        def found(cell: Window) -> tuple[Window, Site] | None:
            where = richest_part(self.detail, self.window, cell, _SITE_PX)
            apart = centre_of(where) - centre_of(self.main_window)
            if np.abs(apart).max() < (_MAIN_PX + _SITE_PX) / 2:
                return None
            views = read_views(self.capture, where, main)
            if not all(map(has_texture, views, main)):
                return None
            guesses = []
            for view, each, first in zip(views, self._moved(main, apart), self.views, strict=True):
                background = np.minimum(each.background * first.level / view.level, 0.9)
                brightness = each.brightness * (1 - background.mean()) / (1 - each.background.mean())
                each = each.with_offset(self.walk_na_per_px * apart)
                guesses.append(replace(each, background=background, brightness=brightness))
            return where, self.site(views, with_lit_offset(views, refocused(views, guesses)))

        return [each for each in self.map(found, cells if len(cells) > 1 else ()) if each]

    def survey(self, optics: list[list[Optics]], windows: list[Window], views: list[list[View]]) -> Survey:
        in_counts = [list(map(_in_counts, *site)) for site in zip(optics, views, strict=True)]
        reach_px = max(axis.stop - axis.start for axis in self.window) / 2
        positions = np.array([centre_of(each) for each in windows])
        across = OpticsField(
            in_counts, positions, centre_of(self.window), reach_px, self.growth_um, self.walk_na_per_px
        )
        pairs = zip(self.views, in_counts[0], strict=True)
        level = [view.level - each.background[each.bright_field].mean() for view, each in pairs]
        centre_na = np.array([each.illumination_na.mean(axis=0) for each in self.optics])
        return Survey(across, None, self.main_window, level, centre_na, self.textured, self.is_edgeless)


def _parts(axis: slice, most: int) -> list[slice]:
    count = int(np.clip((axis.stop - axis.start) // _SITE_SPACING_PX, 1, most))
    edges = np.linspace(axis.start, axis.stop, count + 1, dtype=int).tolist()
    return [slice(low, high) for low, high in zip(edges, edges[1:], strict=False)]


def _in_counts(optics: Optics, view: View) -> Optics:
    brightness = optics.brightness / optics.brightness[optics.bright_field].mean()
    return replace(optics, brightness=brightness, background=optics.background * view.level)


def survey_field(
    capture: Capture,
    described: Described,
    window: Window,
    observer: Observer,
    schedule: Schedule = FINE,
    calibrating: bool = False,
    film: Stack | None = None,
    expected: Expected = ANYTHING,
    device: Device | None = None,
) -> Survey:
    """The array's orientation is searched for when `calibrating`, or if the described one does not fit.

    A wide field's sites are small and many, so the CPU's cores take them side by side.
    """
    has_sites = any(len(_parts(axis, FINE.survey.sites_across)) > 1 for axis in window)

    def survey(like: np.ndarray) -> Survey:
        plan = Plan(FINE, observer=observer.at("survey")).on(like, across_cores)
        return _survey(capture, described, window, plan, schedule, calibrating, film, expected)

    return survey(HOST) if has_sites else (device or Device()).run(survey)


def _survey(
    capture: Capture,
    described: Described,
    window: Window,
    plan: Plan,
    schedule: Schedule,
    calibrating: bool,
    film: Stack | None,
    expected: Expected,
) -> Survey:
    progress, observer = plan.observer.progress, plan.observer
    progress(STAGE, 0, 4)
    is_held = described.held and not calibrating
    freedom, rounds = (CALIBRATED, schedule.refit) if is_held else (UNCALIBRATED, schedule.survey)
    if film:  # free fields would take its loss of coherence for stray light, so that stays as it was calibrated
        freedom = replace(freedom, rings=_FILM_RINGS, stray=_HELD_STRAY if is_held else freedom.stray)
    if described.optics[0].has_dark_field:
        # Dark-field LEDs see the whole pupil many times over, and can pin down far more of it.
        freedom = replace(freedom, aberration_terms=24)
    surveyor = _Surveyor(capture, described, window, plan)
    progress(STAGE, 1, 4)
    fit, orientation = surveyor.fit_oriented(freedom, rounds, calibrating)
    progress(STAGE, 2, 4)
    surveyor.measure_walk(fit.optics[0])
    others = surveyor.other_sites(fit.optics[0], rounds.sites_across) if surveyor.textured else []
    if others:
        fit.add_sites([site for _, site in others])
    progress(STAGE, 3, 4)
    is_wide = len(others) >= _ENOUGH_SITES and not calibrating
    surfaces = max(rounds.wide_surfaces, bool(film)) if is_wide else max(rounds.surfaces, 2 * bool(film))
    if capture.geometry == "reflection" and surveyor.featured and surfaces:
        # Flat regions trade their coherence against stray light, on which calibrations and inlays' heights hang.
        if surveyor.textured and not (is_wide or is_held or calibrating or (film and film.inlays)):
            fit.fit_flat_regions(expected)
        fit.fit_surfaces(1 if fit.is_flat and not film else surfaces, film, expected)
        if calibrating and not fit.solvers:  # no wrap was sure, and flat regions need none
            state = fit.joint.state
            fit.fit_flat_regions(expected)
            fit.joint.state = state  # only their fields are wanted
            fit.fit_surfaces(surfaces, film, expected)
    kept = np.flatnonzero(fit.misfits <= max(1.0, 2 * fit.misfits[0]))
    windows, optics = [surveyor.main_window, *(where for where, _ in others)], fit.optics
    survey = surveyor.survey(
        [optics[at] for at in kept], [windows[at] for at in kept], [fit.sites[at].views for at in kept]
    )
    turned = [orientation.apply(each) for each in surveyor.optics]
    survey.fit, survey.orientation, survey.places = fit, orientation, kept.tolist()
    survey.centre_na = np.array([each.illumination_na.mean(axis=0) for each in turned])
    # A bench that matches its description in all that can be checked is believed in what cannot.
    as_described = orientation == Orientation() and all(map(_as_described, turned, optics[0]))
    believed = described.calibration is not None or (as_described and capture.defocus_um is not None)
    survey.centre_known = believed and not surveyor.is_recentred
    survey.tilt_measured = surveyor.textured and fit.pins_tilt
    for each in survey.across.at(centre_of(window)):
        observer.decision(
            f"at {1e3 * each.wavelength_um:.0f} nm the focus is {each.focus_um:+.2f} µm, the NA "
            f"{each.objective_na:.4f} and the background {each.background.mean():.1f} counts, from {len(kept)} sites"
        )
    stop, (x, y) = optics[0][0].stop, 500 * survey.tilt_na(survey.across.at(centre_of(window)))
    observer.decision(
        f"the stop lets in {stop.leak:.0%} of the light beyond it, and the sample's tilt "
        f"{'is' if survey.tilt_measured else 'may be'} {x:+.2f}, {y:+.2f} mrad; the LEDs walk by "
        f"{1e3 * survey.across.walk_na_per_px:+.4f} NA in 1,000 pixels"
    )
    progress(STAGE, 4, 4)
    return survey


def _as_described(described: Optics, found: Optics) -> bool:
    pose = fit_pose(described.illumination_na, found.illumination_na)
    brightness = found.brightness[found.bright_field]
    scale = pose.scale * described.objective_na / found.objective_na
    return abs(pose.rotation_deg) < 0.2 and abs(scale - 1) < 0.005 and brightness.std() < 0.015 * brightness.mean()


def survey_as_described(capture: Capture, described: Described, window: Window) -> Survey:
    """For the paper's method, which takes the LEDs as given and needs only a defocus to start from."""
    surveyor = _Surveyor(capture, described, window, Plan())
    optics = surveyor.described_here()
    for colour, led in np.argwhere([each.unlit for each in optics]).tolist():
        raise InputError(
            f"In {capture.path}, {capture.frame_name(colour, led)} gives no light, and the paper's method needs every "
            "frame. Mend that LED, or use the default method, which leaves it out."
        )
    if capture.defocus_um is None:
        found = surveyor.fit_main(Orientation(), FOCUS_ONLY).optics[0]
        optics = [replace(each, defocus_um=fitted.focus_um) for each, fitted in zip(optics, found, strict=True)]
    return surveyor.survey([optics], [surveyor.main_window], [surveyor.views])
