"""What the solver believes about one colour of the microscope."""

from dataclasses import dataclass, field
from math import comb

import numpy as np

TYPICAL_LED_RADIUS_NA = 0.004


@dataclass(frozen=True)
class Optics:
    wavelength_um: float
    objective_na: float
    illumination_na: np.ndarray  # [led, (x, y)]
    brightness: np.ndarray  # [led], about 1
    defocus_um: float = 0.0
    aberration_rad: np.ndarray = field(default_factory=lambda: np.zeros(0))  # in the order of `zernike_terms`
    led_radius_na: float = TYPICAL_LED_RADIUS_NA
    relative_bandwidth: float = 0.015  # rms

    @property
    def cosines(self) -> np.ndarray:
        return np.sqrt(1 - (self.illumination_na**2).sum(axis=1))

    @property
    def bright_field(self) -> np.ndarray:
        """The LEDs well inside the pupil or, failing that, the innermost."""
        radius = np.hypot(*self.illumination_na.T)
        return radius <= max(0.85 * self.objective_na, radius.min())

    @property
    def synthetic_na(self) -> float:
        return self.objective_na + float(np.hypot(*self.illumination_na.T).max())

    @property
    def has_dark_field(self) -> bool:
        return self.synthetic_na > 2.35 * self.objective_na

    @property
    def focus_um(self) -> float:
        """The defocus of the inner half of the pupil's area, which is the one that is reported.

        With spherical aberration each zone has its own focus. This is the zone that the bright-field
        LEDs pass through, so it is the focus at which their pictures stand still.
        """
        radius = self.objective_na * np.sqrt(np.linspace(0, 0.5, 16))
        rings = radius[:, None] * np.exp(2j * np.pi * np.arange(24) / 24)
        phase = self.pupil_phase(rings.real, rings.imag).mean(axis=1)
        return float(np.polyfit(defocus_phase(radius, 0 * radius, self.wavelength_um), phase, 1)[0])

    def pupil_phase(self, na_x: np.ndarray, na_y: np.ndarray) -> np.ndarray:
        phase = self.defocus_um * defocus_phase(na_x, na_y, self.wavelength_um)
        if self.aberration_rad.any():
            basis = zernike_basis(na_x / self.objective_na, na_y / self.objective_na, len(self.aberration_rad))
            phase = phase + np.tensordot(self.aberration_rad, basis, 1)
        return phase


def defocus_phase(na_x: np.ndarray, na_y: np.ndarray, wavelength_um: float) -> np.ndarray:
    """Radians per micron of defocus, less the constant part."""
    return 2 * np.pi / wavelength_um * (np.sqrt(np.maximum(1 - na_x**2 - na_y**2, 0)) - 1)


def zernike_terms(count: int) -> list[tuple[int, int]]:
    """(n, m), astigmatism first. Piston, tilt and defocus are left out; negative m is a sine."""
    terms = [(n, m) for n in range(2, 12) for m in range(n, -n - 1, -2) if (n, m) != (2, 0)]
    return terms[:count]


def zernike_basis(x: np.ndarray, y: np.ndarray, count: int) -> np.ndarray:
    """Each term is 1 at its largest on the pupil's rim, and is held just outside it."""
    radius, angle = np.minimum(np.hypot(x, y), 1.05), np.arctan2(y, x)
    basis = np.empty((count, *radius.shape), radius.dtype)
    for index, (n, m) in enumerate(zernike_terms(count)):
        half = (n - abs(m)) // 2
        radial = sum(
            (-1) ** k * comb(n - k, k) * comb(n - 2 * k, half - k) * radius ** (n - 2 * k) for k in range(half + 1)
        )
        basis[index] = radial * (np.cos(m * angle) if m >= 0 else np.sin(-m * angle))
    return basis
