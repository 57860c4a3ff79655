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

from ...arrays.descent import minimise
from ...arrays.memory import on_host, placed, zeros
from ...arrays.operations import operations, phasor
from ...arrays.packing import Packing
from ...arrays.sizes import for_real_image, middle
from ...optics.description import Optics
from ...optics.model import MEAN_SHARE, FrameModel
from ...optics.obliquity import GROUP_SPREAD, NODES, obliquity_of
from ...optics.patch import Patch
from ...optics.sample import RING_SPREAD
from ...optics.transfer import phase_response
from ..schedule import Descent, Plan

HEIGHT_UNIT_NM = 45.0  # about a radian of phase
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
        self.model, self._like = FrameModel(patch, optics, slack_na, largest_side=size), patch.measured
        self.model.mean_share = MEAN_SHARE
        self.transform = operations(self._like).Transform(size, self.model.side, NODES)
        focus = _focus_across(optics, patch.side_um, size)
        self._focus = None if focus is None else placed(focus, self._like)
        self.set_factors(None)

    def set_factors(self, factors: np.ndarray | None) -> None:
        self.is_bare, modes = factors is None, 1 if factors is None else len(factors)
        obliquity = obliquity_of(self.model.optics, GROUP_SPREAD if factors is None else RING_SPREAD)
        factors = None if factors is None else placed(factors, self._like, np.complex64)
        if self._focus is not None:
            level = phasor(placed(-obliquity.mirror_rates * HEIGHT_UNIT_NM, self._like)[:, None, None] * self._focus)
            factors = level[None] if factors is None else factors * level
        self._factors = None if factors is None else factors.reshape(-1, *factors.shape[2:])  # [mode and ring, y, x]
        self.model.set_obliquity(obliquity, modes)
        self._rates = np.tile(obliquity.rates, modes) * HEIGHT_UNIT_NM
        self._groups = [np.s_[first : first + NODES] for first in range(0, len(self._rates), NODES)]
        self.spectra, self.by_spectra = self.model.new_spectra(), self.model.new_spectra()

    def transform_object(self, reflectance: np.ndarray, height: np.ndarray) -> np.ndarray:
        self._seen = [reflectance] * len(self._groups) if self._factors is None else reflectance * self._factors
        self._height = height if self._focus is None else height + self._focus
        for nodes, field in zip(self._groups, self._seen, strict=True):
            self.transform.turned_spectra(field, self._height, self._rates[nodes], self.spectra[nodes])
        return self.spectra

    def pull_back(self, by_reflectance: np.ndarray, by_height: np.ndarray) -> None:
        """Of the object that was last transformed. The first group fills the two, and the others add to them."""
        for group, (nodes, field) in enumerate(zip(self._groups, self._seen, strict=True)):
            by_field, by_phase = (np.empty_like(each) if group else each for each in (by_reflectance, by_height))
            self.transform.pull_back(
                self.by_spectra[nodes], field, self._height, self._rates[nodes], by_field, by_phase
            )
            if self._factors is not None:
                by_field *= self._factors[group].conj()
            if group:
                by_reflectance += by_field
                by_height += by_phase


class SurfaceFit:
    """`slack_na` is how far the LEDs and the pupil's edge may later move outward.

    It runs on the patches' device. The images that it takes and gives are on the host.
    """

    def __init__(
        self, patches: Sequence[Patch], optics: Sequence[Optics], size: int, plan: Plan, slack_na: float = 0.0
    ) -> None:
        self.map, self._size, like = plan.map, size, patches[0].measured
        self._colours = [_Colour(patch, each, size, slack_na) for patch, each in zip(patches, optics, strict=True)]
        self.models = [colour.model for colour in self._colours]
        self.rates = np.array([each.phase_per_nm for each in optics])
        self.history: list[float] = []
        self.colour_losses: list[list[float]] = [[] for _ in patches]  # at each evaluation, without the priors
        self._height, self._by_heights = zeros((size, size), like=like), zeros((len(patches), size, size), like=like)
        self._reflectance, self._by_reflectance = zeros((2, len(patches), size, size), np.complex64, like)
        bands = [size if plan.schedule.whole_band else model.side for model in self.models]
        self._transforms = [operations(like).Transform(size, band) for band in (size, *bands)]
        self._packing = Packing(((size, size), np.float32), *(((band, band), np.complex64) for band in bands))

    @property
    def height_nm(self) -> np.ndarray:
        return on_host(self._height * np.float32(HEIGHT_UNIT_NM))

    @property
    def reflectance(self) -> np.ndarray:
        return on_host(self._reflectance.copy())

    @property
    def fields(self) -> np.ndarray:
        return on_host(self._reflectance * self.phasors(self._height * np.float32(HEIGHT_UNIT_NM)))

    def phasors(self, height_nm: np.ndarray) -> np.ndarray:
        return phasor(placed(self.rates, height_nm)[:, None, None] * height_nm)

    def restart_from(self, height_nm: np.ndarray, reflectance: np.ndarray, spared_nm: np.ndarray | None = None) -> None:
        """`spared_nm` is a part of the height that the priors are not to flatten."""
        like = self._height
        self._spared = None if spared_nm is None else placed(spared_nm / HEIGHT_UNIT_NM, like)
        self._height[...] = placed(height_nm / HEIGHT_UNIT_NM, like)
        self._reflectance[...] = placed(reflectance, like, np.complex64)
        self.sloping = sloping_ground(height_nm if spared_nm is None else height_nm - spared_nm)
        self._priors = (PLATEAU_PRIOR, placed(1 - self.sloping, like)), (_CURVED_PRIOR, placed(self.sloping, like))

    def set_factors(self, colour: int, factors: np.ndarray | None) -> None:
        """As `SampleModel.factors` gives them. None is for a bare surface whose light is all coherent."""
        if factors is not None or not self._colours[colour].is_bare:
            self._colours[colour].set_factors(factors)

    def begin(self) -> np.ndarray:
        """The point to descend from. The variables are the scaled spectra of the changes from here."""
        self._start = [each.copy() for each in (self._height, *self._reflectance)]
        pairs = zip(self._curvatures(), self._transforms, strict=True)
        self._scales = [1 / np.sqrt(middle(curvature, transform.band)) for curvature, transform in pairs]
        self._scales[0] = for_real_image(self._scales[0])
        return self._packing.zeros(self._height)

    def _curvatures(self) -> list[np.ndarray]:
        """The loss's curvature in each frequency of the height and of each reflectance, as it is on flat ground."""
        axis = placed(np.arange(self._size) - self._size // 2, self._height)
        waves, sines = np.hypot(axis[:, None], axis), 4 * np.sin(np.pi / self._size * axis) ** 2
        laplacian, coverages = sines[:, None] + sines, []
        stiffness = PLATEAU_PRIOR.weight / PLATEAU_PRIOR.corner * (1 - float(self.sloping.mean()))
        by_height = 0.5 * (stiffness + 1) * laplacian + 0.02
        for model, rate in zip(self.models, (self.rates * HEIGHT_UNIT_NM).tolist(), strict=True):
            coverages.append(np.pad(coverage := model.coverage(), (self._size - model.side) // 2))
            response = phase_response(model, middle(waves, model.side).copy(), 0.2)
            middle(by_height, model.side)[...] += rate**2 * np.minimum(2 * response, coverage)
        return [by_height, *(each + 2 + 0.5 * laplacian for each in coverages)]

    def finish(self, point: np.ndarray) -> None:
        parts = self._packing.views(point), (self._height, *self._reflectance), self._scales, self._start
        list(self.map(lambda transform, *each: transform.to_image(*each), self._transforms, *parts))

    def advance(self, descent: Descent) -> list[float]:
        point, values = minimise(self.objective, self.begin(), *descent, first_step=0.5, memory=4)
        self.finish(point)
        self.history += values
        return values

    def spectra(self, colour: int) -> np.ndarray:
        return self._colours[colour].transform_object(self._reflectance[colour], self._height)

    def predict(self, height_nm: np.ndarray, reflectance: np.ndarray) -> list[np.ndarray]:
        """Each colour's frames for another surface. The fit's own is left as it is."""
        height = placed(height_nm / HEIGHT_UNIT_NM, self._height)

        def frames_of(own: _Colour, factor: np.ndarray) -> np.ndarray:
            return own.model.intensity(own.transform_object(placed(factor, height, np.complex64), height))

        return list(self.map(frames_of, self._colours, reflectance))

    def objective(self, point: np.ndarray, gradient: np.ndarray, with_optics: bool = False) -> float:
        self.finish(point)

        def fit_colour(colour: int, own: _Colour) -> float:
            value = own.model.evaluate(self.spectra(colour), own.by_spectra, with_optics=with_optics)
            own.pull_back(self._by_reflectance[colour], self._by_heights[colour])
            self.colour_losses[colour].append(value)
            return value

        value = sum(self.map(fit_colour, range(len(self._colours)), self._colours))
        spectra = self._packing.views(gradient)
        return value + sum(self.map(lambda gather: gather(spectra), (self._gather_reflectance, self._gather_height)))

    def _gather_height(self, spectra: list[np.ndarray]) -> float:
        """Finish the height's gradient, with that of its priors, and return their value."""
        held, by_height = self._height if self._spared is None else self._height - self._spared, self._by_heights[0]
        for each in self._by_heights[1:]:
            by_height += each
        value = sum(operations(held).variation(held[None], by_height[None], *each) for each in self._priors)
        self._transforms[0].to_spectrum(by_height, 1 / held.size, spectra[0], self._scales[0])
        return float(value / held.size)

    def _gather_reflectance(self, spectra: list[np.ndarray]) -> float:
        """The same for every colour's reflectance."""
        value = operations(self._height).variation(self._reflectance, self._by_reflectance, _REFLECTANCE_PRIOR)
        for at, gradient in enumerate(self._by_reflectance, 1):
            self._transforms[at].to_spectrum(gradient, 1 / self._size**2, spectra[at], self._scales[at])
        return float(value / self._size**2)

    @property
    def work_done(self) -> list[tuple[int, int, int]]:
        transforms = *self._transforms, *(each.transform for each in self._colours)
        return [(each.size, each.band, each.calls) for each in transforms] + [each.work_done for each in self.models]
