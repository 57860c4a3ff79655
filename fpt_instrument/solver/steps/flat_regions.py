"""A surface as flat regions and the walls between them, fitted to the frames with no wraps to choose.

Colour c sees exp(iψ_c)·Σ_r m_r·z_rc·(cos θ_rc, sin θ_rc)·exp(i·(rate − mean rate)·h_r). There m_r is region r's share
of a pixel. The pair are two spectral modes, and cos θ is the coherence that the LED's bandwidth leaves between the
region and the largest one. The phase of z is free, so the height h acts only through coherence, obliquity and focus,
which do not wrap. The shares are free along each wall, which places it. A real wall shades and scatters, so each
region's outermost pixels add a light s_rc of their own. The smooth phase ψ takes up gentle relief. In the margin, where
nothing is known, each field is free.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...arrays.descent import minimise
from ...arrays.memory import on_host, placed, zeros
from ...arrays.operations import operations, phasor
from ...arrays.packing import Packing
from ...arrays.sizes import for_real_image
from ...numerics.masks import near_walls
from ...numerics.parallel import Mapper
from ...optics.description import Optics
from ...optics.grid import Grid
from ...optics.model import MEAN_SHARE, FrameModel
from ...optics.obliquity import obliquity_of
from ...optics.patch import Patch
from ...optics.transfer import phase_response
from ..regions.boundaries import crossings
from ..start.field import cosine_basis

_HEIGHT_UNIT_NM = 1500.0  # about a radian between the innermost and the outermost rays
_SMOOTH_WAVE_UM = 16.0  # ψ has none shorter, so it cannot pass for a step
_STRAIGHTNESS = 0.05, 0.1, 1e3, 0.0  # the weight and shape of the shares' total variation
_RIM_CURVATURES = 0.04, 0.4, 0.4, 0.2, 0.2  # of the loss in h, log |z|, arg z and s, for each LED and pixel of wall
_WALL_LIGHT_COST = 0.2  # for each pixel of rim. On a narrow region, nothing else tells s from z
_PLACED_PX = 2  # a wall that may move further than this is given no light of its own
_BRIGHT_FIELD_TIMES = 8.0  # the other frames hang on the stop and the dies, and bend with them to a lower step
_MARGIN_BOLDNESS = 4.0  # the frames see only the tails of the margin's light
_ALIKE_FIELD = 0.4  # as across a step of 15 nm
_MAYBE_TALL, _USUAL_TALL, _BROAD_SHARE = 0.25, 1.3, 0.03  # two heights, and a share of the field
_FORWARD = np.array([1.0])


class FlatRegions(NamedTuple):
    labels: np.ndarray  # over the whole square
    height_nm: np.ndarray  # [region]: above the focus
    log_field: np.ndarray  # [colour, region], complex


def _joined(flat: FlatRegions, largest: int) -> np.ndarray:
    """The labels, with neighbours that stand alike on a tall step made one. A free field sags there, and parts them."""
    names, area_px = np.arange(len(flat.height_nm)), np.bincount(flat.labels.ravel())
    pairs = np.unique(np.sort(flat.labels.ravel()[crossings(flat.labels, sliver_px=0)[:, :2]]), axis=0).T
    heights_nm, fields = flat.height_nm[pairs] - flat.height_nm[largest], np.exp(flat.log_field[:, pairs])
    is_alike = np.abs(fields[:, 0] - fields[:, 1]).max(axis=0) < _ALIKE_FIELD
    is_alike &= np.ptp(heights_nm, axis=0) < np.abs(heights_nm).min(axis=0) - _HEIGHT_UNIT_NM / 2
    for pair in pairs.T[is_alike]:
        small, large = sorted(names[pair], key=area_px.item)
        names[names == small] = large
    return names[flat.labels].astype(flat.labels.dtype)


def _sides_of_walls(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each pixel, the two regions that the nearest wall parts, and how far away that is."""
    high, low = ndimage.maximum_filter(labels, 3), ndimage.minimum_filter(labels, 3)
    distance, nearest = ndimage.distance_transform_edt(high == low, return_indices=True)
    high, low = high[*nearest], low[*nearest]
    return np.where(labels != low, labels, high), low, distance


class _Colour:
    def __init__(self, patch: Patch, optics: Optics, size: int, slack_na: float) -> None:
        nodes = obliquity_of(optics)
        self.model = FrameModel(patch, optics, slack_na, size)
        self.model.set_obliquity(nodes, spectral_modes=2)
        self.model.mean_share, self.usual_weights = MEAN_SHARE, self.model.weights
        self.model.weights = self.usual_weights * np.where(optics.bright_field, _BRIGHT_FIELD_TIMES, 1)
        self._spread = optics.phase_per_nm * optics.relative_bandwidth * _HEIGHT_UNIT_NM
        self.rates = np.tile(nodes.rates - optics.phase_per_nm, 2) * _HEIGHT_UNIT_NM  # [mode and node]
        self.images = zeros((len(self.rates), size, size), np.complex64, patch.measured)
        self.phase = zeros((size, size), like=patch.measured)
        self._transform = operations(self.phase).Transform(size, self.model.side)

    def incoherence(self, heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """θ at those heights over the largest region, and its slope. The LED's spectrum is Gaussian."""
        spread = self._spread * heights + 1e-6
        coherence = np.exp(-(spread**2) / 2)
        slope = self._spread * np.abs(spread) * coherence / np.sqrt(-np.expm1(-(spread**2)))
        return np.sign(spread) * np.arccos(coherence), slope

    def spectra(self) -> np.ndarray:
        spectra = self.model.new_spectra()
        for image, spectrum in zip(self.images, spectra, strict=True):
            self._transform.turned_spectra(image, self.phase, _FORWARD, spectrum[None])
        return spectra

    def pull_back(self, by_spectra: np.ndarray) -> np.ndarray:
        """Replaces the images by their gradients, and returns that of the phase, all times the number of pixels."""
        by_phase, total = zeros((2, *self.phase.shape), like=self.phase)
        for by_spectrum, image in zip(by_spectra, self.images, strict=True):
            self._transform.pull_back(by_spectrum[None], image, self.phase, _FORWARD, image, by_phase)
            total += by_phase
        return total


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
        like, band, colours = patches[0].measured, max(model.side for model in self.models), len(optics)
        self._walls = operations(like).Transform(size, band)
        heights, log_field = start.height_nm / _HEIGHT_UNIT_NM, start.log_field
        # On the host: h, and each colour's log |z|, arg z and the two parts of s.
        self._values = np.vstack([heights, log_field.real, log_field.imag, np.zeros((2 * colours, len(heights)))])
        self._largest = int(np.bincount(grid.crop(start.labels).ravel()).argmax())
        terms = int(2 * patches[0].side_um / _SMOOTH_WAVE_UM) + 1
        self._basis, self._smooth = placed(cosine_basis(size, terms), like), zeros((colours, terms, terms), like=like)
        self._beyond = zeros((colours, size, size), np.complex64, like)
        self._margin = zeros((size, size), like=like) + _MARGIN_BOLDNESS
        grid.crop(self._margin)[...] = 0
        self._high = self._low = placed(start.labels, like, np.int32)
        self.share = zeros((size, size), like=like) + 1
        real = self._values.shape, self._smooth.shape, (band, band)
        self._packing = Packing(*((shape, np.float32) for shape in real), ((colours, band, band), np.complex64))

    @property
    def regions(self) -> FlatRegions:
        amplitude, phase, *_ = np.split(self._values[1:], 4)
        labels = on_host(np.where(self.share > 0.5, self._high, self._low))
        return FlatRegions(labels, self._values[0] * _HEIGHT_UNIT_NM, amplitude + 1j * phase)

    @property
    def fields(self) -> np.ndarray:
        """[colour, y, x], with sharp walls and all light taken for coherent."""
        found, turns = self.regions, on_host(phasor(self._basis @ self._smooth @ self._basis.T))
        return (np.exp(found.log_field).astype(np.complex64)[:, found.labels] + on_host(self._beyond)) * turns

    @property
    def usual_loss(self) -> float:
        """Of the last evaluation, with the frames weighed as other fits weigh them."""
        return float(sum(own.usual_weights @ own.model.frame_losses for own in self._colours))

    def move_walls(self, reach_px: float, evaluations: int) -> float:
        """Sharpen each wall where it now stands, and descend with it free to move that far. Returns the loss."""
        labels, like = _joined(self.regions, self._largest), self.share
        high, low, distance = _sides_of_walls(labels)
        self._high, self._low = placed([high, low], like, np.int32)
        self.share, self._free = placed([labels == high, distance <= reach_px * self.grid.upsample], like)
        on_rim = near_walls(labels, self.grid.upsample) & (reach_px <= _PLACED_PX)
        self._rims = placed(np.where(on_rim, labels + 1, 0), like, np.int32)
        self._rim_px = np.bincount(labels[on_rim], minlength=self._values.shape[1])
        point, losses = minimise(self.objective, self.begin(), evaluations, first_step=0.3, memory=8)
        self.finish(point)
        return losses[-1]

    def find_phases(self, reach_px: float, evaluations: int) -> None:
        """From no step at all, by the bright-field frames. Out of focus they tell a phase from its opposite.

        Lost coherence does not show a tall step's sign, and darkens its wall as half a turn of phase does. That leaves
        four minima, so each is tried.
        """
        np.split(self._values[1:], 4)[1][:] = 0
        weights, first = [model.weights for model in self.models], self._state()
        for model in self.models:
            model.weights = model.weights * model.optics.bright_field
        found = [(self.move_walls(reach_px, evaluations), self._state())]
        rises, labels = self._values - self._values[:, [self._largest]], self.grid.crop(self.regions.labels)
        is_broad = np.bincount(labels.ravel(), minlength=rises.shape[1]) > _BROAD_SHARE * labels.size
        tall = np.sign(rises[0]) * (np.abs(rises[0]) > _MAYBE_TALL)
        for sign, turn in product((1, -1), (0, np.pi)) if tall[is_broad].any() else ():
            self._return_to(first)
            self._values[0] = sign * tall * _USUAL_TALL
            np.split(self._values[1:], 4)[1][:] = np.split(rises[1:], 4)[1] * np.where(tall, sign, 1) + turn * tall
            found.append((self.move_walls(reach_px, evaluations), self._state()))
        self._return_to(min(found, key=lambda each: each[0])[1])
        for model, each in zip(self.models, weights, strict=True):
            model.weights = each

    def _state(self) -> list[np.ndarray]:
        return [each.copy() for each in (self._values, self._smooth, self.share, self._beyond, self._high, self._low)]

    def _return_to(self, state: list[np.ndarray]) -> None:
        self._values, self._smooth, self.share, self._beyond, self._high, self._low = (each.copy() for each in state)

    def _incoherence(self, colour: int) -> tuple[np.ndarray, np.ndarray]:
        return self._colours[colour].incoherence(self._values[0] - self._values[0, self._largest])

    def _table(self, colour: int, turn_rad: float = 0.0) -> np.ndarray:
        """[mode and node, region]."""
        amplitude, phase, *_ = self._values[1 + colour :: len(self.models)]
        rates, angle = self._colours[colour].rates, self._incoherence(colour)[0] + turn_rad
        modes = np.repeat([np.cos(angle), np.sin(angle)], len(rates) // 2, axis=0)
        return np.asarray(modes * np.exp(amplitude + 1j * (phase + np.outer(rates, self._values[0]))))

    def _blending(self, colour: int) -> tuple[np.ndarray, ...]:
        table = placed(self._table(colour), self.share, np.complex64)
        return table, self._high, self._low, self.share, self._colours[colour].images

    def _wall_light(self, colour: int, image: np.ndarray) -> tuple[np.ndarray, ...]:
        *_, real, imaginary = self._values[1 + colour :: len(self.models)]
        table = placed(np.append(0, real + 1j * imaginary)[None], self.share, np.complex64)
        return table, self._rims, self._rims, self.share, image

    def spectra(self, colour: int) -> np.ndarray:
        own = self._colours[colour]
        operations(self.share).blend(*self._blending(colour))
        operations(self.share).blend(*self._wall_light(colour, light := np.empty_like(own.images[:1])))
        own.images[: len(own.rates) // 2] += self._beyond[colour] + light
        np.matmul(self._basis @ self._smooth[colour], self._basis.T, out=own.phase)
        return own.spectra()

    def begin(self) -> np.ndarray:
        """The point to descend from: the scaled changes of the regions' values and of ψ, and the spectra of those of
        the shares and of each colour's margin."""
        self._start = self._state()
        labels, colours, band = self.grid.crop(self.regions.labels), len(self.models), self._walls.band
        at_wall = near_walls(labels)
        rim_px, area_px = (np.bincount(each, None, self._values.shape[1]) for each in (labels[at_wall], labels.ravel()))
        by_values = np.outer(_RIM_CURVATURES, rim_px + 10) * np.mean([model.weights.sum() for model in self.models])
        by_values[1] += 2 * area_px
        by_values = by_values.repeat([1, *[colours] * 4], axis=0) / self.share.size
        waves = np.hypot(*np.indices(self._smooth.shape[1:])) / 2
        by_smooth = np.array([2 * phase_response(model, waves) + 0.3 for model in self.models])
        by_share = 1 + 1.5 * reduce(
            np.add, (np.pad(each.coverage() + 1, (band - each.side) // 2) for each in self.models)
        )
        weights = 1 / np.sqrt(by_share)
        self._scales = by_values**-0.5, placed(by_smooth**-0.5, by_share), weights, for_real_image(weights)
        return self._packing.zeros(by_share)

    def finish(self, point: np.ndarray) -> None:
        values, smooth, shares, margins = self._packing.views(point)
        self._values = self._start[0] + self._scales[0] * on_host(values)
        self._smooth = self._start[1] + self._scales[1] * smooth
        self.share = self._start[2] + self._free * self._walls.to_image(shares, weights=self._scales[3])
        for change, start, out in zip(margins, self._start[3], self._beyond, strict=True):
            self._walls.to_image(change, out, self._scales[2])
            out *= self._margin
            out += start

    def objective(self, point: np.ndarray, gradient: np.ndarray, with_optics: bool = False) -> float:
        self.finish(point)
        out, by_smooth, by_shares, by_margins = self._packing.views(gradient)
        by_values, pixels, ops = np.zeros_like(self._values), self.share.size, operations(point)

        def fit_colour(colour: int, own: _Colour) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
            by_spectra = own.model.new_spectra()
            value = own.model.evaluate(self.spectra(colour), by_spectra, with_optics=with_optics)
            by_smooth[colour] = self._basis.T @ own.pull_back(by_spectra) @ self._basis
            by_table, by_pixel = ops.pull_back_blend(*self._blending(colour))
            by_log, by_turn = (by_table.conj() * self._table(colour, turn_rad) for turn_rad in (0, np.pi / 2))
            by_added = own.images[: len(own.rates) // 2].sum(axis=0, keepdims=True)
            by_light = ops.pull_back_blend(*self._wall_light(colour, by_added))[0][0, 1:]
            light, by_own = self._values[1 + colour :: len(self.models)][2:], by_values[1 + colour :: len(self.models)]
            by_own[:] = by_log.real.sum(0), -by_log.imag.sum(0), by_light.real, by_light.imag
            by_own[2:] += 2 * _WALL_LIGHT_COST * self._rim_px * light
            value += _WALL_LIGHT_COST * float((self._rim_px * light**2).sum()) / pixels
            by_height = by_turn.real.sum(0) * self._incoherence(colour)[1]
            by_height[self._largest] -= by_height.sum()
            return value, by_height - own.rates @ by_log.imag, by_pixel, by_added

        found = self.map(fit_colour, range(len(self.models)), self._colours)
        values, by_heights, by_pixels, by_additions = zip(*found, strict=True)
        by_values[0], by_share = sum(by_heights), reduce(np.add, by_pixels)
        straightness = ops.variation(self.share[None], by_share[None], _STRAIGHTNESS) / pixels
        out[...] = placed(by_values * self._scales[0] / pixels, out)
        by_smooth *= self._scales[1] / pixels
        self._walls.to_spectrum(by_share * self._free, 1 / pixels, by_shares, self._scales[3])
        for by_added, by_margin in zip(by_additions, by_margins, strict=True):
            self._walls.to_spectrum(by_added[0] * self._margin, 1 / pixels, by_margin, self._scales[2])
        return float(sum(values) + straightness)
