"""The forward model of one colour on one patch: object spectra in, loss and gradients out."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ..arrays.frame_terms import Leaning, Lighting, Pupils
from ..arrays.memory import on_host, selected, zeros
from ..arrays.operations import operations
from ..arrays.pupil_equations import amplitudes
from ..arrays.sizes import BLOCK
from .description import BLUR_PER_RADIUS, Optics, defocus_phase
from .obliquity import Obliquity
from .patch import Patch, pupil_band
from .stop import cut_dies
from .zernike import zernike_basis

# The LEDs inside the pupil repeat what amplitude is, and say little about phase.
BRIGHT_FIELD_WEIGHT = 0.3
_SHADING_WEIGHT = 1.5  # slopes saturate the rim's frames, and only faint shading in the bright field tells their size
MEAN_SHARE = 0.05  # `FrameModel.mean_share` in a fit of heights
# LEDs this near the pupil's edge, in LED radii, are given a second mode.
_STRADDLE_RADII = 4.0
_PIXEL_BLUR = 0.1  # a Fourier pixel has an area too
_DIMMEST = 0.3
_PROBE = 1e-7


@dataclass(frozen=True)
class OpticsGradient:
    """The loss's slope in each quantity of `Optics`."""

    defocus_um: float
    objective_na: float
    led_radius_na: float
    apodisation: float
    focus_variance_um2: float
    stop: np.ndarray  # as `Stop` is laid out
    tilt_na: np.ndarray  # with `illumination_na` held
    aberration_rad: np.ndarray
    illumination_na: np.ndarray
    log_brightness: np.ndarray
    background: np.ndarray
    motion_um: np.ndarray


def spectrum_side(optics: Optics, side_um: float, slack_na: float = 0.0) -> int:
    """The side of a square of object frequencies that holds every LED's pupil."""
    reach = (np.abs(optics.illumination_na).max() + slack_na) * side_um / optics.wavelength_um
    return BLOCK * int(np.ceil((pupil_band(optics, side_um, slack_na) + 2 * np.rint(reach)) / BLOCK))


def mean_square(errors: np.ndarray) -> np.ndarray:
    """Over LEDs, on the host."""
    return on_host(np.einsum("lyx,lyx->yx", errors, errors)) / len(errors)


def _as_if_undimmed(optics: Optics) -> np.ndarray:
    """Factors on the LEDs' weights. Most of a frame's error is the model's, and goes with its light.

    So an LED that the stop dims counts as much as any, and the rest of a ring makes up for those that are put out.
    """
    admitted, rim = optics.dies.admitted, optics.near_pupil_edge
    factors = 1 / np.maximum(admitted, _DIMMEST)
    if rim.any():
        factors[rim] /= max(np.mean(factors[rim] * admitted[rim]), 2 * _DIMMEST)
    return np.asarray(factors)


def _unit(directions: np.ndarray) -> np.ndarray:
    return np.asarray(directions / np.maximum(np.hypot(*directions.T), 1e-9)[:, None])


@lru_cache(maxsize=8)
def _phase_terms(band: int, pixels_per_na: float, wavelength_um: float, objective_na: float, terms: int) -> np.ndarray:
    """Defocus and then each Zernike term, sampled from -band/2 - 1 on: [term, sample]."""
    axis = ((np.arange(band + 3) - band // 2 - 1) / pixels_per_na).astype(np.float32)
    na_x, na_y = np.meshgrid(axis, axis, indexing="ij")
    aberration = zernike_basis(na_x / objective_na, na_y / objective_na, terms)
    maps = np.concatenate([defocus_phase(na_x, na_y, wavelength_um)[None], aberration])
    return maps.reshape(terms + 1, -1).astype(np.float32)


class FrameModel:
    """The loss is the squared amplitude error, summed over LEDs and averaged over the square.

    It takes one spectrum, unless told otherwise by `set_obliquity`. `slack_na` is how far the LEDs and the pupil's
    edge may later move outward. Spectra, residuals and coverage are on the patch's device.
    """

    def __init__(self, patch: Patch, optics: Optics, slack_na: float = 0.0, largest_side: int = 2**30) -> None:
        self.patch, self.optics = patch, optics
        self.pixels_per_na = patch.side_um / optics.wavelength_um
        self.band = min(pupil_band(optics, patch.side_um, slack_na), patch.samples)
        self.side = min(spectrum_side(optics, patch.side_um, slack_na), largest_side)
        inner_weight = _SHADING_WEIGHT if optics.sees_only_slopes else BRIGHT_FIELD_WEIGHT
        self._plain_weights = np.where(optics.bright_field, inner_weight, 1.0 * ~optics.unlit)
        self.weights = self._plain_weights * _as_if_undimmed(optics)
        # How much a block's mean error counts. Below 1, light from beyond the patch and uneven light hardly do.
        self.mean_share = 1.0
        # Stands a constant in for each second mode: right on flat ground, and good enough for a start.
        self.single_mode = False
        self._transforms = 0
        from_edge = np.abs(optics.led_na - optics.objective_na)
        self._modes = 1 + (from_edge < _STRADDLE_RADII * optics.led_radius_na + slack_na)
        self._frames = operations(patch.measured).Frames(patch.measured, self._modes, self.band, self.side)
        self._sums = np.zeros((len(self._modes), 3))
        self._first_na = optics.objective_na  # aberration and apodisation stay stated for this rim
        self._terms = _phase_terms(
            self.band, self.pixels_per_na, optics.wavelength_um, self._first_na, len(optics.aberration_rad)
        )
        ramp, bowl = -2 * np.pi / patch.side_um, -np.pi / (optics.wavelength_um * self.pixels_per_na**2)
        self._phase_per_motion = np.array([ramp, ramp, bowl])
        self._obliquity: Obliquity | None = None
        self._second_light: np.ndarray | None = None
        self._lines = 1
        self.set_optics(optics)

    def set_obliquity(self, obliquity: Obliquity, spectral_modes: int = 1) -> None:
        """From now on it takes a spectrum for each node of each spectral mode. The modes' intensities add."""
        self._obliquity, self._lines, self._is_stale = obliquity, spectral_modes, True

    def new_spectra(self) -> np.ndarray:
        """Zeros in the shape that it takes: [spectral mode and node, kx, ky]."""
        return zeros(self._spectra_shape, np.complex64, self.patch.measured)

    @property
    def _spectra_shape(self) -> tuple[int, int, int]:
        return self._lines * len(self._obliquity.rates) if self._obliquity else 1, self.side, self.side

    def set_optics(self, optics: Optics) -> None:
        self.optics = optics
        limit = (self.side - self.band) / 2 + 0.49
        leds = np.clip(optics.illumination_na * self.pixels_per_na, -limit, limit)
        blur = np.hypot(optics.die_blur_na * self.pixels_per_na, _PIXEL_BLUR)
        self._cutting = np.array(
            np.broadcast_arrays(*optics.depths_na, blur / self.pixels_per_na, optics.stop.blur_na, optics.stop.leak)
        )
        admitted, *shape = cut_dies(*self._cutting)
        self._gain = optics.brightness * admitted
        leds = np.column_stack([leds, optics.motion_um * self._phase_per_motion, *shape]).astype(np.float32)
        corners = (self.side - self.band) // 2 - np.rint(leds[:, :2]).astype(int)
        phase = np.r_[optics.defocus_um, optics.aberration_rad].astype(np.float32) @ self._terms
        radius = optics.objective_na * self.pixels_per_na
        fading = optics.apodisation / (self._first_na * self.pixels_per_na) ** 2
        spread = optics.focus_variance_um2 * self._phase_per_motion[2] ** 2 / 2
        rim = np.array([radius, blur, 1.2 * optics.relative_bandwidth, fading, spread], np.float32)
        self._pupils, self._is_stale = Pupils(corners, leds, rim, phase.reshape(self.band + 3, -1)), True

    def _with_pupils(self) -> Any:
        """The `Frames`. Their pupils are built only once they are needed."""
        if self._is_stale:
            self._frames.set_pupils(self._pupils, self._leaning(), self._lines)
            self._is_stale, self._second_light = False, None
        return self._frames

    def _light_of_second_modes(self) -> np.ndarray:
        """[led]: what flat ground sends through each."""
        if self._second_light is None:
            second = amplitudes(np.float32(0), np.float32(0), tuple(self._pupils.leds.T), tuple(self._pupils.shape))[1]
            self._second_light = (self._modes > 1) * second**2 * self._gain
        return self._second_light

    def _leaning(self) -> Leaning | None:
        if (nodes := self._obliquity) is None:
            return None
        frequencies = self._pupils.corners[..., None] - self.side // 2 + np.arange(self.band)
        directions = frequencies / self.pixels_per_na + nodes.illumination_na[..., None]
        place = nodes.on_axis[:, None, None] / 2 - nodes.fall[:, None, None] * directions**2
        return Leaning(nodes.first_node, place.astype(np.float32))

    def evaluate(self, spectra: np.ndarray, gradient: np.ndarray, *, with_optics: bool = False) -> float:
        """Return the loss and fill `gradient`."""
        self._run(spectra, self.weights, gradient, None, with_optics)
        return float(self.weights @ self.frame_losses)

    def residuals(self, spectra: np.ndarray, leds: np.ndarray | None = None) -> np.ndarray:
        """Predicted less measured amplitude, [led, y, x]; zero where nothing was measured. `leds` is a mask."""
        residual = zeros(self.patch.measured.shape, like=spectra)
        self._run(spectra, self.weights if leds is None else self.weights * leds, None, residual, False)
        return residual if leds is None else selected(residual, leds)

    def intensity(self, spectra: np.ndarray) -> np.ndarray:
        """As predicted, [led, y, x], on the host, with the patch's floor; zero where nothing was measured."""
        return on_host((self.residuals(spectra) + self.patch.measured) ** 2)

    @property
    def frame_losses(self) -> np.ndarray:
        return self._sums[:, 0] / self.patch.samples**2

    @property
    def plain_loss(self) -> float:
        """Of the last evaluation, weighed in a way that does not hang on the optics, so that they can be compared."""
        return float(self._plain_weights @ self.frame_losses)

    @property
    def work_done(self) -> tuple[int, int, int]:
        """The size, band and number of the FFTs run so far."""
        return self.patch.samples, self.band, self._transforms

    def _run(
        self,
        spectra: np.ndarray,
        weights: np.ndarray,
        gradient: np.ndarray | None,
        residual: np.ndarray | None,
        with_optics: bool,
    ) -> None:
        if any(each is not None and each.shape != self._spectra_shape for each in (spectra, gradient)):
            raise ValueError(f"spectra must have shape {self._spectra_shape}")
        frames = self._with_pupils()
        floors = np.maximum(self.patch.floor + self.optics.background, self.patch.floor / 10)
        if self.single_mode:
            floors += self._light_of_second_modes()
        lighting = Lighting(self._gain, floors, weights * 2 / self.patch.samples**2, self.mean_share, self.single_mode)
        self._sums = frames.fit(spectra, lighting, gradient, residual, with_optics)
        fields = self._lines * np.minimum(self._modes, 2 - self.single_mode)[weights > 0].sum()
        self._transforms += int(fields) * (1 if gradient is None else 2)

    def optics_gradient(self) -> OpticsGradient:
        """Of the last `evaluate(..., with_optics=True)`."""
        by_phase, by_led = self._frames.pupil_slopes()
        by_term, (by_radius, by_blur, by_fading, by_spread) = self._terms @ by_phase.ravel(), by_led[:, 9:].sum(axis=0)
        blur_per_radius = BLUR_PER_RADIUS * np.sqrt(max(1 - (_PIXEL_BLUR / self._pupils.shape[1]) ** 2, 0))
        by_log_gain, optics = self._sums[:, 1] / 2, self.optics
        by_dies = np.vstack([by_log_gain * optics.brightness / self._gain, by_led[:, 5:9].T])
        by_inward, by_outward, by_die_blur, by_stop_blur, by_leak = self._through_stop(by_dies)
        by_entering = -by_inward[:, None] * _unit(optics.entering_na)
        by_leaving = by_led[:, :2] * self.pixels_per_na - by_outward[:, None] * _unit(optics.illumination_na)
        return OpticsGradient(
            defocus_um=by_term[0],
            objective_na=by_radius * self.pixels_per_na + by_inward.sum() + by_outward.sum(),
            led_radius_na=(by_blur * self.pixels_per_na + by_die_blur.sum()) * blur_per_radius,
            apodisation=by_fading / (self._first_na * self.pixels_per_na) ** 2,
            focus_variance_um2=by_spread * self._phase_per_motion[2] ** 2 / 2,
            stop=np.array([by_leak.sum(), by_inward.sum(), by_stop_blur.sum()]),
            tilt_na=-by_entering.sum(axis=0),
            aberration_rad=by_term[1:],
            illumination_na=by_leaving + by_entering,
            log_brightness=by_log_gain,
            background=self._sums[:, 2] / 2 * (self.optics.background > -0.9 * self.patch.floor),
            motion_um=by_led[:, 2:5] * self._phase_per_motion,
        )

    def _through_stop(self, by_dies: np.ndarray) -> np.ndarray:
        """From the slopes in each of `CutDies` to those in each argument of `cut_dies`. Both are [which, led]."""
        probes = _PROBE * np.eye(len(self._cutting), len(self._cutting) + 1)[..., None]
        moved = np.array(cut_dies(*(self._cutting[:, None] + probes)))
        return np.einsum("dal,dl->al", moved[:, :-1] - moved[:, -1:], by_dies) / _PROBE

    def coverage(self) -> np.ndarray:
        """How many LEDs see each object frequency, [kx, ky]."""
        return self._with_pupils().coverage(self.weights * self._gain)
