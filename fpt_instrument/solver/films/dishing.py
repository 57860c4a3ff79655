"""How a plateau's top departs from flat: the dish of an inlay, or a film's thickness from pixel to pixel.

A film that turns the light also dims or brightens it, and a warped substrate does not. That tells the two apart.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...arrays.operations import phase_of, phasor
from ...optics.sample import SampleModel, material_and_top
from ..regions.outlines import NEIGHBOURS
from .plateaus import Plateaus
from .thickness import Thicknesses

_RIM_PX, _BLUR_PX = 3, 0.8  # the fields ring this far across a boundary
_FORM_UM = 150.0  # the wafer's form has one more degree for each such length of the tile
_TABLE_NM, _BEYOND_NM = 2.0, 300.0
_AMPLITUDE_WEIGHT = 0.3  # beside phase, since dust dims the light too
_LEAST_SLOPE, _MOST_STEP_NM, _STEPS = 0.003, 60.0, 6  # the first in radians per nanometre
_LEAST_FILM_NM = 15.0
_WINDOW_UM = 6.0  # the two readings are compared over this
_LOG_ERROR, _SPILLED = (
    0.006,
    0.012,
)  # of a field: anywhere, and as a share of the strongest step's. Set on the simulator
_FILM_LEAVES = (0.4, 0.8)  # of what the bare reading leaves: where the film's is taken wholly, and not at all
_WITNESS_RANKS, _LEAST_WITNESS = (0.002, 0.02, 0.08, 0.92, 0.98, 0.998), 0.02


class Dishes(NamedTuple):
    """Images."""

    excess_nm: np.ndarray  # of depth, beyond the plateau's own
    log_fields: np.ndarray  # [colour, y, x]: what that does to the light
    noise_gain: np.ndarray  # how many times further an error of phase moves the height than on a bare surface
    undecided_nm: np.ndarray  # the uncertainty where a film is the likelier cause, and too faintly shown to be taken

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "Dishes":
        """For fields of that shape."""
        nothing = np.zeros(shape[1:], np.float32)
        return cls(nothing, np.zeros(shape, np.complex64), nothing + 1, nothing)


class Departures:
    """`logs` is [colour, inner pixel]: the log of the field over its plateau's typical one, less the wafer's form.

    `plateaus` were read from these fields less the `known` dishes, or from nearly the same.
    """

    def __init__(self, fields: np.ndarray, rates: np.ndarray, plateaus: Plateaus, known: Dishes, pixel_um: float):
        labels, self._rates, self._count = plateaus.labels, rates.astype(np.float32)[:, None], len(plateaus.area_px)
        inner = ndimage.maximum_filter(labels, _RIM_PX) == ndimage.minimum_filter(labels, _RIM_PX)
        self._source, self._labels = _nearest_inner(labels, inner), labels[inner]
        self._is_reached = self._labels[self._source] == labels
        self._inner, self._window_px = inner, round(_WINDOW_UM / pixel_um) + 1
        self._error = _LOG_ERROR + _SPILLED * np.abs(np.expm1(plateaus.log_ratios)).max(axis=0)[:, None]
        self._error = self._error * (1 + _nearness_to_border(inner, pixel_um))
        self._before_nm, known_logs = known.excess_nm[inner], known.log_fields[:, inner]
        rest = fields * np.exp(-known.log_fields) * phasor(-self._rates[..., None] * plateaus.relief_nm)
        share = ndimage.gaussian_filter(inner.astype(np.float32), _BLUR_PX)[inner]
        rest = ndimage.gaussian_filter(rest * inner, (0, _BLUR_PX, _BLUR_PX))[:, inner] / share
        rest *= (self._means(rest.real) - 1j * self._means(rest.imag)).astype(np.complex64)
        terms = _form_terms(inner, 1 + int(max(inner.shape) * pixel_um / _FORM_UM))
        phases = self._rates * plateaus.relief_nm[inner] + known_logs.imag
        phases += phase_of(rest) - self._rates * _robust_fit(terms, self._as_height(phases))
        height_nm, typical = self._as_height(phases), np.ones(len(share))
        for _ in range(3):  # toward the median
            typical = 1 / (np.abs(height_nm - self._means(height_nm[None], typical)[0]) + 0.5)
        levels = np.log(np.abs(rest) + 1e-9) + known_logs.real
        levels -= [_robust_fit(terms, each) for each in levels - self._means(levels, typical)]
        self.logs = (levels - self._means(levels, typical) + 1j * (phases - self._means(phases, typical))).astype("F")

    def _means(self, values: np.ndarray, weight: np.ndarray | float = 1.0) -> np.ndarray:
        """[colour, pixel]: each one's plateau's."""
        total = np.bincount(self._labels, np.broadcast_to(weight, self._labels.shape), self._count) + 1e-30
        return np.array([np.bincount(self._labels, each * weight, self._count) / total for each in values])[
            :, self._labels
        ]

    def _as_height(self, phases: np.ndarray) -> np.ndarray:
        return np.asarray((self._rates * phases).sum(axis=0) / (self._rates**2).sum())

    def _image(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(values[..., self._source] * self._is_reached)

    def witnesses(self) -> np.ndarray:
        """[level, colour]: the ground's highest and lowest parts, if a film explains them. They tell its thickness."""
        ground = self.logs[:, self._labels == 0]
        ranked = ground[:, np.argsort(self._as_height(ground.imag))]
        ends = (np.array(_WITNESS_RANKS) * ranked.shape[1]).astype(int)
        levels = np.array([ranked[:, max(end - 20, 0) : end + 20].mean(axis=1) for end in ends if ranked.size])
        levels = levels.reshape(-1, len(ground))
        return levels[np.ptp(levels.real, axis=1) > _LEAST_WITNESS]  # dust dims all colours alike

    def dishes(self, sample: SampleModel, depth: Thicknesses) -> Dishes:
        material, top_nm = (each[self._labels] for each in material_and_top(depth.thickness_nm))
        film, bare_nm = _Film(sample, depth, np.where(material, 0, top_nm)), self._as_height(self.logs.imag)
        film_nm = film.excess_nm(self.logs, self._before_nm)
        as_film, as_bare = (
            self._nearby((np.abs((self.logs - each) / self._error) ** 2).sum(axis=0))
            for each in (film.at(film_nm)[0], 1j * self._rates * bare_nm)
        )
        likelier = (
            np.interp(as_film / (as_bare + 1e-9), _FILM_LEAVES, (1, 0)) * (material == 0) * (top_nm > _LEAST_FILM_NM)
        )
        share = (likelier * np.clip(as_bare - as_film - 1, 0, 1)).astype(np.float32)
        undecided_nm = (likelier - share) * np.abs(film_nm - bare_nm) / 2
        logs, slopes = film.at(share * film_nm)
        gain = np.linalg.norm(self._rates) / np.maximum(np.linalg.norm(slopes.imag, axis=0), _LEAST_SLOPE)
        inlay_nm = bare_nm * (material > 0)
        return Dishes(
            self._image(share * film_nm + inlay_nm).astype(np.float32),
            self._image(logs + 1j * self._rates * inlay_nm).astype(np.complex64),
            1 + self._image((gain - 1) * share).astype(np.float32),
            self._image(undecided_nm).astype(np.float32),
        )

    def _nearby(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(ndimage.uniform_filter(values[self._source], self._window_px)[self._inner])


class _Film:
    """What more of the film does to pixels whose plateaus are `own_nm` thick."""

    def __init__(self, sample: SampleModel, depth: Thicknesses, own_nm: np.ndarray) -> None:
        tabled_nm = np.arange(0, own_nm.max() + _BEYOND_NM, _TABLE_NM)
        table = sample.log_ratios(tabled_nm, depth.thickness_nm[:1], depth.errors)[0].T
        self._table = (table.real + 1j * np.unwrap(table.imag)).astype(np.complex64)
        self._slopes, self._own_nm = np.diff(self._table) / np.float32(_TABLE_NM), own_nm.astype(np.float32)
        self._own_logs = np.zeros((), np.complex64)
        self._own_logs = self.at(0 * self._own_nm)[0]

    def at(self, excess_nm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[colour, pixel]: the change of the log field, and its slope."""
        thickness_nm = self._own_nm + excess_nm
        rows = np.clip(thickness_nm / _TABLE_NM, 0, self._slopes.shape[1] - 1).astype(np.int32)
        slopes, beyond_nm = self._slopes[:, rows], thickness_nm - rows.astype(np.float32) * _TABLE_NM
        return self._table[:, rows] + slopes * beyond_nm - self._own_logs, slopes

    def excess_nm(self, logs: np.ndarray, start_nm: np.ndarray) -> np.ndarray:
        """That which explains each pixel best, by Gauss and Newton's steps."""
        found_nm = start_nm
        for _ in range(_STEPS):
            expected, slopes = self.at(found_nm)
            weighted = _AMPLITUDE_WEIGHT**2 * slopes.real - 1j * slopes.imag
            pull, firmness = ((weighted * each).real.sum(axis=0) for each in (logs - expected, slopes))
            step_nm = np.clip(pull / (firmness + _LEAST_SLOPE**2), -_MOST_STEP_NM, _MOST_STEP_NM)
            found_nm = np.maximum(found_nm + step_nm, -self._own_nm)
        return found_nm


def _nearest_inner(labels: np.ndarray, inner: np.ndarray) -> np.ndarray:
    """For each pixel, an index among the inner ones. One that juts out of its plateau takes a neighbour's."""
    nearest = tuple(ndimage.distance_transform_edt(~inner, return_distances=False, return_indices=True))
    source, owner = (np.cumsum(inner) - 1).reshape(inner.shape)[nearest], labels[nearest]
    for pair in NEIGHBOURS * 2:
        for own, beside in (pair, pair[::-1]):
            is_better = (owner[own] != labels[own]) & (owner[beside] == labels[own])
            for image in (source, owner):
                np.copyto(image[own], image[beside], where=is_better)
    return np.asarray(source)


def _nearness_to_border(inner: np.ndarray, pixel_um: float) -> np.ndarray:
    """1 on the border, and 2 in a corner. The light there comes partly from ground that was never seen."""
    inward = [np.minimum(at, length - 1 - at) for at, length in zip(np.nonzero(inner), inner.shape, strict=True)]
    return np.asarray(np.exp(-np.array(inward) * pixel_um / _WINDOW_UM).sum(axis=0), np.float32)


def _form_terms(inner: np.ndarray, degree: int) -> np.ndarray:
    y, x = (at.astype(np.float32) / length - 0.5 for at, length in zip(np.nonzero(inner), inner.shape, strict=True))
    return np.stack([x**across * y**down for across in range(degree + 1) for down in range(degree + 1 - across)], 1)


def _robust_fit(terms: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Of least absolute error, nearly, on a few thousand of the values."""
    stride = 1 + 2 * (len(values) // 8000)
    rows, some, weight = terms[::stride].astype(float), values[::stride], np.ones(len(values[::stride]))
    for _ in range(6):
        amounts = np.linalg.lstsq(rows * weight[:, None], some * weight, rcond=None)[0]
        errors = np.abs(some - rows @ amounts)
        weight = 1 / np.sqrt(errors + 0.1 * errors.mean() + 1e-12)
    return np.asarray(terms @ amounts.astype(np.float32))
