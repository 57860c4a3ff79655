"""Each colour's defocus from a few frames of a small region."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..alignment.scan import SCAN_DEPTHS, Scanner
from ..alignment.site import fit_site
from ..alignment.texture import has_texture
from ..reconstruction.optics import Optics
from ..reconstruction.refine import Freedom
from ..reconstruction.view import View
from ..storage.capture import Capture
from ..topography.views import described_optics, middle_crop, read_view

REFOCUS_LIMIT_UM = 15.0  # digital refocusing holds this far at NA 0.28, and further as 1 / NA²
_CROP_PX = 168
_CLEAR_MINIMUM = 0.6  # the best loss, as a share of the scan's typical one


def refocus_limit_um(objective_na: float) -> float:
    return REFOCUS_LIMIT_UM * (0.28 / objective_na) ** 2


def scan_focus(views: Sequence[View], optics: Sequence[Optics], depths: float = SCAN_DEPTHS) -> list[Optics] | None:
    """The optics with their defocus found to about a micron; None if the frames do not show it."""
    if not any(has_texture(view, each) for view, each in zip(views, optics, strict=True)):
        return None
    with ThreadPoolExecutor(len(views)) as pool:
        found = list(
            pool.map(lambda view, each: Scanner(view, each).best_focus(each.defocus_um, depths), views, optics)
        )
    if min(share for _, share in found) > _CLEAR_MINIMUM:
        return None
    return [replace(each, defocus_um=defocus) for each, (defocus, _) in zip(optics, found, strict=True)]


def measure_defocus(path: Path) -> np.ndarray | None:
    """From the middle of a finished capture, in about a second whatever its size."""
    with Capture(path) as capture:
        if min(capture.height, capture.width) < 48 or capture.leds < 5:
            return None
        optics = described_optics(capture)
        window = middle_crop(capture, optics, _CROP_PX)
        views = [read_view(capture, colour, window, each) for colour, each in enumerate(optics)]
    if (guesses := scan_focus(views, optics)) is None:
        return None
    site = fit_site(views, guesses, Freedom(single_leds=False, aberration_terms=2), rounds=1)
    return np.array([each.focus_um for each in site.optics]) if site.misfit < 1.5 else None
