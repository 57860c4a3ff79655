"""Levelling the plateaus that a young fit has left sagging.

Under LEDs that are lit more on one side, a step near half a turn is found along one half of its boundary and stalls
along the other, and the plateau slopes from one to the other. A descent takes dozens of steps to zip such a boundary
shut.
"""

import heapq
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from ...arrays.operations import phase_of, phasor
from ...numerics.compiling import compiled
from ...optics.grid import onto_grid
from ..regions.boundaries import crossings
from .field import FieldFit

STALLED = 0.15  # the share of an edge's contrast that a stall leaves unexplained
_STALLED_SHARE, _LEAST_STALLED = 0.1, 8  # of a boundary, and more samples
_CALM, _LEAST_CALM = 0.07, 60  # a departure from the neighbours' mean; samples
_SAG_NA, _SAG_RATIO = 0.0015, 1.5  # a slope that only one colour has, as a deflection of the light
_RINGING_SAMPLES = 12  # how far a stalled edge rings


def strains_of(fits: Sequence[FieldFit]) -> np.ndarray:
    """The share of the frames' contrast that each leaves unexplained, beyond what it leaves everywhere."""
    size, strains = max(fit.transform.size for fit in fits), []
    for fit in fits:
        power, contrast = (
            ndimage.gaussian_filter(each, 2) for each in (fit.unexplained(), fit.model.patch.contrast_power)
        )
        usual = np.median(power[power > 0]) if power.any() else 1.0
        strains.append(onto_grid(np.maximum(power - usual, 0) / (contrast + 10 * usual), size))
    return np.array(strains)


def level_sagging(fits: Sequence[FieldFit], strains: np.ndarray) -> list[FieldFit]:
    """Give each such plateau the step that it has along the sound part of its boundary. Returns the fits that had any.

    `strains` are [colour, y, x], on the finest of the fits' grids.
    """
    if np.count_nonzero(strains > STALLED) < _LEAST_CALM:
        return []
    size = strains.shape[1]
    fields = np.array([fit.field(size) for fit in fits])
    known = onto_grid(fits[0].model.patch.covered, size)
    labels, source = _basins(fields, strains, known)
    near, _, back, ahead = (found := crossings(labels))[known.ravel()[found[:, 0]]].T
    names, area = labels.ravel(), np.bincount(labels.ravel())
    # A boundary belongs to the smaller side.
    inner, outer = np.where(area[names[back]] < area[names[ahead]], (back, ahead), (ahead, back))

    def along_boundaries(values: np.ndarray) -> np.ndarray:
        return np.bincount(names[inner], values, len(area))

    slopes, levelled = np.array([_slopes_na(*each, labels, source) for each in zip(fits, fields, strict=True)]), []
    lone_slopes = (slopes > _SAG_NA + _SAG_RATIO * slopes.min(axis=0)) & (along_boundaries(np.ones(len(inner))) > 0)
    for fit, field, strain, lone_slope in zip(fits, fields, strains, lone_slopes, strict=True):
        on_boundary = strain.ravel()[near]
        sagging = lone_slope | (along_boundaries((on_boundary > STALLED) - _STALLED_SHARE) > _LEAST_STALLED)
        if not sagging.any():
            continue
        # A boundary tells of its larger side too, unless the smaller one sags.
        firm, soundness = ~sagging[names[inner]], 1 / (on_boundary + 0.01) ** 2
        own, other = np.r_[inner, outer[firm]], np.r_[outer, inner[firm]]
        level = _levels(field.ravel(), names, own, other, np.r_[soundness, soundness[firm]])
        inside, calm = sagging[labels], field.ravel()[source]
        boundary = np.zeros(labels.shape, bool)
        boundary.flat[near[sagging[names[inner]]]] = True
        ringing = ndimage.maximum_filter(boundary, 2 * _RINGING_SAMPLES + 1) & ndimage.maximum_filter(
            strain > STALLED, 7
        )
        fit.start_afresh(np.where(ringing, calm, field) * phasor(inside * (level[labels] - phase_of(calm))))
        levelled.append(fit)
    return levelled


def _levels(field: np.ndarray, names: np.ndarray, own: np.ndarray, other: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Each plateau's phase, from crossings of its boundary. The ground sags toward it, so only the step is true."""
    count = int(names.max()) + 1
    _, boundaries = np.unique(names[own] * np.int64(count) + names[other], return_inverse=True)
    beside = phasor(_mean_phase(field[other], boundaries))[boundaries]
    return _mean_phase(weight * field[own] * field[other].conj() * beside, names[own], count)


def _mean_phase(values: np.ndarray, groups: np.ndarray, count: int = 0) -> np.ndarray:
    imaginary, real = (np.bincount(groups, part, count) for part in (values.imag, values.real))
    return np.arctan2(imaginary, real).astype(np.float32)


def _slopes_na(fit: FieldFit, field: np.ndarray, labels: np.ndarray, source: np.ndarray) -> np.ndarray:
    """How far each plateau's mean slope turns the light. It is zero on those too small to tell."""
    size = len(field)
    rows, columns = 2 * np.array(
        np.nonzero(source[:-1:2, :-1:2] == np.arange(size**2).reshape(size, size)[:-1:2, :-1:2])
    )
    names, here, count = labels[rows, columns], field[rows, columns].conj(), labels.max() + 1
    rises = [np.bincount(names, phase_of(field[at] * here), count) for at in ((rows + 1, columns), (rows, columns + 1))]
    samples = np.bincount(names, minlength=count)
    per_radian = fit.model.optics.wavelength_um * size / (2 * np.pi * fit.model.patch.side_um)
    return np.hypot(*rises) * per_radian * (samples > _LEAST_CALM) / np.maximum(samples, 1)


def _basins(fields: np.ndarray, strains: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's plateau, and the flat index of the calm sample that it was reached from.

    An edge that rings is strongest where it truly lies, and is placed by the colour that fits it best.
    """
    size = len(known)
    rows, columns = (np.flatnonzero(known.any(axis=axis)) for axis in (1, 0))
    box = np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    edges = np.abs(fields - ndimage.uniform_filter(fields, (1, 3, 3)))
    seeds, _ = ndimage.label(known & ~ndimage.maximum_filter(edges.max(axis=0) > _CALM, 3))
    seeds[np.bincount(seeds.ravel())[seeds] < _LEAST_CALM] = 0
    trust = (strains.min(axis=0) + 0.05) / (strains + 0.05)
    source = np.where(seeds > 0, np.arange(size**2).reshape(size, size), -1)[box].copy()
    _flood(source, ndimage.uniform_filter((edges * trust).sum(axis=0)[box], 3).astype(np.float32))
    source = np.pad(source, [(axis.start, size - axis.stop) for axis in box], mode="edge")
    return seeds.ravel()[source], source


@compiled()
def _flood(source: Any, height: Any) -> None:
    """In place: a watershed. Each negative sample takes the source of the neighbour that reaches it, lowest first."""
    rows, columns = source.shape
    offers = [(np.float32(0), 0)]
    offers.pop()

    def spread(row: int, column: int) -> None:
        for down, across in ((row - 1, column), (row + 1, column), (row, column - 1), (row, column + 1)):
            if 0 <= down < rows and 0 <= across < columns and source[down, across] < 0:
                source[down, across] = source[row, column]
                heapq.heappush(offers, (height[down, across], down * columns + across))

    for row, column in np.argwhere(source >= 0):
        spread(row, column)
    while offers:
        row, column = divmod(heapq.heappop(offers)[1], columns)
        spread(row, column)
