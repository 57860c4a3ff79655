"""Plots for `fpt measure`."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from ..errors import InputError
from ..metrology.profiles import LineProfile, StepHeight
from ..metrology.roughness import Region, Roughness
from ..storage.files import replacing, require_new
from ..storage.result import Result
from .drawing import new_figure
from .pictures import draw_profile, height_figure


def _save(figure: Figure, path: Path, force: bool) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"A plot cannot be saved as '{path.suffix}'. Choose .png, .svg or .pdf.")
    require_new(path, force)
    with replacing(path) as partial:
        figure.savefig(partial)


def plot_profile(profile: LineProfile, step: StepHeight | None, path: Path, force: bool) -> None:
    figure = new_figure(9, 3.5)
    axes = figure.add_subplot()
    draw_profile(axes, np.array(profile.distance_um), np.array(profile.height_nm), np.array(profile.reliable))
    if step is not None:
        axes.set_title(
            f"Step height {step.step_height_nm:+.1f} ± {step.uncertainty_nm:.1f} "
            f"nm{'' if step.reliable else ' (unreliable)'}"
        )
        for edge in step.edges_um:
            axes.axvline(edge, color="#888", linestyle=":")
    if not all(profile.reliable):
        axes.legend(frameon=False)
    _save(figure, path, force)


def plot_roughness(result: Result, region: Region | None, found: Roughness, path: Path, force: bool) -> None:
    figure = height_figure(result)
    figure.axes[0].set_title(f"Sa {found.sa_nm:.2f} nm, Sq {found.sq_nm:.2f} nm, Sz {found.sz_nm:.1f} nm")
    if region is not None:
        figure.axes[0].add_patch(
            Rectangle(region[:2], region[2], region[3], fill=False, edgecolor="white", linewidth=1.5)
        )
    _save(figure, path, force)
