"""From fields to a film's thickness: look each plateau up, fit the frames through the stack, and look again.

One field cannot serve all LEDs, since a film's reflectance changes with angle. The fit gives each ring its own, as
each pixel's last thickness implies, and what it then leaves over corrects them.
"""

from collections.abc import Sequence

import numpy as np

from ...arrays.operations import phasor
from ...numerics.masks import near_walls
from ...optics.description import Optics
from ...optics.grid import Grid
from ...optics.patch import Patch
from ...optics.sample import material_and_top
from ...optics.stack import Stack
from ..films.dishing import Departures, Dishes
from ..films.plateaus import Plateaus, read_plateaus
from ..films.thickness import MISFIT_COST, Thicknesses, ThicknessFit
from ..films.walls import clear_wall_shifts_px
from ..regions.boundaries import crossings
from ..regions.outlines import find_outlines
from ..regions.placing import SAME_NM
from ..regions.sag import without_sag
from ..regions.walls import Walls
from ..schedule import Plan
from .rounds import SurfaceSolver

_DECISIVE = 1.5  # a ground that leaves this many times more along the boundaries than another is refuted
_MOST_RIVALS = 2
# How far a ratio may be out: anywhere, on a plateau 1 µm wide, and with a boundary of one pixel. Set on the simulator.
_RATIO_ERROR, _NARROW_ERROR, _SHORT_BOUNDARY_ERROR = 0.012, 0.06, 0.1
_LEAST_ERROR = 0.004
_FADING_PER_NM = 2e-5  # an LED's bandwidth fades a thick film's interference, which one field cannot show
_FIRST_ERROR = 0.05  # more, before the stack is in the fit


class FilmSolver(SurfaceSolver):
    def __init__(
        self,
        patches: Sequence[Patch],
        optics: Sequence[Optics],
        grid: Grid,
        fields: np.ndarray,
        plan: Plan,
        stack: Stack,
        slack_na: float = 0.0,
    ) -> None:
        super().__init__(patches, optics, grid, fields, plan, stack, slack_na)
        inside, self._even_error = grid.crop(fields), _RATIO_ERROR + _FADING_PER_NM * stack.nominal_nm
        self._outlines, self.dishes = find_outlines(inside), Dishes.none(inside.shape)
        self._refuted_nm: list[float] = []
        self._look_up(_FIRST_ERROR)

    @property
    def undished(self) -> np.ndarray:
        """The measured part of the fields, as they would be if every plateau were flat."""
        return np.asarray(self.grid.crop(self.fields) * np.exp(-self.dishes.log_fields))

    def _departures(self) -> Departures:
        return Departures(self.grid.crop(self.fields), self.fit.rates, self.plateaus, self.dishes, self.grid.pixel_um)

    def _look_up(self, more_error: float = 0.0) -> None:
        self.plateaus: Plateaus = read_plateaus(self.undished, self.fit.rates, self._outlines)
        found, ratios = self.plateaus, self.plateaus.log_ratios
        variance = (_NARROW_ERROR / (found.width_px * self.grid.pixel_um)) ** 2
        variance += _SHORT_BOUNDARY_ERROR**2 / (found.boundary_px + 1)
        variance[0] = 0
        for plateau in found.order[1:]:
            variance[plateau] += variance[found.parent[plateau]]
        variance, width_nm = variance + more_error**2, 1e3 * self.grid.pixel_um * found.width_px
        self._search = ThicknessFit(self.sample, ratios, self._errors(ratios, variance), width_nm)
        if not self._search.has_witnesses:
            ratios = np.concatenate([ratios, self._departures().witnesses()])
            variance, width_nm = (np.r_[each, [each[0]] * (len(ratios) - len(each))] for each in (variance, width_nm))
            self._search = ThicknessFit(self.sample, ratios, self._errors(ratios, variance), width_nm)
        self._choose(self._refuted_nm)

    def _errors(self, ratios: np.ndarray, variance: np.ndarray) -> np.ndarray:
        """Most of a ratio's error goes with the step's contrast, and faint light is measured poorly."""
        contrast = np.minimum(np.abs(np.expm1(ratios)).max(axis=1), 1)
        faintness = np.maximum(np.exp(-ratios.real.min(axis=1)), 1)
        return np.asarray(np.sqrt((variance + self._even_error**2) * contrast + _LEAST_ERROR**2) * faintness)

    def _choose(self, refuted_nm: Sequence[float]) -> None:
        self.thicknesses: Thicknesses = self._search.solve(refuted_nm).of_first(len(self.plateaus.area_px))

    @property
    def steps_nm(self) -> np.ndarray:
        return self.thicknesses.top_nm - self.thicknesses.top_nm[0]

    @property
    def height_nm(self) -> np.ndarray:
        return self.plateaus.relief_nm + self.steps_nm.astype(np.float32)[self.plateaus.labels] + self.dishes.excess_nm

    @property
    def sound_boundary_px(self) -> tuple[float, float]:
        settled = ~self.thicknesses.ambiguous & (self.thicknesses.cost < MISFIT_COST)
        return float(self.plateaus.boundary_px @ settled), float(self.plateaus.boundary_px.sum())

    def restart(self) -> None:
        """From sharp edges and the ratios as measured.

        The margin continues the border. In a free field it stays near the mean brightness, which is a false step.
        """
        grid, found, depth = self.grid, self.plateaus, self.thicknesses
        inside = without_sag(self.height_nm, self.undished, self.fit.rates, self._outlines.calm)
        excess_nm = grid.extend(self.dishes.excess_nm)
        height = grid.extend(inside - np.median(inside[::4, ::4]))
        labels = grid.extend(found.labels)
        depth_nm = depth.thickness_nm[labels] + excess_nm
        reflectance = self.fields * self.fit.phasors(-height)
        self._known = np.empty_like(reflectance)
        for colour, (own, rate) in enumerate(zip(reflectance, self.fit.rates.tolist(), strict=True)):
            of_plateau = np.exp(found.log_ratios[:, colour] - 1j * rate * self.steps_nm).astype(np.complex64)
            known = of_plateau[labels] * np.exp(grid.extend(self.dishes.log_fields[colour]) - 1j * rate * excess_nm)
            self._known[colour] = known
            self.fit.set_factors(
                colour, known * self.sample.factors(colour, depth_nm, depth.thickness_nm[0], depth.errors)
            )
            level = np.abs(found.flat[colour] / of_plateau[found.labels])
            own[:] = grid.extend(level * phasor(np.angle(grid.crop(own / known)[::4, ::4].sum(keepdims=True))))
        self.fit.restart_from(height, reflectance, excess_nm)

    def settle(self) -> None:
        self.fields = self.fit.fields * self._known
        self._outlines = find_outlines(undished := self.undished).without_rims(undished)
        self._look_up()
        self._join_inlays()
        self.dishes = self._departures().dishes(self.sample, self.thicknesses)
        if self.dishes.excess_nm.any():
            self._look_up()
        ground_nm, count = self.thicknesses.thickness_nm[0], len(self.plateaus.area_px)
        self.plan.observer.decision(f"the film is {ground_nm:.0f} nm thick on the ground, of {count} plateaus")

    def _join_inlays(self) -> None:
        """A deep dish is calm only at its bottom, and its flanks would pass for plateaus of their own."""
        material, _ = material_and_top(self.thicknesses.thickness_nm)
        if not material.any():
            return
        one, other = self.plateaus.labels.ravel()[crossings(self.plateaus.labels)[:, :2]].T
        is_level = np.abs(self.steps_nm[one] - self.steps_nm[other]) < SAME_NM
        is_alike = (material[one] == material[other]) & (material[one] > 0) & is_level
        if is_alike.any():
            self._outlines = self._outlines.joined(one[is_alike], other[is_alike])
            self._look_up()

    def solve(self, rounds: Sequence[int]) -> None:
        if self.thicknesses.rivals_nm:  # now, since the ratios bend to the ground that they are fitted on
            self._try_rivals(rounds[0])
        for count in rounds:
            self._fit_frames(count)
            self.settle()
        if self.thicknesses.rivals_nm:
            self._try_rivals(rounds[0])
            self._fit_frames(rounds[0])
            self.settle()
        if self.sample.has_clear_walls:  # whose own light has drawn the outlines up to three pixels from them
            walls = Walls(self.height_nm, labels := self.plateaus.labels)
            self._outlines = self._outlines.taken_from(
                walls.sources(np.nan_to_num(self._clear_shifts_px(walls)), labels)
            )
            self._look_up()

    def wall_offsets_nm(self, height_nm: np.ndarray) -> np.ndarray:
        walls = Walls(height_nm, self.plateaus.labels)
        shifts_px = walls.opaque_shifts_px(self.grid.crop(self.fields))
        if self.sample.has_clear_walls:
            shifts_px = np.where(np.isnan(clear_px := self._clear_shifts_px(walls)), shifts_px, clear_px)
        return walls.offsets_nm(shifts_px)

    def _clear_shifts_px(self, walls: Walls) -> np.ndarray:
        seen = self.plateaus.labels, self.grid.crop(self.fields)
        return clear_wall_shifts_px(walls.pixels, *seen, self.thicknesses, self.sample, self.grid.pixel_um)

    def _fit_frames(self, evaluations: int) -> None:
        self.restart()
        self.descend(evaluations)

    def _try_rivals(self, evaluations: int) -> None:
        """Two grounds can give the same ratios in one field and yet differ between the rings, so the frames choose."""
        grounds = [float(self.thicknesses.thickness_nm[0]), *self.thicknesses.rivals_nm[:_MOST_RIVALS]]
        strains = []
        for ground in grounds:
            self._choose([*self._refuted_nm, *(each for each in grounds if each != ground)])
            self._fit_frames(evaluations)
            strains.append(self._strain())
        self._refuted_nm += [nm for nm, each in zip(grounds, strains, strict=True) if each > _DECISIVE * min(strains)]
        self.plan.observer.decision(f"tried {len(grounds)} grounds, and the frames refute {len(self._refuted_nm)}")
        self._choose(self._refuted_nm)

    def _strain(self) -> float:
        """What the bright-field frames leave unexplained along the boundaries, beyond what they leave everywhere."""
        self.weigh_evidence()
        labels = self.plateaus.labels
        boundaries = near_walls(labels, 2)
        return max(float(self.evidence.unexplained[boundaries].mean()), self.evidence.usual_power)
