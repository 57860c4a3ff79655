"""Where a frame has detail to calibrate on."""

import numpy as np
from scipy import ndimage

from ...optics.description import Optics
from ...optics.view import View

CELL_PX = 8
_LEAST_RELIEF = 0.08  # of the bright-field level: more than uneven light or dust gives
_SHADING_OVER_NOISE, _LEAST_SHADING = 2.5, 0.002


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


def _changing(view: View, optics: Optics) -> np.ndarray:
    """How the bright-field frames differ from each other. Shading on the camera is the same in all, and drops out."""
    frames = view.frames[np.flatnonzero(optics.bright_field)[:9]]
    frames = frames / (frames.mean(axis=(1, 2), keepdims=True) + 1e-9)
    return np.asarray(frames - frames.mean(axis=0) if len(frames) > 1 else frames - 1)


def has_texture(view: View, optics: Optics) -> bool:
    """Whether they differ in fine detail by clearly more than noise does."""
    changing = _changing(view, optics)
    fine = ndimage.uniform_filter(changing, (1, 3, 3)) - ndimage.uniform_filter(changing, (1, 15, 15))
    brightness = view.mean_intensity[optics.bright_field][:9].mean()
    return bool(fine.var() * brightness > 4 * view.noise(optics) + 2e-5)


def has_relief(view: View, optics: Optics) -> bool:
    """Whether the frames show slopes. Those of LEDs near the pupil's edge do first, unless the stop puts them out."""
    frames = view.frames[optics.near_pupil_edge, ::2, ::2] / np.float32(view.level)
    if len(frames) and ndimage.uniform_filter(frames, (1, 5, 5)).std(axis=(1, 2)).max() > _LEAST_RELIEF:
        return True
    changing = _changing(view, optics)[:, :256, :256]
    shading = ndimage.uniform_filter(changing, (1, 9, 9)) - ndimage.uniform_filter(changing, (1, 45, 45))
    noise = np.median(np.abs(np.diff(changing))) / (9 * np.sqrt(2))  # medians, so that dust does not count
    return bool(np.median(np.abs(shading)) > _SHADING_OVER_NOISE * noise + _LEAST_SHADING)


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
