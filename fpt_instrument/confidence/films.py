"""Which of a film's plateaus and pixels to doubt."""

import numpy as np

from ..doubt import Doubt
from ..numerics.masks import grown
from ..unwrapping.plateaus import Plateaus
from ..unwrapping.thickness import MISFIT_COST, Thicknesses
from .shapes import ASPECT_LIMIT

_STRAY = 0.3  # of a plateau's field
_BOUNDARY_PX = 2


def doubt_plateaus(plateaus: Plateaus, depth: Thicknesses, pixel_um: float) -> np.ndarray:
    steps = np.abs(depth.top_nm - depth.top_nm[np.maximum(plateaus.parent, 0)])
    doubt = Doubt.COLOURS * (depth.cost > MISFIT_COST) | Doubt.WRAP * depth.ambiguous
    doubt |= Doubt.ASPECT * (steps > ASPECT_LIMIT * 1e3 * pixel_um * (plateaus.width_px + 0.5))
    return doubt.astype(np.uint8)


def unresolved(plateaus: Plateaus, fields: np.ndarray) -> np.ndarray:
    """Pixels unlike their plateau: a feature too narrow to be one, or a thickness that changes gradually."""
    labels = plateaus.labels
    boundaries = np.diff(labels, axis=0, append=labels[-1:]) | np.diff(labels, axis=1, append=labels[:, -1:]) != 0
    stray = (np.abs(fields - plateaus.flat) > _STRAY * np.abs(plateaus.flat)).any(axis=0)
    narrow = grown(stray & ~grown(boundaries, _BOUNDARY_PX))
    return np.uint8(Doubt.ASPECT) * narrow
