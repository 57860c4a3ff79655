"""What the solver believes about one colour of the microscope."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from .dust import Speck
from .stop import CutDies, Stop, cut_dies
from .zernike import zernike_basis

TYPICAL_LED_RADIUS_NA = 0.004
# Half way over a straight edge, a disc of radius r gains share as fast as (1 + tanh(d / (πr / 4))) / 2 does.
BLUR_PER_RADIUS = np.pi / 4
FULL_WIDTH_PER_RMS = 2.355  # at half maximum, of a Gaussian spectrum


def _nothing() -> np.ndarray:
    return np.zeros(0)


@dataclass(frozen=True)
class Optics:
    """Intensities are relative to a typical bright-field frame's. Per-LED arrays left out are zeros."""

    wavelength_um: float
    objective_na: float
    illumination_na: np.ndarray  # [led, (x, y)]: where flat ground sends each LED's light, so with `tilt_na`
    brightness: np.ndarray  # [led], about 1
    defocus_um: float = 0.0
    aberration_rad: np.ndarray = field(default_factory=_nothing)  # in the order of `zernike_terms`
    led_radius_na: float = TYPICAL_LED_RADIUS_NA  # of the disc that spreads its light as widely as the die does
    apodisation: float = 0.0  # amplitude falls as 1 − apodisation · (radius in the pupil)²
    background: np.ndarray = field(default_factory=_nothing)  # [led]: stray light and black level
    motion_um: np.ndarray = field(default_factory=_nothing)  # [led, (x, y, z)]: where each frame shows the sample
    wavelength_scale: float = 1.0  # the true wavelength over the stated one, which sets the phase of a height
    relative_bandwidth: float = 0.015  # rms
    sees_only_slopes: bool = False  # whether the sample slopes, and has nothing on it that diffracts
    dust: tuple[Speck, ...] = ()
    stop: Stop = Stop()
    tilt_na: np.ndarray = field(default_factory=_nothing)  # (x, y): how far the sample's tilt turns the light
    focus_variance_um2: float = 0.0  # across the LED's spectrum
    focus_slope: np.ndarray = field(default_factory=_nothing)  # (x, y): of the defocus, from the patch's middle
    growth: float = 0.0  # this colour's magnification over the first's, less 1
    background_error: float = 0.0  # the standard uncertainty of the mean background, as a share of the light
    unlit: np.ndarray = field(default_factory=_nothing)  # [led]: those that give no light, and are left out

    def __post_init__(self) -> None:
        count = len(self.brightness)
        for name, shape in (("background", (count,)), ("motion_um", (count, 3)), ("tilt_na", 2), ("focus_slope", 2)):
            if not getattr(self, name).size:
                object.__setattr__(self, name, np.zeros(shape))
        if not self.unlit.size:
            object.__setattr__(self, "unlit", np.zeros(count, bool))

    def of_leds(self, leds: np.ndarray | slice) -> Self:
        return replace(
            self,
            illumination_na=self.illumination_na[leds],
            brightness=self.brightness[leds],
            background=self.background[leds],
            motion_um=self.motion_um[leds],
            unlit=self.unlit[leds],
        )

    def moved(self, by_um: np.ndarray) -> Self:
        """For a patch whose middle lies that far from this one's."""
        motion_um = self.motion_um + np.r_[self.growth * by_um, 0]
        return replace(self, defocus_um=self.defocus_um + float(self.focus_slope @ by_um), motion_um=motion_um)

    def with_offset(self, offset_na: np.ndarray) -> Self:
        """With the array moved against the stop."""
        return replace(self, illumination_na=self.illumination_na + offset_na)

    def with_tilt(self, tilt_na: np.ndarray) -> Self:
        """With the sample tilted further. The light comes in as before."""
        return replace(self, illumination_na=self.illumination_na + tilt_na, tilt_na=self.tilt_na + tilt_na)

    @property
    def entering_na(self) -> np.ndarray:
        """[led, (x, y)]: where each LED lies in the stop."""
        return self.illumination_na - self.tilt_na

    @property
    def die_blur_na(self) -> float:
        return BLUR_PER_RADIUS * self.led_radius_na

    @property
    def depths_na(self) -> tuple[np.ndarray, np.ndarray]:
        """How far inside the stop each LED's light lies on its way in, and on its way out from flat ground."""
        inward = self.objective_na + self.stop.gap_na - np.hypot(*self.entering_na.T)
        return inward, self.objective_na - self.led_na

    @property
    def dies(self) -> CutDies:
        return cut_dies(*self.depths_na, self.die_blur_na, self.stop.blur_na, self.stop.leak)

    @property
    def stop_firmness(self) -> float:
        """How well the frames show the array's place in the stop: about 1 with four LEDs cut in half."""
        inside = self.dies.inside[~self.unlit]
        return float((1 - self.stop.leak) ** 2 * (inside * (1 - inside)).sum())

    @property
    def rim_light(self) -> float:
        """The share of the outer LEDs' light that comes in, along the direction in which least does."""
        if not (rim := self.near_pupil_edge).any():
            return 1.0
        outward = self.illumination_na[rim] / self.led_na[rim, None]
        return float(np.linalg.eigvalsh(2 * outward.T * self.dies.admitted[rim] @ outward / rim.sum())[0])

    @property
    def lit_share(self) -> np.ndarray:
        """[led]: how much of its light flat ground sends to the camera."""
        dies = self.dies
        return np.asarray(dies.admitted * dies.mirrored)

    @property
    def true_wavelength_um(self) -> float:
        return self.wavelength_um * self.wavelength_scale

    @property
    def led_na(self) -> np.ndarray:
        """Each LED's distance from the axis."""
        return np.hypot(*self.illumination_na.T)

    @property
    def cosines(self) -> np.ndarray:
        return np.sqrt(1 - self.led_na**2)

    @property
    def bright_field(self) -> np.ndarray:
        """The LEDs well inside the pupil or, failing that, the innermost."""
        distance = np.where(self.unlit, np.inf, self.led_na)
        return np.asarray(distance <= max(0.8 * self.objective_na, distance.min()))

    @property
    def near_pupil_edge(self) -> np.ndarray:
        """The LEDs near the pupil's edge, which alone see long waves of phase."""
        return ~(self.bright_field | self.unlit) & (self.led_na < 1.2 * self.objective_na)

    @property
    def opposite_leds(self) -> np.ndarray:
        leds = self.illumination_na @ (1, 1j)
        return np.asarray(np.abs(leds[:, None] + leds - 2 * leds.mean()).argmin(axis=1))

    @property
    def alternate_leds(self) -> np.ndarray:
        """Every second one round the pupil's edge, and round the innermost. All, if too few would be left."""
        around = np.argsort(np.angle((self.illumination_na - self.illumination_na.mean(axis=0)) @ (1, 1j)))
        innermost, on_edge = np.argmin(self.led_na), self.near_pupil_edge[around]
        if on_edge.sum() < 12 or self.has_dark_field:
            return np.arange(len(around))
        return np.sort(np.r_[innermost, around[on_edge][::2], around[~on_edge & (around != innermost)][::2]])

    @property
    def synthetic_na(self) -> float:
        return self.objective_na + float(self.led_na.max())

    @property
    def has_dark_field(self) -> bool:
        return self.synthetic_na > 2.45 * self.objective_na

    @property
    def depth_of_field_um(self) -> float:
        return self.wavelength_um / self.objective_na**2

    @property
    def phase_per_nm(self) -> float:
        """The phase that a nanometre of height gives, averaged over the LEDs as a fit weighs them."""
        weights = 0.6 * self.bright_field + self.near_pupil_edge
        return float(4e-3 * np.pi * np.average(self.cosines, weights=weights) / self.true_wavelength_um)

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
