"""The picture of a comparison with another instrument."""

import numpy as np
from matplotlib.figure import Figure

from ..metrology.placement.comparison import Comparison, Overlaid
from .drawing import new_figure, robust_limits

_SHOWN_PX = 800


def comparison_figure(found: Comparison, maps: Overlaid) -> Figure:
    figure = new_figure(13, 8)
    panels = figure.subplot_mosaic("abc;dde", height_ratios=(1.3, 1))
    stride = -(-max(maps.ours_nm.shape) // _SHOWN_PX)
    ours, theirs = maps.ours_nm[::stride, ::stride], maps.theirs_nm[::stride, ::stride]
    y, x = (
        start + maps.pixel_um * np.arange(length)
        for start, length in zip((maps.origin_um.imag, maps.origin_um.real), maps.ours_nm.shape, strict=True)
    )
    reach = max(float(np.nanpercentile(np.abs(ours - theirs), 98)), 0.1)
    heights = robust_limits(ours[np.isfinite(ours)])
    for name, title, image, style in (
        ("a", "Ours", ours, heights),
        ("b", "Theirs, laid over ours", theirs, heights),
        (
            "c",
            f"Ours less theirs: {found.rms_difference_nm:.1f} nm rms",
            ours - theirs,
            {"vmin": -reach, "vmax": reach},
        ),
    ):
        drawn = panels[name].imshow(
            image, "RdBu_r" if name == "c" else "viridis", extent=(x[0], x[-1], y[-1], y[0]), **style
        )
        figure.colorbar(drawn, ax=panels[name], label="nm", shrink=0.75)
        panels[name].set(title=title, xlabel="x (µm)", facecolor="#e6e9ec")
    panels["a"].set_ylabel("y (µm)")
    relief = np.nansum(np.abs(ours - np.nanmedian(ours)), axis=1)
    row = int(np.argmax(np.convolve(relief, np.hanning(9), "same"))) * stride
    panels["a"].axhline(y[row], color="white", linewidth=0.8, linestyle="--")
    panels["d"].plot(x, maps.ours_nm[row], color="#14466b", label="ours")
    panels["d"].plot(x, maps.theirs_nm[row], color="#d9480f", linestyle="--", label="theirs")
    panels["d"].set(xlabel=f"x (µm), at y = {y[row]:.1f} µm", ylabel="height (nm)")
    panels["d"].legend(frameon=False)
    mine, other = (np.array([getattr(step, name) for step in found.steps]) for name in ("ours_nm", "theirs_nm"))
    panels["e"].axline((0, 0), slope=found.height_ratio - 1, color="#888", linewidth=1)
    panels["e"].plot(other, mine - other, "o", color="#14466b", markersize=4)
    panels["e"].set(
        xlabel="their step (nm)", ylabel="ours less theirs (nm)", title=f"Height ratio {found.height_ratio:.4f}"
    )
    for name in "de":
        panels[name].grid(alpha=0.25)
    return figure
