"""Pieces that every picture shares. Figures are made without pyplot, which keeps global state."""

import io
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

DOUBT_COLOUR, INK = "#e5399b", "#14466b"
BAR_PLACE: dict[str, Any] = {"shrink": 0.8, "fraction": 0.1, "pad": 0.03}
_DPI = 110


def colour_of(wavelength_nm: float) -> str:
    return "#c0392b" if wavelength_nm > 580 else "#1e8e4e" if wavelength_nm > 490 else "#2b5fc0"


def new_figure(width_in: float, height_in: float) -> Figure:
    return Figure((width_in, height_in), dpi=_DPI, layout="constrained")


def fixed_figure(width_in: float, height_in: float, **margins: float) -> Figure:
    """For a picture whose labels are always alike: measuring them takes as long as drawing it."""
    figure = Figure((width_in, height_in), dpi=_DPI)
    figure.subplots_adjust(**margins)
    return figure


def font_files_for(text: str) -> list[str]:
    """Matplotlib's own font, and whichever of this computer's have the other signs. Empty if some sign is in none."""
    files: list[str] = [font_manager.findfont(font_manager.FontProperties())]
    missing = {ord(sign) for sign in text if not sign.isspace()} - font_manager.get_font(files[0]).get_charmap().keys()
    # The system is asked afresh, since Matplotlib's own list misses fonts installed after it.
    for file in sorted(font_manager.findSystemFonts(), key=_plainness) if missing else ():
        with suppress(OSError, RuntimeError):  # a bitmap font, or a damaged one
            if missing & (signs := font_manager.get_font(file).get_charmap().keys()):
                font_manager.fontManager.addfont(file)
                files.append(file)
                missing -= signs
    return [] if missing else files


def fonts_for(text: str) -> list[str]:
    return [font_manager.get_font(file).family_name for file in font_files_for(text)]


def set_users_title(axes: Axes, text: str, otherwise: str) -> None:
    """In any script. If no font has its signs, it is left out."""
    families = fonts_for(text) if text else []
    axes.set_title(" ".join(text.split()) if families else otherwise, parse_math=False, family=families or "sans-serif")


def _plainness(file: str) -> tuple[bool, str]:
    return any(word in Path(file).stem.lower() for word in ("bold", "italic", "oblique", "light", "black")), file


def show_image(
    axes: Axes, image: np.ndarray, pixel_um: float | tuple[float, float], label: str | None = None, **style: Any
) -> None:
    """With a scale bar and, given a label, a colour bar. Row 0 is at the top."""
    across, down = np.broadcast_to(pixel_um, 2)
    height, width = image.shape[0] * down, image.shape[1] * across
    drawn = axes.imshow(image, extent=(-across / 2, width - across / 2, height - down / 2, -down / 2), **style)
    if label is not None:
        axes.figure.colorbar(drawn, ax=axes, label=label, **BAR_PLACE)
    bar = max(step * 10.0**power for power in range(-9, 12) for step in (1, 2, 5) if step * 10.0**power <= width / 4)
    scale = AnchoredSizeBar(
        axes.transData,
        bar,
        f"{bar:g} µm",
        "lower right",
        pad=0.35,
        borderpad=0.6,
        sep=3,
        size_vertical=max(width, height) / 150,
    )
    scale.patch.set(alpha=0.8, linewidth=0)
    axes.add_artist(scale)


def robust_limits(values: np.ndarray) -> dict[str, Any]:
    low, high = np.percentile(values, (0.05, 99.95)) if values.size else (0, 1)
    return {"vmin": float(low), "vmax": float(max(high, low + 1e-3))}


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", pil_kwargs={"compress_level": 2})
    return buffer.getvalue()
