"""The paper's Algorithm 1: gradient steps on object and pupil, each followed by its regularisers."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from ..numerics.proximal import prox_circular_tv, prox_tv
from ..optics.description import Optics
from ..optics.patch import Patch, as_images


@dataclass(frozen=True)
class Weights:
    """The paper gives no values for these."""

    step: float
    l2: float
    amplitude_tv: float
    phase_tv: float

    def update(self, value: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        moved = value - np.float32(self.step) * (gradient + np.float32(self.l2) * value)
        phase = prox_circular_tv(np.angle(moved), self.phase_tv)
        return prox_tv(np.abs(moved), self.amplitude_tv) * (np.cos(phase) + 1j * np.sin(phase))


OBJECT_WEIGHTS = Weights(step=1.8, l2=1e-4, amplitude_tv=5e-4, phase_tv=5e-4)
PUPIL_WEIGHTS = Weights(step=0.2, l2=1e-4, amplitude_tv=1e-4, phase_tv=1e-4)
ITERATIONS = 100


class PaperModel:
    """Plane waves at the exact LED angles, on an object grid of `size` samples across the patch."""

    def __init__(self, patch: Patch, optics: Optics, size: int) -> None:
        self.measured = as_images(patch.measured)
        self.floor, self.size = np.float32(patch.floor), size
        position = np.arange(size) * patch.side_um / size
        self._waves = np.exp(2j * np.pi * optics.illumination_na[..., None] * position / optics.wavelength_um).astype(
            np.complex64
        )
        self._orders = np.arange(patch.samples) - patch.samples // 2
        pixels_per_na = patch.side_um / optics.wavelength_um
        na_x, na_y = np.meshgrid(self._orders / pixels_per_na, self._orders / pixels_per_na)
        self.aperture = np.clip((optics.objective_na - np.hypot(na_x, na_y)) * pixels_per_na + 0.5, 0, 1)
        # The root, so that an LED on the rim passes half its power and not a quarter.
        self.first_pupil = (np.sqrt(self.aperture) * np.exp(1j * optics.pupil_phase(na_x, na_y))).astype(np.complex64)

    def gradients(self, field: np.ndarray, pupil: np.ndarray) -> tuple[float, np.ndarray, np.ndarray, float]:
        """The mean squared amplitude error summed over LEDs; its half-gradients in the object (times
        the number of pixels) and in the pupil; and the largest curvature in the pupil."""
        by_field, by_pupil, power = np.zeros_like(field), np.zeros_like(pupil), np.zeros(pupil.shape, np.float32)
        window, padded, loss = np.ix_(self._orders, self._orders), np.zeros_like(field), 0.0
        for (across, down), measured in zip(self._waves, self.measured, strict=True):
            wave = down[:, None] * across
            spectrum = fft.fft2(field * wave, norm="forward")[window]
            image = fft.ifft2(fft.ifftshift(spectrum * pupil), norm="forward")
            amplitude = np.sqrt(image.real**2 + image.imag**2 + self.floor)
            error = (amplitude - measured) * (measured > 0)
            loss += float(np.mean(error**2, dtype=float))
            back = fft.fftshift(fft.fft2(image * (error / amplitude), norm="forward"))
            padded[window] = back * pupil.conj()
            by_field += fft.ifft2(padded, norm="forward") * wave.conj()
            by_pupil += back * spectrum.conj()
            power += spectrum.real**2 + spectrum.imag**2
        return loss, by_field, by_pupil, float(power.max())


def paper_field(
    patch: Patch, optics: Optics, size: int, iterations: int = ITERATIONS
) -> tuple[np.ndarray, np.ndarray, list[float]]:
    """The object, the pupil and the loss at each iteration."""
    model = PaperModel(patch, optics, size)
    field, pupil, history = np.ones((size, size), np.complex64), model.first_pupil, []
    lit = np.count_nonzero(np.hypot(*optics.illumination_na.T) < 1.05 * optics.objective_na)
    for _ in range(iterations):
        loss, by_field, by_pupil, curvature = model.gradients(field, pupil)
        history.append(loss)
        field = OBJECT_WEIGHTS.update(field, by_field / lit)
        # Outside the aperture the phase has no meaning, and must not pull on the rim's.
        outside = model.aperture == 0
        pupil = PUPIL_WEIGHTS.update(pupil, by_pupil / curvature) * ~outside
    return field, pupil, history
