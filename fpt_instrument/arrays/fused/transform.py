"""Between an object's image and the centre of its spectrum.

A large image lies beyond the cache, so whatever is done to each pixel is done on its way into the FFT or out of it.
"""

from typing import Any

import numpy as np

from ..memory import zeros
from .elementary import inline, vector_sincos
from .fft import STEP, along_x, along_y, make_workspace
from .simd import LANES, floats, kernel, load, load_complex, prefetch, splat, store, store_complex

_ROWS_AHEAD = 12  # the processor does not foresee a walk down a column
_NONE = zeros((0, 1))


@inline
def _is_real(square: Any) -> Any:
    return square.shape[0] == square.shape[1]


@inline
def _read(square: Any, at: int) -> Any:
    return (load(square, at), splat(0.0)) if _is_real(square) else load_complex(square, at)


@inline
def _write(square: Any, at: int, re: Any, im: Any) -> None:
    if _is_real(square):
        store(square, at, re)
    else:
        store_complex(square, at, re, im)


@inline
def _prefetch_pixel(image: Any, at: int) -> None:
    ahead = at + _ROWS_AHEAD * len(image)
    prefetch(image, ahead if _is_real(image) else 2 * ahead)
    prefetch(image, ahead if _is_real(image) else 2 * ahead + LANES)


@kernel
def _from_spectrum(spectrum: Any, weights: Any, work: Any, field: int) -> None:
    band, mixed = len(spectrum), splat(1.0 if _is_real(spectrum) else 0.0)
    for ky in range(0, band, LANES):
        for kx in range(band):
            at = kx * band + ky
            weight, (re, im) = load(weights, at) if weights.size else splat(1.0), _read(spectrum, at)
            store(work.band_strip, kx * STEP, re * weight)
            store(work.band_strip, kx * STEP + LANES, (im - mixed * re) * weight)
        along_x(work, field, ky, band > 0)  # not a literal, which would be compiled apart


@kernel
def _into_spectrum(spectrum: Any, weights: Any, scale: float, work: Any, field: int) -> None:
    band, mixed = len(spectrum), splat(1.0 if _is_real(spectrum) else 0.0)
    for ky in range(0, band, LANES):
        along_x(work, field, ky, band < 0)
        for kx in range(band):
            at = kx * band + ky
            weight = splat(scale) * (load(weights, at) if weights.size else splat(1.0))
            re, im = load(work.band_strip, kx * STEP), load(work.band_strip, kx * STEP + LANES)
            _write(spectrum, at, (re - mixed * im) * weight, im * weight)


@kernel
def _to_image(spectrum: Any, weights: Any, base: Any, image: Any, work: Any) -> None:
    size, first = len(image), np.intp(0)
    _from_spectrum(spectrum, weights, work, first)
    for x in range(0, size, LANES):
        along_y(work, first, x, first, size > 0)
        for y in range(size):
            at = y * size + x
            re, im = load(work.strips, y * STEP), load(work.strips, y * STEP + LANES)
            _prefetch_pixel(image, at)
            if base.size:
                _prefetch_pixel(base, at)
                base_re, base_im = _read(base, at)
                re, im = re + base_re, im + base_im
            _write(image, at, re, im)


@kernel
def _to_spectrum(image: Any, weights: Any, scale: float, spectrum: Any, work: Any) -> None:
    size, first = len(image), np.intp(0)
    for x in range(0, size, LANES):
        for y in range(size):
            _prefetch_pixel(image, y * size + x)
            re, im = _read(image, y * size + x)
            store(work.strips, y * STEP, re)
            store(work.strips, y * STEP + LANES, im)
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
                re, im = load_complex(field, at)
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
            for image in (field, by_field, phase, by_phase):
                _prefetch_pixel(image, at)
            field_re, field_im = load_complex(field, at)
            by_re = by_im = by_angle = splat(0.0)
            for node in range(len(rates)):
                rate, row = splat(rates[node]), (node * size + y) * STEP
                sin, cos = vector_sincos(rate * load(phase, at))
                re, im = load(work.strips, row), load(work.strips, row + LANES)
                along, across = re * cos + im * sin, im * cos - re * sin
                by_re, by_im = by_re + along, by_im + across
                by_angle = by_angle + rate * (across * field_re - along * field_im)
            store_complex(by_field, at, by_re, by_im)
            store(by_phase, at, by_angle)


class Transform:
    """Holds scratch space, so each thread needs its own."""

    def __init__(self, size: int, band: int, nodes: int = 1) -> None:
        self.size, self.band, self.calls = size, band, 0
        self._work = make_workspace(size, band, nodes)

    def to_image(
        self,
        spectrum: np.ndarray,
        out: np.ndarray | None = None,
        weights: np.ndarray | None = None,
        base: np.ndarray | None = None,
    ) -> np.ndarray:
        out = zeros((self.size, self.size), spectrum.dtype) if out is None else out
        _to_image(*_squares(self.band, spectrum, weights), *_squares(self.size, base, out), self._work)
        self.calls += 1
        return out

    def to_spectrum(
        self, image: np.ndarray, scale: float = 1.0, out: np.ndarray | None = None, weights: np.ndarray | None = None
    ) -> np.ndarray:
        out = zeros((self.band, self.band), image.dtype) if out is None else out
        factors, spectrum = _squares(self.band, weights, out)
        _to_spectrum(*_squares(self.size, image), factors, float(scale), spectrum, self._work)
        self.calls += 1
        return out

    def turned_spectra(self, field: np.ndarray, phase: np.ndarray, rates: np.ndarray, out: np.ndarray) -> None:
        _turned_spectra(*_squares(self.size, field, phase), rates, self._nodes(out, field, rates), _NONE, self._work)

    def pull_back(
        self,
        by_spectra: np.ndarray,
        field: np.ndarray,
        phase: np.ndarray,
        rates: np.ndarray,
        by_field: np.ndarray,
        by_phase: np.ndarray,
    ) -> None:
        given, found = _squares(self.size, field, phase), _squares(self.size, by_field, by_phase)
        _pull_back(self._nodes(by_spectra, field, rates), *given, rates, *found, _NONE, self._work)

    def _nodes(self, spectra: np.ndarray, field: np.ndarray, rates: np.ndarray) -> np.ndarray:
        is_complex = spectra.dtype == field.dtype == np.complex64
        if (
            not is_complex
            or spectra.shape != (len(rates), self.band, self.band)
            or len(rates) > len(self._work.halfway)
        ):
            raise ValueError(f"expected one complex spectrum for each rate, and at most {len(self._work.halfway)}")
        self.calls += len(rates)
        return floats(spectra)


def _squares(side: int, *arrays: np.ndarray | None) -> list[np.ndarray]:
    if any(each is not None and each.shape != (side, side) for each in arrays):
        raise ValueError(f"expected arrays of shape ({side}, {side})")
    return [_NONE if each is None else floats(each) for each in arrays]
