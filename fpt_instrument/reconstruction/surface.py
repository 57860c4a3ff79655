"""The joint fit: one height map explains every colour's frames, with each LED's obliquity.

LED n of colour c sees Z_c·exp(4πi·cosθ_n·h / λ_c). Z is the complex reflectance. It is held nearly
constant by total variation, so it takes up only what no height can: a dark patch, a second
material, a pixel that straddles an edge. Its phase is therefore evidence against the height.
"""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np
from scipy import ndimage

from .descent import minimise
from .field import favour_edge_leds
from .kernels.fft import Transform
from .kernels.phasor import turn, turn_back
from .kernels.simd import aligned_zeros
from .kernels.variation import variation
from .model import FrameModel
from .optics import Optics
from .patch import Patch

COSINE_SPREAD = 0.012  # LEDs whose cosines lie this close see one object
_HEIGHT_UNIT_NM = 45.0  # about a radian of phase


@dataclass(frozen=True)
class Prior:
    """The shape of a total-variation term: see `variation`."""

    weight: float
    corner: float
    knee: float
    tail: float = 0.0


HEIGHT_PRIOR = Prior(0.2, 0.03, 0.1, 0.02)
CURVED_PRIOR = Prior(0.02, 0.3, 1.0, 0.5)
REFLECTANCE_PRIOR = Prior(0.1, 0.02, 0.1)


def phase_per_nm(optics: Optics) -> float:
    """The phase that a nanometre of height gives, averaged over the LEDs as the fit weighs them."""
    weights = np.where(optics.bright_field, 0.6, 1.0) * (
        np.hypot(*optics.illumination_na.T) < 1.2 * optics.objective_na
    )
    cosine = np.average(optics.cosines, weights=weights + 1e-6)
    return float(4e-3 * np.pi * cosine / optics.wavelength_um)


def flatness(height_nm: np.ndarray) -> float:
    """From 0 for a surface that slopes nearly everywhere to 1 for one made of plateaus."""
    level = np.mean(np.abs(np.diff(height_nm[::4])) < HEIGHT_PRIOR.corner * _HEIGHT_UNIT_NM)
    return float(np.clip((level - 0.5) / 0.25, 0, 1))


def obliquity_groups(optics: Optics) -> tuple[np.ndarray, np.ndarray]:
    """Each LED's group, and each group's phase per nanometre."""
    cosines = optics.cosines
    groups, top, group = np.zeros(len(cosines), np.int64), cosines.max(), 0
    for led in np.argsort(-cosines):
        if top - cosines[led] > COSINE_SPREAD:
            top, group = cosines[led], group + 1
        groups[led] = group
    means = np.bincount(groups, cosines) / np.bincount(groups)
    return groups, 4e-3 * np.pi * means / optics.wavelength_um


class _Colour:
    def __init__(self, patch: Patch, optics: Optics, untilted: Optics, size: int) -> None:
        groups, self.rates = obliquity_groups(untilted)
        self.model = favour_edge_leds(FrameModel(patch, optics, groups, largest_side=size))
        side = self.model.side
        self.transform = Transform(size, side)
        self.spectra, self.by_spectra = (aligned_zeros(len(self.rates), 2, side, side) for _ in range(2))


class SurfaceFit:
    """`optics` may include the patch's tilt; `untilted` gives the LEDs' true obliquity. A `band` narrower
    than the grid makes each step cheaper, and leaves edges as sharp as they start."""

    def __init__(
        self, patches: Sequence[Patch], optics: Sequence[Optics], untilted: Sequence[Optics], size: int, band: int
    ) -> None:
        self.colours = [_Colour(*each, size) for each in zip(patches, optics, untilted, strict=True)]
        count = len(patches)
        self.history: list[float] = []
        # Plane 0 is height, plane 1 is spare, and each colour's reflectance follows as a pair.
        self._planes, self._by_planes = (aligned_zeros(count + 1, 2, size, size) for _ in range(2))
        self._image, self._row = aligned_zeros(2, size, size), aligned_zeros(size)
        self._start = aligned_zeros(*self._planes.shape)
        band = max(band, *(colour.model.side for colour in self.colours))
        self.transform, self._spectrum = Transform(size, band), aligned_zeros(2, band, band)
        self._scale = np.zeros((count + 1, 1, band, band), np.float32)
        for index, colour in enumerate(self.colours, 1):
            self._scale[index, 0] = np.pad(colour.model.coverage(), (band - colour.model.side) // 2)
        radius = np.hypot(*np.ogrid[-band // 2 : band // 2, -band // 2 : band // 2]) * (384 / size)
        self._scale[0, 0] = 0.5 * self._scale[1:, 0].sum(axis=0) * (0.05 + 0.95 * radius / (radius + 10))
        self._scale[:] = 1 / np.sqrt(self._scale + 2)
        self._height_prior = HEIGHT_PRIOR

    @property
    def height_nm(self) -> np.ndarray:
        return self._planes[0, 0] * np.float32(_HEIGHT_UNIT_NM)

    @property
    def reflectance(self) -> np.ndarray:
        result = np.empty(self._planes[1:, 0].shape, np.complex64)
        result.real, result.imag = self._planes[1:, 0], self._planes[1:, 1]
        return result

    def advance(self, height_nm: np.ndarray, reflectance: np.ndarray, evaluations: int, flat: float) -> None:
        """`flat` is the surface's `flatness`."""
        self._start[0, 0] = height_nm / _HEIGHT_UNIT_NM
        self._start[1:, 0], self._start[1:, 1] = reflectance.real, reflectance.imag
        self._height_prior = Prior(
            *np.array(astuple(HEIGHT_PRIOR)) ** flat * np.array(astuple(CURVED_PRIOR)) ** (1 - flat)
        )
        point, values = minimise(
            self.objective, np.zeros(2 * self._scale.size, np.float32), evaluations, first_step=0.3, memory=3
        )
        self._unpack(point)
        self.history += values

    def _unpack(self, point: np.ndarray) -> None:
        """The variables are the scaled spectra of the changes from the start."""
        for scaled, scale, plane in zip(
            point.reshape(-1, *self._spectrum.shape), self._scale, self._planes, strict=True
        ):
            self.transform.to_image(np.multiply(scaled, scale, out=self._spectrum), plane)
        self._planes += self._start

    def _predict(self, index: int) -> _Colour:
        colour, height = self.colours[index], self._planes[0, 0]
        for rate, spectrum in zip(colour.rates, colour.spectra, strict=True):
            turn(self._planes[index + 1], height, rate * _HEIGHT_UNIT_NM, self._image)
            colour.transform.to_spectrum(self._image, 1 / height.size, spectrum)
        return colour

    def objective(self, point: np.ndarray, gradient: np.ndarray) -> float:
        self._unpack(point)
        planes, by_planes, size = self._planes, self._by_planes, len(self._row)
        by_planes[:] = 0
        value = 0.0
        for index in range(len(self.colours)):
            colour = self._predict(index)
            value += colour.model.evaluate(colour.spectra, colour.by_spectra)
            for rate, by_spectrum in zip(colour.rates, colour.by_spectra, strict=True):
                colour.transform.to_image(by_spectrum, self._image)
                turn_back(
                    self._image,
                    planes[index + 1],
                    planes[0, 0],
                    rate * _HEIGHT_UNIT_NM,
                    by_planes[index + 1],
                    by_planes[0, 0],
                )
        for part, prior in ((np.s_[:1], self._height_prior), (np.s_[2:], REFLECTANCE_PRIOR)):
            stack, by_stack = planes.reshape(-1, size, size)[part], by_planes.reshape(-1, size, size)[part]
            value += variation(stack, by_stack, prior.weight, prior.corner, prior.knee, prior.tail, self._row) / size**2
        for by_plane, scale, out in zip(
            by_planes, self._scale, gradient.reshape(-1, *self._spectrum.shape), strict=True
        ):
            self.transform.to_spectrum(by_plane, 1 / size**2, out)
            out *= scale
        return value

    def residual_powers(self) -> tuple[np.ndarray, np.ndarray]:
        """Squared amplitude error on the height's grid, smoothed: over all frames, and over bright-field ones."""
        powers = []
        for colour in map(self._predict, range(len(self.colours))):
            errors = colour.model.residuals(colour.spectra) ** 2
            means = errors.mean(axis=0), errors[colour.model.optics.bright_field].mean(axis=0)
            powers.append([onto_grid(mean, len(self._row), smooth=True) for mean in means])
        every, bright_field = np.mean(powers, axis=0)
        return every, bright_field

    @property
    def work_done(self) -> list[tuple[int, int, int]]:
        return [
            self.transform.work_done,
            *(part.work_done for each in self.colours for part in (each.model, each.transform)),
        ]


def onto_grid(image: np.ndarray, size: int, smooth: bool = False) -> np.ndarray:
    """From a patch's samples to a finer grid, by nearest neighbour."""
    nearest = np.rint(np.arange(size) * len(image) / size).astype(int) % len(image)
    return (ndimage.gaussian_filter(image, 1.5) if smooth else image)[nearest][:, nearest]
