"""The forward model of one colour on one patch: object spectra in, loss and gradients out."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .description import BLUR_PER_RADIUS, Optics, defocus_phase
from .kernels.fft import make_workspace
from .kernels.frames import fit_frames
from .kernels.pupil import add_coverage, build_pupils, chain_pupils
from .kernels.simd import LANES, aligned_zeros
from .obliquity import Obliquity
from .patch import Patch, as_images, pupil_band
from .stop import cut_dies
from .zernike import zernike_basis

# The LEDs inside the pupil repeat what amplitude is, and say little about phase.
BRIGHT_FIELD_WEIGHT = 0.3
_SHADING_WEIGHT = 1.5  # slopes saturate the rim's frames, and only faint shading in the bright field tells their size
BLOCK_SAMPLES = LANES
# LEDs this near the pupil's edge, in LED radii, are given a second mode.
_STRADDLE_RADII = 4.0
_PIXEL_BLUR = 0.1  # a Fourier pixel has an area too
_DIMMEST = 0.3
_PROBE = 1e-7
_NOT_WANTED = aligned_zeros(0, 1, 1, 1)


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
    return LANES * int(np.ceil((pupil_band(optics, side_um, slack_na) + 2 * np.rint(reach)) / LANES))


def mean_square(errors: np.ndarray) -> np.ndarray:
    """Over LEDs."""
    return np.einsum("lyx,lyx->yx", errors, errors) / len(errors)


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
    edge may later move outward.
    """

    def __init__(self, patch: Patch, optics: Optics, slack_na: float = 0.0, largest_side: int = 2**30) -> None:
        count = len(optics.illumination_na)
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
        modes = 1 + (from_edge < _STRADDLE_RADII * optics.led_radius_na + slack_na)
        self._table = np.zeros((count, 5), np.int64)
        self._table[:, 0], self._table[:, 1] = np.cumsum(modes) - modes, modes
        self._pupils = aligned_zeros(modes.sum(), self.band // LANES, self.band, 2, LANES)
        self._pupil_gradient = _NOT_WANTED
        self._sums = np.zeros((count, 3))
        self._first_na = optics.objective_na  # aberration and apodisation stay stated for this rim
        self._terms = _phase_terms(
            self.band, self.pixels_per_na, optics.wavelength_um, self._first_na, len(optics.aberration_rad)
        )
        ramp, bowl = -2 * np.pi / patch.side_um, -np.pi / (optics.wavelength_um * self.pixels_per_na**2)
        self._phase_per_motion = np.array([ramp, ramp, bowl])
        self.set_obliquity(None)
        self.set_optics(optics)

    def set_obliquity(self, obliquity: Obliquity | None, spectral_modes: int = 1) -> None:
        """From now on it takes a spectrum for each node of each spectral mode. The modes' intensities add."""
        self._obliquity = obliquity
        self._table[:, 2] = obliquity.first_node if obliquity else 0
        self._seen = aligned_zeros(2, spectral_modes, 2, self.band, self.band)
        self._work = make_workspace(self.patch.samples, self.band, fields=2 * spectral_modes)
        self._spectra_shape = (spectral_modes * len(obliquity.rates) if obliquity else 1, 2, self.side, self.side)
        self._lean = self._leaning()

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
        self._leds = np.column_stack([leds, optics.motion_um * self._phase_per_motion, *shape]).astype(np.float32)
        self._table[:, 3:] = (self.side - self.band) // 2 - np.rint(self._leds[:, :2])
        amounts = np.r_[optics.defocus_um, optics.aberration_rad].astype(np.float32)
        self._phase = (amounts @ self._terms).reshape(self.band + 3, -1)
        radius = optics.objective_na * self.pixels_per_na
        fading = optics.apodisation / (self._first_na * self.pixels_per_na) ** 2
        spread = optics.focus_variance_um2 * self._phase_per_motion[2] ** 2 / 2
        self._shape = np.array([radius, blur, 1.2 * optics.relative_bandwidth, fading, spread], np.float32)
        self._lean = self._leaning()
        build_pupils(
            self._pupils, self._table, self._leds, self._phase, self._shape, self.side // 2, aligned_zeros(4, self.band)
        )

    def _leaning(self) -> np.ndarray:
        if (nodes := self._obliquity) is None:
            return np.zeros(0, np.float32)
        frequencies = self._table[:, 3:, None] - self.side // 2 + np.arange(self.band)
        directions = frequencies / self.pixels_per_na + nodes.illumination_na[..., None]
        return (nodes.on_axis[:, None, None] / 2 - nodes.fall[:, None, None] * directions**2).astype("f").ravel()

    def evaluate(self, spectra: np.ndarray, gradient: np.ndarray, *, with_optics: bool = False) -> float:
        """Return the loss and fill `gradient`. Both arrays are [node, 2, kx, ky]."""
        if with_optics and not self._pupil_gradient.size:
            self._pupil_gradient = aligned_zeros(len(self._pupils), 2, self.band, self.band)
        return self._run(spectra, gradient, self._pupil_gradient if with_optics else _NOT_WANTED, _NOT_WANTED)

    def residuals(self, spectra: np.ndarray) -> np.ndarray:
        """Predicted less measured amplitude, [led, y, x]; zero where nothing was measured."""
        residual = aligned_zeros(*self.patch.measured.shape)
        self._run(spectra, _NOT_WANTED, _NOT_WANTED, residual)
        return as_images(residual)

    def intensity(self, spectra: np.ndarray) -> np.ndarray:
        """As predicted, [led, y, x], with the patch's floor; zero where nothing was measured."""
        return (self.residuals(spectra) + as_images(self.patch.measured)) ** 2

    def unexplained(self, spectra: np.ndarray) -> np.ndarray:
        """The mean square of the bright-field frames' residuals, [y, x]. The other frames are not predicted."""
        weights, leds = self.weights, self.optics.bright_field
        self.weights, residual = weights * leds, aligned_zeros(*self.patch.measured.shape)
        self._run(spectra, _NOT_WANTED, _NOT_WANTED, residual)
        self.weights = weights
        return mean_square(as_images(residual[leds]))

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

    def _run(self, spectra: np.ndarray, gradient: np.ndarray, by_pupil: np.ndarray, residual: np.ndarray) -> float:
        expected = self._spectra_shape
        if spectra.shape != expected or gradient.shape not in (expected, _NOT_WANTED.shape):
            raise ValueError(f"spectra must have shape {expected}")
        gradient[:] = by_pupil[:] = 0
        table, floors = self._table, np.maximum(self.patch.floor + self.optics.background, self.patch.floor / 10)
        if self.single_mode:
            last = (table[:, 0] + 1) % len(self._pupils)
            kx, ky = np.clip(self.side // 2 - table[:, 3:], 0, self.band - 1).T
            second = (self._pupils[last, ky // LANES, kx, :, ky % LANES] ** 2).sum(axis=1)
            floors += (table[:, 1] > 1) * second * self._gain
            table = np.where(np.arange(5) == 1, 1, table)
        weights = self.weights * (2 / self.patch.samples**2)
        frames = np.stack([self._gain, floors, weights, np.full(len(table), self.mean_share)], axis=1)
        fit_frames(
            spectra,
            gradient,
            self._pupils,
            by_pupil,
            table,
            frames.astype(np.float32),
            self._lean,
            self.patch.measured,
            residual,
            self._sums,
            self._seen,
            self._work,
        )
        self._transforms += (2 if gradient.size else 1) * self._seen.shape[1] * int(table[self.weights > 0, 1].sum())
        return float(self.weights @ self.frame_losses)

    def optics_gradient(self) -> OpticsGradient:
        """Of the last `evaluate(..., with_optics=True)`."""
        by_phase, by_led = np.zeros_like(self._phase), np.zeros((len(self._table), 13))
        arguments = self._table, self._leds, self._phase, self._shape, self.side // 2
        chain_pupils(self._pupil_gradient, *arguments, by_phase, by_led, np.zeros(self.band + 2, np.float32))
        by_term, (by_radius, by_blur, by_fading, by_spread) = self._terms @ by_phase.ravel(), by_led[:, 9:].sum(axis=0)
        blur_per_radius = BLUR_PER_RADIUS * np.sqrt(max(1 - (_PIXEL_BLUR / self._shape[1]) ** 2, 0))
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
        seen = aligned_zeros(self.side, self.side)
        add_coverage(self._pupils, self._table, self.weights * self._gain, seen)
        return seen
