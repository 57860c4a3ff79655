"""Where one colour's LEDs lie against the stop: guesses from which frames are dark, and fits that choose among them."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import ndimage

from ...numerics.parallel import across_cores
from ...optics.description import Optics
from ...optics.stop import Stop
from ...optics.view import View
from .fitting import Fitted, as_complex, as_pairs, fitted, freed, quick_loss, side_for

_RING_SCALES = np.array([0.7, 0.76, 0.82, 0.86, 0.9, 0.935, 0.96, 0.98, 1.0, 1.02, 1.04, 1.07, 1.11, 1.17, 1.25])
_LEVEL_ERROR, _GUESS_BLUR = 0.2, 0.05  # of a frame's level; and the width of the stop's edge, as a share of the NA
_IMPLAUSIBLE, _MOST_GUESSES, _FITTED_GUESSES = 12.0, 14, 2  # the first is a χ² over the best guess's
_HOPELESS = 1.5  # a misfit that no small flaw of the bench explains
_DRAWS = 1200
_TURNED_ERROR = 0.04  # of the NA: how well the inner frames give the sum of offset and tilt
_LEVELS_WEIGHT = 0.02  # of that χ², beside the log of a quick fit's loss
_DIES_APART = 0.1  # of the NA: two colours' guesses so far apart must fit e times better
# As shares of the NA: a bench that was set with care, and one that was not.
CAREFUL, CARELESS = 0.012, 0.09
CUT, UNCUT = Stop(leak=0.002), Stop(leak=0.998)
UNCUT_RARITY = 4.0  # as a χ²: most benches in reflection are lit through their objective


def rarity(shift: np.ndarray) -> np.ndarray:
    """Twice the negative log of the prior on an offset or a tilt, given as a share of the NA."""
    careful, careless = (np.exp(-0.5 * (np.abs(shift) / each) ** 2) / each**2 for each in (CAREFUL, CARELESS))
    return np.asarray(-2 * np.log((careful + careless) * CAREFUL**2 + 1e-300))


def detail_of(view: View) -> np.ndarray:
    """[frame]: the rms of what it shows, without noise, shading and stray light."""
    frames = view.frames / np.float32(view.level)
    detail = ndimage.uniform_filter(frames, (1, 3, 3)) - ndimage.uniform_filter(frames, (1, 21, 21))
    noise = np.diff(np.diff(frames, 2, axis=1), 2, axis=2).var(axis=(1, 2)) / 36
    return np.asarray(np.sqrt(np.maximum(detail.var(axis=(1, 2)) - noise / 9, 0)))


@cache
def _draws() -> tuple[np.ndarray, np.ndarray]:
    """Offsets and tilts as x + iy, in shares of the NA, [family, draw]: each alone, both, and with nothing cut."""
    turns = np.arange(_DRAWS)
    spiral = (3 * CARELESS * turns / _DRAWS * np.exp(2.39996j * turns)).astype(np.complex64)
    one, other = (0.6 * np.random.default_rng(seed).permutation(spiral) for seed in (0, 1))
    return np.array([spiral, 0 * spiral, one, spiral]), np.array([0 * spiral, spiral, other, 0 * spiral])


def _inside(places: np.ndarray) -> np.ndarray:
    return np.asarray(np.clip(0.5 + (1 - np.abs(places)) / _GUESS_BLUR, 0, 1))


def _guesses(view: View, optics: Optics, may_cut: bool) -> list[tuple[float, Optics]]:
    """For each size of the rings, the offset and the tilt that best explain the frames' levels; each with its χ²."""
    na, inner = optics.objective_na, optics.bright_field
    leds = as_complex(optics.entering_na) / na
    leds -= leds.mean() * (abs(leds.mean()) < CARELESS)  # the guesses are about the stop's centre
    turned = complex(np.mean(as_complex(optics.illumination_na) / na - leds))
    rim = ~optics.unlit & (np.abs(leds) > 0.6) & (np.abs(leds) < 1.5)
    stray = np.clip(view.extremes[0].min(), 0, 0.5)
    levels = np.clip((view.mean_intensity - stray) / max(np.median(view.mean_intensity[inner] - stray), 1e-3), 0, 1)
    # A frame that shows the sample was lit, however dark it is.
    detail = detail_of(view)
    shown = np.clip(detail / max(np.median(detail[inner]), 1e-6), 0, 1)
    levels, shown = np.array([levels[rim], shown[rim]], np.float32)
    (offsets, tilts), found = _draws(), dict[object, tuple[float, Optics]]()
    families = np.array([0, 0, 0, UNCUT_RARITY] if may_cut else [np.inf, np.inf, np.inf, 0])[:, None]
    priors = (rarity(offsets) + rarity(tilts)) / 2 + families + np.abs((offsets + tilts - turned) / _TURNED_ERROR) ** 2
    for scale in _RING_SCALES:
        entering = (scale * leds[rim]).astype(np.complex64) + offsets[..., None]
        admitted = _inside(entering)
        admitted[-1] = 1
        passed = np.minimum(admitted, _inside(entering + tilts[..., None]))
        expected = 0.85 * passed + 0.2 * (admitted - passed)
        misses = (expected - levels) ** 2 + np.maximum(0.7 * shown - admitted, 0) ** 2
        costs = misses.sum(axis=-1) / _LEVEL_ERROR**2 + priors + 10 * abs(scale - 1)
        for family, best in enumerate(costs.argmin(axis=1)):
            offset, tilt = offsets[family, best], tilts[family, best]
            guess = replace(optics, illumination_na=as_pairs(na * (scale * leds + offset)), tilt_na=np.zeros(2))
            guess = replace(guess, stop=UNCUT if family == len(offsets) - 1 else CUT).with_tilt(as_pairs(na * tilt))
            key = scale, np.round(offset, 2), np.round(tilt, 2), guess.stop
            found[key] = min(found.get(key, (np.inf, guess)), (costs[family, best], guess), key=lambda each: each[0])
    ranked = sorted(found.values(), key=lambda each: each[0])[:_MOST_GUESSES]
    return [(cost, with_light(view, guess)) for cost, guess in ranked if cost < ranked[0][0] + _IMPLAUSIBLE]


def with_light(view: View, optics: Optics) -> Optics:
    """With the brightness of the LEDs well inside the stop, and the stray light that the black frames show."""
    black, inner = (optics.dies.admitted < 0.1) & ~optics.unlit, optics.bright_field
    darkest = np.clip(view.extremes[0].min(), 0, 0.5)
    stray = np.clip(np.median(view.mean_intensity[black]), 0, darkest) if black.any() else 0.0
    levels = np.maximum(view.mean_intensity - stray, 0.01)
    brightness = np.where(inner, levels, levels[inner].mean())
    return replace(optics, brightness=brightness, background=np.full(len(levels), stray))


def _apart(one: Optics, other: Optics) -> float:
    """How far two colours' guesses disagree, as a cost beside the log of a loss. Their dies lie a little apart."""
    leds, tilt = one.illumination_na - other.illumination_na, one.tilt_na - other.tilt_na
    mean_square = np.vdot(leds, leds) / leds.size + tilt @ tilt / 2
    return float(mean_square) / (_DIES_APART * one.objective_na) ** 2 + (one.stop != other.stop)


def place(views: list[View], optics: list[Optics], may_cut: bool) -> list[Fitted]:
    """`optics` must be about in focus, have each frame's LED right, and send the light about where it leaves."""
    scored, teams = [], {}
    for view, each in zip(views, optics, strict=True):
        patch = view.patch(each, 0.5, side_for(views, optics))
        guesses = _guesses(view, each, may_cut)
        scored.append([(np.log(quick_loss(patch, guess)) + _LEVELS_WEIGHT * cost, guess) for cost, guess in guesses])
    for _, lead in (each for colour in scored for each in colour):
        team = [min(colour, key=lambda each: each[0] + _apart(each[1], lead)) for colour in scored]
        cost = sum(loss + _apart(guess, team[0][1]) for loss, guess in team)
        tilt_na = np.mean([guess.tilt_na for _, guess in team], axis=0)
        teams[cost] = [replace(guess, tilt_na=tilt_na, stop=team[0][1].stop) for _, guess in team]
    best = [teams[cost] for cost in sorted(teams)[:_FITTED_GUESSES]]
    fits = min(across_cores(lambda team: fitted(views, team), best), key=misfit_of)
    return freed(views, fits) if misfit_of(fits) < _HOPELESS else fits


def misfit_of(fits: list[Fitted]) -> float:
    return float(np.mean([each.misfit for each in fits]))
