"""The scale of height from one or more step standards, weighed against what the wavelengths alone give."""

from dataclasses import dataclass

import numpy as np

from ...doubt import WAVELENGTH_SPREAD
from ...profile import StandardReading

WAVELENGTH_LIMIT = 0.04  # 20 to 25 nm: the whole width of the bins that LEDs are sold in
_CLEARLY = 3.0  # standard deviations


@dataclass(frozen=True)
class HeightScale:
    """Uncertainties are standard ones."""

    scale: float
    uncertainty: float
    linearity_nm: float | None  # the furthest that a standard lies from the line
    consistent: bool

    @property
    def beats_wavelengths(self) -> bool:
        """A standard that clearly contradicts the wavelengths shows that they are the less certain."""
        contradicts = abs(self.scale - 1) > _CLEARLY * np.hypot(self.uncertainty, WAVELENGTH_SPREAD)
        return bool(self.uncertainty < WAVELENGTH_SPREAD or contradicts)


def fit_height_scale(standards: list[StandardReading]) -> HeightScale:
    """A line through zero, by weighted least squares."""
    measured = np.array([each.measured_nm for each in standards])
    certified = np.array([each.certified_nm for each in standards])
    spread = np.array([np.hypot(each.certificate_uncertainty_nm, each.uncertainty_nm) / 2 for each in standards])
    firmness = float(np.sum((measured / spread) ** 2))
    scale = float(np.sum(measured * certified / spread**2) / firmness)
    left = certified - scale * measured
    if len(standards) == 1:
        return HeightScale(scale, firmness**-0.5, None, True)
    # Standards that disagree by more than they should widen the result, by Birge's ratio.
    birge = max(1.0, float(np.sqrt(np.sum((left / spread) ** 2) / (len(standards) - 1))))
    consistent = bool((np.abs(left) < _CLEARLY * spread).all())
    return HeightScale(scale, birge * firmness**-0.5, float(np.abs(left).max()), consistent)
