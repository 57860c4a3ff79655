"""The simulator's options: the `[drivers.simulator]` table of a profile."""

from typing import Self

import numpy as np
from pydantic import Field, ValidationError

from fpt_instrument.errors import InputError
from fpt_instrument.profile import Pair, Profile, Section
from fpt_instrument.storage.profile_file import explain

from .bench import Bench


class Simulation(Section):
    """How the simulated bench differs from its profile. The profile's calibration plays no part."""

    sample: str = "strips"
    sample_pixel_um: float | None = Field(default=None, gt=0)  # of a height map file; by default the camera's
    sample_offset_um: Pair = (0.0, 0.0)
    seed: int = Field(default=0, ge=0)  # of the bench's own unevenness
    noise_seed: int = Field(default=0, ge=0)
    realtime: bool = False
    defocus_um: list[float] | None = None  # by default, spread about zero by the chromatic offset
    stage_um: float = Field(default=0.0, ge=-100, le=100)  # toward the objective
    rotation_deg: float = 0.0
    mirrored: bool = False
    scale: float = Field(default=1.0, ge=0.5, le=1.5)
    offset_na: Pair = (0.0, 0.0)
    led_scatter_na: float = Field(default=0.0, ge=0, le=0.05)
    led_radius_na: float = Field(default=0.004, ge=0, le=0.05)
    brightness_spread: float = Field(default=0.0, ge=0, lt=1)
    astigmatism_rad: Pair = (0.0, 0.0)
    coma_rad: Pair = (0.0, 0.0)
    spherical_rad: float = 0.0
    colour_shift_um: Pair = (0.0, 0.0)  # from each colour to the next
    colour_magnification: float = Field(default=1.0, ge=0.95, le=1.05)
    wavelength_scale: float = Field(default=1.0, ge=0.9, le=1.1)  # which scales every height
    tilt_mrad: Pair = (0.0, 0.0)
    bow_nm: float = 0.0
    instrument_bow_nm: float = 0.0
    field_curvature_um: float = 0.0
    vignetting: float = Field(default=0.0, ge=0, lt=1)
    light: float = Field(default=1.0, ge=0, le=10_000)  # at 1, a mirror gives 900 counts in 500 ms

    @classmethod
    def of(cls, profile: Profile) -> Self:
        try:
            return cls.model_validate(profile.drivers.get("simulator", {}))
        except ValidationError as error:
            raise InputError(f"In the profile's [drivers.simulator]: {explain(error, cls)}") from error

    def bench(self, profile: Profile) -> Bench:
        random, count = np.random.default_rng(self.seed), len(profile.colours)
        leds = (
            profile.leds.nominal_na
            @ (1, -1j if self.mirrored else 1j)
            * self.scale
            * np.exp(1j * np.radians(self.rotation_deg))
        )
        directions = np.stack([leds.real, leds.imag], axis=1) + self.offset_na
        directions += random.normal(0, self.led_scatter_na / np.sqrt(2), directions.shape)
        return Bench(
            wavelength_nm=profile.wavelength_nm * self.wavelength_scale,
            bandwidth_nm=np.array([colour.bandwidth_nm for colour in profile.colours]),
            illumination_na=np.stack([directions] * count),
            brightness=1 + self.brightness_spread * random.uniform(-1, 1, (count, len(directions))),
            defocus_um=self._defocus_um(profile) + self.stage_um,
            shift_um=np.outer(np.arange(count), self.colour_shift_um) + self.sample_offset_um,
            magnification=self.colour_magnification ** np.arange(count),
            objective_na=profile.optics.objective_na,
            pixel_size_um=profile.pixel_size_um,
            sensor_px=(profile.camera.width, profile.camera.height),
            **self.model_dump(include=_AS_GIVEN),
        )

    def _defocus_um(self, profile: Profile) -> np.ndarray:
        wavelengths = profile.wavelength_nm
        if self.defocus_um is not None:
            if len(self.defocus_um) != len(wavelengths):
                raise InputError(
                    f"[drivers.simulator] defocus_um has {len(self.defocus_um)} values for {len(wavelengths)} colours."
                )
            return np.array(self.defocus_um)
        if len(wavelengths) == 1:
            return np.zeros(1)
        per_nm = (profile.optics.chromatic_focal_offset_um or 0) / (wavelengths[0] - wavelengths[1])
        return per_nm * (wavelengths - (wavelengths.max() + wavelengths.min()) / 2)


_AS_GIVEN = {
    "led_radius_na",
    "astigmatism_rad",
    "coma_rad",
    "spherical_rad",
    "tilt_mrad",
    "bow_nm",
    "instrument_bow_nm",
    "field_curvature_um",
    "vignetting",
}
