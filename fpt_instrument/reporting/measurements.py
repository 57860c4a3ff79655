"""Plots of measurements."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from ..errors import InputError
from ..metrology import requests
from ..metrology.heights import Heights
from ..metrology.profiles import line_profile
from ..storage.files import replacing, require_new
from ..storage.result import Result
from .answers import Answer, answer_rows, name_of, unit_of
from .drawing import DOUBT_COLOUR, new_figure, robust_limits, set_users_title, show_image
from .pictures import draw_profile

_INK = "#14466b"
_MOST_LABELS, _MOST_TRENDS = 2500, 12
_VERDICT_COLOURS = {"pass": "#1e8e4e", "fail": "#c92a2a", "cannot tell": "#e8a200"}


def require_plot_file(path: Path, force: bool) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"A plot cannot be saved as '{path.suffix}'. Choose .png, .svg or .pdf.")
    require_new(path, force)


def save_plot(figure: Figure, path: Path) -> None:
    with replacing(path) as partial:
        figure.savefig(partial)


def answer_figure(result: Result, request: requests.Request, found: Answer) -> Figure:
    heights = Heights(result, request.levelling)
    if isinstance(request, requests.ProfileRequest | requests.StepRequest):
        figure = _line_figure(line_profile(heights, request.line_um, request.width_um).model_dump(), found)
    elif isinstance(request, requests.LineRoughnessRequest):
        figure = _line_figure(found["profile"], found)
    else:
        figure = _map_figure(heights, request, found)
    if request.kind != "profile":
        figure.suptitle(", ".join(map(" ".join, answer_rows(request.kind, found)[: 1 + 2 * ("rough" in request.kind)])))
    return figure


def _line_figure(profile: Answer, found: Answer) -> Figure:
    figure = new_figure(9, 3.5)
    axes = figure.add_subplot()
    draw_profile(axes, *(np.array(profile[name]) for name in ("distance_um", "height_nm", "reliable")))
    for step in found.get("steps", []):
        for edge in step["edges_um"]:
            axes.axvline(edge, color="#888", linestyle=":")
        where = np.mean(step["edges_um"]), 1.01
        axes.text(*where, f"{step['step_height_nm']:+.1f}", transform=axes.get_xaxis_transform(), ha="center", size=8)
    if not all(profile["reliable"]):
        axes.legend(frameon=False)
    return figure


def _map_figure(heights: Heights, request: requests.Request, found: Answer) -> Figure:
    features = found.get("features", [found] if "box_um" in found else [])
    side = float(np.clip(0.6 * np.sqrt(len(features)), 7, 24))
    figure = new_figure(13 if found.get("curves") else side + 1.2, side)
    if found.get("curves"):
        panels = figure.subplot_mosaic("ab;ac;ad", width_ratios=(1.6, 1))
        axes, *others = panels.values()
        _draw_curves(others, found["curves"])
    else:
        axes = figure.add_subplot()
    stride = heights.result.overview_stride(int(110 * side))
    height, reliable = heights.read(heights.box(None), stride)
    show_image(axes, height, stride * heights.pixel_um, "height (nm)", **robust_limits(height[reliable]))
    axes.set(xlabel="x (µm)", ylabel="y (µm)")
    for _, region in request:
        if isinstance(region, tuple) and len(region) == 4:
            axes.add_patch(Rectangle(region[:2], *region[2:], fill=False, edgecolor="white", linewidth=1.5))
    for each in features[:_MOST_LABELS]:
        style: dict[str, Any] = {"facecolor": "white" if each["reliable"] else DOUBT_COLOUR, "pad": 1, "linewidth": 0}
        words = f"{each['number']}: {each['height_nm']:+.0f}"
        where = each["x_um"], each["box_um"][1]
        axes.text(*where, words, size=6.5, ha="center", va="bottom", bbox=style | {"alpha": 0.8}, in_layout=False)
    return figure


def _draw_curves(panels: list[Axes], curves: Answer) -> None:
    histogram, material, power = panels
    histogram.fill_between(curves["histogram_height_nm"], 100 * np.array(curves["histogram_share"]), color=_INK)
    histogram.set(xlabel="height (nm)", ylabel="% of pixels")
    material.plot(curves["material_ratio_percent"], curves["material_height_nm"], color=_INK)
    material.set(xlabel="material ratio (%)", ylabel="height (nm)")
    power.loglog(curves["frequency_per_um"], np.maximum(curves["power_nm2_um2"], 1e-12), color=_INK)
    power.set(xlabel="frequency (1/µm)", ylabel="power (nm² µm²)")
    for axes in panels:
        axes.grid(alpha=0.25)


def trend_figure(series: Answer) -> Figure:
    trends = series["trends"][:_MOST_TRENDS]
    figure = new_figure(9, 0.5 + 2.1 * len(trends))
    for at, (axes, trend) in enumerate(zip(figure.subplots(len(trends), squeeze=False)[:, 0], trends, strict=True)):
        for number, run in enumerate(series["runs"], 1):
            if (each := run["findings"][at])["value"] is not None:
                colour = _VERDICT_COLOURS[each["verdict"]]
                axes.errorbar(number, each["value"], each["expanded_uncertainty"], fmt="o", color=colour, capsize=3)
        for limit in trend["limit"].values():
            if limit is not None:
                axes.axhline(limit, color="#c92a2a", linestyle="--", linewidth=1)
        set_users_title(axes, trend["check"], f"Check {at + 1}")
        axes.set(
            ylabel=f"{name_of(trend['quantity'])}{unit_of(trend['quantity'])}", xlim=(0.5, len(series["runs"]) + 0.5)
        )
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.set_xlabel("sample")
    return figure
