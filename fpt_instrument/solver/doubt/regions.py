"""Which whole regions to doubt, and what would settle them."""

import numpy as np

from ...doubt import Doubt
from ..regions.boundaries import STRAIN_LIMIT
from ..regions.division import Division
from ..regions.placing import (
    CALM_SHARE,
    CLOSE_CALL,
    NARROW_UM,
    SAME_NM,
    WARY_STRAIN,
    Placement,
    RegionGraph,
)
from ..regions.wraps import least_tall_nm, nearest_alias_rad, step_range_nm, tall_range_nm
from .pixels import MISMATCH_SHARE
from .shapes import ASPECT_LIMIT

_LEAST_NAMED_PX = 200
_BROAD_UM, _LEAST_SEAM_PX = 5.0, 100


def doubt_regions(
    graph: RegionGraph, placement: Placement, pixel_um: float, window_nm: tuple[float, float] | None
) -> np.ndarray:
    rates = graph.rates
    doubt = Doubt.MISFIT * _strained(graph, placement)
    doubt |= Doubt.COLOURS * (placement.mismatch_rad > MISMATCH_SHARE * nearest_alias_rad(rates))
    doubt |= Doubt.WRAP * ((placement.margin < CLOSE_CALL) | (placement.parent < 0))
    doubt |= Doubt.ASPECT * (np.abs(placement.step_nm) > ASPECT_LIMIT * 1e3 * (graph.width_um + pixel_um / 2))
    reach_nm = max(tall_range_nm(rates), *np.abs(window_nm or (0,)))
    doubt |= Doubt.WRAP * (np.abs(placement.step_nm) > reach_nm)
    doubt[graph.ground] = 0
    for region in placement.order[1:]:
        # A step measured from a doubtful level is no better than that level.
        doubt[region] |= Doubt.WRAP * bool(doubt[placement.parent[region]])
    if len(rates) == 1 and (window_nm is None or (window_nm[1] - window_nm[0]) * rates[0] > 2 * np.pi):
        doubt |= Doubt.WRAP
    return doubt.astype(np.uint8)


def has_failed_step(graph: RegionGraph, placement: Placement, among: np.ndarray | bool = True) -> bool:
    """Wraps are chosen on the belief that steps are low. A sample that belies it once gets less benefit of doubt."""
    return bool((among & (placement.strain > STRAIN_LIMIT) & (graph.width_um > _BROAD_UM)).any())


def _strained(graph: RegionGraph, placement: Placement) -> np.ndarray:
    wary = has_failed_step(graph, placement) & (graph.width_um > _BROAD_UM)
    wary &= np.abs(placement.step_nm) < least_tall_nm(graph.rates)  # a search has chosen the others
    return placement.strain > np.where(wary, WARY_STRAIN, STRAIN_LIMIT)


def too_tall(graph: RegionGraph, placement: Placement, found_tall: np.ndarray, pixel_um: float) -> np.ndarray:
    """Of the regions in which a search found a tall step, those that did not come to a sound one."""
    if not found_tall.any():
        return found_tall
    is_low = np.abs(placement.step_nm) < least_tall_nm(graph.rates) - SAME_NM
    return found_tall & (is_low | (doubt_regions(graph, placement, pixel_um, None) > 0))


def tall_warnings(tall_px: int, rates: np.ndarray) -> list[str]:
    warning = (
        f"A step is too tall to be sure of, and is marked. Steps are measured to {step_range_nm(rates):,.0f} nm, and "
        f"only some broad ones to {tall_range_nm(rates):,.0f} nm."
    )
    return [warning] * (tall_px > 0)


def adrift(graph: RegionGraph, placement: Placement, division: Division) -> np.ndarray:
    """Sloping regions that only the colours' disagreement parts from a neighbour: one colour's slope is wrong."""
    boundaries, labels = graph.boundaries, division.labels
    broad = graph.width_um[boundaries.regions].max(axis=1) > _BROAD_UM
    parted = boundaries.regions[
        broad & (boundaries.calm > CALM_SHARE * boundaries.length) & (boundaries.length > _LEAST_SEAM_PX)
    ]
    lost = np.zeros(len(graph.area_px), bool)
    for region in np.unique(parted):
        low, high = np.percentile(division.relief_nm[labels == region], (10, 90))
        lost[region] = high - low > SAME_NM
    for region in placement.order[1:]:
        lost[region] |= lost[placement.parent[region]]
    return lost[labels]


def open_wraps(graph: RegionGraph, placement: Placement) -> list[str]:
    """A warning about the regions of some size whose two best wraps cannot be told apart."""
    close = (placement.margin < CLOSE_CALL) & (graph.area_px > _LEAST_NAMED_PX) & (graph.width_um > NARROW_UM)
    if not close.any():
        return []
    largest, count = int(np.argmax(close * graph.area_px)), int(close.sum())
    level, rival = placement.level_nm[largest], placement.level_nm[largest] + placement.rival_nm[largest]
    subject = "One region" if count == 1 else f"{count} regions fit two wraps nearly equally. The largest"
    colour = "a second colour" if len(graph.rates) == 1 else "one more colour"
    return [
        f"{subject} may be at {level:+.0f} nm or at {rival:+.0f} nm, and is marked. "
        f"A --nominal-step, or a --height-range that holds only one of them, would settle it, as would {colour}."
    ]
