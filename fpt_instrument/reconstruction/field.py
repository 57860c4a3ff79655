"""One colour's complex field from its frames.

The object is written as W·exp(iψ): W is band-limited and complex, ψ is a smooth phase. W alone could
hold the answer, but a wide feature would then have to creep round the unit circle, and it stalls
near π. Through ψ it gets there in a straight line.
"""

from functools import lru_cache

import numpy as np

from ..optics.kernels.fft import fast_size
from ..optics.kernels.simd import aligned_zeros
from ..optics.kernels.transform import Transform
from ..optics.kernels.variation import variation
from ..optics.model import FrameModel
from ..optics.transfer import phase_response
from .descent import has_settled, minimise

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


def _middle(spectra: np.ndarray, side: int) -> np.ndarray:
    cut = (spectra.shape[-1] - side) // 2
    return spectra[..., cut : cut + side, cut : cut + side]


class FieldFit:
    """The state of one fit, which can be advanced in rounds. Variables are scaled to unit curvature.

    The object holds frequencies out to `reach`, as a share of the highest that the frames show.
    """

    def __init__(self, model: FrameModel, variation_weight: float | None = None, reach: float = 1.0) -> None:
        self.model, self.models, self.reach = model, [model], reach
        grid = fast_size(reach * model.side)
        side = min(grid, model.side)
        self.transform = Transform(grid, side)
        self.detail = aligned_zeros(2, side, side)
        self.detail[0, side // 2, side // 2] = 1
        terms = int(grid / reach * _SMOOTH_TERMS_PER_PIXEL)
        self.smooth = np.zeros((terms, terms), np.float32)
        self.history: list[float] = []
        self.settled = False  # by the tolerance of its last advance
        # Dark-field frames are faint, and the usual weight would smooth away what they add.
        usual = _VARIATION_WEIGHT / 10 if model.optics.has_dark_field else _VARIATION_WEIGHT
        self._variation_weight = variation_weight or usual
        self._basis = cosine_basis(grid, terms)
        self._spectrum, self._by_spectrum = aligned_zeros(2, 1, 2, model.side, model.side)
        self._within_reach = self._spectrum if side == model.side else aligned_zeros(1, 2, side, side)
        self._images = aligned_zeros(2, 2, grid, grid)
        self._even = np.ones((1, grid), np.float32)
        (self._phase, self._by_phase), self._row = aligned_zeros(2, grid, grid), aligned_zeros(grid)

    def begin(self, boldness: float = 1.0, smooth_only: bool = False) -> np.ndarray:
        """The point to descend from. `boldness` scales the smooth phase's steps."""
        coverage = _middle(self.model.coverage()[None], self.transform.band)
        # A bold amplitude would hide the shading by which a smooth surface's steepness is known.
        detail = 0.01 if smooth_only else 0.08 if self.model.optics.sees_only_slopes else 1
        self._detail_scale = np.float32(detail) / np.sqrt(coverage + 2)
        # With dark-field LEDs few lie on the pupil's edge, and a bold smooth phase would only drift.
        boldness *= 0.01 if self.model.optics.has_dark_field else 1.0
        order = np.arange(len(self.smooth)) / 2  # a cosine's waves across the square
        waves = np.hypot(order[:, None], order)
        if smooth_only:  # slopes are then sensed in proportion, so short waves are the stiffest
            curvature = 1.2 * (1 + (waves * _SLOPE_WAVE_UM / self.model.patch.side_um) ** 2)
        else:
            curvature = 2 * phase_response(self.model, waves) + 0.3 + (waves * 5 / self.model.patch.side_um) ** 2
        self._smooth_scale = (boldness / np.sqrt(curvature)).astype(np.float32)
        return np.concatenate([(self.detail / self._detail_scale).ravel(), (self.smooth / self._smooth_scale).ravel()])

    def finish(self, point: np.ndarray) -> None:
        count = self.detail.size
        np.multiply(point[:count].reshape(self.detail.shape), self._detail_scale, out=self.detail)
        np.multiply(point[count:].reshape(self.smooth.shape), self._smooth_scale, out=self.smooth)

    def spectra(self, colour: int = 0) -> np.ndarray:
        """Of the whole object, [1, 2, kx, ky]."""
        self._turn(self.transform.to_image(self.detail, self._images[0]), _FORWARD, self._within_reach)
        if self._within_reach is not self._spectrum:
            _middle(self._spectrum, self.transform.band)[:] = self._within_reach
        return self._spectrum

    def _turn(self, image: np.ndarray, rate: np.ndarray, out: np.ndarray) -> None:
        np.matmul(self._basis @ self.smooth, self._basis.T, out=self._phase)
        self.transform.turned_spectra(image, self._phase, rate, out)

    def objective(self, point: np.ndarray, gradient: np.ndarray, with_optics: bool = False) -> float:
        self.finish(point)
        value = self.model.evaluate(self.spectra(), self._by_spectrum, with_optics=with_optics)
        detail, by_detail = self._images
        pixels, count = self._by_phase.size, self.detail.size
        by_spectrum = np.ascontiguousarray(_middle(self._by_spectrum, self.transform.band))
        self.transform.pull_back(by_spectrum, detail, self._phase, _FORWARD, by_detail, self._by_phase)
        value += variation(detail, by_detail, self._variation_weight, 0.05, 1e3, 0.0, self._even, self._row) / pixels
        out = gradient[:count].reshape(self.detail.shape)
        self.transform.to_spectrum(by_detail, 1 / pixels, out, self._detail_scale)
        gradient[count:] = ((self._basis.T @ self._by_phase @ self._basis) * self._smooth_scale / pixels).ravel()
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
        whole = self._images[0]
        whole[0], whole[1] = field.real, field.imag
        self._turn(whole, _BACK, self.detail[None])

    def start_afresh(self, field: np.ndarray) -> None:
        """With no smooth phase. `field` is the whole object, on this fit's grid or a finer one."""
        self.smooth[:] = 0
        planes = np.array([field.real, field.imag], np.float32)
        Transform(len(field), self.transform.band).to_spectrum(planes, 1 / field.size, self.detail)

    def unexplained(self) -> np.ndarray:
        """The mean square of what the bright-field frames leave, on the patch's samples."""
        return self.model.unexplained(self.spectra())

    def field(self, size: int) -> np.ndarray:
        """The complex object on `size` samples across the patch's square."""
        side = min(size, self.transform.band)
        spectrum = np.ascontiguousarray(_middle(self.spectra()[0], side))
        field = np.empty((size, size), np.complex64)
        field.real, field.imag = Transform(size, side).to_image(spectrum)
        return field

    @property
    def work_done(self) -> list[tuple[int, int, int]]:
        return [self.model.work_done, self.transform.work_done]
