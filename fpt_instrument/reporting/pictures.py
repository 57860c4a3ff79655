"""Pictures of a result."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogFormatter

from ..doubt import DOUBT_TEXT, Doubt
from ..metrology.height_map import HeightMap, Source
from ..storage.result import Result
from .drawing import (
    BAR_PLACE,
    DOUBT_COLOUR,
    colour_of,
    fixed_figure,
    new_figure,
    robust_limits,
    set_users_title,
    show_image,
)

_REASON_COLOURS = ("#222222", "#f2b705", "#d9480f", "#c2185b", "#7048e8", "#1c7ed6", "#0ca678", "#c3c9cf")


def _pixel_um(result: Result, longest_px: int = 1200) -> float:
    return result.pixel_size_um * result.overview_stride(longest_px)


def _doubt(result: Result) -> np.ndarray:
    if "doubt" in result.file:
        return result.overview("doubt")
    return (
        ~result.overview("reliable") * np.uint8(Doubt.MISFIT)
        if "reliable" in result.file
        else np.zeros_like(result.overview("height_nm"), np.uint8)
    )


def height_figure(result: Result) -> Figure:
    return _height_figure(result.overview("height_nm"), _doubt(result), (_pixel_um(result),) * 2, result.source)


def map_figure(heights: HeightMap) -> Figure:
    stride = -(-max(heights.shape) // 1200)
    some, pitch = np.s_[::stride, ::stride], (stride * heights.pitch_um[0], stride * heights.pitch_um[1])
    return _height_figure(heights.relief_nm[some], heights.doubt[some], pitch, heights.source)


def _height_figure(height: np.ndarray, doubt: np.ndarray, pitch_um: tuple[float, float], source: Source) -> Figure:
    figure = new_figure(8.2, float(np.clip(6.4 * height.shape[0] / height.shape[1], 2.5, 9)) + 0.9)
    axes = figure.add_subplot(xlabel="x (µm)", ylabel="y (µm)")
    set_users_title(axes, source.summary.get("sample") or "", "Height")
    show_image(
        axes,
        height,
        pitch_um,
        "height (nm)",
        cmap="viridis",
        **robust_limits(height[doubt == 0] if (doubt == 0).any() else height[np.isfinite(height)]),
    )
    marks = np.zeros((*doubt.shape, 4), np.float32)
    # Every step has doubtful edges. They are drawn faintly, so that real trouble stands out.
    on_edge = doubt & (Doubt.EDGE | Doubt.SLOPE) == Doubt.EDGE
    marks[on_edge], marks[(doubt > 0) & ~on_edge] = to_rgba("white", 0.35), to_rgba(DOUBT_COLOUR, 0.85)
    axes.imshow(marks, extent=axes.images[0].get_extent())
    keys = [
        Patch(facecolor="#ddd", edgecolor="#999", label=f"edge of a step ({on_edge.mean():.1%})"),
        Patch(color=DOUBT_COLOUR, label=f"otherwise unreliable ({((doubt > 0) & ~on_edge).mean():.1%})"),
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=2, frameon=False)
    if source.doubts:
        figure.suptitle(textwrap.fill(f"Doubtful: {source.doubts[0]}", 100), color="#c92a2a", size=9, parse_math=False)
    return figure


def reliability_figure(result: Result) -> Figure:
    doubt, figure = _doubt(result), fixed_figure(12, 5.4, left=0.05, right=0.96, bottom=0.18, top=0.94, wspace=0.1)
    left, *right = figure.subplots(1, 1 + result.has_height, squeeze=False)[0]
    reasons = np.select([doubt & bit > 0 for bit in DOUBT_TEXT], range(1, len(DOUBT_TEXT) + 1))
    colours = ListedColormap(["white", *_REASON_COLOURS])
    show_image(
        left, reasons, _pixel_um(result), cmap=colours, vmin=-0.5, vmax=len(DOUBT_TEXT) + 0.5, interpolation="nearest"
    )
    left.set_title("Why pixels are doubted")
    keys = [Patch(color=colour, label=text) for colour, text in zip(_REASON_COLOURS, DOUBT_TEXT.values(), strict=True)]
    figure.legend(handles=keys, loc="lower center", ncols=4, frameon=False)
    if right:
        _show_uncertainty(right[0], result, doubt)
    return figure


def _show_uncertainty(axes: Axes, result: Result, doubt: np.ndarray) -> None:
    uncertainty = np.ma.masked_where(doubt > 0, result.overview("uncertainty_nm"))
    show_image(
        axes,
        uncertainty,
        _pixel_um(result),
        "nm",
        cmap="magma",
        vmin=0,
        vmax=robust_limits(uncertainty.compressed())["vmax"],
    )
    axes.set_title("Uncertainty of reliable pixels")


def profile_figure(result: Result) -> Figure:
    """Along the row and the column with most relief."""
    figure = fixed_figure(12, 5, left=0.075, right=0.99, bottom=0.1, top=0.98, hspace=0.3)
    overview, stride = result.overview("height_nm"), result.overview_stride()
    for axes, along, axis in zip(figure.subplots(2), "xy", (1, 0), strict=True):
        relief = np.abs(overview - np.median(overview, axis=axis, keepdims=True)).mean(axis=axis)
        at = int(np.argmax(np.convolve(relief, np.hanning(9), "same"))) * stride
        line = np.s_[at, :] if along == "x" else np.s_[:, at]
        height = result.height_nm[line]
        draw_profile(axes, np.arange(len(height)) * result.pixel_size_um, height, result.reliable[line])
        axes.set(xlabel=f"{along} (µm), at {'y' if along == 'x' else 'x'} = {at * result.pixel_size_um:.1f} µm")
    return figure


def draw_profile(axes: Axes, distance_um: np.ndarray, height_nm: np.ndarray, reliable: np.ndarray) -> None:
    axes.plot(distance_um, height_nm, color="#14466b", linewidth=1.1)
    if not reliable.all():
        axes.plot(
            distance_um[~reliable], height_nm[~reliable], ".", color=DOUBT_COLOUR, markersize=4, label="unreliable"
        )
    axes.set(ylabel="height (nm)", xlabel="distance (µm)")
    axes.grid(alpha=0.25)


def field_figure(result: Result) -> Figure:
    """Each colour's amplitude, phase and pupil."""
    wavelengths = result.file["wavelength_nm"][()]
    amplitudes, phases, pixel_um = (
        result.overview("amplitude", 600),
        result.overview("phase", 600),
        _pixel_um(result, 600),
    )
    colours = len(wavelengths)
    margins = {"left": 0.005, "right": 0.98, "bottom": 0.02 / colours, "top": 1 - 0.08 / colours}
    figure = fixed_figure(13, 3.7 * colours, wspace=0.08, hspace=0.12, **margins)
    for colour, row in enumerate(figure.subplots(colours, 3, squeeze=False)):
        show_image(
            row[0],
            amplitudes[colour],
            pixel_um,
            "",
            cmap="gray",
            vmin=0,
            vmax=robust_limits(amplitudes[colour])["vmax"],
        )
        style = (
            {"cmap": "twilight_shifted", "vmin": -np.pi, "vmax": np.pi}
            if result.has_height
            else {"cmap": "gray", **robust_limits(phases[colour])}
        )
        show_image(row[1], phases[colour], pixel_um, "rad", interpolation_stage="rgba", **style)
        pupil = result.file["pupil"][colour]
        drawn = row[2].imshow(
            np.ma.masked_where(pupil == 0, np.angle(pupil)), cmap="twilight_shifted", vmin=-np.pi, vmax=np.pi
        )
        figure.colorbar(drawn, ax=row[2], label="rad", **BAR_PLACE)
        for axes, name in zip(row, ("amplitude", "phase", "pupil phase"), strict=True):
            axes.set_title(f"{wavelengths[colour]:g} nm {name}", y=1)
            axes.set_axis_off()
    return figure


def convergence_figure(result: Result) -> Figure:
    figure = fixed_figure(12, 3, left=0.09, right=0.99, bottom=0.16, top=0.97)
    axes = figure.add_subplot(xlabel="step", ylabel="loss", yscale="log")
    axes.yaxis.set_major_formatter("{x:g}")  # powers of ten would load the slow parser of formulae
    axes.yaxis.set_minor_formatter(LogFormatter())
    for nm, history in zip(result.file["wavelength_nm"][()], result.file["convergence"][()], strict=True):
        axes.plot(history, color=colour_of(nm), label=f"{nm:g} nm")
    axes.legend(frameon=False)
    axes.grid(alpha=0.25)
    return figure
