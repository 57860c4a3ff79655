"""From fields to heights: unwrap, fit the surface to all frames, and unwrap again with what that shows."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..optics.description import Optics
from ..optics.grid import Grid, onto_grid, phasor
from ..optics.model import FrameModel
from ..optics.patch import Patch
from ..parallel import Mapper
from ..unwrapping.placing import NARROW_UM, SAME_NM
from ..unwrapping.regions import Unwrapped, unwrap_fields
from ..unwrapping.rims import Testimony
from ..unwrapping.sag import without_sag
from .rivals import LEAST_REFITTED_PX, Cutter, contested_regions, excerpts, fields_of
from .surface import SurfaceFit

_DECISIVE = 2.0  # a wrap that leaves this many times less than its rival is certain
_LEAST_STRAIN = 0.002  # differences below this decide nothing
_TOLERANCE = 0.002
_BORDER_PX = 6


class HeightSolver:
    """`fields` cover the whole square. Unless `strict`, clear evidence can overrule the window of heights.

    With `cut` it is in haste: rivals are tried on small squares, before the whole surface is first fitted.
    """

    def __init__(
        self,
        patches: Sequence[Patch],
        optics: Sequence[Optics],
        grid: Grid,
        fields: np.ndarray,
        window_nm: tuple[float, float] | None = None,
        strict: bool = False,
        slack_na: float = 0.0,
        mapper: Mapper = map,
        cut: Cutter | None = None,
    ) -> None:
        self.grid, self.fields, self._window_nm, self._strict = grid, fields, window_nm, strict
        self.fit = SurfaceFit(patches, optics, grid.size, slack_na, mapper, hasty=cut is not None)
        self._favoured_nm = self._certainty = np.zeros(grid.crop(fields[0]).shape, np.float32)
        self._cut, self._stale = cut, False
        self.unwrapped = self._unwrap()

    def _unwrap(self, testimony: Testimony | None = None) -> Unwrapped:
        fields, pixel_um = self.grid.crop(self.fields), self.grid.pixel_um
        return unwrap_fields(fields, self.fit.rates, pixel_um, self._window_nm, self._strict, testimony)

    @property
    def height_nm(self) -> np.ndarray:
        return self.unwrapped.height_nm

    @property
    def sound_rim_px(self) -> tuple[float, float]:
        """The length of the steps whose wrap is settled, and of all steps."""
        terrain, settled = self.unwrapped.terrain, self.unwrapped.placement.sound
        rims = terrain.rims
        steps = (rims.length - rims.calm) * (terrain.width_um[rims.regions].min(axis=1) > NARROW_UM)
        return float(steps @ settled[rims.regions].all(axis=1)), float(steps.sum())

    def restart(self, height_nm: np.ndarray | None = None) -> None:
        """From sharp edges and an even reflectance in each region. The margin keeps the field that it had."""
        grid, division, fields = self.grid, self.unwrapped.division, self.grid.crop(self.fields)
        found = self.unwrapped.height_nm if height_nm is None else height_nm
        height = without_sag(found, fields, self.fit.rates, division.calm)
        # The optics' defocus is that of the typical level.
        height = grid.extend(height - np.median(height[::4, ::4]))
        reflectance = self.fields * self.fit.phasors(-height)
        offsets = np.angle(grid.crop(reflectance)[:, ::4, ::4].sum(axis=(1, 2)))
        # What the steps leave unexplained stays, or the fit would entrench a wrong wrap.
        rest = self.unwrapped.placement.rest_rad.T * (height_nm is None)
        even = division.level * phasor(offsets[:, None] + rest)[:, division.labels]
        for own, inside in zip(reflectance, even, strict=True):
            own *= grid.extend(turn_at_border(grid.crop(own), inside))
            grid.crop(own)[:] = inside
        self.fit.restart_from(height, reflectance)

    def solve(self, evaluations: Sequence[int], start_nm: np.ndarray | None = None) -> None:
        """One round for each number of evaluations, and one more if the last has changed a wrap."""
        early = self._cut is not None and start_nm is None and self.try_rivals(evaluations[0])
        for index, count in enumerate(evaluations):
            self._round(count, None if index else self._favoured_nm if early else start_nm)
            if not index and start_nm is None:
                if self.try_rivals(count):
                    self._round(count, self._favoured_nm)
                elif self._stale:
                    self.settle()
        if self._rewrapped_px() > LEAST_REFITTED_PX:
            self._round(evaluations[-1])

    def _round(self, evaluations: int, start_nm: np.ndarray | None = None) -> None:
        self.restart(start_nm)
        self.fit.advance(evaluations, _TOLERANCE)
        self.settle()

    def _rewrapped_px(self) -> int:
        change = (self.unwrapped.height_nm - self.grid.crop(self.fit.height_nm))[::2, ::2]
        moved = np.abs(change - np.median(change)) > SAME_NM
        return 4 * int(np.count_nonzero(moved[1:, 1:] & moved[:-1, :-1] & moved[1:, :-1]))

    def settle(self) -> None:
        """Unwrap the fitted fields, with what the fit has shown."""
        self._measure()
        self.unwrapped, self._stale = self._unwrap(self.testimony), False

    def _measure(self) -> None:
        fit, grid = self.fit, self.grid

        def measure(colour: int, model: FrameModel) -> tuple[np.ndarray, np.ndarray]:
            errors = model.residuals(fit.spectra(colour))
            bright = errors[model.optics.bright_field]
            powers = np.einsum("lyx,lyx->yx", bright, bright) / len(bright), model.patch.contrast_power
            return errors, np.array([grid.crop(onto_grid(power, grid.size, 1.5)) for power in powers])

        residuals, powers = zip(*fit.map(measure, range(len(fit.models)), fit.models), strict=True)
        unexplained, contrast = np.mean(powers, axis=0)
        usual = np.median(unexplained[::4, ::4])
        self.fields, self.residuals = fit.fields, list(residuals)
        self.testimony = Testimony(unexplained - usual, contrast + 20 * usual, self._favoured_nm, self._certainty)

    def try_rivals(self, evaluations: int) -> bool:
        """Where the colours leave a wrap open, fit both it and its rival, and let the frames choose.

        Returns whether any rival won. Regions that an earlier call has tried are not tried again.
        """
        current, fields = self.unwrapped, self.fields
        placement, labels, contested = current.placement, current.division.labels, contested_regions(current)
        if contested.any() and self._certainty.any():
            contested &= np.bincount(labels.ravel(), self._certainty.ravel() > 0) < current.terrain.area_px / 2
        if not contested.any():
            return False

        def shifted(swapped: np.ndarray) -> np.ndarray:
            shift = np.zeros(len(swapped), np.float32)
            for region in placement.order[1:]:
                shift[region] = shift[placement.parent[region]] + swapped[region] * placement.rival_nm[region]
            return current.height_nm + shift[labels]

        trials, strains = (shifted(contested), current.height_nm), np.ones((2, len(contested)))
        parts = excerpts(labels, contested, self.grid) if self._cut else []
        for part in parts:
            assert self._cut is not None
            patches, optics = self._cut(part.window, part.grid.side_px), [each.optics for each in self.fit.models]
            local = HeightSolver(patches, optics, part.grid, fields_of(part, fields, self.grid), mapper=self.fit.map)
            found = local._strains([each[part.window] for each in trials], labels[part.window], evaluations)
            strains[:, part.regions] = found[:, part.regions]
        if not parts:
            strains = self._strains(trials, labels, evaluations)
        rival, kept = strains
        swapped = contested & (rival < kept)
        certainty = contested * np.clip(np.abs(np.log(rival / kept)) / np.log(_DECISIVE), 1e-3, 1) ** 2
        earlier = self._certainty * ~contested[labels]
        self._favoured_nm, self._certainty = shifted(swapped), earlier + certainty.astype(np.float32)[labels]
        self._stale = True
        return bool(swapped.any())

    def _strains(self, trials: Sequence[np.ndarray], labels: np.ndarray, evaluations: int) -> np.ndarray:
        """[trial, region]: the share of each rim's contrast that those heights leave unexplained.

        Each is fitted with one reflectance throughout, so that neither keeps what the fit has bent toward it.
        """
        sides = ndimage.maximum_filter(labels, 3), ndimage.minimum_filter(labels, 3)
        rim, before, strains = sides[0] != sides[1], (self.fields, self.unwrapped), []

        def along_rims(image: np.ndarray) -> np.ndarray:
            return np.sum([np.bincount(side[rim], image[rim], labels.max() + 1) for side in sides], axis=0)

        for height_nm in trials:
            self.fields, self.unwrapped = before
            self.restart(height_nm)
            self.fit.advance(evaluations)
            self._measure()
            unexplained, contrast = along_rims(self.testimony.unexplained), along_rims(self.testimony.contrast)
            strains.append(np.maximum(unexplained, 0) / (contrast + 1e-30) + _LEAST_STRAIN)
        return np.array(strains)


def turn_at_border(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """An image whose outermost pixels hold the smooth phase that turns `old` into `new` there."""
    turn = np.ones_like(old)
    for out, was, now in ((turn, old, new), (turn.T, old.T, new.T)):
        for line, near in ((0, np.s_[:_BORDER_PX]), (-1, np.s_[-_BORDER_PX:])):
            change = (now[near] * was[near].conj()).sum(axis=0)
            out[line] = phasor(np.angle(ndimage.gaussian_filter1d(change, _BORDER_PX)))
    return turn
