"""The simulator's options: the `[drivers.simulator]` table of a profile."""

from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, ValidationError

from fpt_instrument.errors import InputError
from fpt_instrument.profile import Pair, Profile, Section
from fpt_instrument.validation import explain

from .bench import Bench
from .catalogue import coating_of
from .films import Coating
from .wafer_options import SimulatedWafer

Material = Literal["Si", "SiO2", "Si3N4", "glass", "Au", "Cu", "Cr"]


class Simulation(Section):
    """How the simulated bench differs from its profile. The profile's calibration plays no part."""

    sample: str = Field(default="strips", description="A named sample, a random kind or a file.")
    sample_pixel_um: float | None = Field(default=None, gt=0)  # of a height map file; by default the camera's
    sample_offset_um: Pair = Field(default=(0.0, 0.0), description="Its position.")
    step_height_nm: float = Field(default=100.0, ge=-5000, le=5000)  # of the sample "step"
    pitch_um: float = Field(default=5.0, ge=1, le=1000, description="Of the sample `lattice`.")
    film: Material | None = None  # the sample's heights are then changes of this film's thickness
    film_nm: float = Field(default=0.0, ge=0, le=10_000)  # where the height is zero
    substrate: Material = "Si"
    inlay: Material | None = None  # takes the film's place wherever the sample lies below zero
    sample_seed: int = Field(default=0, ge=0)  # of the random kinds of sample
    seed: int = Field(default=0, ge=0)  # of the bench's own unevenness
    noise_seed: int = Field(default=0, ge=0)
    realtime: bool = Field(default=False, description="A frame takes as long as the camera would.")
    defocus_um: list[float] | None = None  # by default, spread about zero by the chromatic offset
    stage_um: float = Field(default=0.0, ge=-100, le=100)  # toward the objective
    built: dict[Literal["optics", "leds", "colours"], Any] = Field(
        default={}, description="Keys of `optics` and `leds`, and the `colours`, as the bench is really built."
    )
    rotation_deg: float = Field(default=0.0, description="Of the LED array, as are the next three.")
    mirrored: bool = False
    scale: float = Field(default=1.0, ge=0.5, le=1.5)
    outer_ring_scale: float = Field(default=1.0, ge=0.5, le=1.5)
    die_offset_na: float = Field(default=0.0, ge=0, le=0.05)  # of each colour's die from its package's centre
    die_direction_deg: float | None = Field(
        default=None, description="Of that offset, for the first colour. Each next is a third of a turn on."
    )
    turned_packages: bool = Field(
        default=False, description="Each by its azimuth, so a colour's dies all lie outward, or all along the ring."
    )
    dead_leds: list[Annotated[int, Field(ge=0)]] = Field(default=[], description="They give no light. From 0.")
    through_objective: bool | None = Field(
        default=None,
        description="Its stop cuts the light on the way in. By default so, unless there are dark-field LEDs.",
    )
    stop_softness_na: float = Field(default=0.0006, ge=1e-5, le=0.1, description="The width of its edge to that light.")
    square_dies: bool = Field(default=False, description="`led_radius_na` is then half a side.")
    offset_na: Pair = Field(default=(0.0, 0.0), description="Of the whole array.")
    led_scatter_na: float = Field(default=0.0, ge=0, le=0.05, description="Of single LEDs, rms.")
    led_radius_na: float = Field(default=0.004, ge=0, le=0.05, description="Of a die.")
    brightness_spread: float = Field(default=0.0, ge=0, lt=1, description="Of single LEDs, either way.")
    aperture_scale: float = Field(default=1.0, ge=0.5, le=1.5)  # the true NA over the stated one
    apodisation: float = Field(default=0.0, ge=0, lt=1, description="The pupil's loss of amplitude at its edge.")
    astigmatism_rad: Pair = Field(default=(0.0, 0.0), description="At the pupil's edge, as are the next two.")
    coma_rad: Pair = (0.0, 0.0)
    spherical_rad: float = 0.0
    colour_shift_um: Pair = (0.0, 0.0)  # from each colour to the next
    colour_magnification: float = Field(default=1.0, ge=0.95, le=1.05, description="From each colour to the next.")
    wavelength_scale: float = Field(default=1.0, ge=0.9, le=1.1)  # which scales every height
    wavelength_error_nm: list[float] | None = Field(default=None, description="For each colour.")
    drift_um: tuple[float, float, float] = (0.0, 0.0, 0.0)  # from the first frame to the last
    vibration_um: float = Field(default=0.0, ge=0, le=5)  # rms, in x and in y
    stray_light: float = Field(default=0.0, ge=0, le=10)  # as a share of a mirror's light
    room_light: float = Field(default=0.0, ge=0, le=10)  # the same, but with the LEDs off too
    dust_specks: int = Field(default=0, ge=0, le=100_000)  # on the whole sensor
    response_spread: float = Field(default=0.0, ge=0, le=0.2, description="Of single pixels, rms.")
    hot_pixel_share: float = Field(default=0.0, ge=0, le=0.01)
    black_level: float = Field(default=16.0, ge=0, le=2000)  # counts
    tilt_mrad: Pair = Field(default=(0.0, 0.0), description="Of the sample, along x and y.")
    bow_nm: float = Field(default=0.0, description="Of the sample, at 617 µm from the centre.")
    instrument_bow_nm: float = Field(default=0.0, description="A false one, from a curved wave.")
    led_walk_na: float = Field(
        default=0.0, ge=-0.05, le=0.05, description="Outward, of the LEDs' directions at 617 µm from the centre."
    )
    field_astigmatism_rad: float = Field(default=0.0, ge=-1, le=1, description="At 617 µm from the centre.")
    axial_colour: float = Field(
        default=1.0,
        description="A factor on the slope of focus across each LED's spectrum that the colours' foci imply.",
    )
    field_curvature_um: float = 0.0
    vignetting: float = Field(default=0.0, ge=0, lt=1)
    light: float = Field(default=1.0, ge=0, le=10_000)  # at 1, a mirror gives 900 counts in 500 ms
    wafer: SimulatedWafer = Field(default=SimulatedWafer(), description="What lies on the stage.")

    @classmethod
    def of(cls, profile: Profile) -> Self:
        try:
            return cls.model_validate(profile.drivers.get("simulator", {}))
        except ValidationError as error:
            raise InputError(f"In the profile's [drivers.simulator]: {explain(error, cls)}") from error

    @property
    def coating(self) -> Coating | None:
        return Coating(self.film, self.substrate, self.film_nm, self.inlay) if self.film else coating_of(self.sample)

    def as_built(self, profile: Profile) -> Profile:
        leds = self.built.get("leds", {})
        if not all(isinstance(each, dict) for each in (leds, self.built.get("optics", {}))):
            raise InputError("[drivers.simulator] built.optics and built.leds must be tables of the profile's keys.")
        layout = {"rings": None, "directions_na": None} if leds.keys() & {"rings", "directions_na"} else {}
        return profile.changed(
            optics=profile.optics.changed(**self.built.get("optics", {})),
            leds=profile.leds.changed(**layout | leds),
            colours=self.built.get("colours", profile.colours),
            calibration=None,
        )

    def bench(self, profile: Profile) -> Bench:
        """Its colours and LEDs are those that the profile's channels and outputs really light."""
        built = self.as_built(profile)
        bench, channels = self._bench(built), [each.channel for each in built.colours]
        outputs = {output: led for led, output in enumerate(built.leds.chain_outputs)}
        colours = np.array(
            [channels.index(each.channel) if each.channel in channels else -1 for each in profile.colours]
        )
        colours = colours if "colours" in self.built else np.arange(len(channels))
        leds = np.array([outputs.get(each, -1) for each in profile.leds.chain_outputs])
        per_colour = ("wavelength_nm", "bandwidth_nm", "defocus_um", "shift_um", "magnification")
        per_led = ("illumination_na", "brightness", "motion_um")
        arrays = {name: getattr(bench, name)[colours] for name in per_colour}
        arrays |= {name: getattr(bench, name)[colours][:, leds] for name in per_led}
        return replace(bench, **arrays, unwired=(colours < 0)[:, None] | (leds < 0))

    def _bench(self, profile: Profile) -> Bench:
        random, count = np.random.default_rng(self.seed), len(profile.colours)
        leds = (
            profile.leds.nominal_na
            @ (1, -1j if self.mirrored else 1j)
            * self.scale
            * np.exp(1j * np.radians(self.rotation_deg))
        )
        leds = leds * np.where(np.abs(leds) > 0.9 * np.abs(leds).max(), self.outer_ring_scale, 1)
        directions = np.stack([leds.real, leds.imag], axis=1) + self.offset_na
        directions += random.normal(0, self.led_scatter_na / np.sqrt(2), directions.shape)
        brightness = 1 + self.brightness_spread * random.uniform(-1, 1, (count, len(directions)))
        first_deg = random.uniform(0, 360) if self.die_direction_deg is None else self.die_direction_deg
        around = np.radians(first_deg + 120 * np.arange(count))
        dies = self.die_offset_na * np.exp(1j * (around[:, None] + self.turned_packages * np.angle(leds + 0.0)))
        if max(self.dead_leds, default=0) >= len(leds):
            raise InputError(
                f"[drivers.simulator] dead_leds names LED {max(self.dead_leds)}, and the last is {len(leds) - 1}."
            )
        brightness[:, self.dead_leds] = 0
        has_dark_field = np.hypot(*profile.leds.nominal_na.T).max() > 1.1 * profile.optics.objective_na
        is_cut = not has_dark_field if self.through_objective is None else self.through_objective
        defocus_um = self._defocus_um(profile)
        slope = np.polyfit(profile.wavelength_nm, defocus_um, 1)[0] if count > 1 else 0.0
        error_nm = _per_colour("wavelength_error_nm", self.wavelength_error_nm or [0.0] * count, count)
        return Bench(
            wavelength_nm=profile.wavelength_nm * self.wavelength_scale + error_nm,
            bandwidth_nm=np.array([colour.bandwidth_nm for colour in profile.colours]),
            illumination_na=directions + np.stack([dies.real, dies.imag], axis=-1),
            brightness=brightness,
            defocus_um=defocus_um + self.stage_um,
            focus_per_nm=self.axial_colour * float(slope),
            stop_softness_na=self.stop_softness_na if is_cut else None,
            shift_um=np.outer(np.arange(count), self.colour_shift_um) + self.sample_offset_um,
            magnification=self.colour_magnification ** np.arange(count),
            motion_um=self._motion_um(count, len(directions)),
            objective_na=profile.optics.objective_na * self.aperture_scale,
            pixel_size_um=profile.pixel_size_um,
            sensor_px=(profile.camera.width, profile.camera.height),
            coating=self.coating,
            **self.model_dump(include=_AS_GIVEN),
        )

    def _motion_um(self, colours: int, leds: int) -> np.ndarray:
        when = np.linspace(-0.5, 0.5, colours * leds).reshape(leds, colours).T
        shaking = np.random.default_rng([self.noise_seed, 1]).normal(0, self.vibration_um, (colours, leds, 3))
        return when[..., None] * self.drift_um + shaking * (1, 1, 0)

    def _defocus_um(self, profile: Profile) -> np.ndarray:
        wavelengths = profile.wavelength_nm
        if self.defocus_um is not None:
            return _per_colour("defocus_um", self.defocus_um, len(wavelengths))
        if len(wavelengths) == 1:
            return np.zeros(1)
        per_nm = (profile.optics.chromatic_focal_offset_um or 0) / (wavelengths[0] - wavelengths[1])
        return per_nm * (wavelengths - (wavelengths.max() + wavelengths.min()) / 2)


def _per_colour(name: str, values: list[float], colours: int) -> np.ndarray:
    if len(values) != colours:
        raise InputError(f"[drivers.simulator] {name} has {len(values)} values for {colours} colours.")
    return np.array(values)


_AS_GIVEN = {
    "led_radius_na",
    "square_dies",
    "apodisation",
    "astigmatism_rad",
    "coma_rad",
    "spherical_rad",
    "tilt_mrad",
    "bow_nm",
    "instrument_bow_nm",
    "field_curvature_um",
    "field_astigmatism_rad",
    "led_walk_na",
    "vignetting",
}
