"""The truth about a simulated bench. The product sees it only through frames."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .films import Coating

FIELD_RADIUS_UM = 617.0  # where the flaws that grow across the field take their stated values


@dataclass(frozen=True)
class Bench:
    """Positions on the sample are in microns from the point that the sensor's centre sees."""

    wavelength_nm: np.ndarray  # [colour]
    bandwidth_nm: np.ndarray  # [colour], full width at half maximum
    illumination_na: np.ndarray  # [colour, led, (x, y)]
    brightness: np.ndarray  # [colour, led]
    defocus_um: np.ndarray  # [colour]
    shift_um: np.ndarray  # [colour, (x, y)]: where this colour shows the sample's origin
    magnification: np.ndarray  # [colour], relative
    motion_um: np.ndarray  # [colour, led, (x, y, z)]: where the stage is during each frame
    objective_na: float = 0.28
    pixel_size_um: float = 0.274
    sensor_px: tuple[int, int] = (4504, 4504)  # width, height
    led_radius_na: float = 0.004  # or half the side of a square die
    square_dies: bool = False
    apodisation: float = 0.0  # the amplitude lost at the pupil's edge
    astigmatism_rad: tuple[float, float] = (0.0, 0.0)
    coma_rad: tuple[float, float] = (0.0, 0.0)
    spherical_rad: float = 0.0
    tilt_mrad: tuple[float, float] = (0.0, 0.0)
    bow_nm: float = 0.0
    field_curvature_um: float = 0.0
    vignetting: float = 0.0
    instrument_bow_nm: float = 0.0  # a curved wave, which the stop does not see on its way in, reads as this much bow
    stop_softness_na: float | None = None  # the width of the stop's edge on the way in; None if nothing is cut there
    led_walk_na: float = 0.0  # outward, of every LED's direction
    focus_per_nm: float = 0.0  # microns of defocus for each nanometre of wavelength
    field_astigmatism_rad: float = 0.0
    coating: Coating | None = None
    unwired: np.ndarray | None = None  # [colour, led]: where the chips drive nothing

    def position_um(self, column: Any, row: Any) -> tuple[Any, Any]:
        width, height = self.sensor_px
        return (column - (width - 1) / 2) * self.pixel_size_um, (row - (height - 1) / 2) * self.pixel_size_um

    def sample_position_um(self, colour: int, column: Any, row: Any) -> tuple[Any, Any]:
        x, y = self.position_um(column, row)
        (shift_x, shift_y), scale = self.shift_um[colour], self.magnification[colour]
        return (x - shift_x) / scale, (y - shift_y) / scale

    def form_nm(self, x: Any, y: Any) -> Any:
        return self.tilt_mrad[0] * x + self.tilt_mrad[1] * y + self.bow_nm * _field_squared(x, y)

    def apparent_form_nm(self, x: Any, y: Any) -> Any:
        return self.form_nm(x, y) + self.false_bow_nm * _field_squared(x, y)

    @property
    def false_bow_nm(self) -> float:
        """LEDs whose direction walks across the field light it with a curved wave."""
        return self.instrument_bow_nm + 250 * self.led_walk_na * FIELD_RADIUS_UM

    def admitted(self, source_na: np.ndarray, x: Any, y: Any) -> Any:
        """The share of a source point's light that the stop lets in to that place."""
        if self.stop_softness_na is None:
            return 1.0
        walk = self.led_walk_na / FIELD_RADIUS_UM
        inside = self.objective_na - np.hypot(source_na[0] + walk * x, source_na[1] + walk * y)
        return np.clip(0.5 + inside / self.stop_softness_na, 0, 1).astype(np.float32)

    def astigmatism_at(self, x: Any, y: Any) -> Any:
        """The two terms as one complex number. The field's own points away from its centre."""
        return complex(*self.astigmatism_rad) + self.field_astigmatism_rad * ((x + 1j * y) / FIELD_RADIUS_UM) ** 2

    def apparent_slope(self, x: float, y: float) -> tuple[float, float]:
        bend = 2e-3 * (self.bow_nm + self.false_bow_nm) / FIELD_RADIUS_UM**2
        return 1e-3 * self.tilt_mrad[0] + bend * x, 1e-3 * self.tilt_mrad[1] + bend * y

    def falloff(self, x: Any, y: Any) -> Any:
        return 1 - self.vignetting * _field_squared(x, y) / 2

    def local_defocus_um(self, colour: int, x: Any, y: Any, height_nm: Any) -> Any:
        """Like height, defocus grows as the surface nears the objective."""
        return self.defocus_um[colour] + self.field_curvature_um * _field_squared(x, y) + 1e-3 * height_nm

    def pupil_wave(
        self, defocus_um: float, wavelength_nm: float, na_x: Any, na_y: Any, astigmatism_rad: complex = 0j
    ) -> np.ndarray:
        """The pupil without its rim. Phase is measured from half way out in area, where focus changes it least."""
        u, v = na_x / self.objective_na, na_y / self.objective_na
        squared = u * u + v * v
        sag = np.sqrt(np.maximum(1 - na_x * na_x - na_y * na_y, 0)) - math.sqrt(1 - self.objective_na**2 / 2)
        phase = float(2e3 * np.pi * defocus_um / wavelength_nm) * sag
        if any((astigmatism_rad, *self.coma_rad, self.spherical_rad)):
            phase += astigmatism_rad.real * (u * u - v * v) + astigmatism_rad.imag * 2 * u * v
            phase += (self.coma_rad[0] * u + self.coma_rad[1] * v) * (3 * squared - 2)
            phase += self.spherical_rad * (6 * squared * squared - 3 * squared)  # leaves the inner half's focus alone
        pupil = np.empty(phase.shape, np.complex64)
        pupil.real, pupil.imag = np.cos(phase), np.sin(phase)
        return pupil * (1 - self.apodisation * squared).astype(np.float32) if self.apodisation else pupil


def _field_squared(x: Any, y: Any) -> Any:
    return (x * x + y * y) / FIELD_RADIUS_UM**2
