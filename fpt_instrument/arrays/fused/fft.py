"""Two-dimensional FFTs that skip the empty part of a band-limited spectrum.

The unit of work is a strip: 16 neighbouring lines, stored as [row, real or imaginary, lane],
transformed together in the first-level cache. Images are [y, x] and spectra [kx, ky], which saves a
transpose. Nothing is normalised.

A band strip holds the band's frequencies, lowest first, then a row of zeros that is read for every
other frequency, then a row that those are written to and forgotten.

No library does this job: they cannot skip zero rows, nor run the fit between the two passes.
"""

from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..memory import zeros
from .butterflies import RADICES, run_pass
from .simd import LANES, address, kernel, transpose

STEP = 2 * LANES
SPARE_ROWS = 2
_BYTES = 4


class Route(NamedTuple):
    """A transform of one strip, from one layout to another."""

    radices: np.ndarray  # [pass]
    rows: np.ndarray  # [pass, read or write, leg]: offsets in bytes
    twiddles: np.ndarray  # [pass, leg, cos or sin]


class Workspace(NamedTuple):
    """Scratch space and routes for one size and band. One per thread."""

    inverse: Route  # from a band strip to a strip
    forward: Route
    band_strip: np.ndarray
    strips: np.ndarray  # [field, row, ...]
    between: np.ndarray  # holds a strip between passes
    halfway: np.ndarray  # [field, x strip, row, ...]: band strips, transformed along x and not y


@cache
def _factors(size: int) -> tuple[int, ...] | None:
    """The fewest passes, and of those the most even."""
    ways = [(radix, *rest) for radix in RADICES if size % radix == 0 and (rest := _factors(size // radix)) is not None]
    return () if size == 1 else min(ways, key=lambda way: (len(way), sum(way)), default=None)


@lru_cache(maxsize=128)
def _route(size: int, band: int, inverse: bool) -> Route:
    """Stockham's algorithm. Tables say where each value lies, so the middle passes can work in place."""
    radices = _factors(size)
    if radices is None or size % LANES or band % LANES or band > size:
        raise ValueError(f"no transform of size {size} and band {band}")
    order = np.arange(size)
    in_band = (order + band // 2) % size
    frequencies, samples = np.where(in_band < band, in_band, band + (not inverse)) * STEP, order * STEP
    where, last = (frequencies, samples) if inverse else (samples, frequencies)
    rows, twiddles, count = [], [], 1
    for index, radix in enumerate(radices):
        length = size // count
        part, line, leg = (each.ravel() for each in np.indices((length // radix, count, radix)))
        reads, outputs = where[line + count * (part + length // radix * leg)], line + count * (radix * part + leg)
        writes = last[outputs] if index == len(radices) - 1 else reads if index else order * STEP
        where = np.empty(size, np.int64)
        where[outputs] = writes
        rows.append((reads, writes))
        twiddles.append(np.exp(-2j * np.pi * part * leg / length))
        count *= radix
    return Route(
        np.array([*radices[:-1], -radices[-1]], np.intp),
        np.array(rows, np.intp) * _BYTES,
        np.array(twiddles, np.complex64).view(np.float32).reshape(len(radices), size, 2),
    )


def make_workspace(size: int, band: int, fields: int = 1) -> Workspace:
    return Workspace(
        _route(size, band, True),
        _route(size, band, False),
        zeros((band + SPARE_ROWS, STEP)),
        zeros((fields, size, STEP)),
        zeros((size, STEP)),
        zeros((fields, size // LANES, band + SPARE_ROWS, STEP)),
    )


@kernel
def _follow(route: Any, source_re: int, source_im: int, target_re: int, target_im: int, between: int) -> None:
    passes, size = route.rows.shape[0], route.rows.shape[2]
    for index in range(passes):
        to_re, to_im = (target_re, target_im) if index == passes - 1 else (between, between + LANES * _BYTES)
        reads = address(route.rows, 2 * index * size)
        tables = reads, address(route.rows, (2 * index + 1) * size), address(route.twiddles, 2 * index * size)
        run_pass(route.radices[index], size, (source_re, source_im, to_re, to_im), tables)
        source_re, source_im = to_re, to_im


@kernel
def transform_strip(work: Any, source: int, target: int, inverse: bool) -> None:
    """Between a band strip and a strip, given by their addresses."""
    # Swapping the real and imaginary parts turns a forward transform into an inverse one.
    re = inverse * LANES * _BYTES
    im, route = LANES * _BYTES - re, work.inverse if inverse else work.forward
    _follow(route, source + re, source + im, target + re, target + im, address(work.between, 0))


@kernel
def along_x(work: Any, field: int, ky: int, inverse: bool) -> None:
    """Between `band_strip`, which holds 16 lines from `ky` on, and their place in `halfway`."""
    _, blocks, rows, _ = work.halfway.shape
    band_strip, strip = address(work.band_strip, 0), address(work.strips, 0)
    if inverse:
        transform_strip(work, band_strip, strip, inverse)
    for block in range(blocks):
        for part in range(0, STEP, LANES):
            here = address(work.strips, block * LANES * STEP + part)
            there = address(work.halfway, ((field * blocks + block) * rows + ky) * STEP + part)
            transpose(here if inverse else there, there if inverse else here)
    if not inverse:
        transform_strip(work, strip, band_strip, inverse)


@kernel
def along_y(work: Any, field: int, x: int, strip: int, inverse: bool) -> None:
    """Between the 16 columns from `x` on in `halfway`, and one of `strips`."""
    _, blocks, rows, _ = work.halfway.shape
    halfway = address(work.halfway, (field * blocks + x // LANES) * rows * STEP)
    columns = address(work.strips, strip * blocks * LANES * STEP)
    transform_strip(work, halfway if inverse else columns, columns if inverse else halfway, inverse)
