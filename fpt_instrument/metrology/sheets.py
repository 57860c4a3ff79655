"""Height maps that can be read at any position and at any blur. Positions are x + iy, in microns."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage


@dataclass(frozen=True)
class Sheet:
    height_nm: np.ndarray  # with gaps filled from the nearest pixel
    known: np.ndarray  # from 0 to 1
    pixel_um: tuple[float, float]  # along x and y
    origin_um: complex = 0j

    @classmethod
    def of(
        cls, height_nm: np.ndarray, known: np.ndarray, pixel_um: tuple[float, float], origin_um: complex = 0j
    ) -> Self:
        nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
        return cls(height_nm[tuple(nearest)].astype(np.float32), known.astype(np.float32), pixel_um, origin_um)

    @property
    def size_um(self) -> complex:
        return complex(*np.multiply(self.height_nm.shape[::-1], self.pixel_um))

    @property
    def centre_um(self) -> complex:
        return self.origin_um + (self.size_um - complex(*self.pixel_um)) / 2

    def positions(self, stride: int = 1) -> np.ndarray:
        rows, columns = (np.arange(0, length, stride) for length in self.height_nm.shape)
        return self.origin_um + columns * self.pixel_um[0] + 1j * self.pixel_um[1] * rows[:, None]

    def blurred(self, sigma_um: float) -> "Sheet":
        """Pixels are binned first where the blur is several wide."""
        across, down = (max(1, int(sigma_um / pixel)) for pixel in self.pixel_um)
        rows, columns = np.array(self.height_nm.shape) // (down, across)
        pixel_um = self.pixel_um[0] * across, self.pixel_um[1] * down
        binned = np.sqrt(np.maximum(sigma_um**2 - (np.square(pixel_um) - np.square(self.pixel_um)) / 12, 0))
        height, known = (
            image[: rows * down, : columns * across].reshape(rows, down, columns, across).mean(axis=(1, 3))
            for image in (self.height_nm, self.known)
        )
        origin = self.origin_um + (complex(*pixel_um) - complex(*self.pixel_um)) / 2
        return Sheet(
            ndimage.gaussian_filter(height, (binned / pixel_um)[::-1], mode="nearest"), known, pixel_um, origin
        )

    def at(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Heights, and how far each is known."""
        offsets = positions - self.origin_um
        where = np.array([offsets.imag / self.pixel_um[1], offsets.real / self.pixel_um[0]])
        height = ndimage.map_coordinates(self.height_nm, where, order=1, mode="nearest")
        return height, ndimage.map_coordinates(self.known, where, order=1)


def less_plane(values: np.ndarray, positions: np.ndarray, weight: np.ndarray) -> np.ndarray:
    offsets = (positions - positions.mean()).ravel()
    terms = np.stack([np.ones(offsets.size), offsets.real, offsets.imag])
    weighted = terms * weight.ravel()
    plane = np.linalg.lstsq(weighted @ terms.T, weighted @ values.ravel(), rcond=None)[0]
    return values - (plane @ terms).reshape(values.shape)
