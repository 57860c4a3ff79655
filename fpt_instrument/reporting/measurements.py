"""Plots of measurements. Each shows what its heights were counted from."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from ..errors import InputError
from ..metrology import requests
from ..metrology.height_map import HeightMap
from ..metrology.measurements.finding import ground_mask
from ..metrology.measurements.profiles import line_profile
from ..metrology.measurements.roughness import texture_nm
from ..metrology.scene.ground import ground_of
from ..storage.files import replacing, require_new
from .answers import Answer, answer_rows
from .drawing import DOUBT_COLOUR, INK, new_figure, robust_limits, show_image
from .pictures import draw_profile

_MOST_LABELS, _SHOWN_PX = 2500, 1200
_BASE_COLOUR, _TOP_COLOUR, _DEFECT_COLOUR = "#8a5a00", "#1c7ed6", "#ff2d2d"


def require_plot_file(path: Path, force: bool, *inputs: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"A plot cannot be saved as '{path.suffix}'. Choose .png, .svg or .pdf.")
    require_new(path, force, *inputs)


def save_plot(figure: Figure, path: Path) -> None:
    with replacing(path) as partial:
        figure.savefig(partial)


def answer_figure(found: Any) -> Figure:
    """Of an answer that still has its map and its request."""
    heights, request = found.heights, found.request
    side = float(np.clip(0.6 * np.sqrt(len(found.get("features", []))), 7, 24))
    if hasattr(request, "line_um"):
        axes = (figure := new_figure(9, 3.8)).add_subplot()
    elif found.get("curves"):
        axes, *others = (figure := new_figure(13, side)).subplot_mosaic("ab;ac;ad", width_ratios=(1.6, 1)).values()
        _draw_curves(others, found["curves"])
    elif "cell_nm" in found:
        axes, cell = (figure := new_figure(13, 6.5)).subplots(1, 2, width_ratios=(1.2, 1))
        _draw_cell(cell, found)
    else:
        axes = (figure := new_figure(side + 1.2, side)).add_subplot()
    draw_answer(axes, heights, request, found)
    if request.kind != "profile":
        figure.suptitle(", ".join(map(" ".join, answer_rows(request.kind, found)[: 1 + 2 * ("rough" in request.kind)])))
    return figure


def draw_map(axes: Axes, heights: HeightMap, longest_px: int = _SHOWN_PX) -> int:
    """With its marks. Returns the stride at which it is drawn."""
    stride = -(-max(heights.shape) // longest_px)
    height, seen = heights.relief_nm[::stride, ::stride], heights.seen[::stride, ::stride]
    label = f"height (nm){f', less {heights.offset_nm:,.0f}' if heights.offset_nm else ''}"
    limits = robust_limits(height[seen if seen.any() else np.isfinite(height)])
    show_image(axes, height, (stride * heights.pitch_um[0], stride * heights.pitch_um[1]), label, **limits)
    axes.imshow(np.multiply.outer(~seen, to_rgba(DOUBT_COLOUR, 0.7)), extent=axes.images[0].get_extent())
    axes.set(xlabel="x (µm)", ylabel="y (µm)")
    return stride


def draw_answer(axes: Axes, heights: HeightMap, request: requests.Request, found: Answer) -> None:
    if isinstance(request, requests.ProfileRequest | requests.StepRequest):
        return _draw_line(axes, line_profile(_as_measured(heights, request), request.line_um, request.width_um), found)
    if isinstance(request, requests.LineRoughnessRequest):
        return _draw_line(axes, found["profile"], found)
    features = found.get("features", [found] if "number" in found else [])
    stride = draw_map(axes, _as_measured(heights, request), int(np.clip(66 * np.sqrt(len(features)), 800, 2600)))
    if isinstance(request, requests.FeaturesRequest | requests.FeatureRequest):
        _draw_ground(axes, heights, request.min_height_nm, stride)
    extent = [("array", tuple(found["box_um"]))] if "cell_nm" in found else []
    for name, region in (*request, ("ground_um", request.levelling.zero_um), *extent):
        if isinstance(region, tuple) and len(region) == 4:
            axes.add_patch(Rectangle(region[:2], *region[2:], fill=False, edgecolor="white", linewidth=1.5))
            axes.text(
                region[0], region[1], name.removesuffix("_um"), color="white", size=8, va="bottom", in_layout=False
            )
    for each in features[:_MOST_LABELS]:
        style: dict[str, Any] = {"facecolor": "white" if each["reliable"] else DOUBT_COLOUR, "pad": 1, "linewidth": 0}
        words = f"{each['number']}: {each['height_nm']:+.0f}" + (f" on {each['parent']}" if each["parent"] else "")
        where = each["x_um"], each["box_um"][1] if not each["cut_by_border"] else each["y_um"]
        axes.text(*where, words, size=6.5, ha="center", va="bottom", bbox=style | {"alpha": 0.8}, in_layout=False)
    for each in found.get("defects", [])[:_MOST_LABELS]:
        (left, top, width, height), room = each["box_um"], max(heights.size_um) / 100
        colour = _DEFECT_COLOUR if each["reliable"] else DOUBT_COLOUR
        axes.add_patch(
            Rectangle((left - room, top - room), width + 2 * room, height + 2 * room, fill=False, color=colour)
        )
        style = {"facecolor": "white", "pad": 1, "linewidth": 0, "alpha": 0.8}
        words = f"{each['number']}: {each['departure_nm']:+.0f}"
        axes.text(
            each["x_um"], top - 1.5 * room, words, size=6.5, ha="center", va="bottom", bbox=style, in_layout=False
        )
    return None


def _as_measured(heights: HeightMap, request: requests.Request) -> HeightMap:
    """Without what the measurement itself takes from the heights: the ground's form, or a texture's plane and waves."""
    if request.kind in ("profile", "regions", "form"):
        return heights
    shown = heights.relief_nm - ground_of(heights).form.on_grid(*map(np.arange, heights.shape))
    if isinstance(request, requests.RoughnessRequest):
        shown -= np.nanmedian(shown[box := heights.box(request.region_um)])
        shown[box] = np.where(np.isnan(shown[box]), np.nan, texture_nm(heights, request))
    return HeightMap(shown, heights.pitch_um, doubt=heights.doubt)


def _draw_cell(axes: Axes, found: Answer) -> None:
    """Twice along each axis, so that no member is cut."""
    cell, steps = np.array(found["cell_nm"]), np.array(found["cell_axes_um"]) @ (1, 1j)
    if len(steps) == 1:
        axes.plot(np.linspace(0, 2 * abs(steps[0]), 2 * cell.size, endpoint=False), np.tile(cell[0], 2), color=INK)
        axes.set(title="the mean cell, twice", xlabel="across the lines (µm)", ylabel="height (nm)")
        return
    corners = np.add.outer(
        *(np.linspace(0, 2, 2 * side + 1) * step for side, step in zip(cell.shape, steps, strict=True))
    )
    drawn = axes.pcolormesh(corners.real, corners.imag, np.tile(cell, (2, 2)))
    axes.figure.colorbar(drawn, ax=axes, label="height (nm)", shrink=0.7)
    axes.set(title="the mean cell, four times", xlabel="x (µm)", ylabel="y (µm)", aspect="equal")
    axes.invert_yaxis()


def _draw_ground(axes: Axes, heights: HeightMap, least_nm: float | None, stride: int) -> None:
    ground = ground_mask(heights, least_nm, stride)
    period = max(max(ground.shape) // 50, 4)
    stripes = np.add.outer(*map(np.arange, ground.shape)) % period < max(period // 6, 1)
    axes.imshow(np.multiply.outer(ground & stripes, to_rgba("white", 0.45)), extent=axes.images[0].get_extent())
    key = Patch(facecolor="#777", edgecolor="white", hatch="///", label="taken as the ground")
    axes.legend(handles=[key], loc="lower left", fontsize=8)


def _draw_line(axes: Axes, profile: Answer, found: Answer) -> None:
    x, z, reliable = (np.array(profile[name]) for name in ("distance_um", "height_nm", "reliable"))
    draw_profile(axes, x, z := z.astype(float), reliable)
    for number, step in enumerate(found.get("steps", [])):
        for edge in step["edges_um"]:
            axes.axvline(edge, color="#888", linestyle=":")
        for name, spans, colour in (("top", [step["top_um"]], _TOP_COLOUR), ("base", step["base_um"], _BASE_COLOUR)):
            used = np.any([(x >= start - 1e-3) & (x <= end + 1e-3) for start, end in spans], axis=0)
            label = f"taken as the {name}" * (not number)
            axes.plot(x, np.where(used, z, np.nan), color=colour, linewidth=5, alpha=0.45, label=label or None)
        where = np.mean(step["edges_um"]), 1.01
        axes.text(*where, f"{step['step_height_nm']:+.1f}", transform=axes.get_xaxis_transform(), ha="center", size=8)
    if not reliable.all() or "steps" in found:
        axes.legend(frameon=False, fontsize=8)


def _draw_curves(panels: list[Axes], curves: Answer) -> None:
    histogram, material, power = panels
    histogram.fill_between(curves["histogram_height_nm"], 100 * np.array(curves["histogram_share"]), color=INK)
    histogram.set(xlabel="height (nm)", ylabel="% of pixels")
    material.plot(curves["material_ratio_percent"], curves["material_height_nm"], color=INK)
    material.set(xlabel="material ratio (%)", ylabel="height (nm)")
    power.loglog(curves["frequency_per_um"], np.maximum(curves["power_nm2_um2"], 1e-12), color=INK)
    power.set(xlabel="frequency (1/µm)", ylabel="power (nm² µm²)")
    for axes in panels:
        axes.grid(alpha=0.25)
