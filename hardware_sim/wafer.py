"""What the objective sees of a wafer, wherever the stage has put it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fpt_instrument.profile import Pair, Position, Profile

from .catalogue import load_sample
from .samples import Pattern, Sample
from .scene import Scene
from .wafer_options import SimulatedDie

_STANDARD_MM = 1.0  # how near the stage must be to see it


@dataclass(frozen=True)
class _Placed:
    """A sample whose centre lies at `centre_um` in the field, turned by `turn`."""

    sample: Sample
    centre_um: complex
    turn: complex

    def surface(self, x_um: np.ndarray, y_um: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.turn == 1:
            return self.sample.surface(x_um - self.centre_um.real, y_um - self.centre_um.imag)
        own = ((x_um + 1j * y_um[:, None] - self.centre_um) / self.turn).astype(np.complex64)
        step = float(x_um[1] - x_um[0])
        axes = [np.arange(part.min(), part.max() + 2 * step, step) for part in (own.real, own.imag)]
        columns, rows = (
            np.rint((part - axis[0]) / step).astype(np.intp)
            for part, axis in zip((own.real, own.imag), axes, strict=True)
        )
        height, amplitude = self.sample.surface(*axes)
        return height[rows, columns], amplitude[rows, columns]


class Chuck:
    """`scene` is what is seen at its start, with the stage at 0, 0 and the profile's `focus_mm`."""

    def __init__(self, profile: Profile, scene: Scene) -> None:
        self._profile, self._first, self._wafer = profile, scene, scene.options.wafer
        self.focus_mm = (profile.stage and profile.stage.focus_mm) or 0.0
        self._origin, self._turn = (
            complex(*self._wafer.origin_mm),
            complex(np.exp(1j * np.radians(self._wafer.turn_deg))),
        )
        self._places, self._dies = np.zeros(0, complex), list[tuple[int, int]]()
        self._standard: tuple[complex, float] | None = None
        self._sample = lru_cache(maxsize=8)(self._load)
        self._key: object = None
        self._scene, self._lift_um = scene, 0.0

    def lay_out(self, sites: Sequence[tuple[tuple[int, int], Pair]], standard: tuple[Pair, float] | None) -> None:
        """The dies and the stage's positions at which a plan expects a sample; and its standard's, with its height."""
        self._standard = standard and (complex(*standard[0]), standard[1])
        if not self._wafer.pitch_mm:
            self._dies, self._places = [die for die, _ in sites], np.array([complex(*place) for _, place in sites])

    def _load(self, name: str, step_nm: float) -> Sample:
        options = self._first.options
        if name == "none":
            return Pattern(ground_amplitude=0.0)
        if (name, step_nm) == (options.sample, options.step_height_nm):
            return self._first.sample
        return load_sample(name, options.sample_pixel_um or self._profile.pixel_size_um, options.sample_seed, step_nm)

    def nearest_die(self, position: Position) -> tuple[tuple[int, int], complex]:
        """And the stage's position over its sample."""
        at = complex(*position[:2])
        if len(self._places):
            nearest = int(np.argmin(np.abs(self._places - at)))
            return self._dies[nearest], complex(self._places[nearest])
        own, (across, down) = (at - self._origin) / self._turn, self._wafer.pitch_mm or (1.0, 1.0)
        column, row = round(own.real / across), round(own.imag / down)
        return (column, row), self._origin + self._turn * complex(column * across, row * down)

    def _own(self, position: Position) -> SimulatedDie:
        die = self.nearest_die(position)[0]
        return next((each for each in self._wafer.dies if each.die == die), SimulatedDie(die=die))

    def _shape(self, position: Position) -> tuple[float, complex]:
        """The wafer's height there in µm, and its slope in mrad."""
        wafer, at, tilt = self._wafer, complex(*position[:2]) - self._origin, complex(*self._first.options.tilt_mrad)
        outward, bend = at - self._turn * complex(*wafer.centre_mm), wafer.bow_um / wafer.radius_mm**2
        return (tilt.conjugate() * at).real + bend * abs(outward) ** 2, tilt + 2 * bend * outward

    def defocus_um(self, position: Position) -> float:
        """Of the point at the sensor's centre, beyond what the simulator's own options give."""
        return 1e3 * (position[2] - self.focus_mm) + self._shape(position)[0] + self._own(position).lift_um

    def scene_at(self, position: Position) -> Scene:
        options, at = self._first.options, complex(*position[:2])
        own, centre, changes = self._own(position), self.nearest_die(position)[1], dict[str, object]()
        name, step_nm = own.sample or options.sample, own.step_height_nm or options.step_height_nm
        if self._standard and abs(at - self._standard[0]) < min(_STANDARD_MM, abs(at - centre)):
            name, (centre, step_nm), changes = "step", self._standard, {"film": None}
        slope, centre_um = self._shape(position)[1], complex(np.round(1e3 * (centre - at), 2))
        tilt_mrad, lift_um = (round(slope.real, 3), round(slope.imag, 3)), round(self.defocus_um(position), 2)
        if (key := (name, step_nm, changes.copy(), centre_um, tilt_mrad)) != self._key:
            self._scene.microscope.forget()
            changes |= {"sample": name, "tilt_mrad": tilt_mrad}
            drivers = {"simulator": self._profile.drivers.get("simulator", {}) | changes}
            sample = _Placed(self._sample(name, step_nm), centre_um, self._turn)
            self._key, self._scene, self._lift_um = key, Scene(self._profile.changed(drivers=drivers), sample), 0.0
        if lift_um != self._lift_um:
            self._scene.lift(lift_um)
            self._lift_um = lift_um
        return self._scene
