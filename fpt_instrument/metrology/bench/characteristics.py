"""The metrological characteristics of ISO 25178-600, from results of a mirror, step standards and a target."""

from collections.abc import Mapping

import numpy as np
from pydantic import BaseModel
from scipy import ndimage

from ...errors import InputError
from ..height_map import HeightMap
from ..measurements.finding import features_in
from ..requests import LEAST_HEIGHT_NM, FeaturesRequest
from .bars import finest_period_um

_FLATNESS_UM = 8.0  # shorter waves are the mirror's roughness, dust and noise
_BORDER_SHARE, _MOST_BORDER_UM = 0.1, 25.0  # a blank map curls at its corners
_LEAST_RELIABLE, _MOST_RISE_NM = 0.8, 1.0  # the second from pixel to pixel, on average


class MirrorFigures(BaseModel):
    noise_nm: float | None
    flatness_nm: float
    flatness_rms_nm: float
    field_um: tuple[float, float]


class StepFigures(BaseModel):
    """Uncertainties are expanded, to 95 %."""

    identity: str
    certified_nm: float
    certificate_uncertainty_nm: float
    measured_nm: float
    uncertainty_nm: float

    @property
    def allowed_nm(self) -> float:
        return float(np.hypot(self.uncertainty_nm, self.certificate_uncertainty_nm))


class PitchFigures(BaseModel):
    """Uncertainties are expanded, to 95 %. That of the reading holds the calibration's."""

    certified_um: float
    certificate_uncertainty_um: float
    measured_um: float
    uncertainty_um: float

    @property
    def allowed_um(self) -> float:
        return float(np.hypot(self.uncertainty_um, self.certificate_uncertainty_um))


def mirror_figures(results: list[HeightMap]) -> MirrorFigures:
    """Noise is from the difference of two, and flatness from their mean."""
    if len({result.shape for result in results}) > 1:
        raise InputError("The mirror's captures differ in size. Take both of one region, without touching the bench.")
    heights = [np.nan_to_num(each.levelled(on_um=((0, 0, *each.size_um),)).relief_nm) for each in results]
    usable, pixel_um = np.logical_and.reduce([each.reliable for each in results]), results[0].pixel_size_um
    mean, side = np.mean(heights, axis=0), round(_FLATNESS_UM / pixel_um)
    if usable.mean() < _LEAST_RELIABLE or np.abs(np.diff(mean))[usable[:, 1:]].mean() > _MOST_RISE_NM:
        raise InputError("This is no clean, flat mirror: too much of it is rough or unreliable. Check the sample.")
    total, weight = (
        ndimage.uniform_filter(each.astype(np.float32), side, mode="constant") for each in (mean * usable, usable)
    )
    trims = [min(round(_BORDER_SHARE * length), round(_MOST_BORDER_UM / pixel_um)) for length in mean.shape]
    inner = np.s_[trims[0] : -trims[0], trims[1] : -trims[1]]
    form = (total / np.maximum(weight, 1e-3))[inner][weight[inner] > 0.5]
    noise = np.std((heights[0] - heights[1])[usable]) / np.sqrt(2) if len(heights) > 1 else None
    if noise == 0:
        raise InputError("The mirror's two maps are of one capture, which shows no noise. Take a second.")
    return MirrorFigures(
        noise_nm=noise and round(float(noise), 3),
        flatness_nm=round(float(np.ptp(form)), 2),
        flatness_rms_nm=round(float(form.std()), 2),
        field_um=np.round(results[0].size_um, 1).tolist(),
    )


def step_reading(heights: HeightMap, certified_nm: float) -> tuple[float, float]:
    """The height of the largest feature near that size, whatever its sign, and its expanded uncertainty."""
    found = features_in(heights, FeaturesRequest(min_height_nm=min(abs(certified_nm) / 2, LEAST_HEIGHT_NM)))
    near = [each for each in found.features if each.reliable and 0.6 < abs(each.height_nm / certified_nm) < 1.6]
    if not near:
        raise InputError(f"No step near {abs(certified_nm):g} nm is on this sample. Check it, and --step-height.")
    if found.reference.other_level_nm is not None:
        raise InputError(
            "Either level of this standard could be its ground, so the step's sign cannot be checked. "
            "Bring the whole step into view, with ground on both sides."
        )
    step = max(near, key=lambda each: each.area_um2)
    return step.height_nm, step.expanded_uncertainty_nm


def response_line(steps: list[StepFigures]) -> tuple[float, float | None]:
    """The amplification coefficient, and the linearity deviation if there are several standards."""
    certified, measured = np.array([(each.certified_nm, each.measured_nm) for each in steps]).T
    slope = float(certified @ measured / (certified @ certified))
    return round(slope, 5), round(float(np.abs(measured - slope * certified).max()), 2) if len(steps) > 1 else None


def period_limits_um(amplitudes: Mapping[float, np.ndarray], pixel_um: float) -> dict[str, float]:
    """By colour, as its wavelength in nm."""
    periods = {f"{nm:g}": finest_period_um(amplitude, pixel_um) for nm, amplitude in amplitudes.items()}
    if None in periods.values():
        raise InputError("No three-bar element is resolved. Centre the target's finest groups, square to the camera.")
    return {nm: round(period or 0, 3) for nm, period in periods.items()}
