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
from ..unwrapping.outlines import find_outlines
from ..unwrapping.placing import ANYTHING, NARROW_UM, SAME_NM, Expected
from ..unwrapping.regions import Unwrapped, unwrap_fields
from ..unwrapping.wraps import least_tall_nm
from .excerpts import Cutter, Excerpt, boundary_boxes, cut_out, excerpts, feather
from .flat_regions import FlatRegionFit
from .restarts import restart_surface
from .schedule import Plan
from .solver import Evidence, SurfaceSolver
from .step_search import (
    BROAD_UM,
    LEAST_AREA_PX,
    WALL_ROUNDS,
    Found,
    choose_steps,
    contested,
    flat_start,
    maybe_tall,
    moved_walls,
    without_slivers,
)
from .surface import sloping_ground

_TALL_PASSES = 3  # each right step lets the fit show its neighbours better
_LONG_MARGIN_PX = 48
_LIT_BAND_PX = 60  # over which a step lights the frames
_LEAST_SLOPING = 0.05  # of the tile
_LEAST_PIECE_PX, _LEAST_HIDDEN_PX, _WALL_PX = 12, 225, 7
_JOINED = 0.99  # the coherence of an excerpt with the tile, around its border: 0.14 rad rms


class HeightSolver(SurfaceSolver):
    """For a bare surface.

    With `cut`, steps are searched for on small squares. If the schedule has excerpts, that is before the whole surface
    is first fitted, and wraps that change later are fitted again on such squares alone.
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
        self._expected, self._cut, self._in_haste = expected, cut, bool(cut and plan.schedule.excerpts)
        self._towering = np.zeros(self._certainty.shape, bool)
        self.unconfirmed = self._towering.copy()  # where the last search chose another wrap than had been fitted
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
        settled = placement.sound | (np.abs(placement.step_nm) > least_tall_nm(terrain.rates))
        unconfirmed_px = np.bincount(self.unwrapped.division.labels[self.unconfirmed], minlength=len(settled))
        settled &= unconfirmed_px < terrain.area_px / 2
        boundaries = terrain.boundaries
        steps = (boundaries.length - boundaries.calm) * (terrain.width_um[boundaries.regions].min(axis=1) > NARROW_UM)
        # Slopes hold the optics too, and count as a step that lights as much of the frames.
        contrast = self.evidence.contrast
        whole_px = max(float(steps.sum()), float(contrast.sum() ** 2 / np.vdot(contrast, contrast)) / _LIT_BAND_PX)
        return whole_px - float(steps @ ~settled[boundaries.regions].all(axis=1)), whole_px

    @property
    def has_tall_steps(self) -> bool:
        return bool(self._towering.any())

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
        is_scannable = width_um > BROAD_UM  # there, lost coherence is the evidence of a taller step
        steps_nm = np.abs(self.unwrapped.placement.step_nm)[~is_scannable & (width_um > NARROW_UM)]
        for colour in range(len(self.fit.models)):
            factors = None
            if self.has_tall_steps or steps_nm.max(initial=0) > self.plan.schedule.coherent_nm:
                factors = self.sample.factors(colour, self.fit.height_nm, 0, np.zeros(self.sample.error_count))
            self.fit.set_factors(colour, factors)

    def solve(self, rounds: Sequence[int], start_nm: np.ndarray | None = None) -> None:
        """One round for each number of evaluations, and more if the last has changed a wrap or which ground slopes."""
        is_open = start_nm is None
        if start_nm is not None:
            self._favour_tall_steps(start_nm)
        elif self._in_haste and self._search(self._unsettled(contested(self.unwrapped))):
            start_nm = self._favoured_nm
        for index, count in enumerate(rounds):
            self._round(count, None if index else start_nm)
            if not index and is_open and self._search(self._unsettled(contested(self.unwrapped))):
                self._refit(count, self._favoured_nm)
        if self._in_haste and self._has_flattened():
            self._round(2 * rounds[-1])
        if np.count_nonzero(self._rewrapped(self.height_nm)) > LEAST_AREA_PX:
            self._refit(rounds[-1])
        for _ in range(_TALL_PASSES):
            self._cut_hidden_pieces()
            if not self._search(self._unsettled(maybe_tall(self.unwrapped, self.fit.models, self.grid))):
                break
            for index, count in enumerate(self.plan.schedule.tall):
                self._round(count, None if index else self._favoured_nm)

    def divide(self, evaluations: int) -> None:
        """One round, which sharpens the walls. Then each of them parts two regions, however faint it is."""
        self._round(evaluations)
        self._pieces = find_outlines(self.grid.crop(self.fields)).labels
        self._unwrap_again()

    def _has_flattened(self) -> bool:
        """Whether ground that was taken to slope has come out flat, as that between close, ringing edges does."""
        before = self.grid.crop(self.fit.sloping).mean()
        return bool(before > _LEAST_SLOPING and sloping_ground(self._fitted_nm).mean() < before / 2)

    def _round(self, evaluations: int, start_nm: np.ndarray | None = None) -> None:
        self.restart(start_nm)
        self.descend(evaluations)
        self.settle()

    def _refit(self, evaluations: int, start_nm: np.ndarray | None = None) -> None:
        """A round for the wraps that have changed: with `cut`, on small squares about them."""
        heights = self.height_nm if start_nm is None else start_nm
        pieces, count = ndimage.label(self._rewrapped(heights))
        changed = (np.bincount(pieces.ravel()) > _LEAST_PIECE_PX) & (np.arange(count + 1) > 0)
        parts = excerpts(ndimage.find_objects(pieces + 1), changed, self.grid) if self._in_haste else []
        if self._in_haste and not changed.any():
            self._unwrap_again()
        elif not self.has_tall_steps and (fitted := self._fit_excerpts(parts, heights, evaluations)):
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
            images = (*self.grid.crop(self.fields), *self.evidence[:3]), (*fields, *evidence[:3])
            for whole, small in zip(*images, strict=True):
                whole[window] += share * (small - whole[window])
            np.copyto(self._fitted_nm[window], height_nm[window] - zero_nm, where=share > 0.5)
        self._unwrap_again()

    def _frames_of(self, part: Excerpt) -> tuple[list[Patch], list[Optics], Grid]:
        assert self._cut is not None
        apart_px = centre_of(part.window) - centre_of(self.grid.inner) + [axis.start for axis in self.grid.inner[::-1]]
        optics = [each.optics.moved(apart_px * self.grid.pixel_um) for each in self.fit.models]
        return self._cut(part.window, part.grid.side_px), optics, part.grid

    def _solver_of(self, part: Excerpt) -> "HeightSolver":
        plan = replace(self.plan, schedule=replace(self.plan.schedule, whole_band=True), observer=Observer())
        return HeightSolver(*self._frames_of(part), cut_out(part, self.fields, self.grid), plan)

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
        self.unwrapped = self._unwrap(self.testimony)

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

    def _unsettled(self, regions: np.ndarray) -> np.ndarray:
        """Those that no search has borne out yet."""
        if regions.any() and self._certainty.any():
            settled = (self._certainty > 0) & ~self.unconfirmed
            settled_px = np.bincount(self.unwrapped.division.labels[settled], minlength=len(regions))
            return np.asarray(regions & (settled_px < self.unwrapped.terrain.area_px / 2))
        return regions

    def _search(self, wanted: np.ndarray) -> bool:
        """Let the frames choose those regions' steps. Returns whether the surface must be fitted again."""
        if len(self.fit.models) < 2 or not wanted.any():
            return False
        current, models = self.unwrapped, self.fit.models
        labels, fields = without_slivers(current), self.grid.crop(self.fields)
        level_nm = current.placement.level_nm - np.median(current.placement.level_nm[labels[::4, ::4]])
        whole = Excerpt(np.s_[:, :], self.grid, np.flatnonzero(wanted))
        parts = excerpts(boundary_boxes(current, wanted), wanted, self.grid, _LONG_MARGIN_PX) if self._cut else []
        found, after = np.zeros((3, len(wanted))), labels.copy()
        for part in parts or [whole]:
            frames = (
                self._frames_of(part)
                if parts
                else ([each.patch for each in models], [each.optics for each in models], self.grid)
            )
            start = flat_start(labels[part.window], fields[:, *part.window], level_nm, part.grid)
            fit = FlatRegionFit(*frames, start, mapper=self.plan.map)
            for each in WALL_ROUNDS:
                fit.move_walls(*each)
            found += choose_steps(fit, current, part.regions, self._expected)
            np.copyto(
                after[part.window],
                part.grid.crop(fit.regions.labels),
                where=feather(part.window, labels.shape) > 0.5 if parts else True,
            )
        return self._adopt(Found(*found), after)

    def _adopt(self, found: Found, labels: np.ndarray) -> bool:
        """`labels` has the walls where the search has put them."""
        current = self.unwrapped
        is_changed = np.abs(found.change_nm) > SAME_NM
        is_tall = np.abs(found.step_nm) > least_tall_nm(self.fit.rates)
        source = moved_walls(current.division.labels, labels, np.flatnonzero(is_tall))
        labels, was_coherent = current.division.labels.ravel()[source], not self.has_tall_steps
        changes_nm = current.along_paths(found.change_nm * (is_changed | is_tall))
        self._favoured_nm = current.height_nm.ravel()[source] + changes_nm[labels]
        is_searched = (found.certainty > 0)[labels]
        self._certainty = np.where(
            is_searched, found.certainty.astype(np.float32)[labels], self._certainty.ravel()[source]
        )
        self._towering = np.where(is_searched, is_tall[labels], self._towering.ravel()[source])
        self.unconfirmed = np.where(is_searched, (is_changed & is_tall)[labels], self.unconfirmed.ravel()[source])
        self._pieces = None if self._pieces is None else self._pieces.ravel()[source]
        self.plan.observer.decision(
            f"searched {np.count_nonzero(found.certainty)} steps, and changed {is_changed.sum()}; {is_tall.sum()} are tall"
        )
        if is_changed.any() or (was_coherent and self.has_tall_steps):
            return True
        if hasattr(self, "evidence"):
            self._unwrap_again()
        return False

    def _favour_tall_steps(self, start_nm: np.ndarray) -> None:
        """Those that the whole field calls for, and that the colours alone would not choose."""
        change_nm, reach_nm = start_nm - self.height_nm, least_tall_nm(self.fit.rates)
        is_far = np.abs(change_nm - np.median(change_nm)) > reach_nm
        is_far |= (np.abs(self.unwrapped.placement.step_nm) > reach_nm)[self.unwrapped.division.labels]
        pieces, count = ndimage.label(is_far & (np.abs(start_nm - np.median(start_nm)) > reach_nm))
        # Slopes and stairs lead as high, and lose no coherence.
        walls = ndimage.morphological_gradient(start_nm, _WALL_PX) > reach_nm
        is_walled = (np.bincount(pieces[walls], minlength=count + 1) > _LEAST_PIECE_PX) & (np.arange(count + 1) > 0)
        self._towering = is_walled[pieces]
        if self._towering.any():
            self._favoured_nm, self._certainty = start_nm, np.maximum(self._certainty, self._towering)
            self._pieces, self.unconfirmed = pieces * self._towering, self._towering.copy()
