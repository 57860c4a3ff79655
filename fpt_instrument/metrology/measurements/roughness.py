"""The field parameters of ISO 25178-2 over an area, and those of ISO 21920-2 along a line."""

from typing import Any

import numpy as np

from ...errors import InputError
from ..cleaning import spikes_among
from ..height_map import Box, HeightMap
from ..records import Record
from ..requests import LineRoughnessRequest, RoughnessRequest
from .answer import UNRELIABLE, Answer, Reference
from .curves import Curves, curves_of, power_spectrum
from .filters import Pitches, band_pass, hann
from .profiles import LineProfile, line_profile, straightened_nm, with_gaps
from .roughness_budget import pixel_noise_nm, rms_uncertainty_share, uncertainties
from .texture import NO_SPATIAL, Hybrid, MaterialRatio, Spatial, hybrid, material_ratio, spatial

_BAND_ROWS = 256
_MOST_LEFT_OUT = 0.5
_MOST_VALUES = 4_000_000
_SECTIONS = 5
_TRIAL_PX = 384  # a side of the part on which uncertainties are tried
_MOST_SPIKES, _SPIKY = 1e-3, 0.8  # shares of the pixels, and of Sz
_LEAST_SPECTRUM_PX = 4


class TextureUncertainties(Record):
    """Expanded. Each is None only where its parameter is."""

    sa_uncertainty_nm: float | None = None
    sq_uncertainty_nm: float | None = None
    sz_uncertainty_nm: float | None = None
    sp_uncertainty_nm: float | None = None
    sv_uncertainty_nm: float | None = None
    ssk_uncertainty: float | None = None
    sku_uncertainty: float | None = None
    sdq_uncertainty: float | None = None
    sdr_uncertainty_percent: float | None = None
    sal_uncertainty_um: float | None = None
    str_uncertainty: float | None = None
    std_uncertainty_deg: float | None = None
    sk_uncertainty_nm: float | None = None
    spk_uncertainty_nm: float | None = None
    svk_uncertainty_nm: float | None = None
    smr1_uncertainty_percent: float | None = None
    smr2_uncertainty_percent: float | None = None
    sxp_uncertainty_nm: float | None = None
    vmp_uncertainty_nm: float | None = None
    vmc_uncertainty_nm: float | None = None
    vvc_uncertainty_nm: float | None = None
    vvv_uncertainty_nm: float | None = None


class Roughness(Hybrid, Spatial, MaterialRatio, TextureUncertainties, Answer):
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
    ra_uncertainty_nm: float | None = None  # expanded, as are the rest
    rq_uncertainty_nm: float | None = None
    rt_uncertainty_nm: float | None = None
    rz_uncertainty_nm: float | None = None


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


def texture_nm(heights: HeightMap, request: RoughnessRequest) -> np.ndarray:
    """The region, levelled and filtered."""
    box = heights.box(request.region_um)
    if (usable := heights.reliable[box]).sum() < 4:
        raise InputError("Almost no pixel in this region is reliable, so it has no roughness to give.")
    height = _less_plane(heights.relief_nm[box], usable)
    height = band_pass(height, usable, request.s_filter_um, request.l_filter_um, heights.pitch_um[::-1])
    height -= height.mean(where=usable, dtype=float)
    return height


def _areal(height_nm: np.ndarray, usable: np.ndarray, pitch_um: tuple[float, float]) -> dict[str, Any]:
    z = height_nm[usable].astype(float)
    z -= z.mean()
    squares = z * z
    flat = (variance := float(squares.mean())) < 1e-8
    return {
        "sa_nm": float(np.abs(z).mean()),
        "sq_nm": variance**0.5,
        "sz_nm": float(np.ptp(z)),
        "sp_nm": float(z.max()),
        "sv_nm": float(-z.min()),
        "ssk": None if flat else float(squares @ z) / len(z) / variance**1.5,
        "sku": None if flat else float(squares @ squares) / len(z) / variance**2,
        **hybrid(height_nm, usable, pitch_um),
        **(NO_SPATIAL if flat else spatial(height_nm, usable, pitch_um)),
        **material_ratio(z[:: 1 + len(z) // _MOST_VALUES]),
    }


def _noise(
    raw_nm: np.ndarray, usable: np.ndarray, request: RoughnessRequest | LineRoughnessRequest, pitches_um: Pitches
) -> np.ndarray:
    """A draw like the map's own, filtered as it is."""
    white = np.random.default_rng(0).standard_normal(usable.shape, np.float32) * pixel_noise_nm(raw_nm, usable)
    return band_pass(white, np.ones_like(usable), request.s_filter_um, None, pitches_um)


def roughness_of(heights: HeightMap, request: RoughnessRequest) -> Roughness:
    box, height, pitches = heights.box(request.region_um), texture_nm(heights, request), heights.pitch_um[::-1]
    usable, share = heights.reliable[box], None
    values = _areal(height, usable, heights.pitch_um)
    if heights.source.solved and min(height.shape) >= _LEAST_SPECTRUM_PX:
        frequency, power = power_spectrum(height, usable, heights.pitch_um)
        longest_um = min(request.l_filter_um or np.inf, max(height.shape) * heights.pixel_size_um)
        in_bands = power * frequency * np.gradient(frequency)
        share = rms_uncertainty_share(heights.source, values["sq_nm"], longest_um, frequency, in_bands)
    part = _trial_part(usable)
    unsure = uncertainties(
        values,
        lambda surface: _areal(surface, usable[part], heights.pitch_um),
        height[part] * usable[part],
        _noise(heights.relief_nm[box][part], usable[part], request, pitches),
        heights.source,
        pitches,
        share,
    )
    answer = Roughness(
        **values,
        **unsure,
        pixels=int(usable.sum()),
        left_out_share=float(1 - usable.mean()),
        s_filter_um=request.s_filter_um,
        l_filter_um=request.l_filter_um,
        curves=curves_of(height, usable, heights.pitch_um) if request.curves else None,
        reference=Reference(kind="mean plane", words="the least-squares plane of the reliable pixels"),
    )
    if answer.left_out_share > _MOST_LEFT_OUT:
        answer.doubt_for(UNRELIABLE)
    _check_cutoff(answer, request.l_filter_um, max(np.multiply(usable.shape, pitches)), "region")
    _check_spikes(answer, np.where(usable, height, np.float32(0)))
    return answer


def _trial_part(usable: np.ndarray) -> Box:
    """Of the parts that tile a large region, that with most reliable pixels."""
    starts = [np.arange(0, max(side - _TRIAL_PX, 0) + 1, _TRIAL_PX // 2) for side in usable.shape]
    parts = [(slice(top, top + _TRIAL_PX), slice(left, left + _TRIAL_PX)) for top in starts[0] for left in starts[1]]
    best = max(parts, key=lambda part: np.count_nonzero(usable[part]))
    return best if usable[best].sum() >= 4 else (slice(None), slice(None))


def _check_spikes(answer: Roughness, height_nm: np.ndarray) -> None:
    line, count = height_nm.ravel(), 2 + min(int(_MOST_SPIKES * answer.pixels), 5000)
    if len(line) <= 2 * count:
        return
    extremes = np.argpartition(line, (count, -count))[np.r_[:count, -count:0]]
    is_spike = spikes_among(height_nm, extremes)
    if (
        (rest := line[extremes[~is_spike]]).size
        and rest.min() < 0 < rest.max()
        and np.ptp(rest) < _SPIKY * answer.sz_nm
    ):
        answer.warnings.append(
            f"Spikes of {is_spike.sum():,} pixels set Sz, which without them is {np.ptp(rest):.4g} nm. "
            "If they are the instrument's, add --despike."
        )


def _check_cutoff(answer: Answer, cutoff_um: float | None, length_um: float, what: str) -> None:
    if cutoff_um and cutoff_um > 1.01 * length_um:
        answer.doubt_for(
            f"The L filter's cut-off of {cutoff_um:g} µm is longer than the {what}, of {length_um:.4g} µm, which so "
            f"lacks waves that the filter would keep. Choose a shorter cut-off or a longer {what}."
        )


def roughness_along(heights: HeightMap, request: LineRoughnessRequest) -> LineRoughness:
    """Rz is over sections as long as the L filter's cut-off, or else over five."""
    profile = line_profile(heights, request.line_um)
    x, z, usable = np.array(profile.distance_um), np.array(profile.height_nm, float), np.array(profile.reliable)
    if usable.sum() < 4:
        raise InputError("Almost no pixel along this line is reliable, so it has no roughness to give.")
    is_missing = np.isnan(z)
    z = np.interp(x, x[~is_missing], z[~is_missing]) + straightened_nm(heights, request.line_um)
    z = z - np.polyval(np.polyfit(x[usable], z[usable], 1), x)
    noise = _noise(z, usable, request, pitches := (x[-1] / (len(x) - 1),))
    z = band_pass(z, usable, request.s_filter_um, request.l_filter_um, pitches)
    z -= z[usable].mean()
    count = max(int(x[-1] / request.l_filter_um + 0.01), 1) if request.l_filter_um else min(_SECTIONS, len(z) // 2)
    sections = [part[usable[part]] for part in np.array_split(np.arange(len(z)), count) if usable[part].any()]

    def parameters(line_nm: np.ndarray) -> dict[str, Any]:
        known = line_nm[usable] - line_nm[usable].mean()
        spans = [np.ptp(line_nm[part]) for part in sections]
        found = np.abs(known).mean(), known.std(), np.ptp(known), np.mean(spans)
        return dict(zip(("ra_nm", "rq_nm", "rt_nm", "rz_nm"), map(float, found), strict=True))

    profile.height_nm, values = with_gaps(z, is_missing), parameters(z)
    frequency, power = np.fft.rfftfreq(len(z), x[1] - x[0]), np.abs(np.fft.rfft(z * usable * hann(len(z)))) ** 2
    longest_um = min(request.l_filter_um or np.inf, x[-1])
    share = rms_uncertainty_share(heights.source, values["rq_nm"], longest_um, frequency, power)
    answer = LineRoughness(
        **values,
        **uncertainties(values, parameters, z * usable, noise, heights.source, pitches, share),
        sections=len(sections),
        left_out_share=float(1 - usable.mean()),
        s_filter_um=request.s_filter_um,
        l_filter_um=request.l_filter_um,
        profile=profile,
        reference=Reference(kind="mean plane", words="the least-squares line of the reliable pixels"),
    )
    if answer.left_out_share > _MOST_LEFT_OUT:
        answer.doubt_for(UNRELIABLE)
    _check_cutoff(answer, request.l_filter_um, x[-1], "line")
    if len(sections) < _SECTIONS:
        answer.warnings.append(f"Rz is over {len(sections)} of the {_SECTIONS} sections that ISO 21920 asks for.")
    return answer
