"""One search for every step that is in question, low or tall.

A `FlatRegionFit` gives each step a rough height that does not wrap, and each colour's phase across it. `choose_steps`
then finds the height that suits them all.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import ndimage

from ...numerics.masks import near_walls
from ...numerics.parallel import Mapper
from ...optics.description import Optics
from ...optics.grid import Grid, onto_grid
from ...optics.model import FrameModel
from ...optics.patch import Patch
from ..regions.boundaries import STRAIN_LIMIT
from ..regions.placing import (
    CLOSE_CALL,
    NARROW_UM,
    WARY_STRAIN,
    Expected,
)
from ..regions.unwrapping import Unwrapped
from ..regions.wraps import least_tall_nm, nearest_alias_rad
from .choosing import Found, choose_steps, score_steps, seen_width_um
from .excerpts import Excerpt, feather
from .flat_regions import FlatRegionFit, FlatRegions

LEAST_AREA_PX = 60
BROAD_UM = 3.0  # a narrower feature strains the fit by its walls alone
_CONTESTED_MARGIN, _CONTESTED_MISMATCH = 0.7, 0.3  # as shares of what tells the nearest wrong wrap
_MARGIN_BOUNDS = 1.4 * CLOSE_CALL, 0.12
_SLIVER_PX = 3  # half the width of the broadest
_ALIKE = 0.14  # in brightness, for one material
WALL_ROUNDS = (8, 15), (5, 15), (2, 15)  # how many pixels each lets a wall move, and its evaluations


def contested(unwrapped: Unwrapped) -> np.ndarray:
    """The regions whose wrap the colours leave open, or which the frames speak against."""
    graph, placement = unwrapped.graph, unwrapped.placement
    alias_rad = nearest_alias_rad(graph.rates)
    is_open = placement.margin < np.clip(_CONTESTED_MARGIN * alias_rad**2, *_MARGIN_BOUNDS)
    is_open |= (placement.strain > 0.7 * STRAIN_LIMIT) | (placement.mismatch_rad > _CONTESTED_MISMATCH * alias_rad)
    is_open &= (placement.margin < 1) & (graph.width_um > NARROW_UM) & (graph.area_px > LEAST_AREA_PX)
    return is_open & (placement.parent >= 0)


def maybe_tall(unwrapped: Unwrapped, models: Sequence[FrameModel], grid: Grid) -> np.ndarray:
    """The broad regions whose step is tall, or strained as a right one seldom is, and as bright as their parents.

    A film strains a boundary too, and shows in the brightness.
    """
    placement, labels = unwrapped.placement, unwrapped.division.labels
    suspects = (np.abs(placement.step_nm) > least_tall_nm(unwrapped.graph.rates)) | (placement.strain > WARY_STRAIN)
    suspects &= (seen_width_um(unwrapped, grid) > BROAD_UM) & (placement.parent >= 0) & (placement.margin < 1)
    for model in models if suspects.any() else ():
        frame = grid.crop(onto_grid(model.patch.mean_amplitude(model.optics.bright_field) ** 2, grid.size))
        regions = np.flatnonzero(suspects)
        own, beside = (ndimage.median(frame, labels, each) for each in (regions, placement.parent[regions]))
        suspects[regions] = np.abs(np.subtract(own, beside)) < _ALIKE * np.maximum(own, beside)
    return suspects


def without_slivers(unwrapped: Unwrapped) -> np.ndarray:
    """The labels, less the slivers by which a coherent field mimics a wall's lost interference."""
    labels, graph = unwrapped.division.labels, unwrapped.graph

    def share_of(mask: np.ndarray) -> np.ndarray:
        return np.bincount(labels[mask], minlength=len(graph.area_px)) / np.maximum(graph.area_px, 1)

    def filled(is_kept: np.ndarray) -> np.ndarray:
        is_kept[graph.ground] = True
        return np.asarray(
            labels[*ndimage.distance_transform_edt(~is_kept[labels], return_distances=False, return_indices=True)]
        )

    is_kept = (share_of(~near_walls(labels, 1)) > 0.25) & (graph.area_px > LEAST_AREA_PX)
    is_broad = share_of(~near_walls(labels, _SLIVER_PX)) > 0.05
    if (is_strained := is_kept & ~is_broad & (unwrapped.placement.strain > STRAIN_LIMIT)).any():
        is_kept &= ~is_strained | (share_of(near_walls(filled(is_broad), 2 * _SLIVER_PX)) < 0.5)
    return filled(is_kept)


def flat_start(labels: np.ndarray, fields: np.ndarray, level_nm: np.ndarray, grid: Grid) -> FlatRegions:
    """`labels` and `fields` cover what was measured, and `level_nm` is each region's height as it stands.

    A region's phase is read along its walls, where the fields do not sag.
    """
    count, names = len(level_nm), labels.ravel()
    weight = 0.01 + near_walls(labels, 6)
    sums = [
        np.bincount(names, each.real, count) + 1j * np.bincount(names, each.imag, count)
        for each in (fields * weight).reshape(len(fields), -1)
    ]
    amplitudes = [np.bincount(names, each.ravel(), count) for each in np.abs(fields)]
    area_px = np.bincount(names, minlength=count)
    log_field = np.log(np.maximum(amplitudes / (area_px + 1e-9), 0.05)) + 1j * np.angle(sums)
    return FlatRegions(grid.extend(labels), level_nm, log_field)


def search_steps(
    squares: Iterable[tuple[Excerpt, Sequence[Patch], Sequence[Optics]]],
    unwrapped: Unwrapped,
    fields: np.ndarray,
    expected: Expected,
    mapper: Mapper,
) -> tuple[Found, np.ndarray]:
    """Each square's regions, from its own frames; and the labels with the walls where the fits have put them."""
    labels, level_nm = without_slivers(unwrapped), unwrapped.placement.level_nm
    level_nm = level_nm - np.median(level_nm[labels[::4, ::4]])  # the optics' focus is that of the typical level
    steps, walls = [], labels.copy()
    for (window, grid, regions), patches, optics in squares:
        start = flat_start(labels[window], fields[:, *window], level_nm, grid)
        fit = FlatRegionFit(patches, optics, grid, start, mapper=mapper)
        for reach_px, evaluations in WALL_ROUNDS:
            fit.move_walls(reach_px, evaluations)
        steps += score_steps(fit, unwrapped, regions, expected)
        np.copyto(walls[window], grid.crop(fit.regions.labels), where=feather(window, labels.shape) > 0.5)
    return choose_steps(steps, unwrapped), walls
