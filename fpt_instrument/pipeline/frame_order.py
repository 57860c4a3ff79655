"""Whether imported frames fit better in another order than the one they were given."""

import numpy as np

from ..calibrate.scan import Scanner
from ..calibrate.texture import has_texture
from ..optics.view import View
from ..storage.capture import Capture
from .described import describe
from .reading import middle_crop

_CLEARLY_BETTER, _NO_FIT = 0.92, 0.75  # swapped colours fit only a little worse


def doubt_frame_order(capture: Capture) -> list[str]:
    if min(capture.height, capture.width) < 48 or capture.leds < 5:
        return []
    optics = describe(capture).optics
    window = middle_crop(capture, optics, 144)
    frames = np.stack([capture.read(colour, *window)[0] for colour in range(capture.colours)])
    level = max(float(frames[:, optics[0].bright_field].mean()), 1e-30)

    def losses(arranged: np.ndarray) -> np.ndarray:
        scanners = [
            Scanner(View(own, None, capture.pixel_size_um, level), each)
            for own, each in zip(arranged, optics, strict=True)
        ]
        return np.array([scanner.losses(scanner.grid(0.0, 4.0)) for scanner in scanners])

    if not any(
        has_texture(View(own, None, capture.pixel_size_um, level), each)
        for own, each in zip(frames, optics, strict=True)
    ):
        return []
    given, size = losses(frames), frames.shape[2:]
    others = (
        {}
        if capture.colours == 1
        else {
            "with the colours in reverse order. List them that way in the profile, or swap the sources": frames[::-1],
            "colour by colour. Import them again with --order colour": frames.swapaxes(0, 1).reshape(frames.shape),
            "LED by LED. Import them again with --order led": frames.reshape(
                capture.leds, capture.colours, *size
            ).swapaxes(0, 1),
        }
    )
    scores = {advice: losses(arranged).min(axis=1).sum() for advice, arranged in others.items()}
    if scores and min(scores.values()) < _CLEARLY_BETTER * given.min(axis=1).sum():
        return [f"The data contradicts the frame order: the frames fit better {min(scores, key=scores.__getitem__)}."]
    if (given.min(axis=1) > _NO_FIT * np.median(given, axis=1)).all():
        return [
            "The data may contradict the frame order: at no focus do the frames fit these LED directions. "
            "Check the LEDs' order, or run `fpt calibrate`."
        ]
    return []
