"""From fields to heights: unwrap, fit the surface to all frames, and unwrap again with what that shows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..observer import Observer
from ..optics.description import Optics
from ..optics.grid import Grid, phasor
from ..optics.patch import Patch
from ..optics.view import Window, centre_of
from ..unwrapping.boundaries import Testimony
from ..unwrapping.division import hidden_pieces
from ..unwrapping.placing import ANYTHING, NARROW_UM, SAME_NM, Expected
from ..unwrapping.regions import Unwrapped, unwrap_fields
from ..unwrapping.wraps import step_range_nm
from .restarts import restart_surface
from .rivals import (
    LEAST_REFITTED_PX,
    Cutter,
    Excerpt,
    boundary_boxes,
    contested_regions,
    cut_out,
    excerpts,
    feather,
    rival_heights,
)
from .schedule import Descent, Plan
from .solver import Evidence, SurfaceSolver
from .surface import sloping_ground
from .tall_steps import LEAST_SCANNED_UM, Trial, scan_heights, suspects_of, trial_of, weigh_steps, with_whole_walls
from .walls import move_walls

_DECISIVE = 2.0  # a wrap that leaves this many times less than its rival is certain
_LEAST_STRAIN = 0.002  # differences below this decide nothing
_TALL_PASSES = 4  # each right step lets the fit show its neighbours better
_LEAST_SLOPING = 0.05  # of the tile
_LEAST_PIECE_PX, _LEAST_HIDDEN_PX, _WALL_PX = 12, 225, 7
_JOINED = 0.99  # the coherence of an excerpt with the tile, around its border: 0.14 rad rms


class HeightSolver(SurfaceSolver):
    """For a bare surface.

    With `cut`, rivals are tried on small squares, before the whole surface is first fitted, and wraps that change
    later are fitted again on such squares alone.
    """

    def __init__(
        self,
        patches: Sequence[Patch],
        optics: Sequence[Optics],
        grid: Grid,
        fields: np.ndarray,
        plan: Plan,
        expected: Expected = ANYTHING,
        slack_na: float = 0.0,
        cut: Cutter | None = None,
    ) -> None:
        super().__init__(patches, optics, grid, fields, plan, None, slack_na)
        self._favoured_nm = self._certainty = np.zeros(grid.crop(fields[0]).shape, np.float32)
        self._pieces: np.ndarray | None = None  # behind hidden steps
        self._expected, self._cut, self._stale = expected, cut, False
        self._towering = np.zeros(self._certainty.shape, bool)
        self.unconfirmed = self._towering.copy()  # where the last scan chose another wrap than had been fitted
        self.unwrapped = self._unwrap()

    def _unwrap(self, testimony: Testimony | None = None) -> Unwrapped:
        fields, pixel_um = self.grid.crop(self.fields), self.grid.pixel_um
        return unwrap_fields(fields, self.fit.rates, pixel_um, self._expected, testimony, self._pieces)

    @property
    def height_nm(self) -> np.ndarray:
        return self.unwrapped.height_nm

    @property
    def sound_boundary_px(self) -> tuple[float, float]:
        terrain, placement = self.unwrapped.terrain, self.unwrapped.placement
        # Optics that were fitted without a tall step strain it, until they are fitted with it.
        settled = placement.sound | (np.abs(placement.step_nm) > step_range_nm(terrain.rates))
        unconfirmed_px = np.bincount(self.unwrapped.division.labels[self.unconfirmed], minlength=len(settled))
        settled &= unconfirmed_px < terrain.area_px / 2
        boundaries = terrain.boundaries
        is_dropped = self._dropped_regions()[boundaries.regions].any(axis=1)
        is_broad = terrain.width_um[boundaries.regions].min(axis=1) > NARROW_UM
        steps = (boundaries.length - boundaries.calm) * (is_broad | is_dropped)
        return float(steps @ (settled[boundaries.regions].all(axis=1) & ~is_dropped)), float(steps.sum())

    def _dropped_regions(self) -> np.ndarray:
        """Broad ones that were fitted as tall, and that unwrapping has then put back on a low step."""
        terrain, labels = self.unwrapped.terrain, self.unwrapped.division.labels
        moved_nm = ndimage.mean(self.height_nm - self._fitted_nm, labels, np.arange(len(terrain.area_px)))
        is_low = np.abs(self.unwrapped.placement.step_nm) < step_range_nm(terrain.rates)
        has_moved = np.abs(moved_nm - moved_nm[terrain.ground]) > SAME_NM
        return self.scanned_regions & is_low & has_moved & (terrain.width_um > NARROW_UM)

    @property
    def has_tall_steps(self) -> bool:
        return bool(self._towering.any())

    @property
    def has_lost_tall_step(self) -> bool:
        """Whether unwrapping has moved most of what a scan had raised away from its fitted height."""
        if not self.has_tall_steps or self._towering.all():
            return False
        moved_nm = self.height_nm - self._fitted_nm
        return bool(abs(np.median(moved_nm[self._towering]) - np.median(moved_nm[~self._towering])) > SAME_NM)

    @property
    def scanned_regions(self) -> np.ndarray:
        """Those in which a scan has shown a step beyond the usual range."""
        terrain, labels = self.unwrapped.terrain, self.unwrapped.division.labels
        is_scanned = np.bincount(labels[self._towering], minlength=len(terrain.area_px)) > terrain.area_px / 2
        return is_scanned & (self.unwrapped.placement.parent >= 0)

    def restart(self, height_nm: np.ndarray | None = None) -> None:
        restart_surface(self.fit, self.grid, self.fields, self.unwrapped, height_nm)
        self._set_factors()

    def _set_factors(self) -> None:
        """Low steps lose too little coherence to be worth its cost."""
        width_um = self.unwrapped.terrain.width_um
        is_scannable = width_um > LEAST_SCANNED_UM  # there, lost coherence is the evidence of a taller step
        steps_nm = np.abs(self.unwrapped.placement.step_nm)[~is_scannable & (width_um > NARROW_UM)]
        for colour in range(len(self.fit.models)):
            factors = None
            if self.has_tall_steps or steps_nm.max(initial=0) > self.plan.schedule.coherent_nm:
                factors = self.sample.factors(colour, self.fit.height_nm, 0, np.zeros(self.sample.error_count))
            self.fit.set_factors(colour, factors)

    def solve(self, rounds: Sequence[int], start_nm: np.ndarray | None = None) -> None:
        """One round for each number of evaluations, and more if the last has changed a wrap or which ground slopes."""
        early = self._cut is not None and start_nm is None and self.try_rivals(rounds[0])
        if start_nm is not None:
            self._favour_tall_steps(start_nm)
        for index, count in enumerate(rounds):
            self._round(count, None if index else self._favoured_nm if early else start_nm)
            if not index and start_nm is None:
                if self.try_rivals(count):
                    self._refit(count, self._favoured_nm)
                elif self._stale:
                    self._unwrap_again()
        if self._cut and self._has_flattened():
            self._round(2 * rounds[-1])
        if np.count_nonzero(self._rewrapped(self.height_nm)) > LEAST_REFITTED_PX:
            self._refit(rounds[-1])
        for _ in range(_TALL_PASSES):
            if not self._try_tall_steps():
                break
            for index, count in enumerate(self.plan.schedule.tall):
                self._round(count, None if index else self._favoured_nm)

    def _move_walls(self) -> None:
        source = move_walls(self.fit, self.sample, step_range_nm(self.fit.rates) - SAME_NM)

        def moved(image: np.ndarray) -> np.ndarray:
            return self.grid.crop(self.grid.extend(image).ravel()[source])

        self._towering, self._favoured_nm, self._certainty = map(
            moved, (self._towering, self._favoured_nm, self._certainty)
        )
        self._pieces = None if self._pieces is None else moved(self._pieces)
        self.fit.restart_from(
            self.fit.height_nm.ravel()[source], self.fit.reflectance.reshape(len(self.fields), -1)[:, source]
        )
        self._set_factors()

    def _has_flattened(self) -> bool:
        """Whether ground that was taken to slope has come out flat, as that between close, ringing edges does."""
        before = self.grid.crop(self.fit.sloping).mean()
        return bool(before > _LEAST_SLOPING and sloping_ground(self._fitted_nm).mean() < before / 2)

    def _round(self, evaluations: int, start_nm: np.ndarray | None = None) -> None:
        self.restart(start_nm)
        if self.has_tall_steps:
            self._move_walls()
        self.descend(evaluations)
        self.settle()

    def _refit(self, evaluations: int, start_nm: np.ndarray | None = None) -> None:
        """A round for the wraps that have changed: with `cut`, on small squares about them."""
        heights = self.height_nm if start_nm is None else start_nm
        pieces, count = ndimage.label(self._rewrapped(heights))
        changed = (np.bincount(pieces.ravel()) > _LEAST_PIECE_PX) & (np.arange(count + 1) > 0)
        parts = excerpts(ndimage.find_objects(pieces + 1), changed, self.grid) if self._cut else []
        if self._cut and not changed.any():
            self._unwrap_again()
        elif fitted := self._fit_excerpts(parts, heights, evaluations):
            self._take_excerpts(fitted, heights)
        else:
            self._round(evaluations, start_nm)

    def _fit_excerpts(
        self, parts: list[Excerpt], height_nm: np.ndarray, evaluations: int
    ) -> list[tuple[Window, np.ndarray, Evidence]]:
        """Each one's fields and evidence. Empty if any has come to differ from the ground around it."""
        fitted = []
        for part in parts:
            local = self._solver_of(part)
            local.restart(height_nm[part.window])
            local.descend(evaluations)
            local._measure()
            fields = part.grid.crop(local.fields)
            around = (feather(part.window, height_nm.shape) < 0.5) & self.unwrapped.division.calm[part.window]
            turns = (self.grid.crop(self.fields)[:, *part.window] * fields.conj())[:, around]
            if (np.abs(turns.sum(axis=1)) <= _JOINED * np.abs(turns).sum(axis=1)).any():
                return []
            fitted.append((part.window, fields * phasor(np.angle(turns.sum(axis=1)))[:, None, None], local.evidence))
        return fitted

    def _take_excerpts(self, fitted: list[tuple[Window, np.ndarray, Evidence]], height_nm: np.ndarray) -> None:
        zero_nm = np.median((height_nm - self._fitted_nm)[::4, ::4])
        for window, fields, evidence in fitted:
            share = feather(window, height_nm.shape)
            for whole, small in zip((*self.grid.crop(self.fields), *self.evidence), (*fields, *evidence), strict=True):
                whole[window] += share * (small - whole[window])
            np.copyto(self._fitted_nm[window], height_nm[window] - zero_nm, where=share > 0.5)
        self._unwrap_again()

    def _solver_of(self, part: Excerpt) -> "HeightSolver":
        assert self._cut is not None
        apart_px = centre_of(part.window) - centre_of(self.grid.inner) + [axis.start for axis in self.grid.inner[::-1]]
        optics = [each.optics.moved(apart_px * self.grid.pixel_um) for each in self.fit.models]
        patches = self._cut(part.window, part.grid.side_px)
        plan = replace(self.plan, schedule=replace(self.plan.schedule, whole_band=True), observer=Observer())
        return HeightSolver(patches, optics, part.grid, cut_out(part, self.fields, self.grid), plan)

    def _rewrapped(self, height_nm: np.ndarray) -> np.ndarray:
        """Where these heights are on another wrap than the fitted ones, other than along a slightly moved edge."""
        change = (height_nm - self._fitted_nm)[::2, ::2]
        moved = np.abs(change - np.median(change)) > SAME_NM
        broad = np.pad(moved[1:, 1:] & moved[:-1, :-1] & moved[1:, :-1], (0, 1))
        return broad.repeat(2, 0).repeat(2, 1)[: height_nm.shape[0], : height_nm.shape[1]]

    def settle(self) -> None:
        """Unwrap the fitted fields, with what the fit has shown."""
        self._measure()
        self._unwrap_again()

    def _unwrap_again(self) -> None:
        self.unwrapped, self._stale = self._unwrap(self.testimony), False

    @property
    def testimony(self) -> Testimony:
        return Testimony(self.evidence.unexplained, self.evidence.contrast, self._favoured_nm, self._certainty)

    def _measure(self) -> None:
        self.weigh_evidence()
        self.fields, self._fitted_nm = self.fit.fields, self.grid.crop(self.fit.height_nm)

    def _cut_hidden_pieces(self) -> None:
        """A step that is whole waves high in both colours shows only as a line of strain."""
        if self._pieces is not None or np.count_nonzero(strained := self.testimony.strained) <= _LEAST_HIDDEN_PX:
            return
        if (pieces := hidden_pieces(self.unwrapped.division.labels, strained, _LEAST_HIDDEN_PX)).any():
            self.plan.observer.decision(f"lines of strain cut {pieces.max()} pieces from their regions")
            self._pieces = pieces
            self._unwrap_again()

    def _try_tall_steps(self) -> bool:
        """Where a boundary is strained, scan for the step's rough height. Returns whether it must be fitted again."""
        self._cut_hidden_pieces()
        current = self.unwrapped
        if len(self.fit.models) < 2 or not (suspects := suspects_of(current, self.fit, self.grid)).any():
            return False
        current = with_whole_walls(current, suspects)
        steps_nm, trial = current.placement.step_nm, trial_of(current, suspects, self.grid)
        parts = excerpts(boundary_boxes(self.unwrapped, suspects), suspects, self.grid) if self._cut else []
        scans = {} if parts else scan_heights(self.fit, trial)
        for part in parts:
            found = scan_heights(self._solver_of(part).fit, Trial(*(cut_out(part, each, self.grid) for each in trial)))
            scans |= {region: found[region] for region in part.regions if region in found}
        is_bent = self._cut is None and not self.has_tall_steps  # only a small field is all of what the survey saw
        changes_nm, is_tall = np.zeros(len(suspects)), np.zeros_like(suspects)
        for region, scan in scans.items():
            changes_nm[region], is_tall[region] = weigh_steps(steps_nm[region], scan, self.fit, self._expected, is_bent)
            self.plan.observer.decision(
                f"a scan of a step of {steps_nm[region]:.0f} nm changes it by {changes_nm[region]:.0f}"
            )
        self.unconfirmed = (changes_nm != 0)[current.division.labels]
        was_coherent = not self.has_tall_steps
        self._towering |= is_tall[current.division.labels]
        self._favour(
            current.height_nm + current.along_paths(changes_nm), self.unconfirmed | is_tall[current.division.labels]
        )
        if is_tall.any() and not changes_nm.any():  # the scan has only made them certain
            self._unwrap_again()
        return bool(changes_nm.any() or (was_coherent and self.has_tall_steps))

    def _favour_tall_steps(self, start_nm: np.ndarray) -> None:
        """Those that the whole field calls for, and that the colours alone would not choose."""
        change_nm, reach_nm = start_nm - self.height_nm, step_range_nm(self.fit.rates)
        is_far = np.abs(change_nm - np.median(change_nm)) > reach_nm - SAME_NM
        is_far |= (np.abs(self.unwrapped.placement.step_nm) > reach_nm)[self.unwrapped.division.labels]
        pieces, count = ndimage.label(is_far & (np.abs(start_nm - np.median(start_nm)) > reach_nm))
        # Slopes and stairs lead as high, and lose no coherence.
        walls = ndimage.morphological_gradient(start_nm, _WALL_PX) > reach_nm
        is_walled = (np.bincount(pieces[walls], minlength=count + 1) > _LEAST_PIECE_PX) & (np.arange(count + 1) > 0)
        self._towering = is_walled[pieces]
        self._favour(start_nm, self._towering)
        if self._towering.any():
            self._pieces = pieces * self._towering

    def _favour(self, height_nm: np.ndarray, where: np.ndarray) -> None:
        if where.any():
            self._favoured_nm, self._certainty = height_nm, np.maximum(self._certainty, where)

    def try_rivals(self, evaluations: int) -> bool:
        """Where the colours leave a wrap open, fit both it and its rival, and let the frames choose.

        Returns whether any rival won. Regions that an earlier call has tried are not tried again.
        """
        current = self.unwrapped
        labels, contested = current.division.labels, contested_regions(current)
        if contested.any() and self._certainty.any():
            contested &= np.bincount(labels.ravel(), self._certainty.ravel() > 0) < current.terrain.area_px / 2
        if not contested.any():
            return False
        trials, strains = (rival_heights(current, contested), current.height_nm), np.ones((2, len(contested)))
        parts = excerpts(boundary_boxes(current, contested), contested, self.grid) if self._cut else []
        for part in parts:
            found = self._solver_of(part)._strains(
                [each[part.window] for each in trials], labels[part.window], evaluations
            )
            strains[:, part.regions] = found[:, part.regions]
        if not parts:
            strains = self._strains(trials, labels, evaluations)
        rival, kept = strains
        swapped = contested & (rival < kept)
        certainty = contested * np.clip(np.abs(np.log(rival / kept)) / np.log(_DECISIVE), 1e-3, 1) ** 2
        earlier = self._certainty * ~contested[labels]
        self._favoured_nm = rival_heights(current, swapped)
        self._certainty = earlier + certainty.astype(np.float32)[labels]
        self._stale = True
        self.plan.observer.decision(f"tried a rival wrap on {contested.sum()} regions, and it won on {swapped.sum()}")
        return bool(swapped.any())

    def _strains(self, trials: Sequence[np.ndarray], labels: np.ndarray, evaluations: int) -> np.ndarray:
        """[trial, region]: the share of each boundary's contrast that those heights leave unexplained.

        Each is fitted with one reflectance throughout, so that neither keeps what the fit has bent toward it.
        """
        sides = ndimage.maximum_filter(labels, 3), ndimage.minimum_filter(labels, 3)
        boundary, before, strains = sides[0] != sides[1], (self.fields, self.unwrapped), []

        def along_boundaries(image: np.ndarray) -> np.ndarray:
            return np.sum([np.bincount(side[boundary], image[boundary], labels.max() + 1) for side in sides], axis=0)

        for height_nm in trials:
            self.fields, self.unwrapped = before
            self.restart(height_nm)
            self.fit.advance(Descent(evaluations))
            self._measure()
            unexplained, contrast = (
                along_boundaries(self.testimony.unexplained),
                along_boundaries(self.testimony.contrast),
            )
            strains.append(np.maximum(unexplained, 0) / (contrast + 1e-30) + _LEAST_STRAIN)
        return np.array(strains)
