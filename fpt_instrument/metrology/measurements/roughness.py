"""The field parameters of ISO 25178-2 over an area, and those of ISO 21920-2 along a line."""

import numpy as np

from ...errors import InputError
from ..height_map import HeightMap
from ..requests import LineRoughnessRequest, RoughnessRequest
from .answer import UNRELIABLE, Answer, Reference
from .curves import Curves, curves_of, power_spectrum
from .filters import band_pass, hann
from .profiles import LineProfile, line_profile, straightened_nm
from .roughness_budget import rms_uncertainty_share
from .texture import NO_SPATIAL, Hybrid, MaterialRatio, Spatial, hybrid, material_ratio, spatial

_BAND_ROWS = 256
_MOST_LEFT_OUT = 0.5
_MOST_VALUES = 4_000_000
_SECTIONS = 5
_LEAST_SPECTRUM_PX = 4


class Roughness(Hybrid, Spatial, MaterialRatio, Answer):
    """A parameter is None where the surface leaves it undefined."""

    sa_nm: float
    sq_nm: float
    sz_nm: float
    sp_nm: float
    sv_nm: float
    ssk: float | None
    sku: float | None
    pixels: int
    left_out_share: float  # unreliable pixels
    s_filter_um: float | None = None
    l_filter_um: float | None = None
    curves: Curves | None = None
    sa_uncertainty_nm: float | None = None  # expanded; None unless the map states its transfer function
    sq_uncertainty_nm: float | None = None


class LineRoughness(Answer):
    ra_nm: float
    rq_nm: float
    rt_nm: float
    rz_nm: float  # the mean, over sections, of the highest less the lowest point
    sections: int
    left_out_share: float
    s_filter_um: float | None
    l_filter_um: float | None
    profile: LineProfile  # as filtered
    ra_uncertainty_nm: float | None = None  # as for an area
    rq_uncertainty_nm: float | None = None


def _less_plane(height: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Zero where unusable. A band at a time, to spare memory."""
    x, y = (np.arange(length) - length / 2 for length in height.shape[::-1])
    normal = np.zeros((3, 4))
    for top in range(0, len(height), _BAND_ROWS):
        rows, columns = np.nonzero(usable[top : top + _BAND_ROWS])
        terms = np.stack([np.ones(len(rows)), x[columns], y[rows + top], height[rows + top, columns]])
        normal += terms[:3] @ terms.T
    level, across, down = np.linalg.lstsq(normal[:, :3], normal[:, 3], rcond=None)[0]
    flat = height - (level + across * x).astype(np.float32)
    flat -= (down * y[:, None]).astype(np.float32)
    flat[~usable] = 0
    return flat


def roughness_of(heights: HeightMap, request: RoughnessRequest) -> Roughness:
    box = heights.box(request.region_um)
    if (usable := heights.reliable[box]).sum() < 4:
        raise InputError("Almost no pixel in this region is reliable, so it has no roughness to give.")
    height = _less_plane(heights.relief_nm[box], usable)
    height = band_pass(height, usable, request.s_filter_um, request.l_filter_um, heights.pitch_um[::-1])
    height -= height.mean(where=usable, dtype=float)
    z = height[usable].astype(float)
    squares = z * z
    variance = float(squares.mean())
    flat, mean_nm, share = variance < 1e-8, float(np.abs(z).mean()), None
    if heights.source.solved and min(height.shape) >= _LEAST_SPECTRUM_PX:
        frequency, power = power_spectrum(height * usable, float(usable.mean()), heights.pitch_um)
        longest_um = min(request.l_filter_um or np.inf, max(height.shape) * heights.pixel_size_um)
        in_bands = power * frequency * np.gradient(frequency)
        share = rms_uncertainty_share(heights.source, variance**0.5, longest_um, frequency, in_bands)
    answer = Roughness(
        sa_nm=mean_nm,
        sa_uncertainty_nm=share and share * mean_nm,
        sq_uncertainty_nm=share and share * variance**0.5,
        sq_nm=variance**0.5,
        sz_nm=float(np.ptp(z)),
        sp_nm=float(z.max()),
        sv_nm=float(-z.min()),
        ssk=None if flat else float(squares @ z) / len(z) / variance**1.5,
        sku=None if flat else float(squares @ squares) / len(z) / variance**2,
        **hybrid(height, usable, heights.pitch_um),
        **(NO_SPATIAL if flat else spatial(height, usable, heights.pitch_um)),
        **material_ratio(z[:: 1 + len(z) // _MOST_VALUES]),
        pixels=len(z),
        left_out_share=1 - len(z) / usable.size,
        s_filter_um=request.s_filter_um,
        l_filter_um=request.l_filter_um,
        curves=curves_of(height, usable, heights.pitch_um) if request.curves else None,
        reference=Reference(kind="mean plane", words="the least-squares plane of the reliable pixels"),
    )
    if answer.left_out_share > _MOST_LEFT_OUT:
        answer.doubt_for(UNRELIABLE)
    _check_cutoff(answer, request.l_filter_um, max(np.multiply(usable.shape[::-1], heights.pitch_um)), "region")
    return answer


def _check_cutoff(answer: Answer, cutoff_um: float | None, length_um: float, what: str) -> None:
    if cutoff_um and cutoff_um > 1.01 * length_um:
        answer.doubt_for(
            f"The L filter's cut-off of {cutoff_um:g} µm is longer than the {what}, of {length_um:.4g} µm, which so "
            f"lacks waves that the filter would keep. Choose a shorter cut-off or a longer {what}."
        )


def roughness_along(heights: HeightMap, request: LineRoughnessRequest) -> LineRoughness:
    """Rz is over sections as long as the L filter's cut-off, or else over five."""
    profile = line_profile(heights, request.line_um)
    x, z, usable = np.array(profile.distance_um), np.array(profile.height_nm), np.array(profile.reliable)
    if usable.sum() < 4:
        raise InputError("Almost no pixel along this line is reliable, so it has no roughness to give.")
    z += straightened_nm(heights, request.line_um)
    z = z - np.polyval(np.polyfit(x[usable], z[usable], 1), x)
    z = band_pass(z, usable, request.s_filter_um, request.l_filter_um, (x[-1] / (len(x) - 1),))
    z -= z[usable].mean()
    sections = max(int(x[-1] / request.l_filter_um + 0.01), 1) if request.l_filter_um else min(_SECTIONS, len(z) // 2)
    spans = [
        np.ptp(z[part][usable[part]]) for part in np.array_split(np.arange(len(z)), sections) if usable[part].any()
    ]
    profile.height_nm = z.round(3).tolist()
    mean_nm, rms_nm = float(np.abs(z[usable]).mean()), float(z[usable].std())
    frequency, power = np.fft.rfftfreq(len(z), x[1] - x[0]), np.abs(np.fft.rfft(z * usable * hann(len(z)))) ** 2
    share = rms_uncertainty_share(heights.source, rms_nm, min(request.l_filter_um or np.inf, x[-1]), frequency, power)
    answer = LineRoughness(
        ra_nm=mean_nm,
        rq_nm=rms_nm,
        ra_uncertainty_nm=share and share * mean_nm,
        rq_uncertainty_nm=share and share * rms_nm,
        rt_nm=float(np.ptp(z[usable])),
        rz_nm=float(np.mean(spans)),
        sections=len(spans),
        left_out_share=float(1 - usable.mean()),
        s_filter_um=request.s_filter_um,
        l_filter_um=request.l_filter_um,
        profile=profile,
        reference=Reference(kind="mean plane", words="the least-squares line of the reliable pixels"),
    )
    if answer.left_out_share > _MOST_LEFT_OUT:
        answer.doubt_for(UNRELIABLE)
    _check_cutoff(answer, request.l_filter_um, x[-1], "line")
    if len(spans) < _SECTIONS:
        answer.warnings.append(f"Rz is over {len(spans)} of the {_SECTIONS} sections that ISO 21920 asks for.")
    return answer
