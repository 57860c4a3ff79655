"""Warnings that say what is wrong with a capture's frames or their description."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

from ..calibrate.centring import recentred
from ..calibrate.suspects import PATCH_PX, likeliest_mistake
from ..calibrate.texture import has_texture, is_mosaic
from ..numerics.parallel import core_count
from ..optics.description import Optics
from ..storage.capture import Capture
from .reading import MOSAIC, middle_crop, read_views

_NO_FIT = (
    "At no focus do the frames fit these LED directions, and none of the usual mistakes explains it. "
    "Check the LEDs' order in the profile, or run `fpt calibrate`."
)


def diagnose(capture: Capture, optics: list[Optics]) -> list[str]:
    """Empty if the frames fit as they are described, or show too little to tell."""
    if min(capture.height, capture.width) < 48 or capture.leds < 5:
        return []
    views = read_views(capture, middle_crop(capture, optics, PATCH_PX), optics)
    if any(map(is_mosaic, views)):
        return [f"The frames {MOSAIC}"]
    optics = recentred(views, optics)
    if not any(map(has_texture, views, optics)):
        return []
    with threadpool_limits(1), ThreadPoolExecutor(core_count()) as pool:
        frames = np.stack([view.frames for view in views])
        mistake = likeliest_mistake(frames, optics, capture.pixel_size_um, pool.map)
    return [_NO_FIT] if mistake is None else [mistake] * bool(mistake)
