"""A result's heights as they are to be measured: levelled on the way out of the file."""

from collections.abc import Iterator

import numpy as np

from ..errors import InputError
from ..storage.result import Result
from .form import Form, fit_form
from .requests import Levelling, Region

Box = tuple[slice, slice]

_FITTED_PX = 300  # along the longer side
_CHUNK = 256


class Heights:
    def __init__(self, result: Result, levelling: Levelling | None = None) -> None:
        self.result, self.pixel_um, self.shape = result, result.pixel_size_um, result.height_nm.shape
        self.form: Form | None = None
        levelling = levelling or Levelling()
        if levelling.form != "none":
            self.form = self._fitted(levelling)
        if levelling.zero_um is not None:
            self.form = (self.form or Form(np.zeros((1, 1)), self.shape)).raised(self._level_nm(levelling.zero_um))

    def box(self, region: Region | None) -> Box:
        rows, columns = self.shape
        if region is None:
            return slice(0, rows), slice(0, columns)
        if not np.isfinite(region).all():
            raise InputError("The region must be four numbers: x, y, width and height in µm.")
        left, top, width, height = (round(value / self.pixel_um) for value in region)
        # Rounding both the start and the size can overshoot by a pixel.
        if min(left, top) < 0 or min(width, height) < 2 or left + width > columns + 1 or top + height > rows + 1:
            raise InputError(
                f"The region must lie within the map's {columns * self.pixel_um:.2f} × "
                f"{rows * self.pixel_um:.2f} µm, and be 2 pixels a side or more."
            )
        return slice(top, min(top + height, rows)), slice(left, min(left + width, columns))

    def read(self, box: Box, stride: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Heights, and which are reliable."""
        height = self.result.sampled("height_nm", box, stride).astype(np.float32, copy=False)
        if self.form is not None:
            height -= self.form.at(*(np.arange(axis.start, axis.stop, stride) for axis in box))
        finite = np.isfinite(height)
        return np.nan_to_num(height, copy=False), self.result.sampled("reliable", box, stride).astype(bool) & finite

    def read_points(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        pieces = [[image[inside] for image in self.read(box)] for box, inside in _runs(rows, columns)]
        height, reliable = (np.concatenate(each) for each in zip(*pieces, strict=True))
        return height, reliable

    def layer_at(self, name: str, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return np.concatenate(
            [self.result.sampled(name, box)[..., *inside] for box, inside in _runs(rows, columns)], axis=-1
        )

    def _fitted(self, levelling: Levelling) -> Form:
        boxes = [self.box(region) for region in levelling.on_um]
        narrowest = min((axis.stop - axis.start for box in boxes for axis in box), default=max(self.shape))
        stride = max(min(-(-max(self.shape) // _FITTED_PX), narrowest // 4), -(-max(self.shape) // (3 * _FITTED_PX)))
        height, usable = self.read(self.box(None), stride)
        if boxes:
            inside = np.zeros_like(usable)
            for box in boxes:
                inside[tuple(slice(-(-axis.start // stride), -(-axis.stop // stride)) for axis in box)] = True
            usable &= inside
        elif usable.mean() < 0.02:
            usable[:] = True
        return fit_form(height, usable, stride, self.shape, self.pixel_um, levelling.form, levelling.order, not boxes)

    def _level_nm(self, region: Region) -> float:
        box = self.box(region)
        height, reliable = self.read(box, 1 + max(axis.stop - axis.start for axis in box) // 1000)
        if not reliable.any():
            raise InputError("No pixel in the zero region is reliable. Choose another region.")
        return float(np.median(height[reliable]))


def _runs(rows: np.ndarray, columns: np.ndarray) -> Iterator[tuple[Box, tuple[np.ndarray, np.ndarray]]]:
    """Points in runs along their first axis, so that a diagonal does not load the whole map."""
    for start in range(0, len(rows), _CHUNK):
        down, across = rows[start : start + _CHUNK], columns[start : start + _CHUNK]
        box = slice(int(down.min()), int(down.max()) + 1), slice(int(across.min()), int(across.max()) + 1)
        yield box, (down - down.min(), across - across.min())
