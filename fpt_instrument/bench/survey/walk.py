"""How the LEDs' directions walk across the field, from how bright flat ground is under the outer ones."""

import numpy as np

from ...optics.description import Optics
from ...optics.stop import cut_dies

_REACH_NA = 0.02  # the most that the light is taken to turn from the field's middle to its side
_USUAL_WALK_NA_PER_PX, _LEVEL_ERROR = 2e-6, 0.1


def fit_walk(levels: np.ndarray, places_px: np.ndarray, optics: list[Optics]) -> float:
    """In NA for each pixel outward. `levels` are [colour, place, led], and places are from where the `optics` hold.

    A walk dims one side of the ring and brightens the other. A bow of the sample can only dim, and is fitted with it.
    """
    reach_px = np.abs(places_px).max()
    places = places_px @ (1, 1j) / reach_px

    def cost(walk: np.ndarray, bow: np.ndarray) -> np.ndarray:
        total = np.zeros(np.broadcast(walk, bow).shape)
        for seen, each in zip(levels, optics, strict=True):
            rim, light = each.near_pupil_edge, seen - each.background
            seen = light[:, rim] / np.maximum(light[:, each.bright_field].mean(axis=1, keepdims=True), 1e-9)
            inward, outward = (
                each.objective_na - np.abs(leds[rim] @ (1, 1j) + (turn[..., None] * places)[..., None])
                for leds, turn in ((each.entering_na, walk), (each.illumination_na, walk + bow))
            )
            dies = cut_dies(inward + each.stop.gap_na, outward, each.die_blur_na, each.stop.blur_na, each.stop.leak)
            errors = dies.admitted * dies.mirrored * each.brightness[rim] - seen
            errors -= errors.mean(axis=-2, keepdims=True)  # only the change from place to place counts
            total += np.log1p((errors / _LEVEL_ERROR) ** 2).sum(axis=(-2, -1)) / np.sqrt(rim.sum())
        return total + (walk / (_USUAL_WALK_NA_PER_PX * reach_px)) ** 2

    best, span = np.zeros(2), _REACH_NA
    for _ in range(4):
        walks, bows = best[:, None] + np.linspace(-span, span, 11)
        row, column = np.unravel_index(np.argmin(cost(walks[:, None], bows)), (11, 11))
        best, span = np.array([walks[row], bows[column]]), span / 4
    return float(best[0] / reach_px)
