"""One description of the optics, fitted to the frames at several sites of the field."""

from dataclasses import dataclass, replace
from itertools import repeat

import numpy as np

from ...arrays.operations import phasor
from ...numerics.parallel import Mapper
from ...optics.description import Optics
from ...optics.grid import Grid
from ...optics.patch import COARSE_DENSITY, Patch
from ...optics.stack import Stack
from ...optics.tilt import field_offsets_na, offset_from_brightness
from ...optics.view import View
from ...solver.doubt.misfit import patch_misfit
from ...solver.regions.placing import ANYTHING, Expected
from ...solver.regions.unwrapping import Unwrapped
from ...solver.regions.wraps import least_tall_nm
from ...solver.schedule import FINE, Descent, Plan
from ...solver.start.colours import WORSE, Fields, finish_fields, level_fields, start_fields
from ...solver.start.field import FieldFit
from ...solver.start.stalls import reconcile
from ...solver.steps.choosing import choose_steps, score_steps, seen_width_um
from ...solver.steps.flat_regions import FlatRegionFit
from ...solver.steps.search import BROAD_UM, WALL_ROUNDS, flat_start, without_slivers
from ...solver.steps.searched import LEAST_TALL_CERTAINTY
from ...solver.surface.bare import HeightSolver
from ...solver.surface.films import FilmSolver
from ...solver.surface.rounds import SurfaceSolver
from .joint_fit import JointFit, Part
from .priors import Freedom, Parameters
from .register import edge_map, find_shift_px, shifted
from .step_fit import StepFit

_LEAST_CORRELATION = 0.3
_LEAST_STRENGTH = 0.15  # of the other colour's edges: a step a whole wave high shows none
_WARMING_EVALUATIONS = 6
_MEAN_SHARE = 0.2
_SPARE_ROUNDS = 2  # for a colour that had to be freed
_SOUND_SHARE, _FEW_STEPS_PX = 0.6, 60
_SLACK = 0.05  # of the NA
_STEP_ROUNDS, _STEP_EVALUATIONS = 3, 50
_SETTLED = 0.985  # of its loss, left by a round. Until then a standard's height still moves by tenths of a per cent
_FLAT_TOLERANCE = 0.001  # a height that only obliquity shows gains little at each step
_FLAT_REACHES_PX, _FLAT_SETTLED = (5, *[2] * 7), 0.9  # of the walls in each round; and the loss that one leaves
_TALL_RMS_NM, _ROUGH_SETTLED = 300.0, 0.015  # a tall step's rough height creeps on after the loss has settled
_FAR_FROM_FLAT = 10.0  # times the free fields' loss: no change of the optics makes up for more
_PINNED_TILT_NA = 0.00025  # by the curvature of the fit, which makes it about a quarter of the true error
_PINNED_FOCUS = 0.035  # of the depth of field; edges that all run one way leave twice this or more


@dataclass(frozen=True)
class Site:
    views: list[View]
    grid: Grid
    guesses: list[Optics]  # within about a depth of field of focus, and ten degrees of the LEDs


def measured_brightness(view: View, optics: Optics) -> Optics:
    """LEDs well inside the pupil show their brightness in the mean of their frames."""
    lit, relative = optics.bright_field, np.maximum(view.mean_intensity - optics.background, 0.01)
    return replace(optics, brightness=np.where(lit, relative, optics.brightness * relative[lit].mean()))


def with_lit_offset(views: list[View], optics: list[Optics]) -> list[Optics]:
    """With the tilt that the pattern of lit LEDs shows."""
    pairs = zip(views, optics, strict=True)
    offset = np.mean([offset_from_brightness(view.mean_intensity, each) for view, each in pairs], axis=0)
    return [each.with_tilt(offset) for each in optics]


class SurveyFit:
    """First with a free field for each colour, which any sample fits; then with flat regions; then with one surface."""

    def __init__(
        self, sites: list[Site], freedom: Freedom, plan: Plan, evaluations: int = FINE.survey.evaluations
    ) -> None:
        """`evaluations` are those of one round."""
        self._evaluations = evaluations
        self._freedom, self._plan, self._map, self._colours = freedom, plan, plan.map, len(sites[0].guesses)
        self._slack_na = _SLACK * sites[0].guesses[0].objective_na
        self.sites: list[Site] = []
        self.is_flat = False  # whether flat regions have explained the frames
        self.solvers: list[SurfaceSolver] = []
        self.heights_nm: list[np.ndarray] = []  # [site]: as far as they were found, sure of their wraps or not
        self.level_surfaces: list[np.ndarray] = []  # [site]: a sound surface's fields, as `optics` shows them
        self._patches: list[list[Patch]] = []
        self._fields: list[Fields] = []
        self._parts: list[Part] = []
        self._tall_nm: dict[int, np.ndarray] = {}  # by site: the heights of flat regions that have a tall step
        self.are_tall_steps_sure = True  # if not, the optics may have bent to a wrong one, and would vouch for it
        self._take([], sites)

    def _take(self, known: list[Optics], sites: list[Site]) -> None:
        self.sites, like = self.sites + sites, self._plan.like
        for site in sites:
            pairs = zip(site.views, site.guesses, strict=True)
            self._patches.append([view.patch(each, COARSE_DENSITY, site.grid.side_px, like) for view, each in pairs])
        described = known + [each for site in sites for each in site.guesses]
        self._first_described = list(described)
        parameters = Parameters(self.sites[0].guesses, len(self.sites), self._freedom)
        self.joint = JointFit(described, [view for site in self.sites for view in site.views], parameters, self._map)

    def add_sites(self, sites: list[Site]) -> None:
        """Their guesses should follow from the optics found so far, which become the description."""
        self._take(self.joint.optics(), sites)
        self.fit_fields(1, self._evaluations // 2)

    @property
    def optics(self) -> list[list[Optics]]:
        """[site, colour]. The LED directions include the sample's typical tilt there."""
        every = self.joint.optics()
        return [every[at : at + self._colours] for at in range(0, len(every), self._colours)]

    @property
    def _mappers(self) -> tuple[Mapper, Mapper]:
        """Over sites, and over one site's colours. The cores go to the sites if there are several."""
        return (map, self._map) if len(self.sites) == 1 else (self._map, map)

    def _plan_at(self, site: int) -> Plan:
        return replace(self._plan, map=self._mappers[1], observer=self._plan.observer.at(f"site {site}"))

    def _places(self, site: int) -> list[int]:
        return list(range(site * self._colours, (site + 1) * self._colours))

    def _started_fields(self, site: int, optics: list[Optics]) -> list[FieldFit]:
        """With further sites the optics are near enough to mend the fields first. Stalled ones would pull the focus."""
        plan = self._plan_at(site)
        fits = start_fields(self._patches[site], optics, plan, self._slack_na)
        if len(self.sites) > 1:
            finish_fields(fits, plan.schedule.sites, plan)
        return fits

    def fit_fields(self, rounds: int, evaluations: int | None = None) -> None:
        fits = list(self._mappers[0](self._started_fields, range(len(self.sites)), self.optics))
        self._parts = [Part(fit, [place]) for place, fit in enumerate(fit for site in fits for fit in site)]
        for part in self._parts:
            part.fit.models[0].single_mode, part.fit.models[0].mean_share = False, _MEAN_SHARE
        self.joint.measure_curvature(self._parts)
        least = np.inf
        for index in range(rounds + _SPARE_ROUNDS * (rounds > 1)):
            before = self.joint.amounts, [part.fit.begin() for part in self._parts]
            # After a round, the optics are near enough for the colours to agree.
            freed = index and any(list(self._map(reconcile, fits)))
            if index >= rounds and not freed:
                break
            losses = self.joint.advance(self._parts, evaluations or self._evaluations)
            self._plan.observer.loss("the optics and fields", losses)
            if losses[-1] > WORSE * least:  # that colour had not stalled
                self.joint.return_to(self._parts, *before)
                break
            least = min(least, losses[-1])
        self._free_loss = least
        self._fields = list(self._map(self._take_gauges, range(len(fits)), fits))

    def _take_gauges(self, site: int, fits: list[FieldFit]) -> Fields:
        """A free field hides its colour's tilt and shift from the fit. Move both into the optics."""
        grid = self.sites[site].grid
        fields = level_fields(fits, grid)
        slopes, tilt_na = fields.slopes_na, fields.slopes_na.mean(axis=0)
        if self._freedom.bench < 1 or len(self.sites) > 1:  # where each colour's dies sit is known
            slopes = 0 * slopes + tilt_na
        edges = [np.sqrt(edge_map(field)) for field in grid.crop(fields.values)]
        for colour, place in enumerate(self._places(site)):
            shift_px, correlation = find_shift_px(edges[0], edges[colour]) if colour else (np.zeros(2), 0.0)
            described = self.joint.described[place].with_tilt(tilt_na).with_offset(slopes[colour] - tilt_na)
            strengths = sorted((edges[0].std(), edges[colour].std()))
            if correlation > _LEAST_CORRELATION and strengths[0] > _LEAST_STRENGTH * strengths[1]:
                fields.values[colour] = shifted(fields.values[colour], -shift_px)
                described = replace(described, motion_um=described.motion_um + np.r_[shift_px * grid.pixel_um, 0])
            self.joint.described[place] = described
        return fields

    def fit_flat_regions(self, expected: Expected = ANYTHING) -> None:
        """Free fields bend to wrong optics, and one surface to a wrong wrap. Flat regions can do neither.

        So they take only their outlines from the free fields, and the optics start afresh. They are kept if they
        explain the frames better.
        """
        by_site, by_colour = self._mappers
        fits, divided = zip(*by_site(self._flat_regions_at, range(len(self.sites)), self.optics), strict=True)
        if not all(np.ptp(fit.regions.labels) for fit in fits):
            return
        self.joint.map, before = by_site, self.joint.state
        parts = [Part(fit, self._places(site), by_colour) for site, fit in enumerate(fits)]
        self.joint.state = self._first_described, 0 * self.joint.amounts
        self.joint.apply(parts)
        for start in (FlatRegionFit.find_phases, FlatRegionFit.move_walls):
            list(by_site(start, fits, *map(repeat, WALL_ROUNDS[0])))

        def state() -> tuple[float, float]:
            heights_nm = [each.height_nm[fit.grid.crop(each.labels)] for fit in fits for each in [fit.regions]]
            return sum(fit.usual_loss for fit in fits) / self._free_loss, float(max(map(np.std, heights_nm)))

        left, rough_nm = state()
        for reach_px in _FLAT_REACHES_PX if left < _FAR_FROM_FLAT else ():
            list(by_site(FlatRegionFit.move_walls, fits, repeat(reach_px), repeat(_WARMING_EVALUATIONS)))
            self.joint.measure_curvature(parts)
            losses = self.joint.advance(parts, self._evaluations, _FLAT_TOLERANCE)
            self._plan.observer.loss("the optics and flat regions", losses)
            last, last_nm, left, rough_nm = left, rough_nm, *state()
            is_creeping = left < 1 and rough_nm > _TALL_RMS_NM and abs(last_nm / rough_nm - 1) > _ROUGH_SETTLED
            if left > _FLAT_SETTLED * last and not is_creeping:
                break
        self._plan.observer.decision(f"flat regions leave {left:.2f} of what free fields do")
        if left > 1:
            self.joint.state = before
            return
        self._parts, self.is_flat = parts, True
        for site, (fit, unwrapped) in enumerate(zip(fits, divided, strict=True)):
            steps = score_steps(fit, unwrapped, np.flatnonzero(unwrapped.placement.parent >= 0), expected)
            found = choose_steps(steps, unwrapped)
            self._fields[site] = replace(self._fields[site], values=fit.fields)
            is_tall = np.abs(found.step_nm) > least_tall_nm(unwrapped.graph.rates)
            is_tall &= seen_width_um(unwrapped, fit.grid) > BROAD_UM
            if is_tall.any():
                self._tall_nm[site] = unwrapped.along_paths(found.step_nm)[fit.grid.crop(fit.regions.labels)]
                self.are_tall_steps_sure &= bool(found.certainty[is_tall].max() >= LEAST_TALL_CERTAINTY)

    def _flat_regions_at(self, site: int, optics: list[Optics]) -> tuple[FlatRegionFit, Unwrapped]:
        given, plan = (self._patches[site], optics, self.sites[site].grid), self._plan_at(site)
        solver = HeightSolver(*given, self._fields[site].values, plan)
        solver.divide(2 * _WARMING_EVALUATIONS)
        level_nm = np.zeros(len(solver.unwrapped.graph.area_px))
        start = flat_start(without_slivers(solver.unwrapped), solver.grid.crop(solver.fields), level_nm, solver.grid)
        return FlatRegionFit(*given, start, self._slack_na / 2, plan.map), solver.unwrapped

    def fit_surfaces(self, rounds: int, film: Stack | None = None, expected: Expected = ANYTHING) -> None:
        by_site, by_colour = self._mappers
        self.joint.map = by_site

        def start(site: int, patches: list[Patch], optics: list[Optics], fields: Fields) -> SurfaceSolver:
            given = patches, optics, self.sites[site].grid, fields.values, self._plan_at(site)
            slack_na, first = self._slack_na / 2, [2 * _WARMING_EVALUATIONS]
            if film:
                (in_film := FilmSolver(*given, film, slack_na)).solve(first)
                return in_film
            bare = HeightSolver(*given, expected, slack_na)
            if site in self._tall_nm:
                bare.hold(self._tall_nm[site])
            else:
                bare.solve(first)
            return bare

        def warm(solver: SurfaceSolver) -> None:
            solver.restart()
            solver.fit.advance(Descent(_WARMING_EVALUATIONS))

        solvers = list(by_site(start, range(len(self.sites)), self._patches, self.optics, self._fields))
        self.heights_nm = [solver.height_nm for solver in solvers]
        # The optics would bend to fit a wrong wrap, and then vouch for it. Bare flat regions have chosen theirs.
        sound, whole = np.sum([solver.sound_boundary_px for solver in solvers], axis=0)
        is_chosen = self.is_flat and all(
            isinstance(each, HeightSolver) and not each.searched.unconfirmed.any() for each in solvers
        )
        if not is_chosen and sound < _SOUND_SHARE * (whole - _FEW_STEPS_PX * len(solvers)):
            self._plan.observer.decision(
                f"only {sound / whole:.0%} of the steps are sure, so the optics stay as they are"
            )
            return
        self.solvers = solvers
        self._parts = [Part(solver.fit, self._places(site), by_colour) for site, solver in enumerate(solvers)]
        for index in range(rounds):
            list(by_site(warm, solvers))
            if not index:
                self.joint.measure_curvature(self._parts)
            self._plan.observer.loss("the optics and surfaces", self.joint.advance(self._parts, self._evaluations))
            list(by_site(lambda solver: solver.settle(), solvers))
        self.heights_nm = [solver.height_nm for solver in solvers]
        for site, solver in enumerate(self.solvers):  # a surface can hold part of the tilt too
            wavelengths = [each.wavelength_um for each in self.sites[site].guesses]
            slopes = field_offsets_na(list(solver.grid.crop(solver.fields)), wavelengths, solver.grid.pixel_um)
            for place in self._places(site):
                self.joint.described[place] = self.joint.described[place].with_tilt(slopes.mean(axis=0))
            ramps = np.array([solver.grid.ramp(slopes.mean(axis=0), each) for each in wavelengths])
            self.level_surfaces.append(solver.fields * phasor(-ramps))

    def two_levels(self, site: int, raised: np.ndarray, height_nm: float) -> StepFit:
        views, grid, optics = self.sites[site].views, self.sites[site].grid, self.optics[site]
        patches = [
            view.patch(each, 1.0, grid.side_px, self._plan.like) for view, each in zip(views, optics, strict=True)
        ]
        _, by_colour = self._mappers
        return StepFit(patches, optics, grid, raised, height_nm, self._slack_na / 2, by_colour)

    def fit_steps(self, steps: dict[int, StepFit]) -> None:
        """Noise is most of what is left, and would end the descent early, so it is given no tolerance."""
        self.joint.map, by_colour = self._mappers
        list(self.joint.map(lambda step: step.advance(2 * _WARMING_EVALUATIONS), steps.values()))
        others = [part for part in self._parts if part.places[0] // self._colours not in steps]
        parts = [Part(step, self._places(site), by_colour) for site, step in steps.items()]
        self._parts = sorted(parts + others, key=lambda part: part.places[0])
        for done in range(1, 2 * _STEP_ROUNDS + 1):
            self.joint.measure_curvature(self._parts)
            losses = self.joint.advance(self._parts, _STEP_EVALUATIONS, tolerance=0.0)
            if done >= _STEP_ROUNDS and losses[-1] > _SETTLED * losses[0]:
                break

    @property
    def pins_optics(self) -> bool:
        """Whether the sample tells focus from astigmatism."""
        focus = [optics[0].focus_um for optics in self.joint.draws(30)]
        return bool(np.std(focus) < _PINNED_FOCUS * self.sites[0].guesses[0].depth_of_field_um)

    @property
    def pins_tilt(self) -> bool:
        """Whether the stop on the way in tells the sample's tilt from the array's offset."""
        tilts_na = [optics[0].tilt_na for optics in self.joint.draws(30)]
        return bool(np.std(tilts_na, axis=0).max() < _PINNED_TILT_NA)

    @property
    def misfit(self) -> float:
        return float(np.median(self.misfits))

    @property
    def misfits(self) -> np.ndarray:
        """[site], for the worst colour."""
        models = [model for part in self._parts for model in part.fit.models]
        views = [view for site in self.sites for view in site.views]
        each = [patch_misfit(model, view.noise(model.optics)) for model, view in zip(models, views, strict=True)]
        return np.reshape(each, (len(self.sites), -1)).max(axis=1)
