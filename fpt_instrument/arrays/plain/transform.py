"""Between an object's image and the centre of its spectrum. Neither way is normalised.

A real image has a real spectrum, Hartley's: the real part of the Fourier transform less the imaginary part.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np

from ..memory import placed, zeros
from .pixels import phasor


def _quadrants(size: int, band: int) -> Iterator[tuple[tuple[slice, slice], tuple[slice, slice]]]:
    """Each one's place in a centred spectrum, and in the FFT's order."""
    half = band // 2
    halves = (slice(0, half), slice(size - half, size)), (slice(half, band), slice(0, half))
    for (rows, fft_rows), (columns, fft_columns) in product(halves, halves):
        yield (rows, columns), (fft_rows, fft_columns)


def to_images(spectra: np.ndarray, size: int) -> np.ndarray:
    """Σ spectrum[kx, ky]·exp(2πi·(kx·x + ky·y) / size)."""
    whole = zeros((*spectra.shape[:-2], size, size), np.complex64, spectra)
    for centred, ordered in _quadrants(size, spectra.shape[-1]):
        whole[..., *ordered] = spectra.swapaxes(-1, -2)[..., *centred]
    return np.fft.ifft2(whole, norm="forward")


def to_spectra(images: np.ndarray, band: int) -> np.ndarray:
    """The adjoint of `to_images`."""
    whole, spectra = np.fft.fft2(images), zeros((*images.shape[:-2], band, band), np.complex64, images)
    for centred, ordered in _quadrants(images.shape[-1], band):
        spectra[..., *centred[::-1]] = whole[..., *ordered].swapaxes(-1, -2)
    return spectra


def _into(out: np.ndarray | None, values: np.ndarray) -> np.ndarray:
    if out is None:
        return values
    out[...] = values
    return out


class Transform:
    """`weights` are real factors on the spectrum. At most `nodes` rates are turned at once."""

    def __init__(self, size: int, band: int, nodes: int = 1) -> None:
        self.size, self.band, self.calls = size, band, 0

    def to_image(
        self,
        spectrum: np.ndarray,
        out: np.ndarray | None = None,
        weights: np.ndarray | None = None,
        base: np.ndarray | None = None,
    ) -> np.ndarray:
        """`base` is an image to add."""
        image = to_images(spectrum if weights is None else spectrum * weights, self.size)
        image = image if spectrum.dtype.kind == "c" else image.real + image.imag
        self.calls += 1
        return _into(out, image if base is None else image + base)

    def to_spectrum(
        self, image: np.ndarray, scale: float = 1.0, out: np.ndarray | None = None, weights: np.ndarray | None = None
    ) -> np.ndarray:
        spectrum = to_spectra(image, self.band) * np.float32(scale)
        spectrum = spectrum if image.dtype.kind == "c" else spectrum.real - spectrum.imag
        self.calls += 1
        return _into(out, spectrum if weights is None else spectrum * weights)

    def turned_spectra(self, field: np.ndarray, phase: np.ndarray, rates: np.ndarray, out: np.ndarray) -> None:
        """For each rate, the spectrum of field·exp(i·rate·phase), over the number of pixels."""
        turned = field * phasor(placed(rates, phase)[:, None, None] * phase)
        out[...] = to_spectra(turned, self.band) / np.float32(phase.size)
        self.calls += len(rates)

    def pull_back(
        self,
        by_spectra: np.ndarray,
        field: np.ndarray,
        phase: np.ndarray,
        rates: np.ndarray,
        by_field: np.ndarray,
        by_phase: np.ndarray,
    ) -> None:
        """From the gradient of `turned_spectra`'s output, those of its field and phase, times the number of pixels."""
        rate = placed(rates, phase)[:, None, None]
        pulls = to_images(by_spectra, self.size) * phasor(-rate * phase)
        by_phase[...] = ((rate * pulls).sum(axis=0) * field.conj()).imag
        by_field[...] = pulls.sum(axis=0)
        self.calls += len(rates)
