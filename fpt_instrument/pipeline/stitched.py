"""Solved tiles as one surface: less the reference mirror's form, and levelled."""

import math
from collections.abc import Callable

import numpy as np
from scipy import ndimage

from ..doubt import Doubt
from ..errors import InputError
from ..numerics.parallel import across_cores
from ..tiling.blending import Images
from ..tiling.levelling import FLAT_GROUND_SHARE, above, dominant_level, ground_plane, least_squares_plane
from .settings import Settings
from .tile_set import TileSet

_MOST_POINTS = 400_000
_REFERENCE_BLUR_PX = 12


class Surface:
    def __init__(self, sample: TileSet, reference: TileSet | None, height_scale: float, pixel_um: float) -> None:
        self.sample, self._reference, self.height_scale, self._pixel_um = sample, reference, height_scale, pixel_um
        self._placed = sample.placed
        self.plane = np.zeros(3)  # level, and nm per pixel in x and y
        self.levelled = False
        self.walk_curvature_per_m = 0.0  # the uncertainty that a walk of the LEDs leaves

    def tile(self, index: int, *parts: str) -> Images:
        tile = self.sample.tile(index, *parts)
        if self._reference is not None:
            mirror = self._reference.tile(index)
            tile["height_nm"] -= _smooth(mirror["height_nm"], mirror["doubt"] == 0)
            tile["doubt"] |= mirror["doubt"] & np.uint8(Doubt.WRAP | Doubt.SLOPE)
        rows, columns = (np.arange(axis.start, axis.stop) for axis in self._placed[index])
        for name in tile.keys() & {"height_nm", "thickness_nm", "wall_offset_nm"}:
            tile[name] *= np.float32(self.height_scale)
        tile["height_nm"] -= (self.plane[0] + self.plane[1] * columns).astype(np.float32) + (
            self.plane[2] * rows
        ).astype(np.float32)[:, None]
        return tile

    @property
    def curvature_uncertainty_per_m(self) -> float:
        of_joins = (each.joins.curvature_uncertainty_per_m for each in (self.sample, self._reference) if each)
        return math.hypot(self.walk_curvature_per_m, *of_joins)

    def form_uncertainty_nm(self, index: int) -> np.ndarray:
        """What that does to a tile's heights, about the field's mean level."""
        sides = zip(self._placed[index], self.sample.layout.shape, strict=True)
        down, across = ((np.arange(at.start, at.stop, dtype=np.float32) - n / 2) ** 2 - n**2 / 12 for at, n in sides)
        return np.abs(down[:, None] + across) * np.float32(self.curvature_uncertainty_per_m * self._pixel_um**2 / 2e3)

    @property
    def removed_tilt_mrad(self) -> np.ndarray:
        return self.plane[1:] / self._pixel_um

    def level(self, settings: Settings, tilt_resolution_mrad: float) -> None:
        """A tilt that is not resolved may be the array's offset, so flat ground is then levelled."""
        if settings.zero:
            points = np.concatenate([self._zero_points(region) for region in settings.zero])
            self.levelled = settings.level == "plane"
        if not (settings.zero and self.levelled):
            everywhere, slopes = self._points(
                lambda rows, columns: True, int(np.sqrt(np.prod(self.sample.layout.shape) / _MOST_POINTS)) + 2
            )
            ground, share = ground_plane(everywhere, slopes)
            slight = np.hypot(*ground[1:]) / self._pixel_um < tilt_resolution_mrad
            flat = share > FLAT_GROUND_SHARE
            self.levelled = settings.level == "plane" or (settings.level == "auto" and flat and bool(slight))
            self.plane = (ground if flat else least_squares_plane(everywhere)) if self.levelled else np.zeros(3)
            self.plane[0] += (
                np.median(above(points, self.plane)) if settings.zero else dominant_level(above(everywhere, self.plane))
            )
        else:
            self.plane = least_squares_plane(points)

    def _zero_points(self, region: tuple[int, int, int, int]) -> np.ndarray:
        layout = self.sample.layout
        x, y, width, height = region
        down, across = layout.placed((slice(y, y + height), slice(x, x + width)))

        def inside(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
            return (rows >= down.start) & (rows < down.stop) & (columns >= across.start) & (columns < across.stop)

        points, _ = self._points(inside, 1 + int(np.sqrt(width * height / _MOST_POINTS)), must_be_reliable=True)
        if not len(points):
            raise InputError(
                f"No pixel in the zero region {x} {y} {width} {height} is reliable. Choose another region."
            )
        return points

    def _points(
        self, wanted: Callable[[np.ndarray, np.ndarray], np.ndarray | bool], stride: int, must_be_reliable: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Reliable points (all, if next to none is), and the typical slope among them."""

        def of_tile(index: int) -> tuple[np.ndarray, np.ndarray, list[float]] | None:
            axes = (np.arange(axis.start, axis.stop, stride) for axis in self._placed[index])
            rows, columns = np.meshgrid(*axes, indexing="ij")
            chosen = np.broadcast_to(wanted(rows, columns), rows.shape)
            if not chosen.any():
                return None
            tile = self.tile(index)
            height = tile["height_nm"][::stride, ::stride]
            return (
                np.stack([columns[chosen], rows[chosen], height[chosen]], axis=1),
                tile["doubt"][::stride, ::stride][chosen] == 0,
                [np.median(np.diff(height, axis=axis)) / stride for axis in (1, 0)],
            )

        points, good, slopes = zip(*filter(None, across_cores(of_tile, range(len(self._placed)))), strict=True)
        every, reliable = np.concatenate(points), np.concatenate(good)
        return every[reliable] if must_be_reliable or reliable.mean() > 0.02 else every, np.median(slopes, axis=0)


def _smooth(height_nm: np.ndarray, good: np.ndarray) -> np.ndarray:
    """The mirror's form without its noise and dust. The plane comes out first, or borders would curl."""
    rows, columns = np.meshgrid(*map(np.arange, height_nm.shape), indexing="ij")
    plane = least_squares_plane(np.stack([each[::8, ::8].ravel() for each in (columns, rows, height_nm)], axis=1))
    flat, weight = plane[0] + plane[1] * columns + plane[2] * rows, good + 1e-6
    blurred, total = (
        ndimage.uniform_filter(image, _REFERENCE_BLUR_PX + 1) for image in ((height_nm - flat) * weight, weight)
    )
    return (flat + blurred / total).astype(np.float32)
