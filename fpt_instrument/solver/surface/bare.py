"""From fields to heights: unwrap, fit the surface to all frames, and unwrap again with what that shows."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ...arrays.operations import phasor
from ...optics.description import Optics
from ...optics.grid import Grid
from ...optics.patch import Patch
from ...optics.view import centre_of
from ..regions.boundaries import WallEvidence
from ..regions.division import hidden_pieces
from ..regions.outlines import find_outlines
from ..regions.placing import ANYTHING, NARROW_UM, SAME_NM, Expected
from ..regions.sag import without_sag
from ..regions.unwrapping import Unwrapped, unwrap_fields
from ..regions.wraps import least_tall_nm
from ..schedule import Plan
from ..steps.excerpts import Cutter, Excerpt, boundary_boxes, excerpts
from ..steps.search import BROAD_UM, LEAST_AREA_PX, contested, maybe_tall, search_steps
from ..steps.searched import Searched
from .rounds import SurfaceSolver

_TALL_PASSES = 3  # each right step lets the fit show its neighbours better
_LIT_BAND_PX = 60  # over which a step lights the frames
_LEAST_HIDDEN_PX = 225
_BORDER_PX = 6


def _turn_at_border(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """An image whose outermost pixels hold the smooth phase that turns `old` into `new` there."""
    turn = np.ones_like(old)
    for out, was, now in ((turn, old, new), (turn.T, old.T, new.T)):
        for line, near in ((0, np.s_[:_BORDER_PX]), (-1, np.s_[-_BORDER_PX:])):
            change = (now[near] * was[near].conj()).sum(axis=0)
            out[line] = phasor(np.angle(ndimage.gaussian_filter1d(change, _BORDER_PX)))
    return turn


class HeightSolver(SurfaceSolver):
    """For a bare surface.

    With `cut`, steps are searched for on small squares. If the schedule has excerpts, that is before the whole surface
    is first fitted.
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
        self._expected, self._cut, self._in_haste = expected, cut, bool(cut and plan.schedule.excerpts)
        self.searched = Searched.nothing(grid.crop(fields[0]).shape)
        self.unwrapped = self._unwrap()

    def _unwrap(self, wall_evidence: WallEvidence | None = None) -> Unwrapped:
        fields, pixel_um = self.grid.crop(self.fields), self.grid.pixel_um
        return unwrap_fields(fields, self.fit.rates, pixel_um, self._expected, wall_evidence, self.searched.pieces)

    @property
    def height_nm(self) -> np.ndarray:
        return self.unwrapped.height_nm

    @property
    def sound_boundary_px(self) -> tuple[float, float]:
        graph, placement = self.unwrapped.graph, self.unwrapped.placement
        # Optics that were fitted without a tall step strain it, until they are fitted with it.
        settled = placement.sound | (np.abs(placement.step_nm) > least_tall_nm(graph.rates))
        settled &= ~self.unwrapped.mostly(self.searched.unconfirmed)
        boundaries = graph.boundaries
        steps = (boundaries.length - boundaries.calm) * (graph.width_um[boundaries.regions].min(axis=1) > NARROW_UM)
        # Slopes hold the optics too, and count as a step that lights as much of the frames.
        contrast = self.evidence.contrast
        whole_px = max(float(steps.sum()), float(contrast.sum() ** 2 / np.vdot(contrast, contrast)) / _LIT_BAND_PX)
        return whole_px - float(steps @ ~settled[boundaries.regions].all(axis=1)), whole_px

    @property
    def has_tall_steps(self) -> bool:
        return bool(self.searched.is_tall.any())

    def restart(self, height_nm: np.ndarray | None = None) -> None:
        """From sharp edges at the unwrapped heights, or at those given, and an even reflectance in each region."""
        grid, division = self.grid, self.unwrapped.division
        found = self.height_nm if height_nm is None else height_nm
        height = without_sag(found, grid.crop(self.fields), self.fit.rates, division.calm)
        height = grid.extend(height - np.median(height[::4, ::4]))  # the optics' defocus is that of the typical level
        reflectance = self.fields * self.fit.phasors(-height)
        offsets = np.angle(grid.crop(reflectance)[:, ::4, ::4].sum(axis=(1, 2)))
        # What the steps leave unexplained stays, or the fit would entrench a wrong wrap.
        rest = self.unwrapped.placement.rest_rad.T * (height_nm is None)
        even = division.level * phasor(offsets[:, None] + rest)[:, division.labels]
        # The margin holds the features that the border cuts. It turns with the rest, or the border would be a step.
        reflectance *= grid.extend(np.array(list(map(_turn_at_border, grid.crop(reflectance), even))))
        grid.crop(reflectance)[:] = even
        self.fit.restart_from(height, reflectance)
        self._set_factors()

    def _set_factors(self) -> None:
        """Low steps lose too little coherence to be worth its cost."""
        width_um = self.unwrapped.graph.width_um
        is_narrow = (width_um > NARROW_UM) & (width_um <= BROAD_UM)  # on others, lost coherence shows a taller step
        steps_nm = np.abs(self.unwrapped.placement.step_nm)[is_narrow]
        for colour in range(len(self.fit.models)):
            factors = None
            if self.has_tall_steps or steps_nm.max(initial=0) > self.plan.schedule.coherent_nm:
                factors = self.sample.factors(colour, self.fit.height_nm, 0, np.zeros(self.sample.error_count))
            self.fit.set_factors(colour, factors)

    def solve(self, rounds: Sequence[int], start_nm: np.ndarray | None = None) -> None:
        """One round for each number of evaluations, and more if the last has changed a wrap."""
        is_open = start_nm is None
        if start_nm is not None:
            self.searched = Searched.given(start_nm, self.unwrapped)
        elif self._in_haste and self._search(contested(self.unwrapped)):
            start_nm = self.searched.height_nm
        for index, count in enumerate(rounds):
            self._round(count, None if index else start_nm)
            if not index and is_open and self._is_changed_by_search(contested(self.unwrapped)):
                self._round(count, self.searched.height_nm)
        if self._rewrapped_px() > LEAST_AREA_PX:
            self._round(rounds[-1])
        for _ in range(_TALL_PASSES):
            self._cut_hidden_pieces()
            if not self._is_changed_by_search(maybe_tall(self.unwrapped, self.fit.models, self.grid)):
                break
            self._round(self.plan.schedule.tall, self.searched.height_nm)

    def hold(self, height_nm: np.ndarray) -> None:
        """One round from heights whose tall steps a search has just chosen."""
        given = Searched.given(height_nm, self.unwrapped)
        self.searched = given._replace(unconfirmed=np.zeros_like(given.unconfirmed))
        self._round(self.plan.schedule.tall, height_nm)

    def divide(self, evaluations: int) -> None:
        """One round, which sharpens the walls. Then each of them parts two regions, however faint it is."""
        self._round(evaluations)
        self.searched = self.searched._replace(pieces=find_outlines(self.grid.crop(self.fields)).labels)
        self._unwrap_again()

    def _round(self, evaluations: int, start_nm: np.ndarray | None = None) -> None:
        self.restart(start_nm)
        self.descend(max(evaluations, self.plan.schedule.tall * self.has_tall_steps))
        self.settle()

    def _frames_of(self, part: Excerpt) -> tuple[list[Patch], list[Optics]]:
        assert self._cut is not None
        apart_px = centre_of(part.window) - centre_of(self.grid.inner) + [axis.start for axis in self.grid.inner[::-1]]
        optics = [each.optics.moved(apart_px * self.grid.pixel_um) for each in self.fit.models]
        return self._cut(part.window, part.grid.side_px), optics

    def _rewrapped_px(self) -> int:
        """How much is now on another wrap than the fitted one, other than along a slightly moved edge."""
        change = (self.height_nm - self.grid.crop(self.fit.height_nm))[::2, ::2]
        moved = np.abs(change - np.median(change)) > SAME_NM
        return 4 * int(np.count_nonzero(moved[1:, 1:] & moved[:-1, :-1] & moved[1:, :-1]))

    def settle(self) -> None:
        """Unwrap the fitted fields, with what the fit has shown."""
        self.weigh_evidence()
        self.fields = self.fit.fields
        self._unwrap_again()

    def _unwrap_again(self) -> None:
        self.unwrapped = self._unwrap(self.wall_evidence)

    @property
    def wall_evidence(self) -> WallEvidence:
        return WallEvidence(*self.evidence[:2], self.searched.height_nm, self.searched.certainty)

    def _cut_hidden_pieces(self) -> None:
        """A step that is whole waves high in both colours shows only as a line of strain."""
        if self.searched.pieces.any() or np.count_nonzero(strained := self.wall_evidence.strained) <= _LEAST_HIDDEN_PX:
            return
        if (pieces := hidden_pieces(self.unwrapped.division.labels, strained, _LEAST_HIDDEN_PX)).any():
            self.plan.observer.decision(f"lines of strain cut {pieces.max()} pieces from their regions")
            self.searched = self.searched._replace(pieces=pieces)
            self._unwrap_again()

    def _is_changed_by_search(self, suspects: np.ndarray) -> bool:
        """If not, the wraps stay as they are, and are only the surer for it."""
        before = self.searched
        if self._search(self.searched.left_open(suspects, self.unwrapped)):
            return True
        if self.searched is not before:
            self._unwrap_again()
        return False

    def _search(self, wanted: np.ndarray) -> bool:
        """Let the frames choose those regions' steps. Returns whether the surface must be fitted again."""
        if len(self.fit.models) < 2 or not wanted.any():
            return False
        current, grid, was_coherent = self.unwrapped, self.grid, not self.has_tall_steps
        parts = excerpts(boundary_boxes(current, wanted), wanted, grid) if self._cut else []
        rows, columns = (slice(0, length) for length in current.division.labels.shape)
        patches, optics = zip(*((each.patch, each.optics) for each in self.fit.models), strict=True)
        whole = Excerpt((rows, columns), grid, np.flatnonzero(wanted)), patches, optics
        squares = ((part, *self._frames_of(part)) for part in parts) if parts else [whole]
        found, walls = search_steps(squares, current, grid.crop(self.fields), self._expected, self.plan.map)
        self.searched = self.searched.with_found(found, walls, current)
        changed_nm = found.step_nm[np.abs(found.change_nm) > SAME_NM]
        self.plan.observer.decision(
            f"a search of {wanted.sum()} steps bears on {np.count_nonzero(found.certainty)}, and changes "
            + (f"{len(changed_nm)}, of up to {np.abs(changed_nm).max():.0f} nm" if len(changed_nm) else "none")
        )
        return bool(len(changed_nm) or (was_coherent and self.has_tall_steps))
