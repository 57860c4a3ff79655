"""Where a frame has detail to calibrate on."""

import numpy as np
from scipy import ndimage

from ..optics.description import Optics
from ..optics.view import View

CELL_PX = 8
_LEAST_RELIEF = 0.08  # of the bright-field level: more than uneven light or dust gives


def detail_map(frame: np.ndarray) -> np.ndarray:
    """The standard deviation of each cell of a frame. Cells a few blur widths wide ignore shading."""
    rows, columns = (length // CELL_PX for length in frame.shape)
    return frame[: rows * CELL_PX, : columns * CELL_PX].reshape(rows, CELL_PX, columns, CELL_PX).std(axis=(1, 3))


def richest_window(detail: np.ndarray, shape: tuple[int, ...], side_px: int) -> tuple[slice, slice]:
    """The rows and columns, at most `side_px` of each, that hold most of a `detail_map`."""
    sides = [min(side_px, length) for length in shape]
    cells = [max(1, side // CELL_PX) for side in sides]
    sums = ndimage.uniform_filter(detail, [max(1, 3 * cell // 4) for cell in cells], mode="constant")
    centre = np.unravel_index(np.argmax(sums), sums.shape)
    top, left = (
        int(np.clip(at * CELL_PX + CELL_PX // 2 - side // 2, 0, length - side))
        for at, side, length in zip(centre, sides, shape, strict=True)
    )
    return slice(top, top + sides[0]), slice(left, left + sides[1])


def richest_crop(view: View, optics: Optics, side_px: int) -> View:
    frame = view.frames[np.argmax(optics.bright_field)]
    return view.crop(*richest_window(detail_map(frame), frame.shape, side_px))


def has_texture(view: View, optics: Optics) -> bool:
    """Whether bright-field frames differ from each other by clearly more than noise does.

    Dust and shading on the camera are the same in every frame, and do not count.
    """
    inner = np.flatnonzero(optics.bright_field)[:9]
    frames = view.frames[inner] / (view.frames[inner].mean(axis=(1, 2), keepdims=True) + 1e-9)
    changing = frames - frames.mean(axis=0) if len(inner) > 1 else frames - 1
    fine = ndimage.uniform_filter(changing, (1, 3, 3)) - ndimage.uniform_filter(changing, (1, 15, 15))
    brightness = view.mean_intensity[inner].mean()
    return bool(fine.var() * brightness > 4 * view.noise(optics) + 2e-5)


def has_relief(view: View, optics: Optics) -> bool:
    """Whether the frames of LEDs near the pupil's edge show slopes, which a gentle surface does before any other."""
    frames = view.frames[optics.near_pupil_edge, ::2, ::2] / np.float32(view.level)
    return bool(len(frames)) and float(ndimage.uniform_filter(frames, (1, 5, 5)).std(axis=(1, 2)).max()) > _LEAST_RELIEF


def strongest_contrast(view: View, optics: Optics) -> float:
    """How far the bright-field frames differ from each other. A step of 80 nm gives about 1."""
    frames = ndimage.uniform_filter(view.frames[optics.bright_field][:9] / np.float32(view.level), (1, 3, 3))
    changing = frames - frames.mean(axis=0)  # which leaves out dust
    return float(np.percentile(np.abs(changing - changing.mean(axis=(1, 2), keepdims=True)), 99.9))


def is_mosaic(view: View) -> bool:
    """Whether the four pixels of each 2 × 2 cell see different amounts of light, as behind a colour filter."""
    frame = view.frames[np.argmax(view.mean_intensity)]
    means = [frame[y::2, x::2].mean() for y in (0, 1) for x in (0, 1)]
    return bool(min(means) < 0.7 * max(means) and min(frame.shape) >= 32)
