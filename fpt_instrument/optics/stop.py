"""The objective's stop on the light's way in: how much of each LED's die it admits, and which part.

Take a point of the die at random. It is admitted with one probability, and the light that it sends in some
direction passes the stop on the way out with another. Both hang on how far out the point lies, so they go together:
wholly if the stop is sharp, and less the softer it is. Plackett's copula joins them, since it has a closed form.
"""

from typing import NamedTuple

import numpy as np

PUT_OUT = 0.04  # an LED of which less comes in shows next to nothing
_LEAST_INSIDE = 0.003  # of a die: an LED that is put out still has a shape


class Stop(NamedTuple):
    leak: float = 1.0  # the share of the light beyond its edge that still reaches the sample; 1 if nothing is cut
    gap_na: float = 0.0  # its radius on the way in, less that on the way out
    blur_na: float = 0.0007  # of its edge


CUTTING, OPEN = Stop(leak=0.02), Stop(leak=0.98)  # first guesses, from which a fit can reach either end


class CutDies(NamedTuple):
    """Arrays over LEDs."""

    admitted: np.ndarray  # the share of the LED's light that reaches the sample
    inside: np.ndarray  # the share of its die within the stop
    cut: np.ndarray  # the share of the admitted light that has not leaked
    looseness: np.ndarray  # the copula's: 0 for a sharp stop, and 1 for one so soft that it only dims
    mirrored: np.ndarray  # the share of the admitted light that flat ground sends back through the stop

    def passed(self, share: np.ndarray) -> np.ndarray:
        """Of the admitted light, in a direction near the mirror's in which `share` of the whole die's would pass."""
        both = self.looseness + (1 - self.looseness) * (share + self.inside)
        root = np.sqrt(np.maximum(both**2 - 4 * share * self.inside * (1 - self.looseness), 0))
        return np.asarray(share + self.cut * (2 * share / (both + root) - share))


def share_inside(depth: np.ndarray) -> np.ndarray:
    """Of a round die that lies `depth` blurs inside a straight edge. It is the pupil kernels' polynomial."""
    held = np.clip(depth, -3, 3)
    sinh = held * (1 + 0.5 * held**2 + 0.35 * held**6)
    return np.asarray(0.5 + 0.5 * sinh / np.sqrt(1 + sinh**2))


def cut_dies(
    inward_na: np.ndarray,
    outward_na: np.ndarray,
    die_blur_na: np.ndarray | float,
    stop_blur_na: np.ndarray | float,
    leak: np.ndarray | float,
) -> CutDies:
    """The first two are how far inside the stop each LED lies on the way in, and its mirror image on the way out."""
    inside = share_inside(inward_na / np.hypot(die_blur_na, stop_blur_na))
    admitted, inside = leak + (1 - leak) * inside, np.hypot(inside, _LEAST_INSIDE * (1 - inside))
    # With half of the die inside, this is exact for a Gaussian die and edge.
    angle = np.arctan2(stop_blur_na, die_blur_na) + 0 * inside
    dies = CutDies(
        admitted, inside, 1 - leak / (leak + (1 - leak) * inside), (angle / (np.pi - angle)) ** 2, 0 * inside
    )
    return dies._replace(mirrored=dies.passed(share_inside(outward_na / die_blur_na)))
