"""Telling the array's offset from the sample's tilt.

A fit finds where each LED's light leaves, which is the sum of the two. Whether it came in hangs on the offset alone.
"""

from typing import NamedTuple

import numpy as np

from .fitting import Fitted, as_complex
from .placing import UNCUT_RARITY, rarity

_REACH, _STEPS = 0.2, 41  # of the grid of tilts, the first as a share of the NA
_GAPS = np.linspace(-0.024, 0.024, 9)
_GAP_ERROR, _PLACE_ERROR = 0.008, 0.004  # of a fit's ring against its stop, and of single LEDs, as shares of the NA
_LIGHT_ERROR, _LEVEL_ERROR = 0.12, 0.04  # of an LED's brightness, and of a frame's level
_STRAY_WEIGHT = 0.05


class Parting(NamedTuple):
    """Tilts are as x + iy, in NA: twice the slope."""

    tilt_na: complex
    uncertainty_na: float  # standard, along the direction that is least sure
    is_cut: bool  # whether the stop cuts the light on its way in


class _Light(NamedTuple):
    """Of the frames near the stop's edge."""

    leaving: np.ndarray  # x + iy, as shares of the NA
    passed: np.ndarray  # the share of each LED that came in, and that flat ground sent back out
    admitted: np.ndarray  # the share that came in
    admitted_error: np.ndarray
    blur: float


def _light(fit: Fitted) -> _Light:
    """Each frame is a blend of a bright field, a dark field and stray light."""
    optics, na = fit.optics, fit.optics.objective_na
    leaving = as_complex(optics.illumination_na)
    near = ~optics.unlit & (np.abs(np.abs(leaving) / na - 1) < _REACH + 0.1)
    near[np.argmax(np.abs(leaving))] = True  # an array may have none near the edge
    level, stray = optics.brightness[optics.bright_field].mean(), optics.background.mean()
    passed, admitted, errors = np.zeros((3, near.sum()))
    for at, (frame, *fields) in enumerate(zip(fit.frames[near], *fit.pictures(leaving[near]), strict=True)):
        design = np.stack([*(level * each for each in fields), np.ones(len(frame))]).astype(float)
        normal = design @ design.T / len(frame) + np.diag([1e-6, 1e-6, _STRAY_WEIGHT])
        blend = np.linalg.solve(normal, design @ (frame - stray) / len(frame))
        passed[at], admitted[at] = blend[0], blend[0] + blend[1]
        left = np.mean((frame - stray - blend @ design) ** 2) + 1e-5
        errors[at] = np.sqrt(left * np.linalg.inv(normal)[:2, :2].sum()) / 3
    return _Light(leaving[near] / na, np.minimum(passed, 1), np.minimum(admitted, 1), errors, optics.die_blur_na / na)


def part(fits: list[Fitted], may_cut: bool) -> Parting:
    """The mean and spread of the posterior. Where no LED reaches the stop, only the priors part the two."""
    na, lights = float(np.mean([each.optics.objective_na for each in fits])), list(map(_light, fits))
    centre = np.mean([as_complex(each.optics.illumination_na).mean() / each.optics.objective_na for each in fits])

    def posterior(is_cut: bool) -> tuple[float, Parting]:
        best, reach = centre / 2, _REACH
        for _ in range(2):
            axis, step = np.linspace(-reach, reach, _STEPS, retstep=True)
            tilts = (best + axis + 1j * axis[:, None]).ravel()
            misses = sum(_misses(each, tilts if is_cut else None, float(step)) for each in lights)
            costs = rarity(tilts) + rarity(centre - tilts) + misses
            odds = np.exp((costs.min() - costs) / 2)
            best = odds @ tilts / odds.sum()
            spread = np.sqrt(np.linalg.eigvalsh(np.cov(tilts.real, tilts.imag, aweights=odds, ddof=0))[-1])
            reach = min(4 * spread + 2 * step, _REACH)
        return costs.min() + UNCUT_RARITY * (not is_cut), Parting(complex(na * best), float(na * spread), is_cut)

    return min(map(posterior, (True, False) if may_cut else (False,)), key=lambda each: each[0])[1]


def _misses(light: _Light, tilts: np.ndarray | None, step: float) -> np.ndarray:
    """[tilt]: twice the negative log likelihood, with the ring's size left open. With no tilts, nothing is cut."""
    blur, place_error = np.hypot(light.blur, step / 2), np.hypot(_PLACE_ERROR, step / 2)

    def inside(places: np.ndarray) -> np.ndarray:
        return 0.5 + 0.5 * np.tanh(((1 - np.abs(places) + _GAPS[:, None, None]) / blur).astype(np.float32))

    mirrored = inside(light.leaving)
    admitted = np.ones_like(mirrored) if tilts is None else inside(light.leaving - tilts[:, None])
    passed, costs = np.minimum(admitted, mirrored), (_GAPS[:, None] / _GAP_ERROR) ** 2
    for expected, seen, error in ((passed, light.passed, 0.0), (admitted, light.admitted, light.admitted_error)):
        on_edge = 2 * np.clip(seen, 0, 1) * np.clip(1 - seen, 0, 1) + 2 * expected * (1 - expected)
        variance = (_LIGHT_ERROR * seen) ** 2 + _LEVEL_ERROR**2 + error**2 + (on_edge / 2 * place_error / blur) ** 2
        # Student's t, since a dead LED or a speck must not decide.
        costs = costs + 5 * np.log1p((expected - seen) ** 2 / variance / 4).sum(axis=-1) / 2
    least = costs.min(axis=0)
    return np.asarray(least - 2 * np.log(np.exp((least - costs) / 2).sum(axis=0)))
