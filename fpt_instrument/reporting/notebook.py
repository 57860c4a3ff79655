"""Maps and answers that draw themselves, into a user's axes or into a notebook."""

from html import escape
from typing import Any

from matplotlib.axes import Axes

from ..errors import InputError
from ..metrology.height_map import HeightMap
from .answers import answer_rows
from .drawing import new_figure, png
from .measurements import draw_answer, draw_map


def _or_new(axes: Axes | None) -> Axes:
    from matplotlib import pyplot  # the user's own figure, which `pyplot.show` and notebooks know of

    return axes or pyplot.figure(layout="constrained").add_subplot()


def plot_map(heights: HeightMap, axes: Axes | None) -> Axes:
    draw_map(axes := _or_new(axes), heights)
    return axes


def map_png(heights: HeightMap) -> bytes:
    draw_map((figure := new_figure(6, 4.8)).add_subplot(), heights)
    return png(figure)


def plot_answer(found: Any, axes: Axes | None) -> Axes:
    if "heights" not in vars(found):
        raise InputError("This answer was copied without its map, so it cannot be drawn. Measure it again.")
    draw_answer(axes := _or_new(axes), found.heights, found.request, found)
    return axes


def answer_html(found: Any) -> str | None:
    if "request" not in vars(found):
        return None
    rows = answer_rows(found.request.kind, found)[:60] + [("Warning", each) for each in found.warnings]
    cell = '<td style="text-align: left; white-space: pre-wrap; font-family: monospace">'
    return "<table>{}</table>".format(
        "".join(f"<tr><th>{escape(name)}</th>{cell}{escape(text)}</td></tr>" for name, text in rows)
    )
