"""Cutting the field into overlapping tiles, each a job that can run anywhere."""

from dataclasses import dataclass

import numpy as np

from ..reconstruction.kernels.fft import fast_size
from ..reconstruction.model import spectrum_side
from ..reconstruction.optics import Optics
from .views import Window

TILE_SIDE_PX = 384  # a tile's frames and pupils stay in cache at this size
_LARGEST_FINE_PX = 704
_WIDE_MARGIN_PX = 96
_LEAST_MARGIN_PX, _MOST_MARGIN_PX = 20, 72
_RIM_SHARE = 0.4  # of an overlap


@dataclass(frozen=True)
class Layout:
    rows: list[slice]
    columns: list[slice]
    side_px: int
    overlap_px: int
    upsample: int  # result pixels to a frame pixel
    fine: bool

    @property
    def windows(self) -> list[Window]:
        return [(rows, columns) for rows in self.rows for columns in self.columns]

    @property
    def shape(self) -> tuple[int, int]:
        height, width = ((axis[-1].stop - axis[0].start) * self.upsample for axis in (self.rows, self.columns))
        return height, width

    def placed(self, window: Window) -> Window:
        """Where a tile lies in the result."""
        rows, columns = (
            slice((part.start - axis[0].start) * self.upsample, (part.stop - axis[0].start) * self.upsample)
            for part, axis in zip(window, (self.rows, self.columns), strict=True)
        )
        return rows, columns

    def own_part(self, window: Window) -> Window:
        rim = int(_RIM_SHARE * self.overlap_px * self.upsample)
        rows, columns = (
            slice(rim if part.start else 0, -rim if part.stop < length else None)
            for part, length in zip(self.placed(window), self.shape, strict=True)
        )
        return rows, columns


@dataclass(frozen=True)
class TileJob:
    window: Window
    own: Window  # in the tile's result pixels: all but the rim that its neighbours see better
    side_px: int
    upsample: int
    optics: list[Optics]  # without tilt
    tilt_na: np.ndarray  # expected, as an offset of the LEDs
    shift_px: np.ndarray
    level: list[float]  # counts that amplitude 1 stands for
    method: str
    with_height: bool
    height_range_nm: tuple[float, float] | None
    alone: bool  # the only tile, so that its dominant level is the sample's
    fine: bool
    usual_misfit: float  # a tile that fits much worse is solved again with more care


@dataclass
class Tile:
    """A solved tile. Its level is arbitrary until it is stitched."""

    field: np.ndarray  # [colour, y, x]; beside a height, what the height leaves unexplained
    history: np.ndarray  # [colour, step]: the loss, padded with NaN
    misfit: float
    transforms: np.ndarray  # rows of size, band, count: the FFTs that were run
    height_nm: np.ndarray | None = None
    uncertainty_nm: np.ndarray | None = None
    doubt: np.ndarray | None = None
    slope_known: bool = True
    pupil: np.ndarray | None = None  # [colour, y, x], where the method fits it pixel by pixel


def padded_side(length_px: int) -> int:
    """A square with a wide unmeasured margin. An LED on the pupil's edge couples points 50 µm apart,
    and across a narrow margin it would couple a tile's opposite borders."""
    return fast_size(length_px + 2 * _WIDE_MARGIN_PX)


def lay_out(window: Window, optics: list[Optics], pixel_um: float, effort: str) -> Layout:
    # Out of focus, an oblique LED shows surface from beyond the tile.
    walk_px = max(abs(each.defocus_um) for each in optics) * optics[0].objective_na / pixel_um
    margin = int(np.clip(1.6 * walk_px, _LEAST_MARGIN_PX, _MOST_MARGIN_PX))
    longest = max(axis.stop - axis.start for axis in window)
    fine = effort == "fine" or (effort == "auto" and longest <= _LARGEST_FINE_PX)
    if fine and not optics[0].has_dark_field:
        margin = max(margin, 32)
        tiles = max(1, int(np.ceil((longest - 2 * margin) / (TILE_SIDE_PX - 2 * margin))))
        length = int(np.ceil((longest - 2 * margin) / tiles)) + 2 * margin
        side = padded_side(length)
    else:
        side = int(
            np.clip(
                fast_size(longest + 2 * margin), 128, 256 if optics[0].has_dark_field and margin < 40 else TILE_SIDE_PX
            )
        )
        length = side - 2 * margin
    rows, columns = (_split(axis, length, 2 * margin) for axis in window)
    needed = max(
        max(
            spectrum_side(each, side * pixel_um, 0.1 * each.objective_na),
            2 * each.synthetic_na / each.wavelength_um * side * pixel_um,
        )
        for each in optics
    )
    upsample = next(
        factor for factor in range(1, 10_000) if factor * side >= needed and fast_size(factor * side) == factor * side
    )
    return Layout(rows, columns, side, 2 * margin, upsample, fine)


def _split(axis: slice, length: int, overlap: int) -> list[slice]:
    if axis.stop - axis.start <= length:
        return [axis]
    count = int(np.ceil((axis.stop - axis.start - overlap) / (length - overlap)))
    return [
        slice(int(start), int(start) + length) for start in np.rint(np.linspace(axis.start, axis.stop - length, count))
    ]
