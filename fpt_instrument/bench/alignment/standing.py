"""Fitted optics as the few figures that a person at the bench can change."""

from dataclasses import dataclass

import numpy as np

from ...optics.description import Optics
from ...optics.stop import PUT_OUT
from ..survey.pose import fit_pose
from .fitting import as_complex

_SAME_RING = 0.08  # of the NA


@dataclass(frozen=True)
class Standing:
    """Vectors are x + iy."""

    leds_na: np.ndarray  # [LED]: where each lies in the stop, as the mean over colours
    objective_na: float
    offset_na: complex
    tilt_mrad: complex
    ring_scale: float  # the radius of the ring that is meant to lie nearest the stop, over the stop's
    described_ring_scale: float
    is_ring_dark: bool
    focus_um: np.ndarray  # [colour]

    @property
    def reaches_stop(self) -> bool:
        """Whether the array is drawn with LEDs near the stop. The others show its size and place only roughly."""
        return self.described_ring_scale > 0.8


def standing_of(optics: list[Optics], layout_na: np.ndarray, stated_na: float) -> Standing:
    """`layout_na` is the array as it is drawn, [LED, (x, y)], in the order of `optics`."""
    na, leds = float(np.mean([each.objective_na for each in optics])), np.mean([each.entering_na for each in optics], 0)
    drawn = np.hypot(*layout_na.T)
    ring = np.abs(drawn - drawn[np.argmin(np.abs(drawn - stated_na))]) < _SAME_RING * stated_na
    admitted = np.max([each.dies.admitted * ~each.unlit for each in optics], axis=0)
    is_dark = bool(admitted[ring].max() < PUT_OUT and drawn[ring].min() < 1.1 * stated_na)
    offset = complex(*fit_pose(layout_na, leds).offset_na)
    radii = np.abs(as_complex(leds) - offset)
    radius = radii[ring].mean()
    if is_dark:  # its size is then known only from the LEDs within it, and from lying beyond the stop
        within = drawn < drawn[ring].min()
        radius = drawn[ring].mean() * (radii[within] @ drawn[within]) / max(drawn[within] @ drawn[within], 1e-12)
        radius = max(radius, na + abs(offset) + optics[0].led_radius_na)
    return Standing(
        leds_na=as_complex(leds),
        objective_na=na,
        offset_na=offset,
        tilt_mrad=complex(500 * as_complex(np.mean([each.tilt_na for each in optics], axis=0))),
        ring_scale=float(radius / na),
        described_ring_scale=float(drawn[ring].mean() / stated_na),
        is_ring_dark=is_dark,
        focus_um=np.array([each.focus_um for each in optics]),
    )
