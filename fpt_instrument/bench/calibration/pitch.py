"""The pitch of a grating or a lattice, in pixels. Any frame of a periodic sample repeats as the sample does."""

from typing import NamedTuple

import numpy as np

from ...metrology.height_map import HeightMap
from ...metrology.lattice import lattice_of, refined_waves

LEAST_PERIODS = 4
_LEAST_SHARE = 0.3  # of a frame's variance, that must repeat
_AGREEING, _LEAST_FRAMES = 0.01, 3
_PEAK_ERROR = 0.01  # over the periods squared, as a share: neighbouring peaks pull at each other
_LENS_ERROR = 1e-4  # what distortion and focus leave of one magnification


class Period(NamedTuple):
    pixels: float  # between nearest neighbours
    spread: float  # standard, as a share
    repeats: float  # across the frames


def _spacing(waves: np.ndarray) -> float:
    """A square lattice's two axes, or a hexagonal one's three, are averaged."""
    steps = np.linalg.pinv([waves.real, waves.imag]) @ (1, 1j)
    if len(steps) > 1:
        first, second = sorted(steps, key=abs)
        second -= round((second / first).real) * first
        steps = np.array([first, second, first + second, first - second])
    lengths = np.abs(steps)
    return float(lengths[lengths < (1 + 2 * _AGREEING) * lengths.min()].mean())


def period_of(frames: np.ndarray) -> Period | None:
    """From [frame, y, x]. One LED may show only a harmonic, so it is the longest period that several agree on."""
    found = []
    for picture in (HeightMap(each, 1.0) for each in frames / np.abs(frames).mean()):
        if (lattice := lattice_of(picture)) and lattice.share > _LEAST_SHARE:
            found.append((_spacing(lattice.waves), lattice, picture))
    periods = np.array([each[0] for each in found])
    agreeing = np.abs(periods / periods[:, None] - 1) < _AGREEING
    if not (is_backed := agreeing.sum(axis=1) >= _LEAST_FRAMES).any():
        return None
    chosen = np.flatnonzero(agreeing[np.argmax(periods * is_backed)])
    period = float(np.median(periods[chosen]))
    _, lattice, picture = max((found[at] for at in chosen), key=lambda each: each[1].share)
    (rows, columns), (height, width) = picture.box(None), frames.shape[1:]
    halves = [(slice(0, height // 2), columns), (slice(height // 2, height), columns)]
    halves += [(rows, slice(0, width // 2)), (rows, slice(width // 2, width))]
    in_halves = [_spacing(refined_waves(picture, each, lattice.waves)) for each in halves]
    count = min(height, width) / period
    errors = np.std(periods[chosen]) / period, np.std(in_halves) / period / 4, _PEAK_ERROR / count**2, _LENS_ERROR
    return Period(period, float(np.linalg.norm(errors)), count)
