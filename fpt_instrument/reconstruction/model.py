"""The forward model of one colour on one patch: object spectra in, loss and gradients out."""

from dataclasses import dataclass, replace

import numpy as np

from .kernels.fft import make_workspace
from .kernels.frames import fit_frames
from .kernels.pupil import build_pupils, chain_pupils
from .kernels.simd import LANES, aligned_zeros
from .optics import Optics
from .patch import Patch, as_images, pupil_band

# Half way over a straight edge, a disc of radius r gains share as fast as (1 + tanh(d / (πr / 4))) / 2 does.
BLUR_PER_RADIUS = np.pi / 4
# LEDs this near the pupil's edge, in LED radii, are given a second mode.
STRADDLE_RADII = 4.0
_PIXEL_BLUR = 0.1  # a Fourier pixel has an area too
_NOT_WANTED = aligned_zeros(0, 1, 1, 1)


@dataclass(frozen=True)
class OpticsGradient:
    phase: np.ndarray  # on `FrameModel.pupil_na`
    illumination_na: np.ndarray
    led_radius_na: float
    log_brightness: np.ndarray


def spectrum_side(optics: Optics, side_um: float, slack_na: float = 0.0) -> int:
    """The side of a square of object frequencies that holds every LED's pupil."""
    reach = (np.abs(optics.illumination_na).max() + slack_na) * side_um / optics.wavelength_um
    return LANES * int(np.ceil((pupil_band(optics, side_um) + 2 * np.rint(reach)) / LANES))


class FrameModel:
    """The loss is the squared amplitude error, summed over LEDs and averaged over the square.

    `groups` says which of several objects each LED sees: a deep feature's phase depends on the
    LED's obliquity. `slack_na` is how far the LEDs may later move outward.
    """

    def __init__(
        self,
        patch: Patch,
        optics: Optics,
        groups: np.ndarray | None = None,
        slack_na: float = 0.0,
        largest_side: int = 2**30,
    ) -> None:
        count = len(optics.illumination_na)
        self.patch = patch
        self.pixels_per_na = patch.side_um / optics.wavelength_um
        self.band = pupil_band(optics, patch.side_um)
        self.side = min(spectrum_side(optics, patch.side_um, slack_na), largest_side)
        self.weights = np.ones(count)
        # Stands a constant in for each second mode: right on flat ground, and good enough for a start.
        self.hasty = False
        self._transforms = 0
        from_edge = np.abs(np.hypot(*optics.illumination_na.T) - optics.objective_na)
        modes = 1 + (from_edge < STRADDLE_RADII * optics.led_radius_na + slack_na)
        self._table = np.zeros((count, 5), np.int64)
        self._table[:, 0], self._table[:, 1] = np.cumsum(modes) - modes, modes
        self._table[:, 2] = 0 if groups is None else groups
        self._pupils = aligned_zeros(modes.sum(), 2, self.band, self.band)
        self._pupil_gradient = _NOT_WANTED
        self._sums = np.zeros((count, 2))
        self._work = make_workspace(patch.samples, self.band, fields=2)
        axis = ((np.arange(self.band + 3) - self.band // 2 - 1) / self.pixels_per_na).astype(np.float32)
        self.pupil_na = np.meshgrid(axis, axis, indexing="ij")
        self.set_optics(optics)

    def set_optics(self, optics: Optics, phase: np.ndarray | None = None) -> None:
        """`phase` saves evaluating the optics' pupil phase on `pupil_na`, for a caller that has it."""
        self.optics = optics
        limit = (self.side - self.band) / 2 + 0.49
        self._leds = np.clip(optics.illumination_na * self.pixels_per_na, -limit, limit).astype(np.float32)
        self._table[:, 3:] = (self.side - self.band) // 2 - np.rint(self._leds)
        self._phase = (optics.pupil_phase(*self.pupil_na) if phase is None else phase).astype(np.float32)
        blur = np.hypot(BLUR_PER_RADIUS * optics.led_radius_na * self.pixels_per_na, _PIXEL_BLUR)
        radius = optics.objective_na * self.pixels_per_na
        self._shape = np.array([radius, blur, 1.2 * optics.relative_bandwidth], np.float32)
        build_pupils(self._pupils, self._table, self._leds, self._phase, self._shape, self.side // 2)

    def move_leds(self, illumination_na: np.ndarray) -> None:
        self.set_optics(replace(self.optics, illumination_na=illumination_na), self._phase)

    def evaluate(self, spectra: np.ndarray, gradient: np.ndarray, *, with_optics: bool = False) -> float:
        """Return the loss and fill `gradient`. Both arrays are [group, 2, kx, ky]."""
        if with_optics and not self._pupil_gradient.size:
            self._pupil_gradient = aligned_zeros(*self._pupils.shape)
        return self._run(spectra, gradient, self._pupil_gradient if with_optics else _NOT_WANTED, _NOT_WANTED)

    def residuals(self, spectra: np.ndarray) -> np.ndarray:
        """Predicted less measured amplitude, [led, y, x]; zero where nothing was measured."""
        residual = aligned_zeros(*self.patch.measured.shape)
        self._run(spectra, _NOT_WANTED, _NOT_WANTED, residual)
        return as_images(residual)

    @property
    def frame_losses(self) -> np.ndarray:
        return self._sums[:, 0] / self.patch.samples**2

    @property
    def work_done(self) -> tuple[int, int, int]:
        """The size, band and number of the FFTs run so far."""
        return self.patch.samples, self.band, self._transforms

    def _run(self, spectra: np.ndarray, gradient: np.ndarray, by_pupil: np.ndarray, residual: np.ndarray) -> float:
        expected = (self._table[:, 2].max() + 1, 2, self.side, self.side)
        if spectra.shape != expected or gradient.shape not in (expected, _NOT_WANTED.shape):
            raise ValueError(f"spectra must have shape {expected}")
        gradient[:] = 0
        table, floors = self._table, np.full(len(self._table), float(self.patch.floor))
        if self.hasty:
            last = (table[:, 0] + 1) % len(self._pupils)
            kx, ky = np.clip(self.side // 2 - table[:, 3:], 0, self.band - 1).T
            floors += (table[:, 1] > 1) * (self._pupils[last, :, kx, ky] ** 2).sum(axis=1) * self.optics.brightness
            table = np.where(np.arange(5) == 1, 1, table)
        weights = self.weights * (2 / self.patch.samples**2)
        fit_frames(
            spectra,
            gradient,
            self._pupils,
            by_pupil,
            table,
            self.optics.brightness,
            weights,
            floors,
            self.patch.measured,
            residual,
            self._sums,
            self._work,
        )
        self._transforms += (2 if gradient.size else 1) * int(table[self.weights > 0, 1].sum())
        return float(self.weights @ self.frame_losses)

    def optics_gradient(self) -> OpticsGradient:
        """Of the last `evaluate(..., with_optics=True)`."""
        band, count = self.band, len(self._table)
        by_phase, by_led = np.empty((count, band, band), np.float32), np.zeros((count, 3))
        arguments = self._table, self._leds, self._phase, self._shape, self.side // 2
        chain_pupils(self._pupil_gradient, *arguments, by_phase, by_led)
        phase = np.zeros_like(self._phase)
        slope_x, slope_y = np.array(np.gradient(self._phase))
        corners = self._table[:, 3:] - self.side // 2 + self._leds + band // 2 + 1
        for led in np.flatnonzero(self.weights):
            (row, column), (dx, dy) = corners[led].astype(int), (corners[led] % 1).astype(np.float32)
            for i, j, share in (
                (0, 0, (1 - dx) * (1 - dy)),
                (1, 0, dx * (1 - dy)),
                (0, 1, dy - dx * dy),
                (1, 1, dx * dy),
            ):
                phase[row + i : row + i + band, column + j : column + j + band] += share * by_phase[led]
            by_led[led, 0] += np.vdot(by_phase[led], slope_x[1 : band + 1, 1 : band + 1])
            by_led[led, 1] += np.vdot(by_phase[led], slope_y[1 : band + 1, 1 : band + 1])
        by_led *= self.pixels_per_na * (self.weights > 0)[:, None]
        return OpticsGradient(
            phase,
            by_led[:, :2],
            by_led[:, 2].sum() * BLUR_PER_RADIUS * np.sqrt(max(1 - (_PIXEL_BLUR / self._shape[1]) ** 2, 0)),
            self._sums[:, 1] / 2,
        )

    def coverage(self) -> np.ndarray:
        """How many LEDs see each object frequency, [kx, ky]."""
        seen = np.zeros((self.side, self.side), np.float32)
        for (first, _, _, kx, ky), weight in zip(self._table, self.weights * self.optics.brightness, strict=True):
            power = self._pupils[first, 0] ** 2 + self._pupils[first, 1] ** 2
            seen[kx : kx + self.band, ky : ky + self.band] += np.float32(weight) * power
        return seen
