"""Which frames are those of the inner LEDs, and where those LEDs lie, with nothing known of their order.

Out of focus, the coarse detail of a bright-field frame is shifted by the defocus times its LED's direction.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, optimize

from ...optics.description import Optics
from ...optics.view import View
from ..survey.pose import fit_pose
from .fitting import as_complex, as_pairs, posed

_BAND = 0.45  # of the pupil's radius: what every inner LED passes on both sides of its beam
_SHIFTS, _SHIFT_STEP = 48, 0.08  # each way; the second in periods of the pupil's edge
_FITTED_TURN_DEG = 7.0  # a fit finds a smaller one by itself
_ALIKE = 0.95  # as a correlation
_NEARNESS = 0.15  # a grating matches itself a period away, so the nearer of two peaks is preferred


class Match(NamedTuple):
    points: np.ndarray  # for each LED, the index of its point
    turn: complex  # the points are the LEDs times this, about the centres of both
    scatter: float  # rms, as a share of the LEDs' own rms radius


class Order(NamedTuple):
    frame_of: np.ndarray  # [LED]
    turn: complex  # of the array from its description, where no order of the frames can stand for it


def inner_shifts(view: View, optics: Optics, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The `count` bright frames that are most alike but for a shift, and those shifts as x + iy in µm."""
    edge, frames = optics.objective_na / optics.wavelength_um, view.frames
    window = np.outer(*(np.minimum(3 * np.hanning(length), 1) for length in frames.shape[1:]))
    spectra = fft.fft2((frames - (frames * window).sum(axis=(1, 2), keepdims=True) / window.sum()) * window)
    down, across = (fft.fftfreq(length, view.pixel_um) for length in frames.shape[1:])
    rows, columns = (np.abs(each) < 1.6 * _BAND * edge for each in (down, across))
    down, across = down[rows, None], across[columns]
    radius = np.hypot(down, across) / (_BAND * edge)
    spectra = spectra[:, rows][:, :, columns] * radius * np.exp(-(radius**2))
    spectra /= np.linalg.norm(spectra, axis=(1, 2), keepdims=True) + 1e-30
    steps = np.arange(-_SHIFTS, _SHIFTS + 1) * _SHIFT_STEP / edge
    shifts = (steps + 1j * steps[:, None]).ravel()
    by_row, by_column = np.exp(2j * np.pi * steps[:, None] * down.T), np.exp(2j * np.pi * across[:, None] * steps)
    is_bright = view.mean_intensity > 0.5 * np.sort(view.mean_intensity)[-count // 2]

    def against(reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        likeness = (by_row @ (spectra * reference.conj()) @ by_column).real.reshape(len(spectra), -1)
        likeness *= 1 - _NEARNESS * np.abs(shifts / steps[0]) ** 2
        return shifts[likeness.argmax(axis=1)], likeness.max(axis=1) * is_bright

    found, likeness = max(map(against, spectra[is_bright]), key=lambda each: np.sort(each[1])[-count:].sum())
    for _ in range(2):
        chosen = np.argsort(-likeness)[:count]
        moved = (found[chosen] - found[chosen].mean())[:, None, None]
        mean = (spectra[chosen] * np.exp(2j * np.pi * (across * moved.real + down * moved.imag))).mean(axis=0)
        found, likeness = against(mean / (np.linalg.norm(mean) + 1e-30))
    return chosen, found[chosen]


def matched(leds: np.ndarray, points: np.ndarray) -> Match:
    """As many points as LEDs, in any order and at any scale. Of turns that fit alike, the least is taken."""
    leds, points = leds - leds.mean(), points - points.mean()
    size, found = np.linalg.norm(leds), []
    scale = max(float(np.linalg.norm(points)), 1e-12) / size
    for angle in np.radians(np.arange(-180, 180, 5)):
        order = optimize.linear_sum_assignment(np.abs(scale * np.exp(1j * angle) * leds[:, None] - points) ** 2)[1]
        turn = np.vdot(leds, points[order]) / size**2
        found.append(Match(order, complex(turn), float(np.linalg.norm(turn * leds - points[order]) / (scale * size))))
    return min(found, key=lambda each: each.scatter + 0.01 * abs(np.angle(each.turn)))


def order_by_parallax(views: list[View], optics: list[Optics]) -> Order | None:
    """The inner LEDs by their frames' shifts, and the others as if the whole board had been turned with them.

    None if that is the described order.
    """
    first = optics[0]
    inner, leds = first.bright_field, as_complex(first.illumination_na)
    shifts = [inner_shifts(view, each, int(inner.sum())) for view, each in zip(views, optics, strict=True)]
    chosen, match = min(((each, matched(leds[inner], at)) for each, at in shifts), key=lambda each: each[1].scatter)
    turn, frame_of = np.exp(1j * np.angle(match.turn)), np.zeros(len(leds), int)
    frame_of[inner], others = chosen[match.points], np.setdiff1d(np.arange(len(leds)), chosen)
    # The shifts' sign is that of the defocus, which is not known, so half a turn is no news.
    is_described = any((frame_of == each)[inner].all() for each in (np.arange(len(leds)), first.opposite_leds))
    if is_described and abs(np.angle(turn, deg=True)) < _FITTED_TURN_DEG:
        return None
    pose = fit_pose(first.illumination_na[frame_of[inner]], as_pairs(turn * leds[inner]))
    apart = np.abs(turn * leds[~inner, None] - posed(first.illumination_na[others], pose)) ** 2
    frame_of[~inner] = others[optimize.linear_sum_assignment(apart)[1]]
    return Order(frame_of, complex(turn))


def is_in_order(view: View, optics: Optics) -> bool:
    """Whether the inner frames shift as their LEDs are described. Near focus they may not show it."""
    inner = np.flatnonzero(optics.bright_field)
    chosen, shifts = inner_shifts(view, optics, len(inner))
    leds, shifts = optics.illumination_na[chosen] @ (1, 1j), shifts - shifts.mean()
    likeness = np.vdot(leds, shifts).real / (np.linalg.norm(leds - leds.mean()) * np.linalg.norm(shifts) + 1e-12)
    return set(chosen) == set(inner) and bool(abs(likeness) > _ALIKE)
