"""A film's plateaus, and each one's field over that of the ground."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse import csgraph

from ...arrays.operations import phase_of
from ...numerics.masks import near_walls
from ...numerics.poisson import integrate
from ..regions.boundaries import crossings
from ..regions.outlines import NEIGHBOURS, Outlines
from ..regions.unwrapping import widths_px

_DEPTHS_PX, _RIPPLE_PX = (3, 5, 7), 5
_LIT_PX = 6  # how far a real wall's own light reaches
_WALL_PX = 12  # a sloping wall makes a narrow plateau of its own, which a ratio is better read across than through


@dataclass(frozen=True)
class Plateaus:
    """Numbered by falling area, so the ground is 0. Arrays are over plateaus, unless they are images."""

    labels: np.ndarray
    flat: np.ndarray  # [colour, y, x]: the fields, with each plateau's own carried out to its boundary
    relief_nm: np.ndarray  # the surface that there would be with no steps
    log_ratios: np.ndarray  # [plateau, colour], with wrapped phases
    boundary_px: np.ndarray  # along which its ratio was read
    width_px: np.ndarray
    area_px: np.ndarray
    parent: np.ndarray  # the neighbour that it was read from
    order: np.ndarray  # the ground first, and each after its parent


def read_plateaus(fields: np.ndarray, rates: np.ndarray, outlines: Outlines) -> Plateaus:
    labels, weights, slopes = outlines.labels, (rates / (rates @ rates)).astype(np.float32), []
    for near, far in NEIGHBOURS:
        rise = np.tensordot(weights, phase_of(fields[far] * fields[near].conj()), 1)
        slopes.append(np.where(outlines.calm[near] & outlines.calm[far], rise, np.median(rise[::4, ::4])))
    relief, area = integrate(*slopes), np.bincount(labels.ravel())
    ratios, boundary, parent, order = _ratios(unrippled(fields, labels), rates, relief, labels, len(area))
    return Plateaus(
        labels, outlines.flat(fields), relief, ratios, boundary, widths_px(labels, area), area, parent, order
    )


def unrippled(fields: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Averaged within each plateau, away from its boundary. Real walls send ripples across a narrow floor."""
    inner = ndimage.maximum_filter(labels, _RIPPLE_PX) == ndimage.minimum_filter(labels, _RIPPLE_PX)
    share = ndimage.uniform_filter(inner.astype(np.float32), _RIPPLE_PX)
    return np.where(inner, ndimage.uniform_filter(fields * inner, (1, _RIPPLE_PX, _RIPPLE_PX)) / (share + 1e-9), fields)


def _ratios(
    fields: np.ndarray, rates: np.ndarray, relief_nm: np.ndarray, labels: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Read across the longest boundaries that join every plateau to the ground."""
    _, _, back, ahead = np.concatenate([crossings(labels, depth, _WALL_PX) for depth in _DEPTHS_PX]).T
    names, values, relief = labels.ravel(), fields.reshape(len(fields), -1), relief_nm.ravel()
    one, other = np.r_[back, ahead], np.r_[ahead, back]
    pairs, which, length = np.unique(
        names[one] * np.int64(count) + names[other], return_inverse=True, return_counts=True
    )
    across = values[:, other] * values[:, one].conj() * np.exp(-1j * np.outer(rates, relief[other] - relief[one]))

    # A line may run along one wall as it crosses another, and so through that wall's own light.
    clear_px = np.minimum(ndimage.distance_transform_cdt(~near_walls(labels)).ravel() + 1, _LIT_PX)
    weight = (clear_px[one] * clear_px[other]) ** 4.0

    def summed(parts: np.ndarray) -> np.ndarray:
        return np.array([np.bincount(which, each * weight, len(pairs)) for each in parts]).T

    steps = np.log((summed(np.abs(values[:, other])) + 1e-9) / (summed(np.abs(values[:, one])) + 1e-9))
    steps = steps + 1j * np.arctan2(summed(across.imag), summed(across.real))
    first, second = np.divmod(pairs, count)
    # A ratio that is read through a small plateau is as poor as that one's.
    area = np.bincount(names, minlength=count)
    cost = 1 / length + 10 / np.minimum(area[first], area[second])
    graph = sparse.csr_array((cost, (first.astype(np.int32), second.astype(np.int32))), (count, count))
    distance, parent = csgraph.dijkstra(graph, indices=0, return_predecessors=True)
    order, ratios, boundary = np.argsort(distance), np.zeros((count, len(rates)), complex), np.zeros(count)
    for plateau in order[1:]:
        row = np.searchsorted(pairs, int(parent[plateau]) * count + plateau)
        ratios[plateau], boundary[plateau] = ratios[parent[plateau]] + steps[row], length[row] / len(_DEPTHS_PX)
    return ratios, boundary, parent, order
