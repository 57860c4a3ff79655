"""The picture of a stitched map's layout."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Polygon

from ..metrology.mosaic.mosaic import Stitching
from ..storage.result import Result
from .drawing import fonts_for, new_figure, robust_limits, show_image


def layout_figure(result: Result, found: Stitching) -> Figure:
    height = result.overview("height_nm")
    figure = new_figure(10.6, float(np.clip(8.2 * height.shape[0] / height.shape[1], 3, 12)) + 0.7)
    axes = figure.add_subplot(xlabel="x (µm)", ylabel="y (µm)", facecolor="#e6e9ec")
    pixel_um = result.pixel_size_um * result.overview_stride()
    show_image(axes, height, pixel_um, "height (nm)", **robust_limits(height[np.isfinite(height)]))
    label: dict[str, Any] = {"ha": "center", "va": "center", "parse_math": False, "in_layout": False}
    for number, field in enumerate(found.fields, 1):
        axes.add_patch(Polygon(field.corners_um, fill=False, edgecolor="white", linewidth=1))
        name, family = field.map[-30:], fonts_for(field.map)
        box = {"facecolor": "white", "alpha": 0.85, "linewidth": 0}
        x, y = np.mean(field.corners_um, axis=0)
        axes.text(x, y, name if family else f"map {number}", family=family or "sans-serif", size=9, bbox=box, **label)
    for seam in found.seams:
        box = {"facecolor": "#222", "alpha": 0.8, "linewidth": 0, "pad": 1.5}
        axes.text(seam.x_um, seam.y_um, f"{seam.residual_rms_nm:.1f}", color="white", size=8, bbox=box, **label)
    axes.set_title(f"{len(found.fields)} maps, with each seam's residual in nm rms")
    return figure
