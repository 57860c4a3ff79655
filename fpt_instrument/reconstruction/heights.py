"""From fields to heights: unwrap, fit the surface to all frames, and unwrap again with what that shows."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..optics.description import Optics
from ..optics.grid import Grid, onto_grid, phasor
from ..optics.model import FrameModel
from ..optics.patch import Patch
from ..parallel import Mapper
from ..unwrapping.regions import Unwrapped, unwrap_fields
from ..unwrapping.sag import without_sag
from ..unwrapping.rims import Leverage
from .surface import P, SurfaceFit

_PROBE_NM = 300.0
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
        self.unwrapped = self._unwrap()

    def _unwrap(self, known: Unwrapped | None = None, leverage: Leverage | None = None) -> Unwrapped:
        return unwrap_fields(
            self.grid.crop(self.fields),
            self.fit.rates,
            self.grid.pixel_um,
            self._window_nm,
            self._strict,
            division=known and known.division,
            leverage=leverage,
        )

    def restart(self, height_nm: np.ndarray | None = None) -> None:
        """From sharp edges and a reflectance that is even in each region. The unmeasured margin keeps the field that it had."""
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
            own *= grid.extend(_turn_at_border(grid.crop(own), inside))
            grid.crop(own)[:] = inside
        self.fit.restart_from(height, reflectance)

    def solve(self, evaluations: Sequence[int], start_nm: np.ndarray | None = None) -> None:
        """One round for each number of evaluations, and one more if the last has changed a wrap."""
        for count in evaluations:
            self._round(count, start_nm)
            start_nm = None
        if self._rewrapped_px() > _LEAST_REFITTED_PX:
            self._round(evaluations[-1], None)

    def _round(self, evaluations: int, start_nm: np.ndarray | None) -> None:
        self.restart(start_nm)
        self.fit.advance(evaluations)
        self.settle()

    def _rewrapped_px(self) -> int:
        change = (self.unwrapped.height_nm - self.leverage.height_nm)[::2, ::2]
        moved = np.abs(change - np.median(change)) > 100
        return 4 * int(np.count_nonzero(moved[1:, 1:] & moved[:-1, :-1] & moved[1:, :-1]))

    def settle(self) -> None:
        """Unwrap the fitted fields, weighing what the obliquity says of each step."""
        self.fields = self.fit.fields
        by_colours = self._unwrap()
        self.leverage, self.residuals = self._leverage(by_colours)
        self.unwrapped = self._unwrap(by_colours, self.leverage)

    def _leverage(self, unwrapped: Unwrapped) -> tuple[Leverage, list[np.ndarray]]:
        grid, side = self.grid, unwrapped.placement.side
        lift = grid.extend(np.float32(_PROBE_NM) * (side - np.float32(0.5))[unwrapped.division.labels])

        def probe(colour: int, model: FrameModel) -> tuple[np.ndarray, np.ndarray]:
            here = model.residuals(self.fit.spectra(colour))
            change = model.residuals(self.fit.spectra(colour, lift)) - here
            change /= _PROBE_NM
            pairs, weights = ((change, here), (change, change), (here, here)), model.weights.astype(np.float32)
            sums = [np.einsum("l,lyx,lyx->yx", weights, *pair) for pair in pairs]
            return np.array([grid.crop(onto_grid(each, grid.size, 3.0)) for each in sums]), here

        sums, residuals = zip(*self.fit.map(probe, range(len(self.fit.models)), self.fit.models), strict=True)
        return Leverage(side, grid.crop(self.fit.height_nm), *np.sum(sums, axis=0)), list(residuals)


def _turn_at_border(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """An image whose outermost pixels hold the smooth phase that turns `old` into `new` there."""
    turn = np.ones_like(old)
    for out, was, now in ((turn, old, new), (turn.T, old.T, new.T)):
        for line, near in ((0, np.s_[:_BORDER_PX]), (-1, np.s_[-_BORDER_PX:])):
            change = (now[near] * was[near].conj()).sum(axis=0)
            out[line] = phasor(np.angle(ndimage.gaussian_filter1d(change, _BORDER_PX)))
    return turn
