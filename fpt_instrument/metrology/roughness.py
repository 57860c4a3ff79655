"""Height parameters of ISO 25178-2 over an area, and of ISO 21920-2 along a line, about the least-squares plane."""

import numpy as np
from pydantic import BaseModel

from ..errors import InputError
from ..storage.result import Result
from .curves import Curves, curves_of
from .filters import band_pass
from .heights import Heights
from .profiles import LineProfile
from .requests import Region

_BAND_ROWS = 256


class Roughness(BaseModel):
    sa_nm: float
    sq_nm: float
    sz_nm: float
    ssk: float | None  # None on a perfect plane
    sku: float | None
    pixels: int
    left_out_share: float  # unreliable pixels
    s_filter_um: float | None = None
    l_filter_um: float | None = None
    curves: Curves | None = None


class LineRoughness(BaseModel):
    ra_nm: float
    rq_nm: float
    rt_nm: float
    left_out_share: float
    s_filter_um: float | None
    l_filter_um: float | None
    profile: LineProfile  # as filtered


def _cutoffs_px(short_um: float | None, long_um: float | None, pixel_um: float) -> tuple[float | None, float | None]:
    if (short_um or long_um or np.inf) < 2 * pixel_um:
        raise InputError(f"A filter's cut-off must be two pixels or more, which is {2 * pixel_um:.2f} µm.")
    return short_um and short_um / pixel_um, long_um and long_um / pixel_um


def _remove_plane(height: np.ndarray, usable: np.ndarray) -> None:
    """In place, and a band at a time to spare memory."""
    x, y = (np.arange(length) - length / 2 for length in height.shape[::-1])
    normal = np.zeros((3, 4))
    for top in range(0, len(height), _BAND_ROWS):
        rows, columns = np.nonzero(usable[top : top + _BAND_ROWS])
        terms = np.stack([np.ones(len(rows)), x[columns], y[rows + top], height[rows + top, columns]])
        normal += terms[:3] @ terms.T
    level, across, down = np.linalg.lstsq(normal[:, :3], normal[:, 3], rcond=None)[0]
    height -= (level + across * x).astype(np.float32)
    height -= (down * y[:, None]).astype(np.float32)


def roughness(
    source: Heights | Result,
    region: Region | None = None,
    s_filter_um: float | None = None,
    l_filter_um: float | None = None,
    with_curves: bool = False,
) -> Roughness:
    heights = source if isinstance(source, Heights) else Heights(source)
    height, usable = heights.read(heights.box(region))
    if usable.sum() < 4:
        raise InputError("Almost no pixel in this region is reliable, so it has no roughness to give.")
    _remove_plane(height, usable)
    height = band_pass(height, usable, *_cutoffs_px(s_filter_um, l_filter_um, heights.pixel_um))
    height -= height.mean(where=usable, dtype=float)
    z = height[usable].astype(float)
    squares = z * z
    variance = squares.mean()
    flat = variance < 1e-8
    return Roughness(
        sa_nm=np.abs(z).mean(),
        sq_nm=variance**0.5,
        sz_nm=np.ptp(z),
        ssk=None if flat else squares @ z / len(z) / variance**1.5,
        sku=None if flat else squares @ squares / len(z) / variance**2,
        pixels=len(z),
        left_out_share=1 - len(z) / usable.size,
        s_filter_um=s_filter_um,
        l_filter_um=l_filter_um,
        curves=curves_of(height, usable, heights.pixel_um) if with_curves else None,
    )


def line_roughness(profile: LineProfile, s_filter_um: float | None, l_filter_um: float | None) -> LineRoughness:
    x, z, usable = np.array(profile.distance_um), np.array(profile.height_nm), np.array(profile.reliable)
    if usable.sum() < 4:
        raise InputError("Almost no pixel along this line is reliable, so it has no roughness to give.")
    z = z - np.polyval(np.polyfit(x[usable], z[usable], 1), x)
    z = band_pass(z, usable, *_cutoffs_px(s_filter_um, l_filter_um, x[-1] / (len(x) - 1)))
    z -= z[usable].mean()
    return LineRoughness(
        ra_nm=np.abs(z[usable]).mean(),
        rq_nm=z[usable].std(),
        rt_nm=np.ptp(z[usable]),
        left_out_share=1 - usable.mean(),
        s_filter_um=s_filter_um,
        l_filter_um=l_filter_um,
        profile=profile.model_copy(update={"height_nm": z.round(3).tolist()}),
    )
