"""Which of a film's plateaus and pixels to doubt."""

import numpy as np

from ...doubt import Doubt
from ...numerics.masks import grown
from ..films.plateaus import Plateaus, unrippled
from ..films.thickness import MISFIT_COST, Thicknesses
from ..regions.boundaries import STRAIN_LIMIT, rim_strains
from ..regions.placing import WARY_STRAIN
from .shapes import ASPECT_LIMIT

_STRAY = 0.3  # of a plateau's field
_LEAST_NAMED_PX = 100
_BOUNDARY_PX, _RIPPLED_PX = 2, 6


def strained_plateaus(
    plateaus: Plateaus, depth: Thicknesses, unexplained: np.ndarray, contrast: np.ndarray
) -> np.ndarray:
    """Those whose boundary the frames do not bear out, by the same measure as on a bare surface.

    Their ratios were then not read from a settled field, and nor were those of the plateaus that are read from them.
    """
    strains = rim_strains(plateaus.labels, unexplained, contrast, len(plateaus.area_px))
    has_failed = ((depth.ambiguous | (depth.cost > MISFIT_COST)) & (plateaus.area_px > _LEAST_NAMED_PX)).any()
    strained = strains > (WARY_STRAIN if has_failed else STRAIN_LIMIT)
    strained[0] = False
    for plateau in plateaus.order[1:]:
        strained[plateau] |= strained[plateaus.parent[plateau]]
    return strained


def doubt_plateaus(plateaus: Plateaus, depth: Thicknesses, pixel_um: float) -> np.ndarray:
    steps = np.abs(depth.top_nm - depth.top_nm[np.maximum(plateaus.parent, 0)])
    doubt = Doubt.COLOURS * (depth.cost > MISFIT_COST) | Doubt.WRAP * depth.ambiguous
    doubt |= Doubt.ASPECT * (steps > ASPECT_LIMIT * 1e3 * pixel_um * (plateaus.width_px + 0.5))
    return doubt.astype(np.uint8)


def open_steps(plateaus: np.ndarray) -> list[str]:
    """A warning about those of some size that fit two depths. Each is a row of its area, its step and the rival one."""
    named = plateaus[plateaus[:, 0] > _LEAST_NAMED_PX]
    if not len(named):
        return []
    _, step_nm, rival_nm = named[named[:, 0].argmax()]
    subject = "One plateau" if len(named) == 1 else f"{len(named)} plateaus fit two depths nearly equally. The largest"
    return [
        f"{subject} may be at {step_nm:+.0f} nm or at {rival_nm:+.0f} nm, and is marked. "
        "A truer thickness or index in the stack would settle it, as would one more colour."
    ]


def unresolved(plateaus: Plateaus, fields: np.ndarray) -> np.ndarray:
    """Pixels unlike their plateau: a feature too narrow to be one, or a sloping wall.

    Near a wall the fields ripple, so there only their average counts.
    """
    labels = plateaus.labels
    boundaries = np.diff(labels, axis=0, append=labels[-1:]) | np.diff(labels, axis=1, append=labels[:, -1:]) != 0
    stray = np.zeros(labels.shape, bool)
    smooth, flat = unrippled(fields, labels), plateaus.flat
    # A plateau that is calm nowhere is its own measure.
    inner = ~grown(boundaries, _BOUNDARY_PX)
    names, count = labels[inner], len(plateaus.area_px)
    means = [
        np.bincount(names, each.real, count) + 1j * np.bincount(names, each.imag, count) for each in smooth[:, inner]
    ]
    is_narrow = (plateaus.width_px < 4 * _RIPPLED_PX)[labels]
    flat = np.where(
        is_narrow, (np.array(means) / np.maximum(np.bincount(names, minlength=count), 1)).astype("F")[:, labels], flat
    )
    for seen, margin_px in ((fields, _RIPPLED_PX), (smooth, _BOUNDARY_PX)):
        stray |= (np.abs(seen - flat) > _STRAY * np.abs(flat)).any(axis=0) & ~grown(boundaries, margin_px)
    return np.uint8(Doubt.ASPECT) * grown(stray)
