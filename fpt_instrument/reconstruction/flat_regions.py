"""A surface as flat regions and the walls between them, fitted to the frames with no wraps to choose.

Colour c sees exp(iψ_c)·Σ_r m_r·z_rc·(cos θ_rc, sin θ_rc)·exp(i·(rate − mean rate)·h_r). There m_r is region r's share
of a pixel, and the pair are two spectral modes, so that cos(θ_r − θ_s) is the coherence across a wall. The phase of z
is free, so the height h acts only through obliquity and focus, which do not wrap. The shares are free along each wall,
which places it. The smooth phase ψ takes up gentle relief. In the margin, where nothing is known, each field is free.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..numerics.masks import near_walls
from ..numerics.parallel import Mapper
from ..optics.description import Optics
from ..optics.grid import Grid, phasor
from ..optics.kernels.blend import blend, pull_back_blend
from ..optics.kernels.simd import aligned_zeros
from ..optics.kernels.transform import Transform
from ..optics.kernels.variation import variation
from ..optics.model import FrameModel
from ..optics.obliquity import obliquity_of
from ..optics.patch import Patch
from ..optics.transfer import phase_response
from .descent import minimise
from .field import cosine_basis
from .surface import MEAN_SHARE

_HEIGHT_UNIT_NM = 1500.0  # about a radian between the innermost and the outermost rays
_SMOOTH_WAVE_UM = 16.0  # ψ has none shorter, so it cannot pass for a step
_STRAIGHTNESS = 0.05, 0.1, 1e3, 0.0  # the weight and shape of the shares' total variation
_RIM_CURVATURES = 0.016, 0.4, 0.4, 0.12  # of the loss in h, log |z|, arg z and θ, for each LED and pixel of wall
_MARGIN_BOLDNESS = 4.0  # the frames see only the tails of the margin's light
_FORWARD = np.array([1.0])


class FlatRegions(NamedTuple):
    labels: np.ndarray  # over the whole square
    height_nm: np.ndarray  # [region]: above the focus
    log_field: np.ndarray  # [colour, region], complex
    incoherence_rad: np.ndarray  # [colour, region]

    def interference(self, region: int, other: int) -> np.ndarray:
        """[colour]: the phase of one region's light against the other's, times their coherence."""
        phase, incoherence = (each[:, region] - each[:, other] for each in (self.log_field.imag, self.incoherence_rad))
        return np.asarray(np.cos(incoherence) * np.exp(1j * phase))


def _sides_of_walls(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each pixel, the two regions that the nearest wall parts, and how far away that is."""
    high, low = ndimage.maximum_filter(labels, 3), ndimage.minimum_filter(labels, 3)
    distance, nearest = ndimage.distance_transform_edt(high == low, return_indices=True)
    high, low = high[*nearest], low[*nearest]
    return np.where(labels != low, labels, high), low, distance


def _as_planes(table: np.ndarray) -> np.ndarray:
    """Each row's real part, and then its imaginary one."""
    return np.stack([table.real, table.imag], axis=1).reshape(2 * len(table), -1).astype(np.float32)


class _Colour:
    def __init__(self, patch: Patch, optics: Optics, size: int, slack_na: float) -> None:
        nodes = obliquity_of(optics)
        self.model = FrameModel(patch, optics, slack_na, size)
        self.model.set_obliquity(nodes, spectral_modes=2)
        self.model.mean_share = MEAN_SHARE
        self.rates = np.tile(nodes.rates - optics.phase_per_nm, 2) * _HEIGHT_UNIT_NM  # [mode and node]
        self.images, self.phase = aligned_zeros(len(self.rates), 2, size, size), aligned_zeros(size, size)
        self.planes = self.images.reshape(-1, size, size)
        self._transform = Transform(size, self.model.side)

    def spectra(self) -> np.ndarray:
        spectra = aligned_zeros(len(self.rates), 2, self.model.side, self.model.side)
        for image, spectrum in zip(self.images, spectra, strict=True):
            self._transform.turned_spectra(image, self.phase, _FORWARD, spectrum[None])
        return spectra

    def pull_back(self, by_spectra: np.ndarray) -> np.ndarray:
        """Replaces the images by their gradients, and returns that of the phase, all times the number of pixels."""
        by_image, (by_phase, total) = aligned_zeros(2, 2, *self.phase.shape)
        for by_spectrum, image in zip(by_spectra, self.images, strict=True):
            self._transform.pull_back(by_spectrum[None], image, self.phase, _FORWARD, by_image, by_phase)
            image[:] = by_image
            total += by_phase
        return np.asarray(total)


class FlatRegionFit:
    """`slack_na` is how far the LEDs and the pupil's edge may later move outward."""

    def __init__(
        self,
        patches: Sequence[Patch],
        optics: Sequence[Optics],
        grid: Grid,
        start: FlatRegions,
        slack_na: float = 0.0,
        mapper: Mapper = map,
    ) -> None:
        self.grid, self.map, size = grid, mapper, grid.size
        self._colours = [_Colour(*each, size, slack_na) for each in zip(patches, optics, strict=True)]
        self.models = [each.model for each in self._colours]
        self._walls = Transform(size, max(model.side for model in self.models))
        self._image, self._row = aligned_zeros(2, size, size), aligned_zeros(size)
        heights, log_field = start.height_nm / _HEIGHT_UNIT_NM, start.log_field
        self._values = np.vstack([heights, log_field.real, log_field.imag, start.incoherence_rad])
        terms = int(2 * patches[0].side_um / _SMOOTH_WAVE_UM) + 1
        self._basis, self._smooth = cosine_basis(size, terms), np.zeros((len(optics), terms, terms), np.float32)
        self._beyond, self._margin = (
            aligned_zeros(len(optics), 2, size, size),
            np.full((size, size), _MARGIN_BOLDNESS, np.float32),
        )
        grid.crop(self._margin)[:] = 0
        self._high, self._low, self.share = start.labels, start.labels, np.ones(start.labels.shape, np.float32)

    @property
    def regions(self) -> FlatRegions:
        amplitude, phase, incoherence = np.split(self._values[1:], 3)
        labels = np.where(self.share > 0.5, self._high, self._low)
        return FlatRegions(labels, self._values[0] * _HEIGHT_UNIT_NM, amplitude + 1j * phase, incoherence)

    @property
    def fields(self) -> np.ndarray:
        """[colour, y, x], with sharp walls and all light taken for coherent."""
        found = self.regions
        turns = phasor(self._basis @ self._smooth @ self._basis.T)
        flat = np.exp(found.log_field).astype(np.complex64)[:, found.labels]
        return np.asarray((flat + self._beyond[:, 0] + np.complex64(1j) * self._beyond[:, 1]) * turns)

    def move_walls(self, reach_px: float, evaluations: int) -> float:
        """Sharpen each wall where it now stands, and descend with it free to move that far. Returns the loss."""
        labels = self.regions.labels
        self._high, self._low, distance = _sides_of_walls(labels)
        self.share = (labels == self._high).astype(np.float32)
        self._free = distance <= reach_px * self.grid.upsample
        point, values = minimise(self.objective, self.begin(), evaluations, first_step=0.3, memory=8)
        self.finish(point)
        return values[-1]

    def _table(self, colour: int, turn_rad: float = 0.0) -> np.ndarray:
        """[mode and node, region]."""
        amplitude, phase, incoherence = self._values[1 + colour :: len(self.models)]
        rates, angle = self._colours[colour].rates, incoherence + turn_rad
        modes = np.repeat([np.cos(angle), np.sin(angle)], len(rates) // 2, axis=0)
        return np.asarray(modes * np.exp(amplitude + 1j * (phase + np.outer(rates, self._values[0]))))

    def spectra(self, colour: int) -> np.ndarray:
        own = self._colours[colour]
        blend(_as_planes(self._table(colour)), self._high, self._low, self.share, own.planes)
        own.images[: len(own.rates) // 2] += self._beyond[colour]
        np.matmul(self._basis @ self._smooth[colour], self._basis.T, out=own.phase)
        return own.spectra()

    def begin(self) -> np.ndarray:
        """The point to descend from: the scaled changes of the regions' values, of ψ, and of the images' spectra."""
        self._start = self._values.copy(), self._smooth.copy(), self.share.copy(), self._beyond.copy()
        labels, colours, band = self.grid.crop(self.regions.labels), len(self.models), self._walls.band
        at_wall = near_walls(labels)
        rim_px, area_px = (np.bincount(each, None, self._values.shape[1]) for each in (labels[at_wall], labels.ravel()))
        by_values = np.outer(_RIM_CURVATURES, rim_px + 10) * np.mean([model.weights.sum() for model in self.models])
        by_values[1] += 2 * area_px
        by_values = by_values.repeat([1, colours, colours, colours], axis=0) / self.share.size
        waves = np.hypot(*np.indices(self._smooth.shape[1:])) / 2
        by_smooth = np.array([2 * phase_response(model, waves) + 0.3 for model in self.models])
        by_share = 1 + sum(1.5 * np.pad(model.coverage() + 1, (band - model.side) // 2) for model in self.models)
        self._scales = by_values**-0.5, by_smooth**-0.5, np.asarray(by_share, np.float32)[None] ** -0.5
        return np.zeros(self._values.size + self._smooth.size + 2 * (1 + colours) * band**2, np.float32)

    def _parts(self, point: np.ndarray) -> tuple[np.ndarray, ...]:
        """The last holds the spectrum of the shares, and then that of each colour's margin."""
        values, smooth, spectra = np.split(point, np.cumsum([self._values.size, self._smooth.size]))
        band = self._walls.band
        return (
            values.reshape(self._values.shape),
            smooth.reshape(self._smooth.shape),
            spectra.reshape(-1, 2, band, band),
        )

    def finish(self, point: np.ndarray) -> None:
        values, smooth, spectra = self._parts(point)
        self._values = self._start[0] + self._scales[0] * values
        self._smooth = self._start[1] + self._scales[1] * smooth
        changes = aligned_zeros(*spectra.shape)
        changes[:] = spectra
        self.share = self._start[2] + self._free * self._walls.to_image(changes[0], self._image, self._scales[2])[0]
        for change, start, out in zip(changes[1:], self._start[3], self._beyond, strict=True):
            np.add(start, self._margin * self._walls.to_image(change, self._image, self._scales[2]), out=out)

    def objective(self, point: np.ndarray, gradient: np.ndarray, with_optics: bool = False) -> float:
        self.finish(point)
        (by_values, by_smooth, by_images), pixels = self._parts(gradient), self.share.size

        def fit_colour(colour: int, own: _Colour) -> tuple[float, np.ndarray, np.ndarray]:
            spectra, table = self.spectra(colour), self._table(colour)
            by_spectra = aligned_zeros(*spectra.shape)
            value = own.model.evaluate(spectra, by_spectra, with_optics=with_optics)
            by_smooth[colour] = self._basis.T @ own.pull_back(by_spectra) @ self._basis
            by_planes, by_pixel = pull_back_blend(_as_planes(table), self._high, self._low, self.share, own.planes)
            by_table = by_planes[::2] - 1j * by_planes[1::2]
            by_log, by_turn = by_table * table, by_table * self._table(colour, np.pi / 2)
            by_values[1 + colour :: len(self.models)] = by_log.real.sum(0), -by_log.imag.sum(0), by_turn.real.sum(0)
            return value, -own.rates @ by_log.imag, by_pixel

        values, by_heights, by_pixels = zip(*self.map(fit_colour, range(len(self.models)), self._colours), strict=True)
        by_values[0], self._image[0], self._image[1] = sum(by_heights), sum(by_pixels), 0
        even = np.ones((1, len(self.share)), np.float32)
        straightness = variation(self.share[None], self._image[:1], *_STRAIGHTNESS, even, self._row) / pixels
        self._image[0] *= self._free
        by_values *= self._scales[0] / pixels
        by_smooth *= self._scales[1] / pixels
        by_images[0] = self._walls.to_spectrum(self._image, 1 / pixels, weights=self._scales[2])
        for own, out in zip(self._colours, by_images[1:], strict=True):
            np.multiply(own.images[: len(own.rates) // 2].sum(axis=0), self._margin, out=self._image)
            out[:] = self._walls.to_spectrum(self._image, 1 / pixels, weights=self._scales[2])
        return float(sum(values) + straightness)
