"""First guesses at the sample's tilt, and at the LED array's offset."""

import numpy as np

from ..arrays.operations import phase_of
from .description import Optics
from .stop import cut_dies

TILT_REACH = 0.2  # as a share of the objective's NA
_LAG_PX = 4


def offset_from_brightness(mean_intensity: np.ndarray, optics: Optics, of_array: bool = False) -> np.ndarray:
    """How far a tilt, or else the array's offset, moves the light in NA, from which LEDs on the pupil's edge are lit.

    Features also dim one side, so the guess is zero unless the pattern clearly calls for an offset.
    """
    leds, na = optics.illumination_na @ (1, 1j), optics.objective_na
    edge = np.abs(np.abs(leds) - na) < 0.12 * na
    edge &= ~optics.unlit
    if edge.sum() < 6:
        return np.zeros(2)
    relative = (mean_intensity - optics.background) / optics.brightness
    seen = relative[edge] / max(relative[optics.bright_field].mean(), 1e-9)
    best, reach, entering = 0j, TILT_REACH * na, optics.entering_na[edge] @ (1, 1j)
    for _ in range(3):
        axis = np.linspace(-reach, reach, 15)
        offsets = np.append(best + axis[:, None] + 1j * axis, 0)
        inward, outward = (
            na - np.abs(at + offsets[:, None] * moves) for at, moves in ((entering, of_array), (leds[edge], 1))
        )
        dies = cut_dies(inward, outward, max(optics.die_blur_na, reach / 10), optics.stop.blur_na, optics.stop.leak)
        lit = dies.admitted * dies.mirrored
        lit -= lit.mean(axis=1, keepdims=True)
        # Scattered light fills in the dark side, so only part of the full contrast is expected.
        specular = np.clip(lit @ seen / ((lit**2).sum(axis=1) + 1e-9), 0.5, 1.0)
        costs = ((specular[:, None] * lit + seen.mean() - seen) ** 2).mean(axis=1) + 0.3 * np.abs(offsets / na) ** 2
        best, reach = offsets[np.argmin(costs)], reach / 4
    return np.array([best.real, best.imag]) * (costs[-1] > 2 * costs.min() + 0.08**2)


def field_offsets_na(fields: list[np.ndarray], wavelengths_um: list[float], pixel_um: float) -> np.ndarray:
    """Each colour's typical phase slope, as the LED offset that is equal to it: [colour, (x, y)]."""
    offsets = np.zeros((len(fields), 2))
    for axis, (ahead, behind) in enumerate(
        ((np.s_[::2, _LAG_PX:], np.s_[::2, :-_LAG_PX]), (np.s_[_LAG_PX:, ::2], np.s_[:-_LAG_PX, ::2]))
    ):
        slopes = [
            phase_of(field[ahead] * field[behind].conj()) * wavelength / (2 * np.pi * _LAG_PX * pixel_um)
            for field, wavelength in zip(fields, wavelengths_um, strict=True)
        ]
        # On a curved surface the colours' difference is far better defined than either slope.
        offsets[:, axis] = [_typical(slopes[0]) + np.median(slope - slopes[0]) for slope in slopes]
    return offsets


def _typical(slopes: np.ndarray) -> float:
    """The mean without the steps. On a wave the median is as likely to be either flank's."""
    middle = np.median(slopes)
    reach = 5 * np.median(np.abs(slopes - middle))
    return float(slopes[np.abs(slopes - middle) <= reach].mean())
