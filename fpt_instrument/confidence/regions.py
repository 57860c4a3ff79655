"""Which whole regions to doubt, and what would settle them."""

import numpy as np

from ..doubt import Doubt
from ..unwrapping.placing import CLOSE_CALL, NARROW_UM, STRAIN_LIMIT, Placement, Terrain
from ..unwrapping.wraps import nearest_alias_rad
from .pixels import MISMATCH_SHARE
from .shapes import ASPECT_LIMIT

_LEAST_NAMED_PX = 200


def doubt_regions(
    terrain: Terrain, placement: Placement, pixel_um: float, window_nm: tuple[float, float] | None
) -> np.ndarray:
    rates = terrain.rates
    doubt = Doubt.MISFIT * (placement.strain > STRAIN_LIMIT)
    doubt |= Doubt.COLOURS * (placement.mismatch_rad > MISMATCH_SHARE * nearest_alias_rad(rates))
    doubt |= Doubt.WRAP * ((placement.margin < CLOSE_CALL) | (placement.parent < 0))
    doubt |= Doubt.ASPECT * (np.abs(placement.step_nm) > ASPECT_LIMIT * 1e3 * (terrain.width_um + pixel_um / 2))
    doubt[terrain.ground] = 0
    for region in placement.order[1:]:
        # A step measured from a doubtful level is no better than that level.
        doubt[region] |= Doubt.WRAP * bool(doubt[placement.parent[region]])
    if len(rates) == 1 and (window_nm is None or (window_nm[1] - window_nm[0]) * rates[0] > 2 * np.pi):
        doubt |= Doubt.WRAP
    return doubt.astype(np.uint8)


def open_wraps(terrain: Terrain, placement: Placement) -> list[str]:
    """A warning about the regions of some size whose two best wraps cannot be told apart."""
    close = (placement.margin < CLOSE_CALL) & (terrain.area_px > _LEAST_NAMED_PX) & (terrain.width_um > NARROW_UM)
    if not close.any():
        return []
    largest, count = int(np.argmax(close * terrain.area_px)), int(close.sum())
    level, rival = placement.level_nm[largest], placement.level_nm[largest] + placement.rival_nm[largest]
    subject = "One region" if count == 1 else f"{count} regions fit two wraps nearly equally. The largest"
    colour = "a second colour" if len(terrain.rates) == 1 else "one more colour"
    return [
        f"{subject} may be at {level:+.0f} nm or at {rival:+.0f} nm, and is marked. "
        f"A --height-range that holds only one of them would settle it, as would {colour}."
    ]
