"""How a height's phase depends on the way in and on the way out.

Light that arrives at cosine c₁ and leaves at c₂ gains 2π·(c₁ + c₂)·h / λ. The object is transformed at
three nodes of c₁ + c₂, and each direction is interpolated between them.
"""

from dataclasses import dataclass

import numpy as np

from .description import Optics

GROUP_SPREAD = 0.075  # LEDs whose cosines lie this close share their nodes
NODES = 3  # to a group
_NODE_PLACE = np.sqrt(3) / 2  # Chebyshev's


@dataclass(frozen=True)
class Obliquity:
    first_node: np.ndarray  # [led]
    rates: np.ndarray  # [node]: phase per nanometre
    mirror_rates: np.ndarray  # [group]: the same, for the mirror reflection of its outermost LED
    on_axis: np.ndarray  # [led]: where light leaving along the axis lies, with the nodes at −1, 0 and 1
    fall: np.ndarray  # [led]: how far below that it lies for each unit of NA²
    illumination_na: np.ndarray


def led_groups(optics: Optics, spread: float) -> np.ndarray:
    """[led]: numbered outward. The cosines within a group lie `spread` apart at most."""
    cosines, groups = optics.cosines, np.zeros(len(optics.cosines), int)
    first, group = cosines.max(), 0
    for led in np.argsort(-cosines):
        if first - cosines[led] >= spread:
            first, group = cosines[led], group + 1
        groups[led] = group
    return groups


def obliquity_of(optics: Optics, spread: float = GROUP_SPREAD) -> Obliquity:
    cosines, groups = optics.cosines, led_groups(optics, spread)
    sag = 1 - np.sqrt(1 - optics.objective_na**2)
    high = np.array([cosines[groups == group].max() + 1 for group in range(groups.max() + 1)])
    low = np.array([cosines[groups == group].min() + 1 - sag for group in range(groups.max() + 1)])
    middle, spacing = (high + low) / 2, _NODE_PLACE * (high - low) / 2
    nodes = middle[:, None] + spacing[:, None] * (-1, 0, 1)
    return Obliquity(
        first_node=NODES * groups,
        rates=2e-3 * np.pi * nodes.ravel() / optics.true_wavelength_um,
        mirror_rates=4e-3 * np.pi * (low - 1 + sag) / optics.true_wavelength_um,
        on_axis=(cosines + 1 - middle[groups]) / spacing[groups],
        fall=sag / optics.objective_na**2 / spacing[groups],
        illumination_na=optics.illumination_na,
    )
