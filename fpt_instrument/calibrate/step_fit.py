"""A step standard as two flat levels and the outline between them.

A free surface shrinks a step a little, and trades its height against stray light. With two levels the object is
1 + (exp(iφ) − 1)·m, where m is real. The direction of exp(iφ) − 1 then gives φ, whatever the contrast.
"""

from collections.abc import Sequence

import numpy as np

from ..numerics.masks import near_walls
from ..numerics.parallel import Mapper
from ..optics.description import Optics
from ..optics.grid import Grid
from ..optics.kernels.simd import aligned_zeros
from ..optics.kernels.transform import Transform
from ..optics.model import FrameModel
from ..optics.obliquity import obliquity_of
from ..optics.patch import Patch
from ..reconstruction.descent import minimise

_EDGE_PX = 2  # m is free this near an edge, which places the edge between pixels
_MEAN_SHARE = 0.05


class StepFit:
    """`raised` is the measured pixels that lie about `height_nm` above the rest. Each colour finds its own height."""

    def __init__(
        self,
        patches: Sequence[Patch],
        optics: Sequence[Optics],
        grid: Grid,
        raised: np.ndarray,
        height_nm: float,
        slack_na: float,
        mapper: Mapper = map,
    ) -> None:
        nodes, size = [obliquity_of(each) for each in optics], grid.size
        self.models = [FrameModel(*each, slack_na, size) for each in zip(patches, optics, strict=True)]
        for model, obliquity in zip(self.models, nodes, strict=True):
            model.set_obliquity(obliquity)
            model.mean_share = _MEAN_SHARE
        self.height_nm, self._map = np.full(len(optics), float(height_nm)), mapper
        self._rates = [each.rates for each in nodes]
        edges = near_walls(raised, _EDGE_PX * grid.upsample)
        self._free = np.ones((size, size), np.float32)  # nothing is known of the margin
        grid.crop(self._free)[:] = edges
        self._outline = grid.extend(raised.astype(np.float32))
        self._side = max(model.side for model in self.models)
        self._transform, self._image = Transform(size, self._side), aligned_zeros(2, size, size)
        self._take_spectrum()

    def _take_spectrum(self) -> None:
        self._image[0], self._image[1] = self._outline, 0
        real, imaginary = self._transform.to_spectrum(self._image, 1 / self._outline.size)
        self._spectrum = real + 1j * imaginary

    def _band(self, colour: int) -> tuple[slice, slice]:
        cut = (self._side - self.models[colour].side) // 2
        return np.s_[cut : self._side - cut, cut : self._side - cut]

    def _phasors(self, colour: int) -> np.ndarray:
        return np.exp(1j * self._rates[colour] * self.height_nm[colour]).astype(np.complex64)

    def spectra(self, colour: int) -> np.ndarray:
        values = (self._phasors(colour) - 1)[:, None, None] * self._spectrum[self._band(colour)]
        middle = values.shape[1] // 2
        values[:, middle, middle] += 1
        spectra = aligned_zeros(len(values), 2, *values.shape[1:])
        spectra[:, 0], spectra[:, 1] = values.real, values.imag
        return spectra

    def begin(self) -> np.ndarray:
        """The point to descend from: the scaled changes of the heights, and of the outline's spectrum."""
        self._start = self.height_nm.copy(), self._outline.copy()
        curvature, by_height = np.full((self._side, self._side), 0.3, np.float32), []
        for colour, model in enumerate(self.models):
            coverage, power = model.coverage(), np.abs(self._spectrum[self._band(colour)]) ** 2
            curvature[self._band(colour)] += np.abs(self._phasors(colour)[0] - 1) ** 2 * (coverage + 1)
            orders = np.arange(model.side) - model.side // 2
            wavy = np.hypot(orders[:, None], orders) > 3  # longer waves of phase hardly show
            by_height.append(self._rates[colour].mean() ** 2 * float((coverage * power)[wavy].sum()) / 2)
        self._height_scale, self._outline_scale = 1 / np.sqrt(by_height), 1 / np.sqrt(curvature)
        return np.zeros(len(self.models) + 2 * curvature.size, np.float32)

    def finish(self, point: np.ndarray) -> None:
        count, change = len(self.models), aligned_zeros(2, self._side, self._side)
        self.height_nm = self._start[0] + self._height_scale * point[:count]
        np.multiply(point[count:].reshape(change.shape), self._outline_scale, out=change)
        self._outline = self._start[1] + self._free * self._transform.to_image(change, self._image)[0]
        self._take_spectrum()

    def objective(self, point: np.ndarray, gradient: np.ndarray, with_optics: bool = False) -> float:
        self.finish(point)

        def fit_colour(colour: int) -> tuple[float, np.ndarray]:
            spectra = self.spectra(colour)
            by_spectra = aligned_zeros(*spectra.shape)
            value = self.models[colour].evaluate(spectra, by_spectra, with_optics=with_optics)
            pull, phasors = by_spectra[:, 0] + 1j * by_spectra[:, 1], self._phasors(colour)
            along = np.tensordot(pull.conj(), self._spectrum[self._band(colour)], 2)
            gradient[colour] = (1j * self._rates[colour] * phasors @ along).real * self._height_scale[colour]
            return value, np.tensordot((phasors - 1).conj(), pull, 1)

        values, pulls = zip(*self._map(fit_colour, range(len(self.models))), strict=True)
        by_spectrum = aligned_zeros(2, self._side, self._side)
        for colour, pull in enumerate(pulls):
            by_spectrum[:, *self._band(colour)] += pull.real, pull.imag
        self._transform.to_image(by_spectrum, self._image)
        self._image[0] *= self._free
        self._image[1] = 0
        self._transform.to_spectrum(self._image, 1 / self._outline.size, by_spectrum)
        gradient[len(self.models) :] = (by_spectrum * self._outline_scale).ravel()
        return float(sum(values))

    def advance(self, evaluations: int) -> None:
        self.finish(minimise(self.objective, self.begin(), evaluations, first_step=0.5)[0])
