"""A capture's defocus, measured while it is being taken."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..bench.survey.focus import fit_focus, scan_focus
from ..bench.survey.scan import SCANNED_LEDS
from ..optics.description import Optics
from ..optics.view import View, Window
from ..storage.capture import GrowingCapture
from .described import describe
from .reading import middle_crop, read_views

REFOCUS_LIMIT_UM = 15.0  # digital refocusing holds this far at NA 0.28, and further as 1 / NA²
_CROP_PX = 168
_ENOUGH_LEDS, _LED_SHARE = 20, 0.8  # the fit leaves out the last LEDs, and runs while they are exposed


def refocus_limit_um(objective_na: float) -> float:
    return REFOCUS_LIMIT_UM * (0.28 / objective_na) ** 2


def measure_defocus(path: Path, await_leds: Callable[[int], None] = lambda count: None) -> np.ndarray | None:
    """From the middle of a capture, in a time that does not grow with its size.

    It can run beside the capture: `await_leds` returns once the frames of that many LEDs are stored.
    """
    with GrowingCapture(path) as capture:
        if min(capture.height, capture.width) < 48 or capture.leds < 5:
            return None
        optics = describe(capture).optics
        innermost = np.argsort(optics[0].led_na, kind="stable")[:SCANNED_LEDS]
        for_scan = 1 + max(innermost.max(), np.flatnonzero(optics[0].bright_field).max())
        for_fit = max(for_scan, min(capture.leds, max(_ENOUGH_LEDS, round(_LED_SHARE * capture.leds))))
    await_leds(for_scan)
    with GrowingCapture(path) as capture:
        window = middle_crop(capture, optics, _CROP_PX)
    if (guesses := scan_focus(*_first_leds(path, window, optics, for_scan))) is None:
        return None
    await_leds(for_fit)
    optics = [replace(each, defocus_um=guess.defocus_um) for each, guess in zip(optics, guesses, strict=True)]
    found, misfit = fit_focus(*_first_leds(path, window, optics, for_fit))
    return np.array([each.focus_um for each in found]) if misfit < 1.5 else None


def _first_leds(path: Path, window: Window, optics: list[Optics], count: int) -> tuple[list[View], list[Optics]]:
    leds = np.arange(count)
    with GrowingCapture(path) as capture:
        views = [view.of_leds(leds) for view in read_views(capture, window, optics)]
    return views, [each.of_leds(leds) for each in optics]
