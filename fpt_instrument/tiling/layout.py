"""Cutting the field into overlapping tiles."""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from ..arrays.sizes import fast_size
from ..optics.description import Optics
from ..optics.grid import Grid
from ..optics.model import spectrum_side
from ..optics.view import Window

_LARGEST_GRID, _SMALLEST_TILE_PX = 1296, 384
# An LED on the pupil's edge couples points 50 µm apart, and across a narrow margin it couples a tile's
# opposite borders.
_LEAST_MARGIN_PX, _MOST_MARGIN_PX = 48, 72
# On a small field the optics would bend to that, and a sample with no edges has little else to hold its long waves.
_SMALL_FIELD_PX, _SMALL_MARGIN_PX, _EDGELESS_MARGIN_PX = 704, 64, 80
_LEAST_OVERLAP_PX = 96
_OWN_WEIGHT = 0.25  # as where four tiles meet


@dataclass(frozen=True)
class Layout:
    rows: list[slice]
    columns: list[slice]
    side_px: int
    overlap_px: int
    upsample: int  # result pixels to a frame pixel
    stride: int = 1  # of a preview, which keeps only every so many of those result pixels

    @property
    def scale(self) -> float:
        """Stored pixels to a frame pixel."""
        return self.upsample / self.stride

    @property
    def windows(self) -> list[Window]:
        return [(rows, columns) for rows in self.rows for columns in self.columns]

    @property
    def whole(self) -> Window:
        return slice(self.rows[0].start, self.rows[-1].stop), slice(self.columns[0].start, self.columns[-1].stop)

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.placed(self.whole)
        return rows.stop, columns.stop

    def placed(self, window: Window) -> Window:
        """Where a tile lies in the result."""
        rows, columns = (
            slice(ceil((part.start - axis.start) * self.scale), ceil((part.stop - axis.start) * self.scale))
            for part, axis in zip(window, self.whole, strict=True)
        )
        return rows, columns

    def stored(self, window: Window) -> Window:
        """Which of a tile's own pixels lie there."""
        rows, columns = (
            slice((axis.start - part.start) * self.upsample % self.stride, None, self.stride)
            for part, axis in zip(window, self.whole, strict=True)
        )
        return rows, columns

    def earlier_neighbours(self, index: int) -> list[int]:
        across = len(self.columns)
        return [index - 1] * (index % across > 0) + [index - across] * (index >= across)

    def weights(self, window: Window) -> np.ndarray:
        """Small toward a neighbour, where a tile is least accurate; full up to the field's own border."""
        ramps = []
        for axis, length in zip(self.placed(window), self.shape, strict=True):
            position = np.arange(axis.start, axis.stop) + 0.5
            before = position - axis.start if axis.start else np.inf
            after = axis.stop - position if axis.stop < length else np.inf
            inward = np.broadcast_to(np.minimum(before, after), position.shape)
            ramp = np.clip(inward / (self.overlap_px * self.scale), 0, 1)
            ramps.append((ramp**3 * (10 - 15 * ramp + 6 * ramp**2) + 1e-6).astype(np.float32))
        return np.outer(*ramps)

    def own_area_px(self, window: Window, labels: np.ndarray) -> np.ndarray:
        """How much of each of a tile's regions lies where the tile counts in the blend."""
        return np.bincount(labels[self.weights(window) > _OWN_WEIGHT], minlength=labels.max() + 1)


def upsample_for(optics: list[Optics], side_px: int, pixel_um: float) -> int:
    """The fewest object pixels to a frame pixel that hold the synthetic aperture."""
    side_um = side_px * pixel_um
    spectra = [spectrum_side(each, side_um, 0.05 * each.objective_na) for each in optics]
    needed = max(*spectra, *(2 * each.synthetic_na / each.wavelength_um * side_um for each in optics))
    sizes = (factor * side_px for factor in range(1, 10_000))
    return next(size for size in sizes if size >= needed and fast_size(size) == size) // side_px


def margin_px(optics: list[Optics], pixel_um: float) -> int:
    """Out of focus, an oblique LED shows surface from beyond the frames."""
    walk_px = max(abs(each.defocus_um) * max(each.led_na.max(), each.objective_na) for each in optics) / pixel_um
    return int(np.clip(1.6 * walk_px, _LEAST_MARGIN_PX, _MOST_MARGIN_PX))


def least_margin_px(field: Window, is_edgeless: bool) -> int:
    is_small = max(axis.stop - axis.start for axis in field) <= _SMALL_FIELD_PX
    return is_small * (_EDGELESS_MARGIN_PX if is_edgeless else _SMALL_MARGIN_PX)


def grid_for(shape: tuple[int, ...], optics: list[Optics], pixel_um: float, least_margin_px: int = 0) -> Grid:
    margin = max(margin_px(optics, pixel_um), least_margin_px)
    side = fast_size(max(shape) + 2 * margin)
    return Grid(shape, side, upsample_for(optics, side, pixel_um), pixel_um)


def lay_out(
    window: Window,
    optics: list[Optics],
    pixel_um: float,
    stride: int = 1,
    is_edgeless: bool = False,
    largest: int = _LARGEST_GRID,
) -> Layout:
    """`largest` bounds a tile's square, in the object's pixels."""
    layout = _layout(window, optics, pixel_um, least_margin_px(window, is_edgeless), largest)
    if len(layout.windows) > 1 and not is_edgeless:  # wider margins would only make the tiles smaller
        layout = _layout(window, optics, pixel_um, 0, largest)
    return replace(layout, stride=stride)


def _layout(window: Window, optics: list[Optics], pixel_um: float, least_margin_px: int, largest: int) -> Layout:
    shortest, longest = sorted(axis.stop - axis.start for axis in window)
    margin = max(margin_px(optics, pixel_um), least_margin_px)
    overlap = max(2 * margin_px(optics, pixel_um), _LEAST_OVERLAP_PX)
    widest = min(largest / upsample_for(optics, 256, pixel_um), max(shortest + 2 * margin, _SMALLEST_TILE_PX))
    widest = fast_size(max(widest, 2 * (margin + overlap)))
    tiles = max(1, int(np.ceil((longest - overlap) / (widest - 2 * margin - overlap))))
    side = fast_size(max((longest - overlap) / tiles + overlap + 2 * margin, 128))
    rows, columns = (_split(axis, side - 2 * margin, overlap) for axis in window)
    return Layout(rows, columns, side, overlap, upsample_for(optics, side, pixel_um))


def _split(axis: slice, length: int, overlap: int) -> list[slice]:
    if axis.stop - axis.start <= length:
        return [axis]
    count = int(np.ceil((axis.stop - axis.start - overlap) / (length - overlap)))
    starts = np.rint(np.linspace(axis.start, axis.stop - length, count)).astype(int).tolist()
    return [slice(start, start + length) for start in starts]
