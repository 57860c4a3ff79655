"""Where an LED array lies whose description is off centre, from which of its frames are bright."""

import numpy as np

from ..optics.description import Optics
from ..optics.view import View

_DARK, _BRIGHT = 0.25, 0.5  # of the brightest frames' level
_RIM = 0.1  # of the NA: an LED this near the rim may be either
_STEPS = 41


def recentred(views: list[View], optics: list[Optics]) -> list[Optics]:
    """As they are, unless an LED that should be bright is dark, and moving the whole array explains every frame."""
    means = np.array([view.mean_intensity for view in views])
    levels = (means / np.maximum(np.sort(means, axis=1)[:, -2:-1], 1e-30)).mean(axis=0)
    first = optics[0]
    if not (levels[first.bright_field] < _DARK).any():
        return optics
    axis = np.linspace(-2, 2, 2 * _STEPS - 1) * first.objective_na
    offsets = (axis + 1j * axis[:, None]).ravel()
    depth = 1 - np.abs(first.illumination_na @ (1, 1j) + offsets[:, None]) / first.objective_na
    sign = np.select([levels > _BRIGHT, levels < _DARK], [1, -1])
    contradiction = np.maximum(-sign * depth, 0)
    possible = contradiction.max(axis=1) < _RIM
    if not possible.any():
        return optics
    costs = np.where(possible, contradiction.sum(axis=1), np.inf)
    best = offsets[costs <= costs.min() + 0.02].mean()
    return [each.with_offset(np.array([best.real, best.imag])) for each in optics]
