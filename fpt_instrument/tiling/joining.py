"""The level, slope and bend of each tile that make all overlaps agree."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from ..numerics.parallel import in_order
from ..optics.view import Window, centre_of
from .bending import TERMS, Gap, close_gaps, line_terms, measure_gap
from .form import ground_slope, unresolved_slopes
from .layout import Layout

SAMPLE_STRIDE = 4
_FLAT_SLOPE_STIFFNESS, _SLOPE_STIFFNESS, _FREE_SLOPE_STIFFNESS = 1.0, 0.01, 1e-5  # beside 1 for an overlap
_AGREEMENT_NM, _SAME_GROUND_NM = 40.0, 15.0
_BENDABLE_NM = 100.0  # well short of a wrap


@dataclass(frozen=True)
class Coarse:
    """A tile at every `SAMPLE_STRIDE`th pixel of the result; NaN where it is doubted."""

    window: Window  # in those samples
    height_nm: np.ndarray
    slope_known: bool


@dataclass(frozen=True)
class Joins:
    windows: list[Window]  # each tile's, in samples
    terms: np.ndarray  # [tile, y term, x term]
    adrift: np.ndarray  # [tile]: not tied to the rest by any overlap that agrees
    overlap_mismatch_nm: float  # rms disagreement of the overlaps' planes, before tiles are bent and blended
    curvature_uncertainty_per_m: float = 0.0  # standard

    def correction_nm(self, index: int, placed: Window) -> np.ndarray:
        """What to add to a tile, which lies at `placed` in the result."""
        y, x = (
            line_terms(axis, np.arange(pixels.start, pixels.stop) / SAMPLE_STRIDE)
            for axis, pixels in zip(self.windows[index], placed, strict=True)
        )
        return (y @ self.terms[index]).astype(np.float32) @ x.T.astype(np.float32)


class _Overlap(NamedTuple):
    system: np.ndarray  # three equations on the two tiles' planes
    target: np.ndarray
    trust: float
    gap: Gap


def coarsen(window: Window, height_nm: np.ndarray, doubt: np.ndarray, slope_known: bool) -> Coarse:
    first = [-axis.start % SAMPLE_STRIDE for axis in window]
    picked = np.s_[first[0] :: SAMPLE_STRIDE, first[1] :: SAMPLE_STRIDE]
    rows, columns = (slice(-(-axis.start // SAMPLE_STRIDE), -(-axis.stop // SAMPLE_STRIDE)) for axis in window)
    return Coarse((rows, columns), np.where(doubt[picked] > 0, np.nan, height_nm[picked]), slope_known)


def _plane_terms(tile: Window, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """1, x and y, at positions given in samples of the result."""
    y, x = (at - (axis.start + axis.stop - 1) / 2 for at, axis in zip((rows, columns), tile, strict=True))
    return np.stack([np.ones_like(x), x, y], axis=-1)


def _overlap(first: Coarse, second: Coarse) -> _Overlap | None:
    down, across = (
        slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(first.window, second.window, strict=True)
    )
    shared = down, across
    ours, theirs = (
        tile.height_nm[
            tuple(
                slice(part.start - own.start, part.stop - own.start)
                for part, own in zip(shared, tile.window, strict=True)
            )
        ]
        for tile in (first, second)
    )
    rows, columns = np.nonzero(np.isfinite(theirs - ours))
    if len(rows) < 12:
        return None
    gap = (theirs - ours)[rows, columns].astype(float)
    here, there = (
        _plane_terms(tile.window, rows + shared[0].start, columns + shared[1].start) for tile in (first, second)
    )
    error = gap - np.median(gap)
    for _ in range(4):
        near = np.abs(error) <= max(3 * np.median(np.abs(error)), 1.0)
        plane = np.linalg.lstsq(here[near], gap[near], rcond=None)[0]
        error = gap - here @ plane
    basis, _ = np.linalg.qr(here[near])
    scale = 1 / np.sqrt(near.sum())
    trust = min(1.0, 4 * near.sum() / ours.size) / (1 + np.median(np.abs(error)) ** 2)
    usable = np.zeros(ours.shape, bool)
    usable[rows, columns] = near | (np.abs(error) < _SAME_GROUND_NM)
    return _Overlap(
        basis.T @ np.hstack([here[near], -there[near]]) * scale,
        basis.T @ gap[near] * scale,
        trust,
        measure_gap((first.window, second.window), shared, theirs - ours, usable),
    )


def join_tiles(layout: Layout, load: Callable[[int], Coarse], pixel_um: float, keeps_bow: bool = False) -> Joins:
    across, count = len(layout.columns), len(layout.windows)
    pairs, overlaps, windows, recent, known = [], [], [], {}, np.ones(count, bool)
    slopes = np.full((count, 2), np.nan)

    def loaded(index: int) -> Coarse:
        tile = load(index)
        if tile.slope_known and count > 1:
            slopes[index] = ground_slope(tile.height_nm, SAMPLE_STRIDE * pixel_um)
        return tile

    for index, tile in enumerate(in_order(loaded, range(count))):
        recent[index] = tile
        known[index] = tile.slope_known
        windows.append(tile.window)
        for other in layout.earlier_neighbours(index):
            if (overlap := _overlap(recent[other], tile)) is not None:
                pairs.append((other, index))
                overlaps.append(overlap)
        recent.pop(index - across, None)
    terms = np.zeros((count, TERMS, TERMS))
    if not pairs:
        return Joins(windows, terms, np.arange(count) > 0, 0.0)
    centres = np.array([centre_of(window) for window in windows])
    sample_um = SAMPLE_STRIDE * pixel_um
    unresolved_mrad, follows, curvature = unresolved_slopes(centres * sample_um, slopes / sample_um, keeps_bow)
    stiffness = np.where(known, _SLOPE_STIFFNESS, _FREE_SLOPE_STIFFNESS) + _FLAT_SLOPE_STIFFNESS * follows
    planes, errors = _fit_planes(layout, np.array(pairs), overlaps, stiffness, -unresolved_mrad * sample_um)
    halves = np.array([[axis.stop - axis.start for axis in window[::-1]] for window in windows]) / 2
    terms[:, 0, 0], (terms[:, 0, 1], terms[:, 1, 0]) = planes[:, 0], (planes[:, 1:] * halves).T
    agrees, bendable = errors < _AGREEMENT_NM, np.flatnonzero(errors < _BENDABLE_NM)
    agreed = np.array(pairs)[agrees]
    _, islands = csgraph.connected_components(
        sparse.csr_array((np.ones(len(agreed)), agreed.T), (count, count)), directed=False
    )
    return Joins(
        windows,
        close_gaps(np.array(pairs)[bendable], [overlaps[index].gap for index in bendable], terms),
        islands != np.bincount(islands).argmax(),
        float(np.sqrt(np.mean(errors[agrees] ** 2))) if len(agreed) else 0.0,
        1e3 * curvature,
    )


def _fit_planes(
    layout: Layout, pairs: np.ndarray, overlaps: list[_Overlap], stiffness: np.ndarray, expected: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each tile's level and slopes per sample, and the rms gap that they leave in each overlap.

    Slopes are held to the `expected` ones with each tile's `stiffness`.
    """
    count = len(stiffness)
    blocks, targets, trust = (np.array(each) for each in zip(*(each[:3] for each in overlaps), strict=True))
    unknowns = (3 * pairs[:, :, None] + np.arange(3)).reshape(-1, 1, 6).repeat(3, axis=1)
    system = sparse.csr_array(
        (blocks.ravel(), (np.arange(targets.size).repeat(6), unknowns.ravel())), (targets.size, 3 * count)
    )
    half_tile = layout.side_px * layout.scale / SAMPLE_STRIDE / 2
    slope_prior = stiffness * half_tile**2
    prior = sparse.diags_array(np.stack([np.full(count, 1e-9), slope_prior, slope_prior], axis=1).ravel())
    weights, pull = trust, prior @ np.column_stack([np.zeros(count), expected]).ravel()
    for _ in range(25):
        weighted = system.T @ sparse.diags_array(weights.repeat(3))
        planes = linalg.spsolve((weighted @ system + prior).tocsc(), weighted @ targets.ravel() + pull)
        gaps = (system @ planes).reshape(-1, 3) - targets
        # An overlap that is a wrap out must be outvoted, and not averaged in. One that only slopes must be closed.
        level_gap = np.abs(gaps[:, 0])
        weights = trust / np.sqrt(1 + (level_gap / 3) ** 2) / (1 + level_gap / _AGREEMENT_NM)
    return planes.reshape(count, 3), np.linalg.norm(gaps, axis=1)
