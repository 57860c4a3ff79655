"""Scalar image formation, written apart from the solver and sharing no code with it.

An LED is a sum over source points, each with its own direction and wavelength. Each point lights
the sample as a plane wave, is reflected with its own obliquity, and passes a hard-edged pupil.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from .bench import Bench
from .samples import Sample

_OVERSAMPLE = 3  # odd, so that a pixel's centre is sampled
_BLOCK_PX = 1152
_FOCUS_TOLERANCE = 0.04  # of the field, at the pupil's rim in a block's worst corner
_SPECTRUM = np.array([0.0, -1.22, 1.22])  # equal thirds of a Gaussian line, in standard deviations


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
        self._spectrum = lru_cache(maxsize=18)(self._reflected_spectrum)

    def render(self, colour: int, led: int, roi: tuple[int, int, int, int]) -> np.ndarray:
        left, top, width, height = roi
        # A bowed surface does not repeat, and the FFT's join must be kept well away.
        margin = 384 if self.bench.bow_nm or self.bench.instrument_bow_nm else 128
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

    def _sample_surface(self, block: _Block, colour: int) -> tuple[np.ndarray, np.ndarray]:
        """Height without the form's local plane, which is applied exactly as a turn of the light."""
        rows, columns = (np.arange(n * _OVERSAMPLE) / _OVERSAMPLE - block.margin for n in block.grid)
        x, y = self.bench.sample_position_um(colour, block.left + columns, block.top + rows)
        height, amplitude = self.sample.surface(x, y)
        x0, y0 = self._centre_um(block)
        slope_x, slope_y = self.bench.apparent_slope(x0, y0)
        form = self.bench.apparent_form_nm(x, y[:, None]) - 1e3 * (slope_x * (x - x0) + slope_y * (y[:, None] - y0))
        return (height + form - self.bench.apparent_form_nm(x0, y0)).astype(np.float32), amplitude

    def _reflected_spectrum(self, block: _Block, colour: int, wavelength_nm: float, cosine: float) -> np.ndarray:
        height, amplitude = self._surface(block, colour)
        phase = height * np.float32(4 * np.pi * cosine / wavelength_nm)
        field = np.empty(phase.shape, np.complex64)
        field.real, field.imag = amplitude * np.cos(phase), amplitude * np.sin(phase)
        spectrum = fft.fft2(field, norm="forward", overwrite_x=True, workers=self._workers)
        bench = self.bench
        reach = (bench.objective_na + np.abs(bench.illumination_na).max() + 0.15) * 1.1e3 / wavelength_nm
        kept = (min(_OVERSAMPLE * length, 2 * int(reach * length * bench.pixel_size_um)) for length in block.grid)
        return spectrum[np.ix_(*map(_orders, kept))]

    def _focal_planes(self, block: _Block, colour: int, shape: tuple[int, ...]) -> list[tuple[float, np.ndarray]]:
        """Focus changes across a block, so its field is interpolated between a few: each defocus, and its share."""
        bench = self.bench
        rows, columns = (
            np.clip(np.arange(samples) * length / samples - block.margin, -8, inside + 8)
            for samples, length, inside in zip(shape, block.grid, (block.height, block.width), strict=True)
        )
        defocus = bench.local_defocus_um(colour, *bench.position_um(block.left + columns, block.top + rows[:, None]))
        middle, half = (defocus.max() + defocus.min()) / 2, np.ptp(defocus) / 2
        swing = 500 * np.pi * bench.objective_na**2 * half / bench.wavelength_nm[colour]
        count = next(n for n in range(1, 99) if 2 * (swing / 2) ** n / math.factorial(n) < _FOCUS_TOLERANCE)
        nodes = middle + half * np.polynomial.chebyshev.chebpts1(count)
        return [
            (node, np.prod([(defocus - other) / (node - other) for other in nodes if other != node], axis=0, dtype="f"))
            for node in nodes
        ]

    def _source_points(self, colour: int, direction: np.ndarray) -> list[tuple[np.ndarray, float]]:
        bench = self.bench
        near_edge = abs(np.hypot(*direction) - bench.objective_na) < 3 * bench.led_radius_na + 0.01
        count = 18 if near_edge else 3
        index = np.arange(count)
        # Slices of equal area, parallel to the pupil's edge, so that the share inside it changes evenly.
        chord = np.linspace(-1, 1, 201)
        outward = np.interp(
            (index + 0.5) / count, 0.5 + (chord * np.sqrt(1 - chord**2) + np.arcsin(chord)) / np.pi, chord
        )
        along = np.sqrt(1 - outward**2) * (2 * ((index - (count - 1) / 2) * 0.618 + 0.5) % 2 - 1)
        points = bench.led_radius_na * (outward + 1j * along) * np.exp(1j * np.arctan2(direction[1], direction[0]))
        wavelengths = bench.wavelength_nm[colour] + bench.bandwidth_nm[colour] / 2.355 * _SPECTRUM[index % 3]
        return [(direction + (point.real, point.imag), nm) for point, nm in zip(points, wavelengths, strict=True)]

    def _render_block(self, colour: int, led: int, block: _Block) -> np.ndarray:
        bench, (x0, y0) = self.bench, self._centre_um(block)
        sides_um = [length * bench.pixel_size_um for length in block.grid]
        reach = bench.objective_na / (bench.wavelength_nm[colour] - bench.bandwidth_nm[colour]) * 1e3
        radii = [int(reach * side) + 2 for side in sides_um]
        coarse = [fft.next_fast_len(4 * radius + 2) for radius in radii]
        direction = bench.illumination_na[colour, led]
        cosine = round(float(np.sqrt(1 - direction @ direction)), 3)
        points = self._source_points(colour, direction + 2 * cosine * np.array(bench.apparent_slope(x0, y0)))
        intensity, planes = np.zeros(coarse, np.float32), self._planes(block, colour, tuple(coarse))
        for (na_x, na_y), wavelength_nm in points:
            spectrum = self._spectrum(block, colour, wavelength_nm, cosine)
            orders, angles = [], []
            for na, side, radius in zip((na_y, na_x), sides_um, radii, strict=True):
                orders.append(np.arange(-radius, radius + 1) - round(na * side / wavelength_nm * 1e3))
                angles.append((orders[-1] * wavelength_nm * 1e-3 / side + na).astype(np.float32))
            # The window's offset only tilts the field's phase, which the camera cannot see.
            window = spectrum[np.ix_(*orders)] * (np.hypot(angles[1], angles[0][:, None]) <= bench.objective_na)
            field = np.zeros(coarse, np.complex64)
            for defocus_um, share in planes:
                plane = window * bench.pupil_wave(defocus_um, wavelength_nm, angles[1], angles[0][:, None])
                for axis, length in enumerate(coarse):
                    plane = fft.ifft(plane, length, axis, norm="forward", workers=self._workers)
                plane *= share
                field += plane
            intensity += field.real**2 + field.imag**2
        # The mirror reflection is most of the light, and the interpolation's error on it is known.
        nominal_nm, beam = bench.wavelength_nm[colour], direction[:, None]
        specular = sum(share * bench.pupil_wave(defocus, nominal_nm, *beam) for defocus, share in planes)
        image = self._onto_pixels(intensity / np.abs(specular) ** 2 / len(points), block.grid)
        image = image[block.margin : block.margin + block.height, block.margin : block.margin + block.width]
        x, y = bench.position_um(block.left + np.arange(block.width), block.top + np.arange(block.height)[:, None])
        return np.maximum(image * bench.brightness[colour, led] * bench.falloff(x, y), 0)

    def _onto_pixels(self, intensity: np.ndarray, grid: tuple[int, int]) -> np.ndarray:
        """Average a band-limited image over each pixel's area. Coarse pixels alias, as real ones do."""
        spectrum = fft.fft2(intensity, norm="forward", workers=self._workers)
        for axis, length in enumerate(grid):
            orders = _orders(spectrum.shape[axis])
            lines = np.moveaxis(spectrum, axis, 0) * np.sinc(orders / length).astype(np.float32)[:, None]
            folded = np.zeros((length, lines.shape[1]), np.complex64)
            for lap in np.unique(orders // length):
                folded[orders[orders // length == lap] % length] += lines[orders // length == lap]
            spectrum = np.moveaxis(folded, 0, axis)
        return fft.irfft2(spectrum[:, : grid[1] // 2 + 1], grid, norm="forward", workers=self._workers)


def _orders(length: int) -> np.ndarray:
    return np.rint(fft.fftfreq(length) * length).astype(int)
