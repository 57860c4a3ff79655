"""Height maps that can be read at any position and at any blur. Positions are x + iy, in microns."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import ndimage

from ...numerics.masks import grown, shrunk
from ..height_map import HeightMap
from ..scene.ground import ground_of
from ..scene.scene import filled

_HOLE_PX = 2  # a gap that reaches no further than this from a known point is bridged


@dataclass(frozen=True)
class Sheet:
    height_nm: np.ndarray  # with gaps filled from the nearest pixel
    known: np.ndarray  # from 0 to 1
    pixel_um: tuple[float, float]  # along x and y
    origin_um: complex = 0j

    @classmethod
    def of(cls, heights: HeightMap, flattened: bool = True) -> Self:
        """Without its spikes and, if `flattened`, without its ground's tilt and bow."""
        flat = heights.relief_nm - ground_of(heights).form.on_grid(*map(np.arange, heights.shape))
        spikes = spikes_of(filled(flat))
        height = filled(np.where(spikes, np.float32(np.nan), flat if flattened else heights.relief_nm))
        return cls(height, (heights.seen & ~spikes).view(np.uint8), heights.pitch_um)

    @property
    def size_um(self) -> complex:
        return complex(*np.multiply(self.height_nm.shape[::-1], self.pixel_um))

    @property
    def centre_um(self) -> complex:
        return self.origin_um + (self.size_um - complex(*self.pixel_um)) / 2

    @property
    def corners_um(self) -> np.ndarray:
        """The centres of its corner pixels."""
        far = self.size_um - complex(*self.pixel_um)
        return np.asarray(self.origin_um + np.array([0, far.real, far, 1j * far.imag]))

    def knows(self, positions: np.ndarray, inside_um: float = 0.0) -> np.ndarray:
        """Whether each is known, and lies that far within the border."""
        rows, columns = self.index(positions)
        is_inside = np.ones(positions.shape, bool)
        for at, side, pixel in zip((rows, columns), self.known.shape, self.pixel_um[::-1], strict=True):
            is_inside &= np.minimum(at, side - 1 - at) >= inside_um / pixel - 0.499
        nearest = (np.rint(each * is_inside).astype(np.intp) for each in (rows, columns))
        return np.asarray(is_inside & (self.known[*nearest] > 0.5))

    def bridged(self) -> "Sheet":
        """With its small holes taken as known."""
        known = shrunk(grown(self.known > 0.5, _HOLE_PX), _HOLE_PX)
        return Sheet(self.height_nm, known.view(np.uint8), self.pixel_um, self.origin_um)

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
            image[: rows * down, : columns * across]
            .reshape(rows, down, -1)
            .mean(axis=1, dtype=np.float32)
            .reshape(rows, columns, across)
            .mean(axis=2)
            for image in (self.height_nm, self.known)
        )
        origin = self.origin_um + (complex(*pixel_um) - complex(*self.pixel_um)) / 2
        return Sheet(
            ndimage.gaussian_filter(height, (binned / pixel_um)[::-1], mode="nearest"), known, pixel_um, origin
        )

    def index(self, positions: np.ndarray) -> np.ndarray:
        offsets = positions - self.origin_um
        return np.array([offsets.imag / self.pixel_um[1], offsets.real / self.pixel_um[0]])

    def heights_at(self, positions: np.ndarray) -> np.ndarray:
        return np.asarray(ndimage.map_coordinates(self.height_nm, self.index(positions), order=1, mode="nearest"))

    def at(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Heights, and how far each is known."""
        known = ndimage.map_coordinates(self.known, self.index(positions), np.float32, order=1)
        return self.heights_at(positions), known


def spikes_of(height_nm: np.ndarray) -> np.ndarray:
    """Pixels that stand out from their neighbours by more than the whole relief of what is three pixels wide."""
    smooth = height_nm
    for axis in (0, 1):  # a median of five along each axis in turn, at a fraction of the cost of a square's
        padded = np.pad(np.moveaxis(smooth, axis, 0), ((2, 2), (0, 0)), mode="reflect" if len(smooth) > 2 else "edge")
        a, b, c, d, e = (padded[start : len(padded) - 4 + start] for start in range(5))
        low, high = np.maximum(np.minimum(a, b), np.minimum(d, e)), np.minimum(np.maximum(a, b), np.maximum(d, e))
        smooth = np.moveaxis(np.clip(c, np.minimum(low, high), np.maximum(low, high)), 0, axis)
    return np.asarray(np.abs(height_nm - smooth) > 1.2 * np.ptp(smooth))


def form_terms(positions: np.ndarray, order: int) -> np.ndarray:
    """[term, point], of a plane or, of order 2, a paraboloid."""
    offsets = (positions - positions.mean()).ravel()
    offsets = offsets / max(float(np.abs(offsets).max()), 1e-12)
    x, y = offsets.real, offsets.imag
    return np.stack([np.ones(offsets.size), x, y, *([x * x, x * y, y * y] if order > 1 else [])])


def less_form(values: np.ndarray, positions: np.ndarray, weight: np.ndarray, order: int = 1) -> np.ndarray:
    """Less the weighted least-squares form."""
    terms = form_terms(positions, order)
    weighted = terms * weight.ravel()
    amounts = np.linalg.lstsq(weighted @ terms.T, weighted @ values.ravel(), rcond=None)[0]
    return values - (amounts @ terms).reshape(values.shape)


def lattice(centre: complex, size: complex, pixel_um: float) -> np.ndarray:
    counts = int(size.real / pixel_um), int(size.imag / pixel_um)
    x, y = (pixel_um * (np.arange(count) - count // 2) for count in counts)
    return centre + x + 1j * y[:, None]
