"""Between an object's image and the centre of its spectrum.

A large image lies beyond the cache, so whatever is done to each pixel is done on its way into the FFT or out of it.
"""

from typing import Any

import numpy as np

from .elementary import vector_sincos
from .fft import STEP, along_x, along_y, make_workspace
from .simd import LANES, aligned_zeros, kernel, load, prefetch, splat, store

_ROWS_AHEAD = 12  # the processor does not foresee a walk down a column
_NONE = aligned_zeros(0, 1, 1)


@kernel
def _from_spectrum(spectrum: Any, weights: Any, work: Any, field: int) -> None:
    band = spectrum.shape[1]
    for ky in range(0, band, LANES):
        for kx in range(band):
            at = kx * band + ky
            weight = load(weights, at) if weights.size else splat(1.0)
            store(work.band_strip, kx * STEP, load(spectrum, at) * weight)
            store(work.band_strip, kx * STEP + LANES, load(spectrum, band * band + at) * weight)
        along_x(work, field, ky, band > 0)  # not a literal, which would be compiled apart


@kernel
def _into_spectrum(spectrum: Any, weights: Any, scale: float, work: Any, field: int) -> None:
    band = spectrum.shape[1]
    for ky in range(0, band, LANES):
        along_x(work, field, ky, band < 0)
        for kx in range(band):
            at = kx * band + ky
            weight = splat(scale) * (load(weights, at) if weights.size else splat(1.0))
            store(spectrum, at, load(work.band_strip, kx * STEP) * weight)
            store(spectrum, band * band + at, load(work.band_strip, kx * STEP + LANES) * weight)


@kernel
def _prefetch_pixel(image: Any, at: int) -> None:
    size = image.shape[1]
    prefetch(image, at + _ROWS_AHEAD * size)
    prefetch(image, at + (_ROWS_AHEAD + size) * size)


@kernel
def _to_image(spectrum: Any, weights: Any, base: Any, image: Any, work: Any) -> None:
    size, first = image.shape[1], np.intp(0)
    _from_spectrum(spectrum, weights, work, first)
    for x in range(0, size, LANES):
        along_y(work, first, x, first, size > 0)
        for y in range(size):
            at = y * size + x
            re, im = load(work.strips, y * STEP), load(work.strips, y * STEP + LANES)
            _prefetch_pixel(image, at)
            if base.size:
                _prefetch_pixel(base, at)
                re, im = re + load(base, at), im + load(base, size * size + at)
            store(image, at, re)
            store(image, size * size + at, im)


@kernel
def _to_spectrum(image: Any, weights: Any, scale: float, spectrum: Any, work: Any) -> None:
    size, first = image.shape[1], np.intp(0)
    for x in range(0, size, LANES):
        for y in range(size):
            at = y * size + x
            _prefetch_pixel(image, at)
            store(work.strips, y * STEP, load(image, at))
            store(work.strips, y * STEP + LANES, load(image, size * size + at))
        along_y(work, first, x, first, size < 0)
    _into_spectrum(spectrum, weights, scale, work, first)


@kernel
def _turned_spectra(field: Any, phase: Any, rates: Any, spectra: Any, no_weights: Any, work: Any) -> None:
    size = len(phase)
    for x in range(0, size, LANES):
        for node in range(len(rates)):
            for y in range(size):
                at = y * size + x
                _prefetch_pixel(field, at)
                prefetch(phase, at + _ROWS_AHEAD * size)
                sin, cos = vector_sincos(splat(rates[node]) * load(phase, at))
                re, im = load(field, at), load(field, size * size + at)
                store(work.strips, y * STEP, re * cos - im * sin)
                store(work.strips, y * STEP + LANES, re * sin + im * cos)
            along_y(work, node, x, np.intp(0), size < 0)
    for node in range(len(rates)):
        _into_spectrum(spectra[node], no_weights, 1 / phase.size, work, node)


@kernel
def _pull_back(
    by_spectra: Any, field: Any, phase: Any, rates: Any, by_field: Any, by_phase: Any, no_weights: Any, work: Any
) -> None:
    size = len(phase)
    for node in range(len(rates)):
        _from_spectrum(by_spectra[node], no_weights, work, node)
    for x in range(0, size, LANES):
        for node in range(len(rates)):
            along_y(work, node, x, node, size > 0)
        for y in range(size):
            at = y * size + x
            for image in (field, by_field):
                _prefetch_pixel(image, at)
            for plane in (phase, by_phase):
                prefetch(plane, at + _ROWS_AHEAD * size)
            by_re = by_im = by_angle = splat(0.0)
            for node in range(len(rates)):
                rate, row = splat(rates[node]), (node * size + y) * STEP
                sin, cos = vector_sincos(rate * load(phase, at))
                re, im = load(work.strips, row), load(work.strips, row + LANES)
                along, across = re * cos + im * sin, im * cos - re * sin
                by_re, by_im = by_re + along, by_im + across
                by_angle = by_angle + rate * (across * load(field, at) - along * load(field, size * size + at))
            store(by_field, at, by_re)
            store(by_field, size * size + at, by_im)
            store(by_phase, at, by_angle)


class Transform:
    """Holds scratch space, for as many `nodes` as are turned at once: one per thread.

    `weights` are real factors on the spectrum, [1, kx, ky].
    """

    def __init__(self, size: int, band: int, nodes: int = 1) -> None:
        self.size, self.band, self.calls = size, band, 0
        self._work = make_workspace(size, band, nodes)

    @property
    def work_done(self) -> tuple[int, int, int]:
        return self.size, self.band, self.calls

    def to_image(
        self, spectrum: np.ndarray, out: np.ndarray | None = None, weights: np.ndarray = _NONE, base: np.ndarray = _NONE
    ) -> np.ndarray:
        """`base` is an image to add."""
        out = aligned_zeros(2, self.size, self.size) if out is None else out
        _require(self.band, (spectrum, 2), (weights, 1))
        _require(self.size, (out, 2), (base, 2))
        _to_image(spectrum, weights, base, out, self._work)
        self.calls += 1
        return out

    def to_spectrum(
        self, image: np.ndarray, scale: float = 1.0, out: np.ndarray | None = None, weights: np.ndarray = _NONE
    ) -> np.ndarray:
        out = aligned_zeros(2, self.band, self.band) if out is None else out
        _require(self.band, (out, 2), (weights, 1))
        _require(self.size, (image, 2))
        _to_spectrum(image, weights, float(scale), out, self._work)
        self.calls += 1
        return out

    def turned_spectra(self, field: np.ndarray, phase: np.ndarray, rates: np.ndarray, out: np.ndarray) -> None:
        """For each rate, the spectrum of field · exp(i · rate · phase), over the number of pixels."""
        self._require_nodes(out, field, phase, rates)
        _turned_spectra(field, phase, rates, out, _NONE, self._work)
        self.calls += len(rates)

    def pull_back(
        self,
        by_spectra: np.ndarray,
        field: np.ndarray,
        phase: np.ndarray,
        rates: np.ndarray,
        by_field: np.ndarray,
        by_phase: np.ndarray,
    ) -> None:
        """From the gradient of `turned_spectra`'s output, those of its field and phase, times the number of pixels."""
        self._require_nodes(by_spectra, field, phase, rates)
        _require(self.size, (by_field, 2), (by_phase[None], 1))
        _pull_back(by_spectra, field, phase, rates, by_field, by_phase, _NONE, self._work)
        self.calls += len(rates)

    def _require_nodes(self, spectra: np.ndarray, field: np.ndarray, phase: np.ndarray, rates: np.ndarray) -> None:
        if not len(rates) == len(spectra) <= len(self._work.halfway):
            raise ValueError(f"expected one spectrum for each rate, and at most {len(self._work.halfway)}")
        _require(self.band, (spectra[0], 2))
        _require(self.size, (field, 2), (phase[None], 1))


def _require(side: int, *arrays: tuple[np.ndarray, int]) -> None:
    """The kernels check no bounds. Each array comes with its number of planes."""
    for array, planes in arrays:
        fits = array.shape == (planes, side, side) and array.dtype == np.float32 and array.flags.c_contiguous
        if not fits and array is not _NONE:
            raise ValueError(f"expected a contiguous float32 array of shape ({planes}, {side}, {side})")
