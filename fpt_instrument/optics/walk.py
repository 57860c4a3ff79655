"""LEDs whose direction walks across the field, so that the stop lets more of each in on one side of a tile."""

from dataclasses import replace

import numpy as np

from .description import Optics
from .stop import PUT_OUT, cut_dies

_NEGLIGIBLE = 0.02  # a change across the tile in the share that comes in
_LEAST_SHARE = 0.25  # of the light at the tile's middle: with less, a frame there is mostly noise and stray light


def even_out(frames: np.ndarray, optics: Optics, walk_na_per_px: float) -> Optics:
    """In place: the frames, less their background, as if each LED came in everywhere as it does at the middle.

    The walk moves the light's way in and its way out alike, so it changes the brightness and hardly anything else.
    The optics are returned without the LEDs that are put out everywhere.
    """
    outward = optics.entering_na / np.maximum(np.hypot(*optics.entering_na.T), 1e-9)[:, None]
    y, x = (np.arange(length, dtype=np.float32) - (length - 1) / 2 for length in frames.shape[1:])
    along_px = np.linspace(-1, 1, 257)[:, None] * np.hypot(x[-1], y[-1])
    inward_na, outward_na = optics.depths_na
    blurs_na = optics.die_blur_na, optics.stop.blur_na
    admitted = cut_dies(inward_na - walk_na_per_px * along_px, outward_na, *blurs_na, optics.stop.leak).admitted
    is_out = admitted.max(axis=0) < PUT_OUT
    shares = np.maximum(admitted, PUT_OUT) / np.maximum(admitted[len(admitted) // 2], PUT_OUT)
    for led in np.flatnonzero((np.ptp(admitted, axis=0) > _NEGLIGIBLE) & ~is_out):
        place = (x * outward[led, 0] + y[:, None] * outward[led, 1] - along_px[0]) / (along_px[1] - along_px[0])
        share = shares[:, led].astype(np.float32)[np.rint(place).astype(np.int16)]
        frames[led] /= np.maximum(share, _LEAST_SHARE)
    return replace(optics, unlit=optics.unlit | is_out)
