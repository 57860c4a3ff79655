"""Two-dimensional FFTs that skip the empty part of a band-limited spectrum.

The unit of work is a strip: 16 neighbouring lines, stored as [sample, real or imaginary, lane],
transformed together in the first-level cache. A complex array is [real or imaginary, ., .]; images
are indexed [y, x] and spectra [kx, ky], which saves a transpose. Nothing is normalised.

No library does this job: they cannot skip zero rows, nor run the fit between the two passes.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .simd import LANES, aligned_zeros, kernel, load, splat, store, transpose

STEP = 2 * LANES
_SIZES = sorted(LANES * 2**two * 3**three for two in range(14) for three in range(6))


class Plan(NamedTuple):
    stages: np.ndarray  # rows of radix, span
    twiddles: np.ndarray
    slots: np.ndarray  # where in a strip each frequency sits, the band's lowest first


def fast_size(least: float) -> int:
    """The smallest size that these transforms take: 16 times a product of twos and threes."""
    return next(size for size in _SIZES if size >= least)


@lru_cache(maxsize=64)
def make_plan(size: int, band: int) -> Plan:
    """A transform of `size` samples whose frequencies run from -band/2 to band/2 - 1."""
    if size != fast_size(size) or band % LANES or band > size:
        raise ValueError(f"no transform of size {size} and band {band}")
    stages, span = [], size
    while span > 1:
        radix = next(radix for radix in (3, 4, 2) if span % radix == 0)
        span //= radix
        stages.append((radix, span))
    rest, slots = (np.arange(size) - band // 2) % size, np.zeros(size, np.int64)
    for radix, span in stages:
        slots += rest % radix * span
        rest = rest // radix
    angle = -2 * np.pi * np.arange(size) / size
    twiddles = np.stack([np.cos(angle), np.sin(angle)], axis=1).astype(np.float32)
    return Plan(np.array(stages, np.int64), twiddles, slots * STEP)


@kernel
def _turn(re: Any, im: Any, cos: Any, sin: Any) -> Any:
    return re * cos - im * sin, re * sin + im * cos


@kernel
def transform_strip(strip: Any, at: int, stages: Any, twiddles: Any, inverse: bool) -> None:
    """In place. Forward leaves frequencies in their slots; inverse takes them from there."""
    size = twiddles.shape[0]
    # Swapping the real and imaginary parts turns a forward transform into an inverse one.
    re, im = (at + LANES, at) if inverse else (at, at + LANES)
    for count in range(stages.shape[0]):
        stage = stages.shape[0] - 1 - count if inverse else count
        radix, span = stages[stage, 0], stages[stage, 1]
        gap, stride = span * STEP, size // (radix * span)
        for j in range(span):
            before, after = inverse and j > 0, j > 0 and not inverse
            c1, s1 = splat(twiddles[j * stride, 0]), splat(twiddles[j * stride, 1])
            c2, s2 = splat(twiddles[2 * j * stride, 0]), splat(twiddles[2 * j * stride, 1])
            third = 3 * j * stride if radix == 4 else 0
            c3, s3 = splat(twiddles[third, 0]), splat(twiddles[third, 1])
            for block in range(stride):
                r, i = re + j * STEP + block * radix * gap, im + j * STEP + block * radix * gap
                ar, ai, br, bi = load(strip, r), load(strip, i), load(strip, r + gap), load(strip, i + gap)
                if before:
                    br, bi = _turn(br, bi, c1, s1)
                if radix == 2:
                    ar, ai, br, bi = ar + br, ai + bi, ar - br, ai - bi
                else:
                    cr, ci = load(strip, r + 2 * gap), load(strip, i + 2 * gap)
                    if before:
                        cr, ci = _turn(cr, ci, c2, s2)
                    if radix == 3:
                        pr, pi, qr, qi = br + cr, bi + ci, (br - cr) * splat(0.8660254), (bi - ci) * splat(0.8660254)
                        mr, mi = ar - pr * splat(0.5), ai - pi * splat(0.5)
                        ar, ai, br, bi, cr, ci = ar + pr, ai + pi, mr + qi, mi - qr, mr - qi, mi + qr
                    else:
                        dr, di = load(strip, r + 3 * gap), load(strip, i + 3 * gap)
                        if before:
                            dr, di = _turn(dr, di, c3, s3)
                        pr, pi, mr, mi = ar + cr, ai + ci, ar - cr, ai - ci
                        tr, ti, qr, qi = br + dr, bi + di, br - dr, bi - di
                        ar, ai, cr, ci = pr + tr, pi + ti, pr - tr, pi - ti
                        br, bi, dr, di = mr + qi, mi - qr, mr - qi, mi + qr
                        if after:
                            dr, di = _turn(dr, di, c3, s3)
                        store(strip, r + 3 * gap, dr)
                        store(strip, i + 3 * gap, di)
                    if after:
                        cr, ci = _turn(cr, ci, c2, s2)
                    store(strip, r + 2 * gap, cr)
                    store(strip, i + 2 * gap, ci)
                if after:
                    br, bi = _turn(br, bi, c1, s1)
                store(strip, r, ar)
                store(strip, i, ai)
                store(strip, r + gap, br)
                store(strip, i + gap, bi)


@kernel
def first_inverse_pass(strip: Any, halfway: Any, at: int, ky: int, band: int, plan: Any) -> None:
    """Transform along x a strip whose band is filled, and lay it into `halfway` [x strip, ky]."""
    stages, twiddles, slots = plan
    for k in range(band, slots.size):
        store(strip, slots[k], splat(0.0))
        store(strip, slots[k] + LANES, splat(0.0))
    transform_strip(strip, np.intp(0), stages, twiddles, band > 0)
    for block in range(slots.size // LANES):
        for part in range(0, STEP, LANES):
            transpose(strip, block * LANES * STEP + part, halfway, at + (block * band + ky) * STEP + part)


@kernel
def second_inverse_pass(halfway: Any, at: int, strip: Any, strip_at: int, band: int, plan: Any) -> None:
    stages, twiddles, slots = plan
    for k in range(band):
        store(strip, strip_at + slots[k], load(halfway, at + k * STEP))
        store(strip, strip_at + slots[k] + LANES, load(halfway, at + k * STEP + LANES))
    for k in range(band, slots.size):
        store(strip, strip_at + slots[k], splat(0.0))
        store(strip, strip_at + slots[k] + LANES, splat(0.0))
    transform_strip(strip, strip_at, stages, twiddles, band > 0)


@kernel
def first_forward_pass(halfway: Any, at: int, strip: Any, strip_at: int, band: int, plan: Any) -> None:
    stages, twiddles, slots = plan
    transform_strip(strip, strip_at, stages, twiddles, band < 0)
    for k in range(band):
        store(halfway, at + k * STEP, load(strip, strip_at + slots[k]))
        store(halfway, at + k * STEP + LANES, load(strip, strip_at + slots[k] + LANES))


@kernel
def second_forward_pass(strip: Any, halfway: Any, at: int, ky: int, band: int, plan: Any) -> None:
    stages, twiddles, slots = plan
    for block in range(slots.size // LANES):
        for part in range(0, STEP, LANES):
            transpose(halfway, at + (block * band + ky) * STEP + part, strip, block * LANES * STEP + part)
    transform_strip(strip, np.intp(0), stages, twiddles, band < 0)


@kernel
def _to_image(spectrum: Any, image: Any, strip: Any, halfway: Any, plan: Any) -> None:
    band, size, slots, origin = spectrum.shape[1], image.shape[1], plan[2], np.intp(0)
    for ky in range(0, band, LANES):
        for kx in range(band):
            store(strip, slots[kx], load(spectrum, kx * band + ky))
            store(strip, slots[kx] + LANES, load(spectrum, (band + kx) * band + ky))
        first_inverse_pass(strip, halfway, origin, ky, band, plan)
    for x in range(0, size, LANES):
        second_inverse_pass(halfway, 2 * x * band, strip, origin, band, plan)
        for y in range(size):
            store(image, y * size + x, load(strip, y * STEP))
            store(image, (size + y) * size + x, load(strip, y * STEP + LANES))


@kernel
def _to_spectrum(image: Any, spectrum: Any, strip: Any, halfway: Any, plan: Any, scale: float) -> None:
    band, size, slots, origin = spectrum.shape[1], image.shape[1], plan[2], np.intp(0)
    for x in range(0, size, LANES):
        for y in range(size):
            store(strip, y * STEP, load(image, y * size + x))
            store(strip, y * STEP + LANES, load(image, (size + y) * size + x))
        first_forward_pass(halfway, 2 * x * band, strip, origin, band, plan)
    for ky in range(0, band, LANES):
        second_forward_pass(strip, halfway, origin, ky, band, plan)
        for kx in range(band):
            store(spectrum, kx * band + ky, load(strip, slots[kx]) * splat(scale))
            store(spectrum, (band + kx) * band + ky, load(strip, slots[kx] + LANES) * splat(scale))


class Transform:
    """Between a square image and the centre of its spectrum. Holds scratch space: one per thread."""

    def __init__(self, size: int, band: int) -> None:
        self.size, self.band, self.calls = size, band, 0
        self._work = aligned_zeros(size * STEP), aligned_zeros(2 * size * band), tuple(make_plan(size, band))

    @property
    def work_done(self) -> tuple[int, int, int]:
        return self.size, self.band, self.calls

    def to_image(self, spectrum: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        out = aligned_zeros(2, self.size, self.size) if out is None else out
        _to_image(_checked(spectrum, self.band), _checked(out, self.size), *self._work)
        self.calls += 1
        return out

    def to_spectrum(self, image: np.ndarray, scale: float = 1.0, out: np.ndarray | None = None) -> np.ndarray:
        out = aligned_zeros(2, self.band, self.band) if out is None else out
        _to_spectrum(_checked(image, self.size), _checked(out, self.band), *self._work, float(scale))
        self.calls += 1
        return out


def _checked(array: np.ndarray, side: int) -> np.ndarray:
    if array.shape != (2, side, side) or array.dtype != np.float32 or not array.flags.c_contiguous:
        raise ValueError(f"expected a contiguous float32 array of shape (2, {side}, {side})")
    return array
