"""Noticing a film or a second material that no one has declared."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...numerics.masks import near_walls
from ..regions.placing import CALM_SHARE, Placement, RegionGraph

# How far the log amplitudes of two levels of one material may differ: anywhere, and for each unit of aspect
# ratio, as a wall shades its floor. Set on the simulator and the full-wave frames.
_ALIKE, _SHADE = 0.07, 0.6
_SAME_RAD, _SAME_NM = 0.15, 15.0
_SHARP_SHARE, _LEAST_FAINT_PX = 0.65, 60
_BROAD_UM, _LEAST_BOUNDARY_PX = 2.2, 40
_PATTERNED_SHARE = 0.15  # of all steps: more than dirt could account for
_WARNING = (
    "This sample has a film or a second material: its levels reflect unequally. "
    "Their heights may be far out, and are marked. Give the materials with --stack."
)


class Mixture(NamedTuple):
    regions: np.ndarray  # whose height cannot be trusted
    patterned: bool  # whether the whole pattern is of more than one material
    warnings: list[str]


def faint_steps_px(fields: np.ndarray, height_nm: np.ndarray, labels: np.ndarray) -> int:
    """The length of the steps in amplitude alone, as a thin film has, within regions and on level ground.

    A step is sharp and lasts, which the shadow of dust and the dip along a kink do not.
    """
    level = ndimage.uniform_filter(np.log(np.abs(fields[:, ::2, ::2]) + np.float32(0.02)), (1, 2, 2))
    height, names, found = height_nm[::2, ::2], labels[::2, ::2], np.zeros(level.shape[1:], bool)
    plain = ~near_walls(names, 5)
    plain &= ndimage.maximum_filter(height, 11) - ndimage.minimum_filter(height, 11) < 2 * _SAME_NM
    for lines, out in ((level, found), (level.swapaxes(1, 2), found.T)):
        sharp, lasting = lines[:, 5:-3] - lines[:, 3:-5], lines[:, 8:] - lines[:, :-8]
        out[4:-4] |= ((np.abs(lasting) > _ALIKE) & (sharp * lasting > _SHARP_SHARE * lasting**2)).any(axis=0)
    pieces, _ = ndimage.label(found & plain, np.ones((3, 3)))
    lengths = [2 * sum(axis.stop - axis.start for axis in box) for box in ndimage.find_objects(pieces)]
    return int(sum(each for each in lengths if each > _LEAST_FAINT_PX))


def _like_ground(graph: RegionGraph, placement: Placement) -> np.ndarray:
    """More pieces of the ground, beyond a lane or a line: as high as it and as bright, and not beside it."""
    boundaries, level = graph.boundaries, np.zeros(placement.rest_rad.shape)
    rises = {
        (one, other): rise
        for (one, other), rise in zip(
            boundaries.regions.tolist(), boundaries.brighter / boundaries.length[:, None], strict=True
        )
    }
    for region in placement.order[1:]:
        parent = placement.parent[region]
        level[region] = level[parent] + (rises[parent, region] if parent < region else -rises[region, parent])
    alike = (np.abs(level).max(axis=1) < _ALIKE) & (np.abs(placement.rest_rad).max(axis=1) < _SAME_RAD)
    return (
        alike & (np.abs(placement.level_nm) < _SAME_NM) & (placement.parent != graph.ground) & (placement.parent >= 0)
    )


def find_mixture(graph: RegionGraph, placement: Placement, faint_px: int) -> Mixture:
    """One material reflects alike at every height. The ground is never marked: the others count from it."""
    boundaries = graph.boundaries
    width_um = graph.width_um[boundaries.regions].min(axis=1)
    steps = (
        (width_um > _BROAD_UM)
        & (boundaries.length > _LEAST_BOUNDARY_PX)
        & (boundaries.calm < (1 - CALM_SHARE) * boundaries.length)
    )
    aspect = np.abs(np.diff(placement.level_nm[boundaries.regions], axis=1)[:, 0]) / (1e3 * width_um)
    contrast = np.abs(boundaries.brighter).max(axis=1) / boundaries.length
    unlike = steps & (contrast > _ALIKE + _SHADE * aspect)
    regions = np.zeros(len(graph.area_px), bool)
    faint_px *= faint_px > 2 * _LEAST_FAINT_PX
    if not (unlike.any() or faint_px):
        return Mixture(regions, False, [])
    patterned = bool(faint_px + boundaries.length @ unlike > _PATTERNED_SHARE * (faint_px + boundaries.length @ steps))
    regions[boundaries.regions[unlike, np.argmin(graph.area_px[boundaries.regions[unlike]], axis=1)]] = True
    regions |= patterned
    regions[graph.ground] = False
    for region in placement.order[1:]:
        regions[region] |= regions[placement.parent[region]]
    regions &= ~_like_ground(graph, placement)
    return Mixture(regions, patterned, [_WARNING] * patterned)
