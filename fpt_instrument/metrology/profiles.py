"""Heights along a line."""

import numpy as np
from pydantic import BaseModel

from ..errors import InputError
from ..storage.result import Result
from .heights import Heights
from .requests import Line

_MOST_STRANDS = 64


class LineProfile(BaseModel):
    distance_um: list[float]
    height_nm: list[float]
    reliable: list[bool]


def line_pixels(heights: Heights, line: Line, width_um: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
    """Rows and columns, [along, across]."""
    x0, y0, x1, y1 = (value / heights.pixel_um for value in line)
    rows_px, columns_px = heights.shape
    length_px = float(np.hypot(x1 - x0, y1 - y0))
    if not length_px >= 1:
        raise InputError("The line is shorter than a pixel. Give two different points, in µm.")
    spare_px = max(width_um / heights.pixel_um - 1, 0)
    aside = np.linspace(-spare_px / 2, spare_px / 2, min(round(spare_px) + 1, _MOST_STRANDS)) / length_px
    ends_x, ends_y = np.array([[x0], [x1]]) - aside * (y1 - y0), np.array([[y0], [y1]]) + aside * (x1 - x0)
    if min(ends_x.min(), ends_y.min()) < -0.5 or ends_x.max() > columns_px - 0.5 or ends_y.max() > rows_px - 0.5:
        size = f"{(columns_px - 1) * heights.pixel_um:.2f} × {(rows_px - 1) * heights.pixel_um:.2f}"
        raise InputError(
            f"The line{', with its width,' * bool(spare_px)} leaves the map, which runs from 0 to {size} µm."
        )
    rows, columns = (
        np.clip(np.rint(np.linspace(ends[0], ends[1], round(length_px) + 1)).astype(int), 0, count - 1)
        for ends, count in ((ends_y, rows_px), (ends_x, columns_px))
    )
    return rows, columns


def line_profile(source: Heights | Result, line: Line, width_um: float = 0.0) -> LineProfile:
    """One sample a pixel, from the nearest pixel: a mean along a step would be a height that is nowhere.

    Across a width, the reliable pixels are averaged.
    """
    heights = source if isinstance(source, Heights) else Heights(source)
    height, reliable = heights.read_points(*line_pixels(heights, line, width_um))
    mostly = reliable.mean(axis=1) > 0.5
    mean = np.average(height.astype(float), axis=1, weights=reliable | ~mostly[:, None])
    distance = np.linspace(0, np.hypot(line[2] - line[0], line[3] - line[1]), len(mean))
    return LineProfile(
        distance_um=distance.round(4).tolist(), height_nm=mean.round(3).tolist(), reliable=mostly.tolist()
    )
