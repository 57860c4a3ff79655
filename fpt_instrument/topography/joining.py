"""The level and slope of each tile that make all overlaps agree."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from .tiling import Layout
from .views import Window

SAMPLE_STRIDE = 4
_SLOPE_STIFFNESS, _FREE_SLOPE_STIFFNESS = 0.03, 1e-5  # beside 1 for an overlap
_AGREEMENT_NM = 40.0


@dataclass(frozen=True)
class Coarse:
    """A tile at every `SAMPLE_STRIDE`th pixel of the result; NaN where it is doubted."""

    window: Window  # in those samples
    height_nm: np.ndarray
    slope_known: bool


@dataclass(frozen=True)
class Joins:
    planes: np.ndarray  # [tile, (level, per x, per y)], with x and y in samples from the tile's centre
    adrift: np.ndarray  # [tile]: not tied to the rest by any overlap that agrees
    overlap_mismatch_nm: float  # rms disagreement of the overlaps' planes, before they are blended


def coarsen(window: Window, height_nm: np.ndarray, doubt: np.ndarray, slope_known: bool) -> Coarse:
    first = [-axis.start % SAMPLE_STRIDE for axis in window]
    picked = np.s_[first[0] :: SAMPLE_STRIDE, first[1] :: SAMPLE_STRIDE]
    rows, columns = (slice(-(-axis.start // SAMPLE_STRIDE), -(-axis.stop // SAMPLE_STRIDE)) for axis in window)
    return Coarse((rows, columns), np.where(doubt[picked] > 0, np.nan, height_nm[picked]), slope_known)


def plane_terms(tile: Window, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """1, x and y, at positions given in samples of the result."""
    y, x = (at - (axis.start + axis.stop - 1) / 2 for at, axis in zip((rows, columns), tile, strict=True))
    return np.stack([np.ones_like(x), x, y], axis=-1)


def _overlap(first: Coarse, second: Coarse) -> tuple[np.ndarray, np.ndarray, float] | None:
    """The overlap as three equations on the two tiles' planes, and how far to trust them."""
    shared = [
        slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(first.window, second.window, strict=True)
    ]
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
        plane_terms(tile.window, rows + shared[0].start, columns + shared[1].start) for tile in (first, second)
    )
    error = gap - np.median(gap)
    for _ in range(4):
        near = np.abs(error) <= max(3 * np.median(np.abs(error)), 1.0)
        plane = np.linalg.lstsq(here[near], gap[near], rcond=None)[0]
        error = gap - here @ plane
    basis, _ = np.linalg.qr(here[near])
    scale = 1 / np.sqrt(near.sum())
    trust = min(1.0, 4 * near.sum() / ours.size) / (1 + np.median(np.abs(error)) ** 2)
    return basis.T @ np.hstack([here[near], -there[near]]) * scale, basis.T @ gap[near] * scale, trust


def join_tiles(layout: Layout, load: Callable[[int], Coarse]) -> Joins:
    across, count = len(layout.columns), len(layout.windows)
    pairs, overlaps, recent, known = [], [], {}, np.ones(count, bool)
    for index in range(count):
        recent[index] = tile = load(index)
        known[index] = tile.slope_known
        for other in [index - 1] * (index % across > 0) + [index - across] * (index >= across):
            if (overlap := _overlap(recent[other], tile)) is not None:
                pairs.append((other, index))
                overlaps.append(overlap)
        recent.pop(index - across, None)
    if not pairs:
        return Joins(np.zeros((count, 3)), np.arange(count) > 0, 0.0)
    blocks, targets, trust = (np.array(each) for each in zip(*overlaps, strict=True))
    unknowns = (3 * np.array(pairs)[:, :, None] + np.arange(3)).reshape(-1, 1, 6).repeat(3, axis=1)
    system = sparse.csr_array(
        (blocks.ravel(), (np.arange(targets.size).repeat(6), unknowns.ravel())), (targets.size, 3 * count)
    )
    half_tile = layout.side_px * layout.upsample / SAMPLE_STRIDE / 2
    slope_prior = np.where(known, _SLOPE_STIFFNESS, _FREE_SLOPE_STIFFNESS) * half_tile**2
    prior = sparse.diags_array(np.stack([np.full(count, 1e-9), slope_prior, slope_prior], axis=1).ravel())
    weights = trust
    for _ in range(25):
        weighted = system.T @ sparse.diags_array(weights.repeat(3))
        planes = linalg.spsolve((weighted @ system + prior).tocsc(), weighted @ targets.ravel())
        errors = np.linalg.norm((system @ planes).reshape(-1, 3) - targets, axis=1)
        # An overlap that is a wrap out must be outvoted, and not averaged in.
        weights = trust / np.sqrt(1 + (errors / 3) ** 2) / (1 + errors / _AGREEMENT_NM)
    agreed = np.array(pairs)[errors < _AGREEMENT_NM].reshape(-1, 2)
    _, islands = csgraph.connected_components(
        sparse.csr_array((np.ones(len(agreed)), agreed.T), (count, count)), directed=False
    )
    mismatch = float(np.sqrt(np.mean(errors[errors < _AGREEMENT_NM] ** 2))) if len(agreed) else 0.0
    return Joins(planes.reshape(count, 3), islands != np.bincount(islands).argmax(), mismatch)
