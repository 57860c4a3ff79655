"""From fields to a film's thickness: look each plateau up, fit the frames through the stack, and look again.

One field cannot serve all LEDs, since a film's reflectance changes with angle. The fit gives each ring its own, as
the last thicknesses imply, and what it then leaves over corrects them.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..numerics.parallel import Mapper
from ..optics.description import Optics
from ..optics.films import RING_SPREAD, FilmResponse
from ..optics.grid import Grid, onto_grid, phasor
from ..optics.patch import Patch
from ..optics.stack import Stack
from ..unwrapping.outlines import find_outlines
from ..unwrapping.plateaus import Plateaus, read_plateaus
from ..unwrapping.thickness import MISFIT_COST, Thicknesses, ThicknessFit
from .restarts import turn_at_border
from .surface import SurfaceFit

_TOLERANCE = 0.002
_DECISIVE = 1.5  # a ground that leaves this many times more along the boundaries than another is refuted
_MOST_RIVALS = 2
# How far a ratio may be out: anywhere, on a plateau 1 µm wide, and with a boundary of one pixel. Set on the simulator.
_RATIO_ERROR, _NARROW_ERROR, _SHORT_BOUNDARY_ERROR = 0.012, 0.06, 0.1
_LEAST_ERROR = 0.004
_FADING_PER_NM = 2e-5  # an LED's bandwidth fades a thick film's interference, which one field cannot show
_FIRST_ERROR = 0.05  # more, before the stack is in the fit


class FilmSolver:
    """`fields` cover the whole square."""

    def __init__(
        self,
        patches: Sequence[Patch],
        optics: Sequence[Optics],
        grid: Grid,
        fields: np.ndarray,
        film: Stack,
        slack_na: float = 0.0,
        mapper: Mapper = map,
        hasty: bool = False,
    ) -> None:
        self.grid, self._response = grid, FilmResponse(film, optics)
        self._outlines = find_outlines(grid.crop(fields))
        self.fit = SurfaceFit(patches, optics, grid.size, slack_na, mapper, RING_SPREAD, hasty)
        self._refuted_nm: list[float] = []
        self._look_up(fields, _FIRST_ERROR)

    def _look_up(self, fields: np.ndarray, more_error: float = 0.0) -> None:
        self.fields = fields
        self.plateaus: Plateaus = read_plateaus(self.grid.crop(fields), self.fit.rates, self._outlines)
        found = self.plateaus
        variance = (_NARROW_ERROR / (found.width_px * self.grid.pixel_um)) ** 2 + _SHORT_BOUNDARY_ERROR**2 / (
            found.boundary_px + 1
        )
        variance[0] = 0
        for plateau in found.order[1:]:
            variance[plateau] += variance[found.parent[plateau]]
        # Most of the error goes with the step's contrast, and faint light is measured poorly.
        contrast = np.minimum(np.abs(np.expm1(found.log_ratios)).max(axis=1), 1)
        faintness = np.maximum(np.exp(-found.log_ratios.real.min(axis=1)), 1)
        even = _RATIO_ERROR + _FADING_PER_NM * self._response.stack.nominal_nm
        error = np.sqrt((variance + even**2 + more_error**2) * contrast + _LEAST_ERROR**2) * faintness
        self._search = ThicknessFit(self._response, found.log_ratios, error)
        self.thicknesses: Thicknesses = self._search.solve(self._refuted_nm)

    @property
    def steps_nm(self) -> np.ndarray:
        return self.thicknesses.top_nm - self.thicknesses.top_nm[0]

    @property
    def height_nm(self) -> np.ndarray:
        return self.plateaus.relief_nm + self.steps_nm.astype(np.float32)[self.plateaus.labels]

    @property
    def sound_boundary_px(self) -> tuple[float, float]:
        """The length of the steps whose thickness is settled, and of all steps."""
        settled = ~self.thicknesses.ambiguous & (self.thicknesses.cost < MISFIT_COST)
        return float(self.plateaus.boundary_px @ settled), float(self.plateaus.boundary_px.sum())

    def restart(self) -> None:
        """From sharp edges and the ratios as measured. The margin keeps the field that it had."""
        grid, found, depth = self.grid, self.plateaus, self.thicknesses
        labels, inside = grid.extend(found.labels), self.height_nm
        height = grid.extend(inside - np.median(inside[::4, ::4]))
        reflectance = self.fields * self.fit.phasors(-height)
        self._known = np.empty_like(reflectance)
        for colour, (own, rate) in enumerate(zip(reflectance, self.fit.rates, strict=True)):
            known = np.exp(found.log_ratios[:, colour] - 1j * rate * self.steps_nm).astype(np.complex64)
            self._known[colour] = known[labels]
            rings = self._response.ring_factors(colour, depth.thickness_nm, depth.thickness_nm[0], depth.errors)
            self.fit.set_factors(colour, (rings * known).astype(np.complex64)[:, labels])
            own /= self._known[colour]
            level = np.abs(found.flat[colour] / grid.crop(self._known[colour]))
            even = level * phasor(np.angle(grid.crop(own)[::4, ::4].sum(keepdims=True)))
            own *= grid.extend(turn_at_border(grid.crop(own), even))
            grid.crop(own)[:] = even
        self.fit.restart_from(height, reflectance)

    def settle(self) -> None:
        self._look_up(self.fit.fields * self._known)

    def solve(self, evaluations: Sequence[int]) -> None:
        for count in evaluations:
            self._fit_frames(count)
            self.settle()
        if self.thicknesses.rivals_nm:
            self._try_rivals(evaluations[0])

    def _fit_frames(self, evaluations: int) -> None:
        self.restart()
        self.fit.advance(evaluations, _TOLERANCE)

    def _try_rivals(self, evaluations: int) -> None:
        """Two grounds can give the same ratios in one field and yet differ between the rings, so the frames choose."""
        grounds = [float(self.thicknesses.thickness_nm[0]), *self.thicknesses.rivals_nm[:_MOST_RIVALS]]
        strains = []
        for ground in grounds:
            self.thicknesses = self._search.solve([*self._refuted_nm, *(each for each in grounds if each != ground)])
            self._fit_frames(evaluations)
            strains.append(self._strain())
        self._refuted_nm += [nm for nm, each in zip(grounds, strains, strict=True) if each > _DECISIVE * min(strains)]
        self.thicknesses = self._search.solve(self._refuted_nm)
        self._fit_frames(evaluations)
        self.settle()

    def _strain(self) -> float:
        """What the bright-field frames leave unexplained along the boundaries, beyond what they leave everywhere."""
        labels, power = self.plateaus.labels, np.zeros(())
        for colour, model in enumerate(self.fit.models):
            errors = model.residuals(self.fit.spectra(colour))[model.optics.bright_field]
            power = power + self.grid.crop(onto_grid((errors**2).mean(axis=0), self.grid.size, 1.5))
        boundaries, usual = (
            ndimage.maximum_filter(labels, 5) != ndimage.minimum_filter(labels, 5),
            float(np.median(power)),
        )
        return max(float(power[boundaries].mean()) - usual, usual)
