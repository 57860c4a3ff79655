"""Scalar image formation, written apart from the solver and sharing no code with it.

An LED is a sum over source points, each with its own direction and wavelength. Each point that the objective's
stop admits lights the sample as a plane wave, is reflected with the obliquity of its way in and of each way out,
and passes a hard-edged pupil.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, special

from .bench import Bench
from .samples import Sample

_OVERSAMPLE = 3  # odd, so that a pixel's centre is sampled
_BLOCK_PX = 1152
_FOCUS_TOLERANCE = 0.04  # of the field, at the pupil's edge in a block's worst corner
_OBLIQUITY_TOLERANCE = 0.01  # of the field, at the tallest point
_FEW_LINES = np.array([0.0, -1.22, 1.22])  # equal thirds of a Gaussian line, in standard deviations
_NINTHS = special.ndtri((np.array([4, 8, 0, 5, 1, 6, 2, 7, 3]) + 0.5) / 9)
_MANY_LINES = _NINTHS / _NINTHS.std()
_FEW_LINES_RAD = 0.8  # three lines serve while no step parts their phases by more than this, rms


@dataclass(frozen=True)
class _Block:
    left: int
    top: int
    width: int
    height: int
    margin: int  # surface beyond the block that still diffracts light into it

    @property
    def grid(self) -> tuple[int, int]:
        rows, columns = (
            8 * fft.next_fast_len(-(-(length + 2 * self.margin) // 8)) for length in (self.height, self.width)
        )
        return rows, columns


class Microscope:
    """Renders irradiance; 1 is a flat mirror under an LED of unit brightness."""

    def __init__(self, bench: Bench, sample: Sample, workers: int = -1) -> None:
        self.bench, self.sample, self._workers = bench, sample, workers
        self._surface = lru_cache(maxsize=2)(self._sample_surface)
        self._planes = lru_cache(maxsize=2)(self._focal_planes)
        self._lines = lru_cache(maxsize=2)(self._spectral_lines)
        self._spectrum = lru_cache(maxsize=2 * len(_MANY_LINES))(self._reflected_spectra)

    def render(self, colour: int, led: int, roi: tuple[int, int, int, int]) -> np.ndarray:
        left, top, width, height = roi
        # A bowed surface does not repeat, and the FFT's join must be kept well away.
        margin = 384 if self.bench.bow_nm or self.bench.false_bow_nm else 128
        image = np.empty((height, width), np.float32)
        for x, y, w, h in self.blocks(roi):
            image[y - top : y - top + h, x - left : x - left + w] = self._render_block(
                colour, led, _Block(x, y, w, h, margin)
            )
        return image

    def forget(self) -> None:
        """Free the caches now. They refer back to this object, so only a rare full collection would."""
        self._surface.cache_clear()
        self._planes.cache_clear()
        self._lines.cache_clear()
        self._spectrum.cache_clear()

    @staticmethod
    def blocks(roi: tuple[int, int, int, int]) -> list[tuple[int, int, int, int]]:
        """The pieces that are rendered at once. Going block by block through the LEDs reuses most work."""
        left, top, width, height = roi
        return [
            (left + x, top + y, min(_BLOCK_PX, width - x), min(_BLOCK_PX, height - y))
            for y in range(0, height, _BLOCK_PX)
            for x in range(0, width, _BLOCK_PX)
        ]

    def _centre_um(self, block: _Block) -> tuple[float, float]:
        x, y = self.bench.position_um(block.left + (block.width - 1) / 2, block.top + (block.height - 1) / 2)
        return float(x), float(y)

    def _sample_surface(self, block: _Block, colour: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Height without the form's local plane, which turns the light instead; amplitude; and height without form."""
        rows, columns = (np.arange(n * _OVERSAMPLE) / _OVERSAMPLE - block.margin for n in block.grid)
        x, y = self.bench.sample_position_um(colour, block.left + columns, block.top + rows)
        height, amplitude = self.sample.surface(x, y)
        x0, y0 = self._centre_um(block)
        slope_x, slope_y = self.bench.apparent_slope(x0, y0)
        form = self.bench.apparent_form_nm(x, y[:, None]) - 1e3 * (slope_x * (x - x0) + slope_y * (y[:, None] - y0))
        return (height + form - self.bench.apparent_form_nm(x0, y0)).astype(np.float32), amplitude, height

    def _reflected_spectra(
        self, block: _Block, colour: int, wavelength_nm: float, sine: float
    ) -> dict[float, np.ndarray]:
        """At enough values of cos in + cos out to interpolate between."""
        bench, tallest_nm = self.bench, float(np.abs(self._surface(block, colour)[0]).max())
        steepest = np.hypot(*bench.illumination_na[colour].T).max()
        least = math.sqrt(1 - steepest**2) + math.sqrt(1 - bench.objective_na**2)
        swing = np.pi * (2 - least) * tallest_nm / wavelength_nm
        paths = _nodes(least, 2, swing, _OBLIQUITY_TOLERANCE).tolist()
        _, factor, own_nm = self._surface(block, colour)
        if bench.coating:
            factor = factor * bench.coating.reflectance(own_nm, wavelength_nm, sine)
        return {path: self._reflected_spectrum(block, colour, wavelength_nm, path, factor) for path in paths}

    def _reflected_spectrum(
        self, block: _Block, colour: int, wavelength_nm: float, path: float, factor: np.ndarray
    ) -> np.ndarray:
        phase = self._surface(block, colour)[0] * np.float32(2 * np.pi * path / wavelength_nm)
        field = np.empty(phase.shape, np.complex64)
        field.real, field.imag = np.cos(phase), np.sin(phase)
        field *= factor
        spectrum = fft.fft2(field, norm="forward", overwrite_x=True, workers=self._workers)
        bench = self.bench
        reach = (bench.objective_na + np.abs(bench.illumination_na).max() + 0.15) * 1.1e3 / wavelength_nm
        kept = (min(_OVERSAMPLE * length, 2 * int(reach * length * bench.pixel_size_um)) for length in block.grid)
        return spectrum[np.ix_(*map(_orders, kept))]

    def _places_um(self, block: _Block, shape: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """The x and y of so many samples of the block's grid. Those in its margin are held near the block."""
        rows, columns = (
            np.clip(np.arange(samples) * length / samples - block.margin, -8, inside + 8)
            for samples, length, inside in zip(shape, block.grid, (block.height, block.width), strict=True)
        )
        return self.bench.position_um(block.left + columns, block.top + rows[:, None])

    def _focal_planes(self, block: _Block, colour: int, shape: tuple[int, ...]) -> list[tuple[float, np.ndarray]]:
        """Focus changes across a block, so its field is interpolated between a few: each defocus, and its share."""
        bench = self.bench
        (x, y), (x0, y0) = self._places_um(block, shape), self._centre_um(block)
        # The form's curvature is in the surface already, and defocuses it through the way out.
        slope_x, slope_y = bench.apparent_slope(x0, y0)
        plane_nm = bench.form_nm(x0, y0) + 1e3 * (slope_x * (x - x0) + slope_y * (y - y0))
        defocus = bench.local_defocus_um(colour, x, y, plane_nm)
        swing = 250 * np.pi * bench.objective_na**2 * np.ptp(defocus) / bench.wavelength_nm[colour]
        nodes = _nodes(defocus.min(), defocus.max(), swing, _FOCUS_TOLERANCE).tolist()
        return [(node, _share(node, nodes, defocus)) for node in nodes]

    def _spectral_lines(self, block: _Block, colour: int) -> np.ndarray:
        """A tall step, or a thick film, needs the spectrum sampled finely to lose coherence as it should."""
        bench, own_nm = self.bench, self._surface(block, colour)[2]
        rise_nm = max(
            float(np.abs(own_nm[3::3] - own_nm[:-3:3]).max()), float(np.abs(own_nm[:, 3::3] - own_nm[:, :-3:3]).max())
        )
        if bench.coating and bench.coating.inlay:
            rise_nm += 1.5 * bench.coating.ground_nm
        spread_rad = 4 * np.pi * rise_nm * bench.bandwidth_nm[colour] / 2.355 / bench.wavelength_nm[colour] ** 2
        return _MANY_LINES if spread_rad > _FEW_LINES_RAD else _FEW_LINES

    def _source_points(
        self, colour: int, direction: np.ndarray, turn: np.ndarray, lines: np.ndarray
    ) -> list[tuple[np.ndarray, float]]:
        """On their way in. Flat ground will `turn` them."""
        bench = self.bench
        from_edge = min(abs(np.hypot(*each) - bench.objective_na) for each in (direction, direction + turn))
        near_edge = from_edge < 3 * bench.led_radius_na + 0.01 + abs(bench.led_walk_na)
        count = len(lines) * math.ceil((21 if bench.square_dies else 18) / len(lines)) if near_edge else len(lines)
        index = np.arange(count)
        # Slices of equal area, parallel to the pupil's edge, so that the share inside it changes evenly.
        chord = np.linspace(-1, 1, 201)
        outward = np.interp(
            (index + 0.5) / count, 0.5 + (chord * np.sqrt(1 - chord**2) + np.arcsin(chord)) / np.pi, chord
        )
        along = np.sqrt(1 - outward**2) * (2 * ((index - (count - 1) / 2) * 0.618 + 0.5) % 2 - 1)
        points = bench.led_radius_na * (outward + 1j * along) * np.exp(1j * np.arctan2(direction[1], direction[0]))
        if bench.square_dies:  # a lattice whose points all differ in x and in y
            across, down = (2 * (index * stride % count + 0.5) / count - 1 for stride in (1, 8 if near_edge else 2))
            points = bench.led_radius_na * (across + 1j * down)
        wavelengths = bench.wavelength_nm[colour] + bench.bandwidth_nm[colour] / 2.355 * lines[index % len(lines)]
        return [(direction + (point.real, point.imag), nm) for point, nm in zip(points, wavelengths, strict=True)]

    def _render_block(self, colour: int, led: int, block: _Block) -> np.ndarray:
        bench, (x0, y0) = self.bench, self._centre_um(block)
        sides_um = [length * bench.pixel_size_um for length in block.grid]
        reach = bench.objective_na / (bench.wavelength_nm[colour] - bench.bandwidth_nm[colour]) * 1e3
        radii = [int(reach * side) + 2 for side in sides_um]
        coarse = [fft.next_fast_len(4 * radius + 2) for radius in radii]
        direction, (*shift_um, lift_um) = bench.illumination_na[colour, led], bench.motion_um[colour, led].tolist()
        cosine = float(np.sqrt(1 - direction @ direction))
        turn = 2 * cosine * np.array(bench.apparent_slope(x0, y0))
        points = self._source_points(colour, direction, turn, self._lines(block, colour))
        places, astigmatism = self._places_um(block, coarse), bench.astigmatism_at(x0, y0)
        further = (bench.astigmatism_at(*places) - astigmatism).astype(np.complex64)
        intensity, planes = np.zeros(coarse, np.float32), self._planes(block, colour, tuple(coarse))
        incidence = round(float(np.hypot(*direction)) * 200) / 200 if bench.coating else 0.0
        for source, wavelength_nm in points:
            admitted = bench.admitted(source, *(places if bench.led_walk_na else (x0, y0)))
            if not np.any(admitted):
                continue
            na_x, na_y = source + turn
            spectra = self._spectrum(block, colour, wavelength_nm, incidence)
            orders, angles = [], []
            for na, side, radius in zip((na_y, na_x), sides_um, radii, strict=True):
                orders.append(np.arange(-radius, radius + 1) - round(na * side / wavelength_nm * 1e3))
                angles.append((orders[-1] * wavelength_nm * 1e-3 / side + na).astype(np.float32))
            # The window's offset only tilts the field's phase, which the camera cannot see.
            sine = np.hypot(angles[1], angles[0][:, None])
            path = np.float32(cosine) + np.sqrt(np.maximum(1 - sine**2, 0))
            parts = (each[np.ix_(*orders)] * _share(node, list(spectra), path) for node, each in spectra.items())
            window = sum(parts) * (sine <= bench.objective_na)
            farther_um = lift_um + bench.focus_per_nm * float(wavelength_nm - bench.wavelength_nm[colour])
            ways_out = angles[1], angles[0][:, None]
            waves = [
                window * bench.pupil_wave(z + farther_um, wavelength_nm, *ways_out, astigmatism) for z, _ in planes
            ]
            field = sum(self._imaged(wave, coarse) * share for wave, (_, share) in zip(waves, planes, strict=True))
            if np.abs(further[0, 0]) > _FOCUS_TOLERANCE:  # to first order, and measured from the mirror reflection
                saddle = ((ways_out[0] + 1j * ways_out[1]) ** 2 - complex(na_x, na_y) ** 2) / bench.objective_na**2
                for part in (np.real, np.imag):
                    field += 1j * part(further) * self._imaged(waves[len(waves) // 2] * part(saddle), coarse)
            intensity += admitted * np.abs(field) ** 2
        # The mirror reflection is most of the light, and the interpolation's error on it is known.
        nominal_nm, beam = bench.wavelength_nm[colour], direction[:, None]
        specular = sum(share * bench.pupil_wave(defocus, nominal_nm, *beam) for defocus, share in planes)
        specular /= np.abs(bench.pupil_wave(0.0, nominal_nm, *beam))
        shift_px = [each / bench.pixel_size_um for each in shift_um[::-1]]
        image = self._onto_pixels(intensity / np.abs(specular) ** 2 / len(points), block.grid, shift_px)
        image = image[block.margin : block.margin + block.height, block.margin : block.margin + block.width]
        x, y = bench.position_um(block.left + np.arange(block.width), block.top + np.arange(block.height)[:, None])
        return np.maximum(image * bench.brightness[colour, led] * bench.falloff(x, y), 0)

    def _imaged(self, wave: np.ndarray, shape: list[int]) -> np.ndarray:
        for axis, length in enumerate(shape):
            wave = fft.ifft(wave.astype(np.complex64, copy=False), length, axis, norm="forward", workers=self._workers)
        return wave

    def _onto_pixels(self, intensity: np.ndarray, grid: tuple[int, int], shift_px: list[float]) -> np.ndarray:
        """Average a band-limited image over each pixel's area. Coarse pixels alias, as real ones do."""
        spectrum = fft.fft2(intensity, norm="forward", workers=self._workers)
        for axis, length in enumerate(grid):
            orders = _orders(spectrum.shape[axis])
            blur = np.sinc(orders / length) * np.exp(-2j * np.pi * orders * shift_px[axis] / length)
            lines = np.moveaxis(spectrum, axis, 0) * blur.astype(np.complex64)[:, None]
            folded = np.zeros((length, lines.shape[1]), np.complex64)
            for lap in np.unique(orders // length):
                folded[orders[orders // length == lap] % length] += lines[orders // length == lap]
            spectrum = np.moveaxis(folded, 0, axis)
        return fft.irfft2(spectrum[:, : grid[1] // 2 + 1], grid, norm="forward", workers=self._workers)


def _nodes(low: float, high: float, swing: float, tolerance: float) -> np.ndarray:
    """Chebyshev's points, as many as a phase that swings this far either way needs."""
    count = next(n for n in range(1, 99) if 2 * (swing / 2) ** n / math.factorial(n) < tolerance)
    return (low + high) / 2 + (high - low) / 2 * np.polynomial.chebyshev.chebpts1(count)


def _share(node: float, nodes: list[float], at: np.ndarray) -> np.ndarray:
    return np.prod([(at - other) / (node - other) for other in nodes if other != node], axis=0, dtype="f")


def _orders(length: int) -> np.ndarray:
    return np.rint(fft.fftfreq(length) * length).astype(int)
