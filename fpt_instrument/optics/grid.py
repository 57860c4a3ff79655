"""The square on which an object is solved, and where the frames lie in it."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .patch import inset


@dataclass(frozen=True)
class Grid:
    shape: tuple[int, ...]  # of the frames, in their pixels
    side_px: int  # of the square, in the frames' pixels
    upsample: int  # object pixels to a frame pixel
    frame_pixel_um: float

    @property
    def size(self) -> int:
        return self.side_px * self.upsample

    @property
    def pixel_um(self) -> float:
        return self.frame_pixel_um / self.upsample

    @property
    def inner(self) -> tuple[slice, slice]:
        """The rows and columns that were measured."""
        rows, columns = (
            slice(inset(self.side_px, length) * self.upsample, (inset(self.side_px, length) + length) * self.upsample)
            for length in self.shape
        )
        return rows, columns

    def crop(self, images: np.ndarray) -> np.ndarray:
        return images[..., self.inner[0], self.inner[1]]

    def extend(self, images: np.ndarray) -> np.ndarray:
        """Measured images, continued outward to fill the square."""
        margins = [(axis.start, self.size - axis.stop) for axis in self.inner]
        return np.pad(images, [(0, 0)] * (images.ndim - 2) + margins, mode="edge")

    def ramp(self, offset_na: np.ndarray, wavelength_um: float) -> np.ndarray:
        """The phase that an LED offset is equal to."""
        position = (np.arange(self.size) - self.size / 2) * self.pixel_um * 2 * np.pi / wavelength_um
        return (position * offset_na[0]).astype(np.float32) + (position * offset_na[1]).astype(np.float32)[:, None]


def onto_grid(image: np.ndarray, size: int, blur: float = 0.0) -> np.ndarray:
    """Between a patch's samples and a grid, by nearest neighbour. `blur` is in samples."""
    nearest = np.rint(np.arange(size) * len(image) / size).astype(int) % len(image)
    return (ndimage.gaussian_filter(image, blur) if blur else image).take(nearest, 1).take(nearest, 0)
