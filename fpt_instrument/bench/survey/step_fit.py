"""A step standard as two flat levels and the outline between them.

A free surface shrinks a step a little, and trades its height against stray light. With two levels the object is
1 + (exp(iφ) − 1)·m, where m is real. The direction of exp(iφ) − 1 then gives φ, whatever the contrast.
"""

from collections.abc import Sequence

import numpy as np

from ...arrays.descent import minimise
from ...arrays.memory import on_host, placed, zeros
from ...arrays.operations import operations
from ...arrays.packing import Packing
from ...arrays.sizes import for_real_image, middle
from ...numerics.masks import near_walls
from ...numerics.parallel import Mapper
from ...optics.description import Optics
from ...optics.grid import Grid
from ...optics.model import MEAN_SHARE, FrameModel
from ...optics.obliquity import obliquity_of
from ...optics.patch import Patch

_EDGE_PX = 2  # m is free this near an edge, which places the edge between pixels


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
            model.mean_share = MEAN_SHARE
        self.height_nm, self._map = np.full(len(optics), float(height_nm)), mapper
        self._rates = [each.rates for each in nodes]
        free, like = np.ones((size, size)), patches[0].measured  # nothing is known of the margin
        grid.crop(free)[:] = near_walls(raised, _EDGE_PX * grid.upsample)
        self._free, self._outline = placed([free, grid.extend(raised)], like)
        self._side = max(model.side for model in self.models)
        self._transform = operations(like).Transform(size, self._side)
        self._packing = Packing((self.height_nm.shape, np.float32), ((self._side,) * 2, np.float32))
        self._take_spectrum()

    def _take_spectrum(self) -> None:
        self._spectrum = self._transform.to_spectrum(self._outline.astype(np.complex64), 1 / self._outline.size)

    def _contrasts(self, colour: int) -> np.ndarray:
        """[node]: exp(iφ) − 1."""
        return np.expm1(1j * self._rates[colour] * self.height_nm[colour])

    def spectra(self, colour: int) -> np.ndarray:
        side = self.models[colour].side
        spectra = placed(self._contrasts(colour), self._free, np.complex64)[:, None, None] * middle(
            self._spectrum, side
        )
        spectra[:, side // 2, side // 2] += 1
        return spectra

    def begin(self) -> np.ndarray:
        """The point to descend from: the scaled changes of the heights, and of the outline's spectrum."""
        self._start = self.height_nm.copy(), self._outline.copy()
        curvature, by_height = np.full((self._side, self._side), 0.3), []
        for colour, model in enumerate(self.models):
            coverage, power = on_host(model.coverage()), np.abs(on_host(middle(self._spectrum, model.side))) ** 2
            middle(curvature, model.side)[:] += np.abs(self._contrasts(colour)[0]) ** 2 * (coverage + 1)
            orders = np.arange(model.side) - model.side // 2
            wavy = np.hypot(orders[:, None], orders) > 3  # longer waves of phase hardly show
            by_height.append(self._rates[colour].mean() ** 2 * float((coverage * power)[wavy].sum()) / 2)
        self._height_scale, self._outline_scale = (
            1 / np.sqrt(by_height),
            placed(for_real_image(curvature**-0.5), self._free),
        )
        return self._packing.zeros(self._free)

    def finish(self, point: np.ndarray) -> None:
        heights, outline = self._packing.views(point)
        self.height_nm = self._start[0] + self._height_scale * on_host(heights)
        self._outline = self._start[1] + self._free * self._transform.to_image(outline, weights=self._outline_scale)
        self._take_spectrum()

    def objective(self, point: np.ndarray, gradient: np.ndarray, with_optics: bool = False) -> float:
        self.finish(point)
        by_heights, by_outline = self._packing.views(gradient)

        def fit_colour(colour: int) -> tuple[float, np.ndarray]:
            model, contrasts = self.models[colour], self._contrasts(colour)
            value = model.evaluate(self.spectra(colour), pull := model.new_spectra(), with_optics=with_optics)
            along = on_host((pull.conj() * middle(self._spectrum, model.side)).sum(axis=(1, 2)))
            by_heights[colour] = (1j * self._rates[colour] * (contrasts + 1) @ along).real * self._height_scale[colour]
            return value, np.tensordot(placed(contrasts.conj(), pull, np.complex64), pull, 1)

        values, pulls = zip(*self._map(fit_colour, range(len(self.models))), strict=True)
        by_spectrum = zeros(self._spectrum.shape, np.complex64, point)
        for pull in pulls:
            middle(by_spectrum, len(pull))[...] += pull
        by_image = self._transform.to_image(by_spectrum).real * self._free
        self._transform.to_spectrum(by_image, 1 / by_image.size, by_outline, self._outline_scale)
        return float(sum(values))

    def advance(self, evaluations: int) -> None:
        self.finish(minimise(self.objective, self.begin(), evaluations, first_step=0.5)[0])
