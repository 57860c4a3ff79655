"""From fields to heights: unwrap, fit the surface to all frames, and unwrap again with what that shows."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..optics.description import Optics
from ..optics.grid import Grid, onto_grid, phasor
from ..optics.model import FrameModel
from ..optics.patch import Patch
from ..parallel import Mapper
from ..unwrapping.placing import NARROW_UM, SAME_NM, STRAIN_LIMIT
from ..unwrapping.regions import Unwrapped, unwrap_fields
from ..unwrapping.rims import Testimony
from ..unwrapping.sag import without_sag
from ..unwrapping.wraps import nearest_alias_rad
from .surface import SurfaceFit

_CONTESTED_MARGIN, _CONTESTED_MISMATCH = 0.12, 0.3  # the second as a share of the nearest wrong wrap's
_DECISIVE = 2.0  # a wrap that leaves this many times less than its rival is certain
_LEAST_STRAIN = 0.002  # differences below this decide nothing
_TOLERANCE = 0.002
_BORDER_PX = 6
_LEAST_REFITTED_PX = 60


class HeightSolver:
    """`fields` cover the whole square. Unless `strict`, clear evidence can overrule the window of heights."""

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
    ) -> None:
        self.grid, self.fields, self._window_nm, self._strict = grid, fields, window_nm, strict
        self.fit = SurfaceFit(patches, optics, grid.size, slack_na, mapper)
        self._favoured_nm = self._certainty = np.zeros(grid.crop(fields[0]).shape, np.float32)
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
        for index, count in enumerate(evaluations):
            self._round(count, None if index else start_nm)
            if not index and start_nm is None:
                self.try_rivals(count)
        if self._rewrapped_px() > _LEAST_REFITTED_PX:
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
        self.unwrapped = self._unwrap(self.testimony)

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

    def try_rivals(self, evaluations: int) -> None:
        """Where the colours leave a wrap open, fit both it and its rival, and let the frames choose.

        Each is fitted with one reflectance throughout, so that neither keeps what the fit has bent toward it.
        """
        current, fields = self.unwrapped, self.fields
        terrain, placement, labels = current.terrain, current.placement, current.division.labels
        contested = (placement.margin < _CONTESTED_MARGIN) | (placement.strain > 0.7 * STRAIN_LIMIT)
        contested |= placement.mismatch_rad > _CONTESTED_MISMATCH * nearest_alias_rad(terrain.rates)
        contested &= (placement.margin < 1) & (terrain.width_um > NARROW_UM) & (terrain.area_px > _LEAST_REFITTED_PX)
        if len(terrain.rates) < 2 or not contested.any():
            return
        sides = ndimage.maximum_filter(labels, 3), ndimage.minimum_filter(labels, 3)
        rim = sides[0] != sides[1]

        def along_rims(image: np.ndarray) -> np.ndarray:
            return np.sum([np.bincount(side[rim], image[rim], len(contested)) for side in sides], axis=0)

        def shifted(swapped: np.ndarray) -> np.ndarray:
            shift = np.zeros(len(swapped), np.float32)
            for region in placement.order[1:]:
                shift[region] = shift[placement.parent[region]] + swapped[region] * placement.rival_nm[region]
            return current.height_nm + shift[labels]

        def strain(swapped: np.ndarray) -> np.ndarray:
            self.fields, self.unwrapped = fields, current
            self.restart(shifted(swapped))
            self.fit.advance(evaluations)
            self._measure()
            unexplained, contrast = along_rims(self.testimony.unexplained), along_rims(self.testimony.contrast)
            return np.maximum(unexplained, 0) / (contrast + 1e-30) + _LEAST_STRAIN

        rival, kept = strain(contested), strain(np.zeros_like(contested))
        swapped = contested & (rival < kept)
        certainty = contested * np.minimum(np.abs(np.log(rival / kept)) / np.log(_DECISIVE), 1) ** 2
        self._favoured_nm, self._certainty = shifted(swapped), certainty.astype(np.float32)[labels]
        if swapped.any():
            self._round(evaluations, self._favoured_nm)
        else:
            self.settle()


def turn_at_border(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """An image whose outermost pixels hold the smooth phase that turns `old` into `new` there."""
    turn = np.ones_like(old)
    for out, was, now in ((turn, old, new), (turn.T, old.T, new.T)):
        for line, near in ((0, np.s_[:_BORDER_PX]), (-1, np.s_[-_BORDER_PX:])):
            change = (now[near] * was[near].conj()).sum(axis=0)
            out[line] = phasor(np.angle(ndimage.gaussian_filter1d(change, _BORDER_PX)))
    return turn
