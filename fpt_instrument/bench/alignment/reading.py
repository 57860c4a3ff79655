"""One way of giving the frames to colours and LEDs, with a fit of them, and what that fit says of each frame."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize

from .fitting import Fitted
from .likeness import impartial_likeness_of, likeness_of
from .placing import misfit_of

_CLEARLY_BETTER = 0.75  # as a ratio of misfits
_FAINT = 0.1  # of the inner frames' detail: such a frame could be any LED's
# Correlations: what a frame must gain by going to another LED, and what it needs to be known by.
_LOYALTY, _LEAST_LIKENESS = 0.02, 0.4
_LIGHT_WEIGHT = 0.15  # beside those, of a frame's light against what the stop admits of an LED
_MOSTLY = 0.7


@dataclass(frozen=True)
class Reading:
    """Its details and fits are in the described order of colours and LEDs."""

    frame_of: np.ndarray  # [LED]
    view_of: np.ndarray  # [colour]
    details: np.ndarray  # [colour, LED]: how much each frame shows, beside the inner LEDs' frames
    fits: list[Fitted]

    @property
    def misfit(self) -> float:
        return misfit_of(self.fits)

    @property
    def is_shown(self) -> np.ndarray:
        """[LED]"""
        return np.asarray((self.details > _FAINT).any(axis=0))

    def or_better(self, other: "Reading", odds: float = 1.0) -> "Reading":
        """`odds` are what else speaks for the other, as a factor on this one's misfit. It must still fit better."""
        return other if other.misfit < min(_CLEARLY_BETTER * odds, 1) * self.misfit else self

    def _over_colours(self, likenesses: list[np.ndarray]) -> np.ndarray:
        weights = (self.details > _FAINT)[:, None]
        return np.asarray((likenesses * weights).sum(axis=0) / np.maximum(weights.sum(axis=0), 1))

    @cached_property
    def likeness(self) -> np.ndarray:
        """[LED, frame], with the frames as they are given now."""
        return self._over_colours([likeness_of(each) for each in self.fits])

    @cached_property
    def impartial_likeness(self) -> np.ndarray:
        return self._over_colours([impartial_likeness_of(each) for each in self.fits])

    @property
    def is_sure(self) -> np.ndarray:
        """[LED]: whether its frame is like its predicted picture, and no other LED's is more like it."""
        likeness = self.likeness
        return np.asarray(likeness.diagonal() > np.maximum(likeness.max(axis=0) - _LOYALTY, _LEAST_LIKENESS))

    @property
    def knows_inner_leds(self) -> bool:
        """A nearly blank sample has a low misfit in any order, so that alone proves nothing."""
        return bool(self.is_sure[self.fits[0].optics.bright_field].mean() > _MOSTLY)

    def best_order(self, likeness: np.ndarray) -> np.ndarray:
        """[LED]: the frame, as they are given now, that goes to it when each goes to the picture it is most like."""
        admitted = np.array([each.optics.dies.admitted for each in self.fits])
        unlike = np.abs(admitted[:, :, None] - np.minimum(self.details, 1)[:, None]).mean(axis=0)
        scores = likeness - _LIGHT_WEIGHT * unlike + _LOYALTY * np.eye(len(likeness))
        order, own = optimize.linear_sum_assignment(-scores)[1], np.arange(len(likeness))
        # Frames that show nothing are all alike, so each stays with its LED unless that LED is taken.
        is_free = ~self.is_shown[order]
        stays = is_free & ~self.is_shown
        order[stays], order[is_free & ~stays] = own[stays], own[~self.is_shown & ~stays]
        return np.asarray(order)

    def needs_its_order(self, opposite_leds: np.ndarray) -> bool:
        """On straight lines, LEDs that mirror each other give one picture, and a better fit is then only luck."""
        likeness, own = self.likeness, np.arange(len(self.frame_of))
        for leds in (self.frame_of, opposite_leds[self.frame_of]):
            is_moved = self.is_shown & (leds != own)
            if is_moved.any() and (likeness.diagonal() - likeness[leds, own])[is_moved].max() < 3 * _LOYALTY:
                return False
        return True
