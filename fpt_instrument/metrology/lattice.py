"""The grating or lattice that a map repeats on, from its spectrum."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, optimize

from .height_map import Box, HeightMap

LEAST_PERIODS = 3
_LARGEST_PX = 1024  # a side of the part that is searched
_PEAK_TIMES = 30.0  # over the median power at its frequency, which noise reaches at one bin in a billion
_LEAST_POWER = 0.02  # of the strongest peak's
_FIRST_LOBE = 0.25  # the like, of a peak so near the origin that it may be only the array's outline
_WIDE_BINS = 14  # beyond this frequency, a peak's surroundings are looked at in proportion
_MOST_PEAKS, _MOST_ORDER = 24, 6


class Lattice(NamedTuple):
    waves: np.ndarray  # the one or two shortest wave vectors, as x + iy in cycles a µm
    share: float  # of the variance of all waves short enough to repeat, that lies in its peaks


class _Spectrum:
    def __init__(self, heights: HeightMap, box: Box, steps: tuple[int, ...] = (1, 1)) -> None:
        """Of the middle of the box, with its pixels binned by `steps`."""
        counts = [min((each.stop - each.start) // step, _LARGEST_PX) for each, step in zip(box, steps, strict=True)]
        middle = tuple(
            slice(start := (each.start + each.stop - count * step) // 2, start + count * step)
            for each, count, step in zip(box, counts, steps, strict=True)
        )
        seen, shape = heights.seen[middle], (counts[0], steps[0], counts[1], steps[1])
        weight = seen.reshape(shape).sum(axis=(1, 3))
        relief = np.where(seen, heights.relief_nm[middle], 0).reshape(shape).sum(axis=(1, 3), dtype=float)
        relief, known = relief / np.maximum(weight, 1), weight > 0
        across, down = heights.pitch_um[0] * steps[1], heights.pitch_um[1] * steps[0]
        self.y, self.x = np.arange(len(known)) * down, np.arange(known.shape[1]) * across
        self.bin = complex(1 / (len(self.x) * across), 1 / (len(self.y) * down))
        # Form and spikes would bury the peaks.
        terms = [np.polynomial.legendre.legvander(np.linspace(-1, 1, side), 2) for side in known.shape]
        normal = np.einsum(
            "ia,ic,ibd->abcd", terms[0], terms[0], np.tensordot(known, terms[1][:, :, None] * terms[1][:, None], 1)
        )
        amounts = np.linalg.lstsq(normal.reshape(9, 9), (terms[0].T @ relief @ terms[1]).ravel(), rcond=None)[0]
        relief = (relief - terms[0] @ amounts.reshape(3, 3) @ terms[1].T) * known
        self.tapered = np.clip(relief, *np.percentile(relief, (0.05, 99.95))) * np.outer(*map(np.hanning, known.shape))
        self.power = np.abs(fft.fft2(self.tapered)) ** 2
        self.waves = fft.fftfreq(len(self.x), across) + 1j * fft.fftfreq(len(self.y), down)[:, None]

    def bins(self, waves: np.ndarray) -> np.ndarray:
        return np.hypot(waves.real / self.bin.real, waves.imag / self.bin.imag)

    def peaks(self) -> tuple[np.ndarray, np.ndarray]:
        """Their waves and powers, strongest first. Each stands over its ring, and over its own ray to either side."""
        radius = self.bins(self.waves)
        # The outline of an array puts lesser peaks beside each of its own.
        near, far = (self.power == ndimage.maximum_filter(self.power, size, mode="wrap") for size in (3, 7))
        is_peak = np.where(radius > 7, far, near) & (radius > LEAST_PERIODS - 0.3)
        is_peak &= (self.waves.real > 0) | ((self.waves.real == 0) & (self.waves.imag > 0))
        order = np.flatnonzero(is_peak)[np.argsort(-self.power[is_peak])[: 4 * _MOST_PEAKS]]
        found = []
        for at in order[self.power.flat[order] > _LEAST_POWER * self.power.flat[order[:1]].sum()]:
            wave, far_out = self.waves.flat[at], radius.flat[at]
            # The peak of a small array is as wide as the array has few periods.
            beside = np.median(self._power_at(wave * (1 + np.array([-3, -2.5, 2.5, 3, 4]) / min(far_out, _WIDE_BINS))))
            ring = np.median(self.power[np.abs(radius - far_out) < 1])
            # It also puts a train of lobes about the origin, each of which is lower than the one before.
            before = self._power_at(wave / far_out * np.arange(0.55 * far_out, far_out - 1.5, 0.5)).max(initial=0)
            if far_out < 1.5 * LEAST_PERIODS:  # the one before went with the form
                before = max(before, _FIRST_LOBE * self.power.flat[order[0]])
            if self.power.flat[at] > max(_PEAK_TIMES * ring, _PEAK_TIMES / 3 * beside, before):
                found.append(at)
        return self.waves.flat[found[:_MOST_PEAKS]], self.power.flat[found[:_MOST_PEAKS]]

    def _power_at(self, waves: np.ndarray) -> np.ndarray:
        rows, columns = (np.rint(each).astype(int) for each in (waves.imag / self.bin.imag, waves.real / self.bin.real))
        return np.asarray(self.power[rows % len(self.y), columns % len(self.x)])

    def refined(self, wave: complex) -> complex:
        """Where the power peaks, between the bins."""

        def shifted(by: np.ndarray) -> complex:
            return wave + complex(by[0] * self.bin.real, by[1] * self.bin.imag)

        def weakness(by: np.ndarray) -> float:
            across, down = (
                np.exp(-2j * np.pi * f * u) for f, u in ((shifted(by).real, self.x), (shifted(by).imag, self.y))
            )
            return -float(np.log(abs(down @ (self.tapered @ across.real + 1j * (self.tapered @ across.imag))) + 1e-30))

        options = {"xatol": 1e-4, "fatol": 1e-9, "initial_simplex": [[0, 0], [0.3, 0], [0, 0.3]]}
        return shifted(optimize.minimize(weakness, [0, 0], method="Nelder-Mead", options=options).x)


def refined_waves(heights: HeightMap, box: Box, waves: np.ndarray) -> np.ndarray:
    """As that box shows them. A large one is binned, as far as the waves allow."""
    sides = zip(heights.seen[box].shape, heights.pitch_um[::-1], strict=True)
    steps = (max(min(-(-side // _LARGEST_PX), int(1 / (8 * pitch * np.abs(waves).max()))), 1) for side, pitch in sides)
    spectrum = _Spectrum(heights, box, tuple(steps))
    return np.array([spectrum.refined(each) for each in waves])


def orders_of(waves: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """[wave, axis]: the nearest whole multiples."""
    return np.rint(np.linalg.lstsq([basis.real, basis.imag], [waves.real, waves.imag], rcond=None)[0]).T


def lattice_of(heights: HeightMap, box: Box | None = None, is_binned: bool = False) -> Lattice | None:
    """Each peak in turn, from the strongest, must lie on the lattice so far, or makes it finer or gives it an axis."""
    box = box or heights.box(None)
    steps = tuple(-(-side // _LARGEST_PX) if is_binned else 1 for side in heights.seen[box].shape)
    if min(heights.seen[box].shape) < 4 or (is_binned and steps == (1, 1)):
        return None
    spectrum = _Spectrum(heights, box, steps)
    peaks, powers = spectrum.peaks()
    if not len(peaks):
        return None
    peaks = np.array([spectrum.refined(each) for each in peaks])
    basis = peaks[:1]
    for count in range(2, len(peaks) + 1):
        basis = _taking_in(spectrum, basis, peaks[:count])
    orders = orders_of(peaks, basis)
    weights = np.sqrt(powers) * (spectrum.bins(peaks - orders @ basis) < 0.5)
    basis = np.linalg.lstsq(orders * weights[:, None], peaks * weights, rcond=None)[0]
    repeats = spectrum.bins(spectrum.waves) > LEAST_PERIODS - 1
    waves, power = spectrum.waves[repeats], spectrum.power[repeats]
    orders = orders_of(waves, basis)
    on_peak = (spectrum.bins(waves - orders @ basis) < 2) & orders.any(axis=1)
    return Lattice(basis, float(power[on_peak].sum() / power.sum()))


def _taking_in(spectrum: _Spectrum, basis: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """The coarsest lattice that also holds the last peak. It stays as it is if there is none."""

    def holds(trial: np.ndarray, waves: np.ndarray) -> np.ndarray:
        return spectrum.bins(waves - orders_of(waves, trial) @ trial) < 0.5

    if holds(basis, peaks[-1:])[0]:
        return basis
    wanted = np.r_[peaks[:-1][holds(basis, peaks[:-1])], peaks[-1]]
    trial = [*basis, peaks[-1]]
    for _ in range(4 * _MOST_ORDER):  # Euclid's algorithm, on vectors
        trial = sorted((each for each in trial if spectrum.bins(np.array(each)) > 1), key=abs)
        before = list(trial)
        for at in range(1, len(trial)):
            for shorter in trial[:at]:
                trial[at] -= round((trial[at] / shorter).real) * shorter if abs(shorter) > 0 else 0
        if len(trial) == 3 and trial == before:
            trial[2] -= (orders_of(np.array(trial[2:]), np.array(trial[:2])) @ trial[:2])[0]
        if trial == before:
            break
    found = np.array(trial)
    is_sound = 0 < len(found) < 3 and spectrum.bins(found).min() > LEAST_PERIODS - 0.3 and holds(found, wanted).all()
    return found if is_sound and np.abs(orders_of(peaks[:1], found)).max() <= _MOST_ORDER else basis
