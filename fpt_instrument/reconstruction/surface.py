"""The joint fit: one height map explains every colour's frames, with the obliquity of each way in and out.

Colour c sees Z_c·F·exp(2πi·(cos in + cos out)·h / λ_c). F is what the `SampleModel` gives each ring of LEDs and each
spectral mode. Z is the rest of the reflectance. It is held nearly constant by total variation, so it takes up only
what no height can: a dark patch, a second material, a pixel that straddles an edge. Its phase is therefore evidence
against the height.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..optics.description import Optics
from ..optics.grid import phasor
from ..optics.kernels.phasor import multiply
from ..optics.kernels.simd import aligned_zeros
from ..optics.kernels.transform import Transform
from ..optics.kernels.variation import variation
from ..optics.model import FrameModel
from ..optics.obliquity import GROUP_SPREAD, NODES, obliquity_of
from ..optics.patch import Patch
from ..optics.sample import RING_SPREAD
from ..optics.transfer import phase_response
from .descent import minimise
from .schedule import Descent, Plan

HEIGHT_UNIT_NM = 45.0  # about a radian of phase
MEAN_SHARE = 0.05
_SAME_FOCUS = 0.07  # of the depth of field: a tenth of a radian either way across the pupil


class Prior(NamedTuple):
    """The shape of a total-variation term: see `variation`."""

    weight: float
    corner: float
    knee: float
    tail: float = 0.0


PLATEAU_PRIOR = Prior(0.2, 0.03, 0.1, 0.02)
_CURVED_PRIOR = Prior(0.02, 0.3, 1.0, 0.5)
_REFLECTANCE_PRIOR = Prior(0.1, 0.02, 0.1)


def sloping_ground(height_nm: np.ndarray) -> np.ndarray:
    """From 0 on plateaus and at their edges, to 1 where the surface slopes steadily."""
    sparse, steady = height_nm[::2, ::2], []
    for axis in (0, 1):
        rise = np.diff(sparse, axis=axis, append=sparse.take([-1], axis)) / 2
        lowest, highest = (bound(rise, 3, axis) for bound in (ndimage.minimum_filter1d, ndimage.maximum_filter1d))
        steady.append(np.maximum(lowest, 0) + np.minimum(highest, 0))
    sloping = (np.hypot(*steady) > PLATEAU_PRIOR.corner * HEIGHT_UNIT_NM).astype(np.float32)
    return np.clip(3 * ndimage.uniform_filter(sloping, 7) - 0.3, 0, 1).repeat(2, 0).repeat(2, 1)


def _focus_across(optics: Optics, side_um: float, size: int) -> np.ndarray | None:
    """The change of defocus over the square, in the units of height. None if it is too small to matter.

    It acts as a height does, but for the phase that a height gives the mirror reflection.
    """
    if np.abs(optics.focus_slope).sum() * side_um / 2 < _SAME_FOCUS * optics.depth_of_field_um:
        return None
    place = ((np.arange(size) / size - 0.5) * side_um * 1e3 / HEIGHT_UNIT_NM).astype(np.float32)
    along_x, along_y = optics.focus_slope.astype(np.float32)
    return np.asarray(along_x * place + along_y * place[:, None])


class _Colour:
    def __init__(self, patch: Patch, optics: Optics, size: int, slack_na: float) -> None:
        self.model = FrameModel(patch, optics, slack_na, largest_side=size)
        self.model.mean_share = MEAN_SHARE
        self.transform = Transform(size, self.model.side, NODES)
        self._focus = _focus_across(optics, patch.side_um, size)
        self.set_factors(None)

    def set_factors(self, factors: np.ndarray | None) -> None:
        modes = 1 if factors is None else len(factors)
        obliquity, side = obliquity_of(self.model.optics, GROUP_SPREAD), self.model.side
        self.is_bare = factors is None
        self.factors: np.ndarray | None = None  # [mode and ring, 2, y, x]
        if factors is not None:
            obliquity = obliquity_of(self.model.optics, RING_SPREAD)
        if self._focus is not None:
            level = phasor(-(obliquity.mirror_rates * HEIGHT_UNIT_NM).astype(np.float32)[:, None, None] * self._focus)
            factors = level[None] if factors is None else factors * level
        if factors is not None:
            factors = factors.reshape(-1, *factors.shape[2:])
            self.factors = aligned_zeros(len(factors), 2, *factors.shape[1:])
            self.factors[:, 0], self.factors[:, 1] = factors.real, factors.imag
        self.model.set_obliquity(obliquity, modes)
        self.rates = np.tile(obliquity.rates, modes) * HEIGHT_UNIT_NM
        self.spectra, self.by_spectra = (aligned_zeros(len(self.rates), 2, side, side) for _ in range(2))

    def transform_object(self, reflectance: np.ndarray, height: np.ndarray) -> None:
        groups = [np.s_[first : first + NODES] for first in range(0, len(self.rates), NODES)]
        seen = [reflectance] * len(groups) if self.factors is None else [_times(reflectance, f) for f in self.factors]
        self._groups = list(zip(groups, seen, strict=True))
        self._height = height = (
            height if self._focus is None else np.add(height, self._focus, out=aligned_zeros(*height.shape))
        )
        for nodes, field in self._groups:
            self.transform.turned_spectra(field, height, self.rates[nodes], self.spectra[nodes])

    def pull_back(self, by_reflectance: np.ndarray, by_height: np.ndarray) -> None:
        """Of the object that was last transformed."""
        height = self._height
        if self.factors is None and len(self._groups) == 1:
            self.transform.pull_back(self.by_spectra, self._groups[0][1], height, self.rates, by_reflectance, by_height)
            return
        by_height[:] = by_reflectance[:] = 0
        by_field, by_phase = aligned_zeros(*by_reflectance.shape), aligned_zeros(*height.shape)
        for group, (nodes, field) in enumerate(self._groups):
            self.transform.pull_back(self.by_spectra[nodes], field, height, self.rates[nodes], by_field, by_phase)
            by_height += by_phase
            if self.factors is None:
                by_reflectance += by_field
            else:
                multiply(by_field, self.factors[group], True, by_reflectance)


def _times(field: np.ndarray, factor: np.ndarray) -> np.ndarray:
    multiply(field, factor, False, product := aligned_zeros(*field.shape))
    return product


class SurfaceFit:
    """`slack_na` is how far the LEDs and the pupil's edge may later move outward."""

    def __init__(
        self, patches: Sequence[Patch], optics: Sequence[Optics], size: int, plan: Plan, slack_na: float = 0.0
    ) -> None:
        self.map, self._size = plan.map, size
        self._colours = [_Colour(patch, each, size, slack_na) for patch, each in zip(patches, optics, strict=True)]
        self.models = [colour.model for colour in self._colours]
        self.rates = np.array([each.phase_per_nm for each in optics])
        self.history: list[float] = []
        self.colour_losses: list[list[float]] = [[] for _ in patches]  # at each evaluation, without the priors
        # Plane 0 is height, plane 1 is spare, and each colour's reflectance follows as a pair.
        self._planes, self._by_planes, self._start = (aligned_zeros(len(patches) + 1, 2, size, size) for _ in range(3))
        self._by_heights = aligned_zeros(len(patches), size, size)
        self._height_row, self._reflectance_row = aligned_zeros(2, size)  # scratch: both priors can run at once
        bands = [size if plan.schedule.whole_band else model.side for model in self.models]
        self._transforms = [Transform(size, band) for band in (size, *bands)]
        self._flat = self._even = np.ones((1, size), np.float32)
        self.sloping = np.zeros((size, size), np.float32)
        self._spared: np.ndarray | None = None

    @property
    def _held_height(self) -> np.ndarray:
        """[1, y, x]: what the priors act on."""
        return self._planes[0, :1] if self._spared is None else self._planes[0, :1] - self._spared

    @property
    def height_nm(self) -> np.ndarray:
        return self._planes[0, 0] * np.float32(HEIGHT_UNIT_NM)

    @property
    def reflectance(self) -> np.ndarray:
        result = np.empty(self._planes[1:, 0].shape, np.complex64)
        result.real, result.imag = self._planes[1:, 0], self._planes[1:, 1]
        return result

    @property
    def fields(self) -> np.ndarray:
        return self.reflectance * self.phasors(self.height_nm)

    def phasors(self, height_nm: np.ndarray) -> np.ndarray:
        return phasor(self.rates.astype(np.float32)[:, None, None] * height_nm)

    def restart_from(self, height_nm: np.ndarray, reflectance: np.ndarray, spared_nm: np.ndarray | None = None) -> None:
        """`spared_nm` is a part of the height that the priors are not to flatten."""
        self._spared = None if spared_nm is None else spared_nm / np.float32(HEIGHT_UNIT_NM)
        self._planes[0, 0] = height_nm / HEIGHT_UNIT_NM
        self._planes[1:, 0], self._planes[1:, 1] = reflectance.real, reflectance.imag
        self.sloping = sloping_ground(height_nm if spared_nm is None else height_nm - spared_nm)
        self._flat = 1 - self.sloping

    def set_factors(self, colour: int, factors: np.ndarray | None) -> None:
        """As `SampleModel.factors` gives them. None is for a bare surface whose light is all coherent."""
        if factors is not None or not self._colours[colour].is_bare:
            self._colours[colour].set_factors(factors)

    def begin(self) -> np.ndarray:
        """The point to descend from. The variables are the scaled spectra of the changes from here."""
        self._start[:] = self._planes
        self._scales = []
        for curvature, transform in zip(self._curvatures(), self._transforms, strict=True):
            band = slice((transform.size - transform.band) // 2, (transform.size + transform.band) // 2)
            self._scales.append(1 / np.sqrt(curvature[:, band, band]))
        return np.zeros(sum(2 * each.size for each in self._scales), np.float32)

    def _as_spectra(self, point: np.ndarray) -> list[np.ndarray]:
        parts = np.split(point, np.cumsum([2 * each.size for each in self._scales])[:-1])
        return [part.reshape(2, *each.shape[1:]) for part, each in zip(parts, self._scales, strict=True)]

    def _curvatures(self) -> np.ndarray:
        """The loss's curvature in each frequency of each plane, as it is on flat ground."""
        size = self._size
        axis = np.arange(size, dtype=np.float32) - size // 2
        waves, sines = np.hypot(axis[:, None], axis), 4 * np.sin(np.pi * axis / size) ** 2
        laplacian = sines[:, None] + sines
        curvatures = np.zeros((len(self._planes), 1, size, size), np.float32)
        for colour, (model, rate) in enumerate(zip(self.models, self.rates * HEIGHT_UNIT_NM, strict=True), 1):
            coverage = np.pad(model.coverage(), (size - model.side) // 2)
            curvatures[colour, 0] = coverage + 2 + 0.5 * laplacian
            curvatures[0, 0] += np.float32(rate**2) * np.minimum(2 * phase_response(model, waves, 0.2), coverage)
        stiffness = PLATEAU_PRIOR.weight / PLATEAU_PRIOR.corner * float(self._flat.mean())
        curvatures[0, 0] += 0.5 * (stiffness + 1) * laplacian + 0.02
        return curvatures

    def finish(self, point: np.ndarray) -> None:
        spectra = self._as_spectra(point)
        list(self.map(Transform.to_image, self._transforms, spectra, self._planes, self._scales, self._start))

    def advance(self, descent: Descent) -> list[float]:
        point, values = minimise(self.objective, self.begin(), *descent, first_step=0.5, memory=4)
        self.finish(point)
        self.history += values
        return values

    def spectra(self, colour: int) -> np.ndarray:
        own = self._colours[colour]
        own.transform_object(self._planes[colour + 1], self._planes[0, 0])
        return own.spectra

    def predict(self, height_nm: np.ndarray, reflectance: np.ndarray) -> list[np.ndarray]:
        """Each colour's frames for another surface. The fit's own is left as it is."""
        height, planes = aligned_zeros(*height_nm.shape), aligned_zeros(len(reflectance), 2, *height_nm.shape)
        height[:], planes[:, 0], planes[:, 1] = height_nm / HEIGHT_UNIT_NM, reflectance.real, reflectance.imag

        def frames_of(own: _Colour, factor: np.ndarray) -> np.ndarray:
            own.transform_object(factor, height)
            return own.model.intensity(own.spectra)

        return list(self.map(frames_of, self._colours, planes))

    def objective(self, point: np.ndarray, gradient: np.ndarray, with_optics: bool = False) -> float:
        self.finish(point)
        by_planes = self._by_planes

        def fit_colour(colour: int, own: _Colour) -> float:
            value = own.model.evaluate(self.spectra(colour), own.by_spectra, with_optics=with_optics)
            own.pull_back(by_planes[colour + 1], self._by_heights[colour])
            self.colour_losses[colour].append(value)
            return value

        value = sum(self.map(fit_colour, range(len(self._colours)), self._colours))
        spectra = self._as_spectra(gradient)
        return value + sum(self.map(lambda gather: gather(spectra), (self._gather_reflectance, self._gather_height)))

    def _gather_height(self, spectra: list[np.ndarray]) -> float:
        """Finish the height's gradient, with that of its priors, and return their value."""
        height, by_height, pixels = self._held_height, self._by_planes[0, :1], self._size**2
        np.add.reduce(self._by_heights, out=by_height[0])
        priors = (PLATEAU_PRIOR, self._flat), (_CURVED_PRIOR, self.sloping)
        value = sum(variation(height, by_height, *prior, share, self._height_row) for prior, share in priors)
        self._transforms[0].to_spectrum(self._by_planes[0], 1 / pixels, spectra[0], self._scales[0])
        return value / pixels

    def _gather_reflectance(self, spectra: list[np.ndarray]) -> float:
        """The same for every colour's reflectance."""
        size = self._size
        planes, by_planes = (each[1:].reshape(-1, size, size) for each in (self._planes, self._by_planes))
        value = variation(planes, by_planes, *_REFLECTANCE_PRIOR, self._even, self._reflectance_row)
        for at in range(1, len(spectra)):
            self._transforms[at].to_spectrum(self._by_planes[at], 1 / size**2, spectra[at], self._scales[at])
        return value / size**2

    @property
    def work_done(self) -> list[tuple[int, int, int]]:
        parts = [part for each in self._colours for part in (each.model, each.transform)]
        return [part.work_done for part in (*self._transforms, *parts)]
