"""One search for every step that is in question, low or tall.

A `FlatRegionFit` gives each step a rough height that does not wrap, and each colour's phase and coherence across it.
The height that suits all of these best is chosen, and its margin over the next best says how sure it is.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...numerics.masks import near_walls
from ...numerics.parallel import Mapper
from ...optics.description import Optics
from ...optics.grid import Grid, onto_grid
from ...optics.model import FrameModel
from ...optics.patch import Patch
from ..evidence import weigh_evidence
from ..regions.boundaries import STRAIN_LIMIT, rim_strains
from ..regions.placing import (
    CLOSE_CALL,
    NARROW_UM,
    SAME_NM,
    SURE_MARGIN,
    WARY_STRAIN,
    Expected,
    height_cost,
)
from ..regions.unwrapping import Unwrapped
from ..regions.wraps import least_tall_nm, nearest_alias_rad
from .excerpts import Excerpt, feather
from .flat_regions import FlatRegionFit, FlatRegions

LEAST_AREA_PX = 60
BROAD_UM = 3.0  # a narrower feature strains the fit by its walls alone
_CONTESTED_MARGIN, _CONTESTED_MISMATCH = 0.7, 0.3  # as shares of what tells the nearest wrong wrap
_MARGIN_BOUNDS = 1.4 * CLOSE_CALL, 0.12
_SLIVER_PX = 3  # half the width of the broadest
_ALIKE = 0.14  # in brightness, for one material
WALL_ROUNDS = (8, 15), (5, 15), (2, 15)  # how many pixels each lets a wall move, and its evaluations
_FIRST_INCOHERENCE_RAD = 0.5  # at 0 the loss has no slope in it
_TRIED_NM = np.arange(-4000.0, 4001.0, 2.0)
# The errors that weigh the two kinds of evidence. Set on the simulator.
_PHASE_ERROR_RAD, _ROUGH_ERROR_NM, _ROUGH_SHARE, _ROUGH_NM_PER_STRAIN = 0.2, 200.0, 0.15, 3000.0
_MOST_STRAIN, _MOST_ROUGH_NM = 0.25, 6000.0  # beyond either, the regions are not flat and the fit tells nothing
_HALVING_STRAIN = 0.15  # a fit that leaves this share of the contrast along a rim counts half


class Found(NamedTuple):
    """Arrays over regions."""

    step_nm: np.ndarray  # from the region that it is measured from
    change_nm: np.ndarray  # that, less the step as it stands
    certainty: np.ndarray  # from 0 to 1; 0 for those that were not searched
    discord: np.ndarray  # how far the rough height is from that step, in its own errors


def contested(unwrapped: Unwrapped) -> np.ndarray:
    """The regions whose wrap the colours leave open, or which the frames speak against."""
    graph, placement = unwrapped.graph, unwrapped.placement
    alias_rad = nearest_alias_rad(graph.rates)
    is_open = placement.margin < np.clip(_CONTESTED_MARGIN * alias_rad**2, *_MARGIN_BOUNDS)
    is_open |= (placement.strain > 0.7 * STRAIN_LIMIT) | (placement.mismatch_rad > _CONTESTED_MISMATCH * alias_rad)
    is_open &= (placement.margin < 1) & (graph.width_um > NARROW_UM) & (graph.area_px > LEAST_AREA_PX)
    return is_open & (placement.parent >= 0)


def seen_width_um(unwrapped: Unwrapped, grid: Grid) -> np.ndarray:
    """A scrap on the border is no wider than what is seen of it."""
    return np.minimum(unwrapped.graph.width_um, np.sqrt(unwrapped.graph.area_px) * grid.pixel_um)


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
    incoherence = np.tile(_FIRST_INCOHERENCE_RAD * (np.arange(count) != area_px.argmax()), (len(fields), 1))
    return FlatRegions(grid.extend(labels), level_nm, log_field, incoherence)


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
    found, walls = np.zeros((len(Found._fields), len(level_nm))), labels.copy()
    for (window, grid, regions), patches, optics in squares:
        start = flat_start(labels[window], fields[:, *window], level_nm, grid)
        fit = FlatRegionFit(patches, optics, grid, start, mapper=mapper)
        for reach_px, evaluations in WALL_ROUNDS:
            fit.move_walls(reach_px, evaluations)
        found += choose_steps(fit, unwrapped, regions, expected)
        np.copyto(walls[window], grid.crop(fit.regions.labels), where=feather(window, labels.shape) > 0.5)
    return Found(*found), walls


def choose_steps(fit: FlatRegionFit, unwrapped: Unwrapped, wanted: np.ndarray, expected: Expected) -> Found:
    flat, placement, optics = fit.regions, unwrapped.placement, [model.optics for model in fit.models]
    labels, count = fit.grid.crop(flat.labels), len(placement.parent)
    evidence, is_there = weigh_evidence(fit, fit.grid), np.bincount(labels.ravel(), minlength=count) > 0
    # What is usual counts too: where the surface is not flat, the fit leaves as much everywhere.
    strains = rim_strains(labels, evidence.unexplained + evidence.usual_power, evidence.bare_contrast, count)
    widths_um = seen_width_um(unwrapped, fit.grid)
    fringes, found = _fringes(optics), Found(*np.zeros((len(Found._fields), count)))
    for region in wanted[is_there[wanted]]:
        parent = placement.parent[region]
        while parent >= 0 and not is_there[parent]:
            parent = placement.parent[parent]
        rough_nm, strain = flat.height_nm[region] - flat.height_nm[parent], strains[region]
        if parent < 0 or strain > _MOST_STRAIN or abs(rough_nm) > _MOST_ROUGH_NM:
            continue
        error_nm = np.linalg.norm([_ROUGH_ERROR_NM, _ROUGH_SHARE * rough_nm, _ROUGH_NM_PER_STRAIN * strain])
        scores = (np.abs(flat.interference(region, parent) - fringes) ** 2).sum(axis=1)
        scores += (_PHASE_ERROR_RAD * (_TRIED_NM - rough_nm) / error_nm) ** 2
        scores /= 1 + (strain / _HALVING_STRAIN) ** 2
        width_um = widths_um[region]
        scores += height_cost(_TRIED_NM, width_um, expected, placement.level_nm[parent])
        best_nm = found.step_nm[region] = _TRIED_NM[np.argmin(scores)]
        found.change_nm[region] = best_nm - (placement.level_nm[region] - placement.level_nm[parent])
        found.discord[region] = abs(best_nm - rough_nm) / error_nm
        margin = scores[np.abs(_TRIED_NM - best_nm) > SAME_NM].min() - scores.min()
        found.certainty[region] = np.clip(margin / SURE_MARGIN, 0.05, 1)
    return found


def _fringes(optics: Sequence[Optics]) -> np.ndarray:
    """[tried height, colour]: the interference across a step, under LEDs with Gaussian spectra."""
    phases = np.outer(_TRIED_NM, [each.phase_per_nm for each in optics])
    return np.asarray(np.exp(1j * phases - (phases * [each.relative_bandwidth for each in optics]) ** 2 / 2))
