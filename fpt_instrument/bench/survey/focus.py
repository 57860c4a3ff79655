"""Each colour's defocus from a few frames of a small region."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from ...optics.description import Optics
from ...optics.view import View
from ...solver.schedule import Plan
from ...tiling.layout import grid_for
from .fit import Site, SurveyFit, measured_brightness, with_lit_offset
from .priors import FOCUS_ONLY
from .scan import CLEAR_MINIMUM, Scanner
from .texture import has_texture


def scan_focus(views: list[View], optics: list[Optics]) -> list[Optics] | None:
    """The optics with their defocus found to about a micron; None if the frames do not show it."""
    if not any(map(has_texture, views, optics)):
        return None
    with ThreadPoolExecutor(len(views)) as pool:
        found = list(pool.map(lambda view, each: Scanner(view, each).best_focus(each.defocus_um), views, optics))
    if min(share for _, share in found) > CLEAR_MINIMUM:
        return None
    return [replace(each, defocus_um=defocus) for each, (defocus, _) in zip(optics, found, strict=True)]


def fit_focus(views: list[View], guesses: list[Optics]) -> tuple[list[Optics], float]:
    """The optics with their defocus and tilt refined, and the misfit."""
    guesses = with_lit_offset(views, list(map(measured_brightness, views, guesses)))
    grid = grid_for(views[0].frames.shape[1:], guesses, views[0].pixel_um)
    with ThreadPoolExecutor(len(views)) as pool:
        fit = SurveyFit([Site(views, grid, guesses)], FOCUS_ONLY, Plan(map=pool.map))
        fit.fit_fields(1)
    return fit.optics[0], fit.misfit
