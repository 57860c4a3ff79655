"""The description of a bench. `storage.profile_file` reads and writes it."""

from contextlib import suppress
from typing import Annotated, Any, Literal, Self, get_args, get_origin

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator
from pydantic.fields import FieldInfo

from .errors import InputError
from .validation import explain

MAX_COLOURS, MAX_LEDS, MAX_SIDE_PX = 8, 4096, 65536
MAX_NAME_CHARS, MAX_NOTES_CHARS = 200, 10_000
MOST_SPECKS = 1000
MOST_DIES = 9999  # along a wafer
WAVELENGTH_LIMITS_NM = (200.0, 2000.0)
OUTPUTS_PER_CHIP = 16
_OWN_DRIVERS = ("serial", "spi", "genicam", "simulator", "grbl", "micro-manager", "manual")

Driver = Annotated[str, AfterValidator(lambda name: name.lower() if name.lower() in _OWN_DRIVERS else name)]
Pair = tuple[float, float]
Position = tuple[float, float, float]  # of a stage: x, y and z in mm
Roi = tuple[int, int, int, int]  # x, y, width, height in pixels
ExposureMs = Annotated[float, Field(ge=0.001, le=60_000)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def changed(self, **changes: Any) -> Self:
        """A validated copy with some fields replaced."""
        try:
            return type(self).model_validate({**dict(self), **changes})
        except ValidationError as error:
            raise InputError(explain(error, type(self))) from error

    @model_validator(mode="before")
    @classmethod
    def _choices_in_any_case(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        return {key: _as_chosen(cls.model_fields.get(key), value) for key, value in data.items()}


def _as_chosen(field: FieldInfo | None, value: Any) -> Any:
    if field is None or get_origin(field.annotation) is not Literal or not isinstance(value, str):
        return value
    return next((each for each in get_args(field.annotation) if str(each).lower() == value.strip().lower()), value)


def nearest_channel(wavelength_nm: float) -> str:
    return "red" if wavelength_nm > 572 else "green" if wavelength_nm > 487 else "blue"


class OpticsSection(Section):
    objective_na: float = Field(default=0.28, ge=0.01, le=0.95)
    magnification: float = Field(default=10.0, ge=0.1, le=250)
    geometry: Literal["reflection", "transmission"] = Field(
        default="reflection", description="Transmission gives amplitude and phase, but no height."
    )
    chromatic_focal_offset_um: float | None = Field(
        default=None, ge=-500, le=500, description="As known beforehand. Its sign checks the sign of height."
    )
    sign_from: Literal["stage", "step standard"] | None = Field(
        default=None, description="Written by `fpt wiring`, as what has proved the sign of height."
    )


class Colour(Section):
    wavelength_nm: float = Field(ge=WAVELENGTH_LIMITS_NM[0], le=WAVELENGTH_LIMITS_NM[1])
    bandwidth_nm: float = Field(default=20.0, ge=0, le=100, description="Full width at half maximum.")
    channel: Literal["red", "green", "blue"] = Field(
        default="red", description="The TLC5955's output. Left out, it is the one nearest the wavelength."
    )
    exposure_ms: ExposureMs | None = Field(default=None, description="It wins over the camera's.")

    @model_validator(mode="before")
    @classmethod
    def _default_channel(cls, data: Any) -> Any:
        if isinstance(data, dict) and "channel" not in data:
            with suppress(KeyError, TypeError, ValueError, OverflowError):  # the field's own check names those
                return data | {"channel": nearest_channel(float(data["wavelength_nm"]))}
        return data


class Ring(Section):
    count: int = Field(ge=1, le=MAX_LEDS)
    na: float = Field(ge=0, le=0.95, description="The sine of its LEDs' angle to the axis.")
    start_deg: float = Field(default=0.0, description="Of its first LED, from +x toward +y.")


class LedsSection(Section):
    driver: Driver = Field(default="serial", description="`serial`, `spi`, `simulator` or a plug-in.")
    port: str | None = Field(
        default=None,
        description="The serial port, or the FT232H's serial number. Unasked, Arduino, Teensy and CH340 are tried.",
    )
    rings: list[Ring] | None = Field(
        default=None, max_length=64, description="Give these, or `directions_na`, or a `table`."
    )
    directions_na: list[Pair] | None = Field(default=None, max_length=MAX_LEDS, description="Each LED's x and y.")
    chips: int | None = Field(
        default=None, ge=1, le=256, description="In the chain. By default, as many as are needed."
    )
    first_chip: int = Field(default=1, ge=1, le=256, description="The one that `outputs` counts from.")
    outputs: list[Annotated[int, Field(ge=1, le=MAX_LEDS)]] | None = Field(
        default=None, description="Each LED's RGB output, 16 to a chip. By default 1, 2, 3 and so on."
    )
    current_ma: float = Field(default=19.1, ge=0.1, le=31.9)

    @property
    def nominal_na(self) -> np.ndarray:
        """[led, (x, y)]. Each ring starts on +x and turns toward +y."""
        if self.directions_na is not None:
            return np.array(self.directions_na, float).reshape(-1, 2)
        leds = [
            ring.na * np.exp(1j * (np.radians(ring.start_deg) + 2 * np.pi * index / ring.count))
            for ring in self.rings or ()
            for index in range(ring.count)
        ]
        return np.stack([np.real(leds), np.imag(leds)], axis=1)

    @property
    def chain_outputs(self) -> list[int]:
        """Each LED's RGB output, from 0 on the chip nearest the controller."""
        outputs = self.outputs or range(1, len(self.nominal_na) + 1)
        return [(self.first_chip - 1) * OUTPUTS_PER_CHIP + output - 1 for output in outputs]

    @property
    def chain_chips(self) -> int:
        return self.chips or max(self.chain_outputs) // OUTPUTS_PER_CHIP + 1

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if bool(self.rings) == bool(self.directions_na):
            raise ValueError("give the LEDs by exactly one of rings, directions_na and table")
        count = len(self.nominal_na)
        if count > MAX_LEDS:
            raise ValueError(f"{count} LEDs are more than the limit of {MAX_LEDS}")
        if np.hypot(*self.nominal_na.T).max() >= 1:
            raise ValueError("an LED's NA is 1 or more; directions are sines of angles, not millimetres")
        if self.outputs is not None and len(self.outputs) != count:
            raise ValueError(f"outputs lists {len(self.outputs)} outputs for {count} LEDs")
        if len(set(self.chain_outputs)) != count:
            raise ValueError("outputs gives two LEDs the same output")
        if max(self.chain_outputs) >= self.chain_chips * OUTPUTS_PER_CHIP:
            raise ValueError(f"an output lies beyond the chain of {self.chips} chips")
        return self


class CameraSection(Section):
    driver: Driver = Field(default="genicam", description="`genicam`, `simulator` or a plug-in.")
    producer: str | None = Field(default=None, description="A .cti file. By default it is searched for.")
    serial: str | None = Field(default=None, description="The camera's serial number.")
    pixel_size_um: float = Field(default=2.74, ge=0.5, le=100, description="On the sensor.")
    width: int = Field(
        default=4504, ge=16, le=MAX_SIDE_PX, description="A camera that reports another sensor is refused."
    )
    height: int = Field(default=4504, ge=16, le=MAX_SIDE_PX)
    roi: Roi | None = Field(default=None, description="x, y, width and height, whatever the camera's increments.")
    pixel_format: Literal["Mono8", "Mono12p", "Mono16"] = Field(
        default="Mono12p", description="Mono16 is also used where Mono12p is absent."
    )
    trigger: Literal["software", "hardware"] = Field(
        default="software", description="With `hardware`, the firmware pulses `trigger_line`."
    )
    trigger_line: str = "Line1"
    exposure_ms: ExposureMs | None = Field(default=None, description="By default it is metered.")
    timeout_ms: float = Field(default=2000.0, ge=10, le=600_000, description="From the exposure's end.")
    gain_db: float = Field(default=0.0, ge=0, le=72)
    metering: Literal["auto", "each-led", "each-colour"] = Field(
        default="auto", description="Whether each LED gets an exposure of its own."
    )
    bracket: int = Field(default=1, ge=1, le=6, description="Exposures of each frame, each four times the last.")
    average: int = Field(default=1, ge=1, le=64, description="Frames at each of those.")

    @model_validator(mode="after")
    def _roi_fits(self) -> Self:
        if self.roi is not None and (problem := roi_problem(self.roi, self.width, self.height)):
            raise ValueError(problem)
        return self


class StageSection(Section):
    """x and y are those of the point at the sensor's centre, and z grows toward the objective."""

    driver: Driver = Field(description="`grbl`, `micro-manager`, `manual`, `simulator` or a plug-in.")
    port: str | None = Field(default=None, description="GRBL's serial port. It is never searched for.")
    config: str | None = Field(default=None, description="Micro-Manager's .cfg file, with the stages alone.")
    x_mm: Pair | None = Field(default=None, description="The limits of travel. A stage with motors needs all three.")
    y_mm: Pair | None = None
    z_mm: Pair | None = Field(default=None, description="At the upper one, the tallest sample must still be clear.")
    zero_mm: Position = Field(default=(0.0, 0.0, 0.0), description="What the controller reads at 0, 0, 0.")
    reverse: list[Literal["x", "y", "z"]] = Field(default=[], description="Axes that it counts the other way.")
    focus_mm: float | None = Field(default=None, description="The z at which a usual sample is in focus.")
    speed_mm_s: float = Field(default=10.0, ge=0.01, le=1000, description="Across. Micro-Manager keeps its own.")
    z_speed_mm_s: float = Field(default=2.0, ge=0.01, le=100)
    backlash_mm: float = Field(default=0.02, ge=0, le=1, description="Every move ends with this much, going up.")
    retract_mm: float = Field(default=0.0, ge=0, le=100, description="How far z backs off for a move across.")

    @model_validator(mode="after")
    def _limited(self) -> Self:
        for name in ("x_mm", "y_mm", "z_mm"):
            if (limits := getattr(self, name)) is None and self.driver not in ("manual", "simulator"):
                raise ValueError(f"a stage with motors needs its limits of travel; give {name} = [LOW, HIGH]")
            if limits and limits[0] >= limits[1]:
                raise ValueError(f"give {name} as LOW then HIGH")
        if self.z_mm and self.focus_mm is not None and not self.z_mm[0] <= self.focus_mm <= self.z_mm[1]:
            raise ValueError("focus_mm lies outside z_mm")
        return self


class StandardReading(Section):
    """Uncertainties are expanded, to 95 %. `measured_nm` is before the height scale."""

    identity: str = ""
    source: str = ""
    certified_nm: float
    certificate_uncertainty_nm: float = 0.0
    measured_nm: float
    uncertainty_nm: float


class DustSpeck(Section):
    x_px: float  # from the sensor's centre
    y_px: float
    walk_px: float = Field(ge=-2000, le=2000)  # for each unit of the light's NA
    depth: tuple[Annotated[float, Field(ge=-0.9, le=0.9)], ...] = Field(max_length=200)  # at each pixel of radius


class StopReading(Section):
    """The objective's stop, as it cuts the light on its way in."""

    leak: float = Field(ge=0, le=1, description="The share of the light beyond its edge that still comes in.")
    gap_na: float = Field(ge=-0.1, le=0.1, description="Its radius on the way in, less that on the way out.")
    blur_na: float = Field(gt=0, le=1, description="Of its edge.")


class Calibration(Section):
    """What `fpt calibrate` measured. Lists run over colours, then over LEDs."""

    date: str
    source: str = ""
    operator: str = ""
    warnings: list[str] = []
    held: bool = True  # false if its sample showed the optics too poorly for more than a first guess
    defocus_um: list[float]
    chromatic_focal_offset_um: float | None = None
    shift_um: list[Pair]  # at the sensor's centre
    magnification: list[Annotated[float, Field(ge=0.9, le=1.1)]]
    led_radius_na: list[Annotated[float, Field(gt=0, le=0.1)]]
    height_scale: float = Field(default=1.0, ge=0.8, le=1.25)
    standards: list[StandardReading] = []
    linearity_nm: float | None = None
    sign_from: Literal["nominal directions", "chromatic offset", "stage", "step standard"] = "nominal directions"
    pixel_size_um: float | None = Field(default=None, ge=0.005, le=100)  # at the sample, from a grating
    pitch_um: float | None = None  # of that grating
    uncertainty: dict[str, float | list[float]] = {}
    aberration_rad: list[Annotated[list[float], Field(max_length=60)]]
    brightness: list[list[Annotated[float, Field(gt=0)]]]
    illumination_na: list[list[Pair]]
    # A calibration without these is taken as a first guess, and not held.
    objective_na: list[Annotated[float, Field(ge=0.01, le=0.99)]] | None = None
    apodisation: list[Annotated[float, Field(ge=-0.9, le=0.9)]] | None = None
    wavelength_scale: list[Annotated[float, Field(ge=0.9, le=1.1)]] | None = None
    stray_light: list[list[Annotated[float, Field(ge=-1, le=1)]]] | None = None
    target_counts: list[Annotated[float, Field(gt=0)]] | None = None  # of which `stray_light` is a share
    target_exposure_ms: list[Annotated[float, Field(gt=0)]] | None = None
    dust: list[DustSpeck] = Field(default=[], max_length=MOST_SPECKS)
    focus_spread_um: list[Annotated[float, Field(ge=0, le=100)]] | None = None  # rms, across each colour's spectrum
    stop: StopReading | None = None  # without it, the light is taken to come in uncut
    response_spread: float | None = None  # between pixels, rms, if a flat has shown it

    @property
    def is_held(self) -> bool:
        return self.held and self.objective_na is not None


class Profile(Section):
    format_version: Literal[1] = 1
    name: str = "bench"
    optics: OpticsSection = OpticsSection()
    colours: list[Colour] = Field(min_length=1, max_length=MAX_COLOURS, description="One table each.")
    leds: LedsSection
    camera: CameraSection = CameraSection()
    stage: StageSection | None = Field(default=None, description="Without it, the stage is moved by hand.")
    calibration: Calibration | None = Field(default=None, description="Written by `fpt calibrate`.")
    drivers: dict[str, dict[str, Any]] = Field(
        default={}, description="Options of plug-in drivers, such as the simulator, by name."
    )

    @property
    def pixel_size_um(self) -> float:
        """At the sample: calibrated where a grating has given it."""
        return (self.calibration and self.calibration.pixel_size_um) or self.stated_pixel_size_um

    @property
    def stated_pixel_size_um(self) -> float:
        return self.camera.pixel_size_um / self.optics.magnification

    @property
    def sign_proof(self) -> Literal["stage", "step standard"] | None:
        """What has proved the sign of height on this bench, if anything has."""
        source = (self.calibration or self.optics).sign_from
        return source if source == "stage" or source == "step standard" else None

    @property
    def known_focal_offset_um(self) -> float | None:
        """The chromatic one. A calibration's overrules the stated one only once its sign is proved."""
        done, stated = self.calibration, self.optics.chromatic_focal_offset_um
        return done.chromatic_focal_offset_um if done and (self.sign_proof or not stated) else stated

    @property
    def wavelength_nm(self) -> np.ndarray:
        return np.array([colour.wavelength_nm for colour in self.colours])

    @property
    def illumination_na(self) -> np.ndarray:
        """[colour, led, (x, y)]: calibrated where there is a calibration."""
        if self.calibration is not None:
            return np.array(self.calibration.illumination_na)
        return np.stack([self.leds.nominal_na] * len(self.colours))

    @model_validator(mode="after")
    def _possible(self) -> Self:
        problem = optics_problem(self.wavelength_nm, self.leds.nominal_na, self.optics.objective_na, self.pixel_size_um)
        if problem:
            raise ValueError(problem)
        if (done := self.calibration) is not None:
            colours, leds = len(self.colours), len(self.leds.nominal_na)
            per_led: list[Any] = [done.brightness, done.illumination_na, done.stray_light]
            per_colour: list[Any] = [
                done.defocus_um,
                done.shift_um,
                done.magnification,
                done.led_radius_na,
                done.aberration_rad,
            ]
            per_colour += [done.objective_na, done.apodisation, done.wavelength_scale, done.focus_spread_um, *per_led]
            per_colour += [done.target_counts, done.target_exposure_ms]
            colour_counts = {len(each) for each in per_colour if each is not None}
            if colour_counts != {colours} or {len(row) for each in per_led for row in each or ()} != {leds}:
                raise ValueError(
                    f"[calibration] is not for {colours} colours and {leds} LEDs; delete it and calibrate again"
                )
        return self


def optics_problem(
    wavelength_nm: np.ndarray, illumination_na: np.ndarray, objective_na: float, pixel_um: float
) -> str | None:
    """Why nothing can be reconstructed from such a bench, if that is so."""
    if len(wavelength_nm) > 1 and np.diff(np.sort(wavelength_nm)).min() < 5:
        return "two wavelengths are less than 5 nm apart"
    if np.hypot(illumination_na[..., 0], illumination_na[..., 1]).min() >= objective_na:
        return f"no LED lies inside the objective's NA of {objective_na:g}, so no frame is bright-field"
    coarsest = wavelength_nm.min() * 1e-3 / (2.2 * objective_na)
    if not coarsest / 60 <= pixel_um <= coarsest:
        return (
            f"a pixel is {pixel_um:.3g} µm at the sample, but NA {objective_na:g} needs {coarsest / 60:.2g} to "
            f"{coarsest:.2g} µm; check the pixel size and the magnification"
        )
    return None


def roi_problem(roi: Roi, width: int, height: int) -> str | None:
    x, y, across, down = roi
    if min(x, y) < 0 or min(across, down) < 1 or x + across > width or y + down > height:
        return f"the region {x} {y} {across} {down} (x, y, width, height) does not lie within {width} × {height} pixels"
    return None
