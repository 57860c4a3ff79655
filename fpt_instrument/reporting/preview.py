"""A look at the whole field before it is solved."""

import numpy as np
from matplotlib.figure import Figure

from ..optics.view import Window
from ..storage.capture import Capture
from .drawing import new_figure, robust_limits, show_image

_LONGEST_PX = 1200


def preview_figure(capture: Capture, window: Window) -> Figure:
    """The difference between two opposite LEDs shows slopes, as if lit from one side. It is no height."""
    rows, columns = window
    factor = -(-max(rows.stop - rows.start, columns.stop - columns.start) // _LONGEST_PX)
    directions = capture.illumination_na[0]
    usable = np.hypot(*directions.T) < 1.05 * capture.objective_na

    def binned(sign: int) -> np.ndarray:
        led = int(np.argmax(np.where(usable, sign * directions.sum(axis=1), -np.inf)))
        lines = [
            capture.read(0, slice(top, min(top + factor, rows.stop)), columns, slice(led, led + 1))[0][0].mean(axis=0)
            for top in range(rows.start, rows.stop, factor)
        ]
        return np.add.reduceat(np.stack(lines), np.arange(0, len(lines[0]), factor), axis=1)

    lit, opposite = binned(1), binned(-1)
    relief = (lit - opposite) / np.maximum(lit + opposite, 1e-9)
    figure = new_figure(8, 8)
    axes = figure.add_subplot(xlabel="x (µm)", ylabel="y (µm)", title="Preview: shaded relief, not heights")
    show_image(axes, relief, capture.pixel_size_um * factor, cmap="gray", **robust_limits(relief))
    return figure
