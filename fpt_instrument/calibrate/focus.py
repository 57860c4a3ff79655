"""Each colour's defocus from a few frames of a small region."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..alignment.scan import SCAN_DEPTHS, SCANNED_LEDS, Scanner
from ..alignment.site import fit_site
from ..alignment.texture import has_texture
from ..reconstruction.optics import Optics
from ..reconstruction.refine import Freedom
from ..reconstruction.view import View, optics_of_leds
from ..storage.capture import GrowingCapture
from ..topography.views import Window, described_optics, middle_crop, read_view

REFOCUS_LIMIT_UM = 15.0  # digital refocusing holds this far at NA 0.28, and further as 1 / NA²
_CROP_PX = 168
_ENOUGH_LEDS, _LED_SHARE = 20, 0.8  # the fit leaves out the last LEDs, and runs while they are exposed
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


def measure_defocus(path: Path, await_leds: Callable[[int], None] = lambda count: None) -> np.ndarray | None:
    """From the middle of a capture, in a time that does not grow with its size.

    It can run beside the capture: `await_leds` returns once the frames of that many LEDs are stored.
    """
    with GrowingCapture(path) as capture:
        if min(capture.height, capture.width) < 48 or capture.leds < 5:
            return None
        optics = described_optics(capture)
        innermost = np.argsort(np.hypot(*optics[0].illumination_na.T), kind="stable")[:SCANNED_LEDS]
        for_scan = 1 + max(innermost.max(), np.flatnonzero(optics[0].bright_field).max())
        for_fit = max(for_scan, min(capture.leds, max(_ENOUGH_LEDS, round(_LED_SHARE * capture.leds))))
    await_leds(for_scan)
    with GrowingCapture(path) as capture:
        window = middle_crop(capture, optics, _CROP_PX)
    if (guesses := scan_focus(*_first_leds(path, window, optics, for_scan))) is None:
        return None
    await_leds(for_fit)
    optics = [replace(each, defocus_um=guess.defocus_um) for each, guess in zip(optics, guesses, strict=True)]
    site = fit_site(*_first_leds(path, window, optics, for_fit), Freedom(single_leds=False, aberration_terms=2), 1)
    return np.array([each.focus_um for each in site.optics]) if site.misfit < 1.5 else None


def _first_leds(path: Path, window: Window, optics: list[Optics], count: int) -> tuple[list[View], list[Optics]]:
    leds = np.arange(count)
    with GrowingCapture(path) as capture:
        views = [read_view(capture, colour, window, each).of_leds(leds) for colour, each in enumerate(optics)]
    return views, [optics_of_leds(each, leds) for each in optics]
