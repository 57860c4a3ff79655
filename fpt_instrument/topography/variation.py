"""How the optics change across the field: a smooth surface through the surveyed sites."""

from dataclasses import replace

import numpy as np

from ..alignment.pose import fit_pose
from ..alignment.site import Site
from ..reconstruction.optics import Optics
from ..storage.capture import Capture
from .views import Window

# Penalties on 1, x, y, x² + y², x² − y² and xy: with few sites, the simplest surface wins.
_RIDGE = np.array([0, 1e-3, 1e-3, 3e-3, 3e-2, 3e-2])


def centre_of(window: Window) -> np.ndarray:
    return np.array([(axis.start + axis.stop - 1) / 2 for axis in window[::-1]])


class FieldVariation:
    def __init__(self, capture: Capture, window: Window, base: list[Optics], sites: list[tuple[Window, Site]]) -> None:
        self._base, self._centre = base, centre_of(window)
        self._reach = max(axis.stop - axis.start for axis in window) / 2
        self.site_count = len(sites)
        terms = np.array([self._terms(centre_of(where)) for where, _ in sites])
        self._optics = [
            _regress(terms, np.array([_as_vector(optics, site.optics[colour]) for _, site in sites]))
            for colour, optics in enumerate(base)
        ]
        self._shifts = np.zeros((len(base), 3, 2))
        calibration = capture.profile.calibration if capture.profile else None
        for colour in range(1, len(base)):
            if calibration is not None:
                growth = calibration.magnification[colour] - 1
                at_centre = np.array(calibration.shift_um[colour]) / capture.pixel_size_um + growth * (
                    self._centre + capture.sensor_offset_px
                )
                self._shifts[colour] = [at_centre, *(growth * self._reach * np.eye(2))]
            shifts = np.array([site.shift_px[colour] for _, site in sites])
            known = np.isfinite(shifts[:, 0])
            if known.any():
                self._shifts[colour] += _regress(
                    terms[known, :3], shifts[known] - terms[known, :3] @ self._shifts[colour]
                )

    def _terms(self, position_px: np.ndarray) -> np.ndarray:
        x, y = (position_px - self._centre) / self._reach
        return np.array([1, x, y, x * x + y * y, x * x - y * y, x * y])

    def optics_at(self, position_px: np.ndarray) -> tuple[list[Optics], np.ndarray]:
        """The optics without tilt, and the tilt to expect there as an LED offset."""
        result, offsets = [], []
        for base, surface in zip(self._base, self._optics, strict=True):
            defocus, x, y, rotation, scale, *aberration = self._terms(position_px) @ surface
            leds = base.illumination_na @ (1, 1j) * scale * np.exp(1j * rotation)
            directions = np.stack([leds.real, leds.imag], axis=1)
            result.append(
                replace(
                    base, defocus_um=float(defocus), illumination_na=directions, aberration_rad=np.array(aberration)
                )
            )
            offsets.append((x, y))
        return result, np.mean(offsets, axis=0)

    def shift_px(self, position_px: np.ndarray) -> np.ndarray:
        """[colour, (x, y)]."""
        return self._terms(position_px)[:3] @ self._shifts

    @property
    def magnification(self) -> np.ndarray:
        return 1 + np.trace(self._shifts[:, 1:], axis1=1, axis2=2) / (2 * self._reach)


def _as_vector(base: Optics, found: Optics) -> np.ndarray:
    pose = fit_pose(base.illumination_na, found.illumination_na)
    return np.r_[found.defocus_um, pose.offset_na, np.radians(pose.rotation_deg), pose.scale, found.aberration_rad]


def _regress(terms: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.linalg.solve(terms.T @ terms + np.diag(_RIDGE[: terms.shape[1]]), terms.T @ values)
