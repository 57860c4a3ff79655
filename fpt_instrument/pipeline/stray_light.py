"""A calibration's stray light, carried over to a sample of another brightness."""

from dataclasses import replace

import numpy as np

from ..doubt import CONTRAST_SPREAD
from ..optics.description import Optics
from ..optics.view import View
from ..profile import Calibration
from ..storage.capture import Capture

_LEAST_ERROR = 0.01
_GLARE = 0.3  # the standard uncertainty of the share that comes from the sample, and so fades with it


def exposures_ms(capture: Capture) -> list[float] | None:
    """What each colour's counts stand for, if the capture says."""
    return capture.exposure_ms.min(axis=1).tolist() if (capture.exposure_ms > 0).all() else None


def with_stray_light(
    capture: Capture, views: list[View], optics: list[Optics], calibration: Calibration | None
) -> list[Optics]:
    """Most of it is sent back by the bench's own glass, so it is a larger share of a darker sample's light."""
    stated = calibration and calibration.is_held and calibration.uncertainty.get("stray_light")
    error = stated / 2 if isinstance(stated, float) else CONTRAST_SPREAD
    if calibration is None or calibration.target_counts is None:
        spans = [np.ptp(view.background_limits(each)) for view, each in zip(views, optics, strict=True)]
        bounded = np.minimum(error, np.hypot(np.divide(spans, 3), _LEAST_ERROR))
        return [replace(each, background_error=float(own)) for each, own in zip(optics, bounded, strict=True)]
    now_ms, then_ms = exposures_ms(capture), calibration.target_exposure_ms
    # With an exposure unknown, fewer counts may as well mean a shorter one.
    longer, is_sure = (np.divide(now_ms, then_ms), True) if now_ms and then_ms else (np.ones(len(optics)), False)
    carried = []
    for view, each, counts in zip(views, optics, longer * calibration.target_counts, strict=True):
        fixed, faded = each.background * counts / view.level, each.background / (1 + each.background.mean())
        background = fixed if is_sure else (fixed + faded) / 2
        background = background * min(1, view.background_limits(each)[1] / max(background.mean(), 1e-9))
        left = max(1 - background.mean(), 0.1)
        change = abs((fixed - faded).mean()) * (_GLARE if is_sure else 0.5)
        unsure = np.hypot(error * np.sqrt(counts / view.level) if is_sure else error, change) / left
        carried.append(replace(each, background=background, brightness=each.brightness * left, background_error=unsure))
    return carried
