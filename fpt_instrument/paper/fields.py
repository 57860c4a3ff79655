"""The paper's Algorithm 1: gradient steps on object and pupil, each followed by its regularisers."""

from dataclasses import dataclass

import numpy as np

from ..arrays.memory import on_host, placed, zeros
from ..arrays.operations import operations, phase_of, phasor
from ..optics.description import Optics
from ..optics.patch import Patch
from .proximal import prox_circular_tv, prox_tv


@dataclass(frozen=True)
class Weights:
    """The paper gives no values for these."""

    step: float
    l2: float
    amplitude_tv: float
    phase_tv: float

    def update(self, value: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        moved = value - np.float32(self.step) * (gradient + np.float32(self.l2) * value)
        phase = prox_circular_tv(phase_of(moved), self.phase_tv)
        return prox_tv(np.abs(moved), self.amplitude_tv) * phasor(phase)


OBJECT_WEIGHTS = Weights(step=1.8, l2=1e-4, amplitude_tv=5e-4, phase_tv=5e-4)
PUPIL_WEIGHTS = Weights(step=0.2, l2=1e-4, amplitude_tv=1e-4, phase_tv=1e-4)
ITERATIONS = 100


class PaperModel:
    """Plane waves at the exact LED angles, on an object grid of `size` samples across the patch.

    Pupils are [kx, ky].
    """

    def __init__(self, patch: Patch, optics: Optics, size: int) -> None:
        self.measured, self.floor, like = patch.measured, np.float32(patch.floor), patch.measured
        position = np.arange(size) * patch.side_um / size
        phases = 2 * np.pi * optics.illumination_na[..., None] * position / optics.wavelength_um
        self._waves = placed(np.exp(1j * phases), like, np.complex64)
        self._object, self._frame = (operations(like).Transform(each, patch.samples) for each in (size, patch.samples))
        pixels_per_na = patch.side_um / optics.wavelength_um
        axis = (np.arange(patch.samples) - patch.samples // 2) / pixels_per_na
        na_x, na_y = np.meshgrid(axis, axis, indexing="ij")
        aperture = np.clip((optics.objective_na - np.hypot(na_x, na_y)) * pixels_per_na + 0.5, 0, 1)
        # The root, so that an LED on the rim passes half its power and not a quarter.
        self.first_pupil = placed(np.sqrt(aperture) * np.exp(1j * optics.pupil_phase(na_x, na_y)), like, np.complex64)

    def gradients(self, field: np.ndarray, pupil: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, float]:
        """The mean squared amplitude error summed over LEDs; its half-gradients in the object (times
        the number of pixels) and in the pupil; and the largest curvature in the pupil."""
        by_field, by_pupil, power = np.zeros_like(field), np.zeros_like(pupil), zeros(pupil.shape, like=pupil)
        loss = 0.0
        for (across, down), measured in zip(self._waves, self.measured, strict=True):
            wave = down[:, None] * across
            spectrum = self._object.to_spectrum(field * wave, 1 / field.size)
            image = self._frame.to_image(spectrum * pupil)
            amplitude = np.sqrt(image.real**2 + image.imag**2 + self.floor)
            error = (amplitude - measured) * (measured > 0)
            loss += float((error**2).mean(dtype=float))
            back = self._frame.to_spectrum(image * (error / amplitude), 1 / image.size)
            by_field += self._object.to_image(back * pupil.conj()) * wave.conj()
            by_pupil += back * spectrum.conj()
            power += spectrum.real**2 + spectrum.imag**2
        return loss, by_field, by_pupil, float(power.max())


def paper_field(
    patch: Patch, optics: Optics, size: int, iterations: int = ITERATIONS
) -> tuple[np.ndarray, np.ndarray, list[float]]:
    """The object, the pupil as [y, x], and the loss at each iteration."""
    model = PaperModel(patch, optics, size)
    field, pupil, history = zeros((size, size), np.complex64, patch.measured) + 1, model.first_pupil, []
    lit = int(np.count_nonzero(optics.led_na < 1.05 * optics.objective_na))
    for _ in range(iterations):
        loss, by_field, by_pupil, curvature = model.gradients(field, pupil)
        history.append(loss)
        field = OBJECT_WEIGHTS.update(field, by_field / lit)
        # Outside the aperture the phase has no meaning, and must not pull on the rim's.
        pupil = PUPIL_WEIGHTS.update(pupil, by_pupil / curvature) * (model.first_pupil != 0)
    return on_host(field), on_host(pupil).T, history
