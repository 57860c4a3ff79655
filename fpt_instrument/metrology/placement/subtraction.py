"""One map less another, as before and after an etch or a polish."""

import numpy as np
from scipy import ndimage

from ...doubt import Doubt
from ...errors import InputError
from ...numerics.masks import grown
from ..height_map import HeightMap, Source
from ..measurements.budget import Conditions
from ..records import rounded
from ..scene.scene import filled
from .comparison import lay_over
from .registration import Freedom, Match

_BAND_ROWS = 256
_WALL_NM = 10.0  # from one pixel to the next: there, a small error of place is a large one of height


def subtracted(first: HeightMap, second: HeightMap, freedom: Freedom | None) -> HeightMap:
    """On the first's pixels, and less the plane of its ground: each map had its own level and tilt.

    With no `freedom`, the two are taken to lie over each other already.
    """
    match, doubts = lay_over(first, second, freedom) if freedom else (Match(), [])
    if match.correlation < 0:
        raise InputError("These maps match only with one upside down. Check them, or give --no-align.")
    other, doubt = np.empty(first.shape, np.float32), first.doubt.copy()
    spread = None if first.uncertainty_nm is None or second.uncertainty_nm is None else np.array(first.uncertainty_nm)
    x, whole = np.arange(first.shape[1]) * first.pitch_um[0], filled(second.relief_nm)
    for top in range(0, first.shape[0], _BAND_ROWS):
        band = np.s_[top : top + _BAND_ROWS]
        at = match.pose.own(x + 1j * first.pitch_um[1] * np.arange(first.shape[0])[band, None])
        where = np.array([at.imag / second.pitch_um[1], at.real / second.pitch_um[0]])
        other[band] = ndimage.map_coordinates(whole, where, order=1, mode="nearest")
        doubt[band] |= ndimage.map_coordinates(second.doubt, where, order=0, mode="grid-constant", cval=Doubt.SIGNAL)
        other[band][
            np.isnan(ndimage.map_coordinates(second.relief_nm, where, order=0, mode="grid-constant", cval=np.nan))
        ] = np.nan
        if spread is not None:
            spread[band] = np.hypot(
                spread[band], ndimage.map_coordinates(second.uncertainty_nm, where, order=0, mode="nearest")
            )
    doubt[grown(np.hypot(*np.gradient(other)) > _WALL_NM)] |= np.uint8(Doubt.EDGE)
    sources = first.source, second.source
    summary = {
        "sample": f"{first.source.name or 'a map'} less {second.source.name or 'another'}",
        "format": "a difference of two maps",
        "waviness_nm": float(np.hypot(Conditions.of(first).waviness_nm, Conditions.of(second).waviness_nm)),
        "height_scale_uncertainty": max(Conditions.of(each).scale for each in (first, second)),
        "rotation_deg": rounded(match.pose.rotation_deg, 3),
        "shift_um": match.pose.shift_um,
        "correlation": rounded(match.correlation, 5) if freedom else None,
    }
    # The two maps are meant to differ, so a poor match is no reason for doubt; a second place that fits is.
    inherited = (*(each for each in doubts if "symmetric" in each), *first.source.doubts, *second.source.doubts)
    warnings = tuple(dict.fromkeys((*inherited, *first.warnings, *second.warnings)))
    source = Source(str(summary["sample"]), "", all(each.solved for each in sources), summary, warnings, inherited)
    layers = {} if spread is None else {"uncertainty_nm": spread}
    return HeightMap(first.relief_nm - other, first.pitch_um, doubt=doubt, layers=layers, source=source).levelled()
