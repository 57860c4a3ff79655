"""Dividing the fields into regions on which the surface is continuous."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...arrays.operations import phase_of
from ...numerics.masks import grown, near_walls
from .flood import BORDER, PENDING, fill_edges, find_regions, find_strays, roughness

SEED_ROUGHNESS = 0.3**2
_CALM_ROUGHNESS = 0.06**2


class Division(NamedTuple):
    labels: np.ndarray
    relief_nm: np.ndarray  # above each region's own zero
    offsets: np.ndarray  # [region, colour]: the phase at that zero
    level: np.ndarray  # [colour, y, x]: amplitude without the dips along edges
    calm: np.ndarray  # where nothing marks an edge


def divide(fields: np.ndarray, rates: np.ndarray) -> Division:
    """Regions grow from calm pixels, then share out the edges between them."""
    padded = np.pad(fields, ((0, 0), (1, 1), (1, 1)), mode="edge")
    colours, rows, columns = padded.shape
    phase, amplitude = phase_of(padded), np.abs(padded)
    rough = roughness(phase, np.log(amplitude + np.float32(0.02)), rates)
    labels = np.pad(np.full(fields.shape[1:], PENDING, np.int32), 1, constant_values=BORDER).ravel()
    seeds = ((rough < SEED_ROUGHNESS) | _crests(rough)).ravel() & (labels == PENDING)
    calm = rough.ravel() < _CALM_ROUGHNESS
    order = np.concatenate([np.flatnonzero(seeds & calm), np.flatnonzero(seeds & ~calm)])
    phase, amplitude = phase.reshape(colours, -1), amplitude.reshape(colours, -1)
    relief, level = np.zeros(labels.size, np.float32), amplitude.copy()
    offsets = find_regions(phase, seeds, order, columns, rates, labels, relief, 0)
    if not len(offsets):
        offsets, labels[columns + 1] = phase[None, :, columns + 1].astype(float), 0
    edges = np.flatnonzero(labels == PENDING)
    fill_edges(phase, amplitude, columns, rates, offsets, labels, relief, level)
    strays = find_strays(phase, amplitude, columns, rates, offsets, labels, relief, level, edges)
    if strays.any():
        labels[edges], level[:, edges] = PENDING, amplitude[:, edges]
        narrow = find_regions(phase, strays, np.flatnonzero(strays), columns, rates, labels, relief, len(offsets))
        offsets = np.concatenate([offsets, narrow])
        fill_edges(phase, amplitude, columns, rates, offsets, labels, relief, level)

    def image(flat: np.ndarray) -> np.ndarray:
        return flat.reshape(*flat.shape[:-1], rows, columns)[..., 1:-1, 1:-1]

    return Division(image(labels), image(relief), offsets, image(level), image(calm))


def hidden_pieces(labels: np.ndarray, strained: np.ndarray, least_px: int) -> np.ndarray:
    """From 1, the broad pieces that lines of strain cut from their regions; elsewhere 0.

    A step of a whole number of waves in every colour leaves no other trace. It lies along the middle of its line.
    """
    pieces, count = ndimage.label(
        ~grown(strained | (ndimage.maximum_filter(labels, 2) != ndimage.minimum_filter(labels, 2)), 2)
    )
    area = np.bincount(pieces.ravel())
    region_of, largest = np.zeros(count + 1, labels.dtype), np.zeros(labels.max() + 1, area.dtype)
    region_of[pieces], area[0] = labels, 0
    np.maximum.at(largest, region_of, area)
    is_cut = (area < largest[region_of]) & (area > least_px)
    if not is_cut.any():
        return np.zeros_like(labels)
    nearest = pieces[
        *ndimage.distance_transform_edt((area <= least_px)[pieces], return_distances=False, return_indices=True)
    ]
    return np.asarray((np.cumsum(is_cut) * is_cut)[nearest] * (region_of[nearest] == labels), labels.dtype)


def with_pieces(division: Division, pieces: np.ndarray) -> Division:
    """Each of the `hidden_pieces` becomes a region."""
    labels, offsets = division.labels.copy(), [division.offsets]
    for at in ndimage.value_indices(pieces, ignore_value=0).values():
        names = division.labels[at]
        is_own = names == (region := np.bincount(names).argmax())
        if is_own.sum() < 0.9 * np.count_nonzero(labels == region):
            labels[at[0][is_own], at[1][is_own]] = sum(map(len, offsets))
            offsets.append(division.offsets[region][None])
    is_cut = near_walls(pieces)
    return division._replace(labels=labels, offsets=np.concatenate(offsets), calm=division.calm & ~is_cut)


def _crests(rough: np.ndarray) -> np.ndarray:
    """The middles of features so narrow that none of their pixels is calm: rougher on both sides."""
    crests = np.zeros(rough.shape, bool)
    for lines, out in ((rough, crests), (rough.T, crests.T)):
        sides = np.minimum(np.maximum(lines[:-4], lines[1:-3]), np.maximum(lines[3:-1], lines[4:]))
        out[2:-2] |= lines[2:-2] < np.minimum(0.45 * sides, 6 * SEED_ROUGHNESS)
    return crests
