"""One colour's frames over a small region, as they come from a capture."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .misfit import noise_power
from .optics import Optics
from .patch import Patch, make_patch


@dataclass(frozen=True)
class View:
    frames: np.ndarray  # [led, y, x], float32, dark level removed
    clipped: np.ndarray | None
    pixel_um: float
    level: float  # counts in a typical bright-field pixel

    def floor(self, optics: Optics) -> float:
        """Added under the square root. It tames the darkest pixels, where the model is least exact,
        but must stay below the signal of dark-field frames."""
        return 1e-4 if optics.has_dark_field else 0.05

    def patch(
        self,
        optics: Optics,
        density: float = 1.0,
        side_px: int | None = None,
        shift_px: tuple[float, float] = (0.0, 0.0),
    ) -> Patch:
        return make_patch(
            self.frames,
            self.clipped,
            optics,
            self.pixel_um,
            self.level,
            floor=self.floor(optics),
            side_px=side_px,
            shift_px=shift_px,
            density=density,
        )

    def noise(self, optics: Optics) -> float:
        passed = min(1.0, 4 * optics.objective_na / optics.wavelength_um * self.pixel_um + 0.06) ** 2
        return noise_power(self.frames[np.argmax(optics.bright_field)] / self.level, self.floor(optics), passed)

    @cached_property
    def mean_intensity(self) -> np.ndarray:
        return self.frames.mean(axis=(1, 2)).astype(float) / self.level

    def of_leds(self, leds: np.ndarray) -> "View":
        return replace(self, frames=self.frames[leds], clipped=None if self.clipped is None else self.clipped[leds])

    def crop(self, rows: slice, columns: slice) -> "View":
        clipped = None if self.clipped is None else self.clipped[:, rows, columns]
        return replace(self, frames=self.frames[:, rows, columns], clipped=clipped)


def optics_of_leds(optics: Optics, leds: np.ndarray) -> Optics:
    return replace(optics, illumination_na=optics.illumination_na[leds], brightness=optics.brightness[leds])
