"""One colour's complex field from its frames.

The object is written as W·exp(iψ): W is band-limited and complex, ψ is a smooth phase. W alone could
hold the answer, but a wide feature would then have to creep round the unit circle, and it stalls
near π. Through ψ it gets there in a straight line.
"""

from functools import lru_cache

import numpy as np

from ...arrays.descent import has_settled, minimise
from ...arrays.memory import on_host, placed, zeros
from ...arrays.operations import operations
from ...arrays.packing import Packing
from ...arrays.sizes import fast_size, middle
from ...optics.model import FrameModel, mean_square
from ...optics.transfer import phase_response

_VARIATION_WEIGHT = 0.03
_SMOOTH_TERMS_PER_PIXEL = 0.25
_SLOPE_WAVE_UM = 35.0
_FORWARD, _BACK = np.array([1.0]), np.array([-1.0])  # as rates of turning by the smooth phase


@lru_cache(maxsize=16)
def cosine_basis(grid: int, terms: int) -> np.ndarray:
    """Unlike a spectrum, not periodic."""
    order = np.arange(terms)
    position = np.arange(grid) + 0.5
    return (np.cos(np.pi * np.outer(position, order) / grid) * np.where(order, np.sqrt(2), 1)).astype(np.float32)


class FieldFit:
    """The state of one fit, which can be advanced in rounds. Variables are scaled to unit curvature.

    The object holds frequencies out to `reach`, as a share of the highest that the frames show. The variables and
    spectra are on the patch's device, and the images that it takes and gives are on the host.
    """

    def __init__(self, model: FrameModel, variation_weight: float | None = None, reach: float = 1.0) -> None:
        self.model, self.models, self.reach = model, [model], reach
        grid = fast_size(reach * model.side)
        side, terms = min(grid, model.side), int(grid / reach * _SMOOTH_TERMS_PER_PIXEL)
        like = model.patch.measured
        self.transform = operations(like).Transform(grid, side)
        self.detail, self.smooth = zeros((side, side), np.complex64, like), zeros((terms, terms), like=like)
        self.detail[side // 2, side // 2] = 1
        self._packing = Packing((self.detail.shape, np.complex64), (self.smooth.shape, np.float32))
        self.history: list[float] = []
        self.settled = False  # by the tolerance of its last advance
        # Dark-field frames are faint, and the usual weight would smooth away what they add.
        usual = _VARIATION_WEIGHT / 10 if model.optics.has_dark_field else _VARIATION_WEIGHT
        self._prior = variation_weight or usual, 0.05, 1e3, 0.0
        self._basis = placed(cosine_basis(grid, terms), like)
        self._spectrum, self._by_spectrum = model.new_spectra(), model.new_spectra()
        self._within_reach = self._spectrum if side == model.side else zeros((1, side, side), np.complex64, like)
        self._images = zeros((2, grid, grid), np.complex64, like)
        self._phase, self._by_phase = zeros((2, grid, grid), like=like)

    def begin(self, boldness: float = 1.0, smooth_only: bool = False) -> np.ndarray:
        """The point to descend from. `boldness` scales the smooth phase's steps."""
        coverage = middle(self.model.coverage(), self.transform.band)
        # A bold amplitude would hide the shading by which a smooth surface's steepness is known.
        shading = 0.01 if smooth_only else 0.08 if self.model.optics.sees_only_slopes else 1
        self._detail_scale = np.float32(shading) / np.sqrt(coverage + 2)
        # With dark-field LEDs few lie on the pupil's edge, and a bold smooth phase would only drift.
        boldness *= 0.01 if self.model.optics.has_dark_field else 1.0
        order = np.arange(len(self.smooth)) / 2  # a cosine's waves across the square
        waves = np.hypot(order[:, None], order)
        if smooth_only:  # slopes are then sensed in proportion, so short waves are the stiffest
            curvature = 1.2 * (1 + (waves * _SLOPE_WAVE_UM / self.model.patch.side_um) ** 2)
        else:
            curvature = 2 * phase_response(self.model, waves) + 0.3 + (waves * 5 / self.model.patch.side_um) ** 2
        self._smooth_scale = placed(boldness / np.sqrt(curvature), self.smooth)
        detail, smooth = self._packing.views(point := self._packing.zeros(self.smooth))
        detail[...], smooth[...] = self.detail / self._detail_scale, self.smooth / self._smooth_scale
        return point

    def finish(self, point: np.ndarray) -> None:
        detail, smooth = self._packing.views(point)
        np.multiply(detail, self._detail_scale, out=self.detail)
        np.multiply(smooth, self._smooth_scale, out=self.smooth)

    def spectra(self, colour: int = 0) -> np.ndarray:
        """Of the whole object, [1, kx, ky]."""
        self._turn(self.transform.to_image(self.detail, self._images[0]), _FORWARD, self._within_reach)
        if self._within_reach is not self._spectrum:
            middle(self._spectrum, self.transform.band)[...] = self._within_reach
        return self._spectrum

    def _turn(self, image: np.ndarray, rate: np.ndarray, out: np.ndarray) -> None:
        np.matmul(self._basis @ self.smooth, self._basis.T, out=self._phase)
        self.transform.turned_spectra(image, self._phase, rate, out)

    def objective(self, point: np.ndarray, gradient: np.ndarray, with_optics: bool = False) -> float:
        self.finish(point)
        value = self.model.evaluate(self.spectra(), self._by_spectrum, with_optics=with_optics)
        (detail, by_image), (by_detail, by_smooth) = self._images, self._packing.views(gradient)
        by_spectrum, pixels = middle(self._by_spectrum, self.transform.band).copy(), detail.size
        self.transform.pull_back(by_spectrum, detail, self._phase, _FORWARD, by_image, self._by_phase)
        value += operations(point).variation(detail[None], by_image[None], self._prior) / pixels
        self.transform.to_spectrum(by_image, 1 / pixels, by_detail, self._detail_scale)
        by_smooth[...] = (self._basis.T @ self._by_phase @ self._basis) * self._smooth_scale / pixels
        return value

    def advance(
        self, evaluations: int, tolerance: float = 0.0, boldness: float = 1.0, smooth_only: bool = False
    ) -> float:
        point, values = minimise(self.objective, self.begin(boldness, smooth_only), evaluations, tolerance, 0.5)
        self.finish(point)
        self.history += values
        self.settled = has_settled(values, tolerance)
        return values[-1]

    def restart_from(self, field: np.ndarray) -> None:
        """`field` is the whole object on this fit's own grid."""
        self._turn(placed(field, self.detail, np.complex64), _BACK, self.detail[None])

    def start_afresh(self, field: np.ndarray) -> None:
        """With no smooth phase. `field` is the whole object, on this fit's grid or a finer one."""
        self.smooth[...], image = 0, placed(field, self.detail, np.complex64)
        operations(image).Transform(len(field), self.transform.band).to_spectrum(image, 1 / field.size, self.detail)

    def unexplained(self) -> np.ndarray:
        """The mean square of what the bright-field frames leave, on the patch's samples."""
        return mean_square(self.model.residuals(self.spectra(), self.model.optics.bright_field))

    def field(self, size: int) -> np.ndarray:
        """The complex object on `size` samples across the patch's square."""
        spectrum = middle(self.spectra()[0], min(size, self.transform.band)).copy()
        return on_host(operations(spectrum).Transform(size, len(spectrum)).to_image(spectrum))

    @property
    def work_done(self) -> list[tuple[int, int, int]]:
        return [self.model.work_done, (self.transform.size, self.transform.band, self.transform.calls)]
