"""The LED array's rigid pose, from its measured directions."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Pose:
    """Measured = nominal, mirrored in the x axis if so, then turned, scaled and offset."""

    mirrored: bool
    rotation_deg: float
    scale: float
    offset_na: tuple[float, float]
    scatter_na: float  # rms of what is left to single LEDs


def fit_pose(nominal: np.ndarray, measured: np.ndarray) -> Pose:
    target, poses = measured @ (1, 1j), []
    for mirrored in (False, True):
        design = np.stack([nominal @ (1, -1j if mirrored else 1j), np.ones(len(nominal))], axis=1)
        (turn, offset), *_ = np.linalg.lstsq(design, target, rcond=None)
        scatter = float(np.sqrt(np.mean(np.abs(design @ (turn, offset) - target) ** 2)))
        poses.append(
            Pose(
                mirrored,
                float(np.degrees(np.angle(turn))),
                float(abs(turn)),
                (float(offset.real), float(offset.imag)),
                scatter,
            )
        )
    return poses[1] if poses[1].scatter_na < 0.5 * poses[0].scatter_na else poses[0]
