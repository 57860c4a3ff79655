"""One exposure of the virtual camera, and what its settings do to the picture."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from fpt_instrument.profile import Roi

from ..sensor import FULL_SCALE


@dataclass(frozen=True)
class Shot:
    """Times are on the monotonic clock. `roi` is in the frame's pixels, after binning and flipping."""

    start: float
    end: float
    roi: Roi
    gain_db: float
    pixel_format: str
    strides: tuple[int, int] = (1, 1)
    flips: tuple[bool, bool] = (False, False)
    gamma: float = 1.0
    sharpening: float = 0.0  # negative blurs

    def on_sensor(self, sensor_px: tuple[int, int]) -> Roi:
        left, top, width, height = (value * self.strides[axis % 2] for axis, value in enumerate(self.roi))
        left = sensor_px[0] - left - width if self.flips[0] else left
        top = sensor_px[1] - top - height if self.flips[1] else top
        return left, top, width, height

    def processed(self, counts: np.ndarray) -> np.ndarray:
        """`counts` cover `on_sensor`."""
        across, down = (-stride if flip else stride for stride, flip in zip(self.strides, self.flips, strict=True))
        counts = counts[::down, ::across]
        if self.gamma == 1 and not self.sharpening:
            return counts
        shown = FULL_SCALE * (counts / FULL_SCALE) ** self.gamma
        shown += self.sharpening * (shown - ndimage.uniform_filter(shown, 3))
        return np.clip(np.rint(shown), 0, FULL_SCALE).astype(np.uint16)


def pack(counts: np.ndarray, pixel_format: str) -> bytes:
    """12-bit counts as the camera sends them."""
    if pixel_format != "Mono12p":
        return ((counts >> 4).astype(np.uint8) if pixel_format == "Mono8" else (counts << 4).astype("<u2")).tobytes()
    first, second = counts.reshape(-1, 2).T
    return np.stack([first & 0xFF, first >> 8 | (second & 0xF) << 4, second >> 4], axis=1).astype(np.uint8).tobytes()
