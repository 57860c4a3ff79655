"""Coarse searches, by solving a small crop under each guess and keeping the one that fits."""

from dataclasses import dataclass, replace

import numpy as np

from ..reconstruction.field import FieldFit
from ..reconstruction.model import FrameModel
from ..reconstruction.optics import Optics
from ..reconstruction.view import View, optics_of_leds
from .texture import richest_crop

SCAN_DEPTHS = 6.5  # how far the focus scan reaches, in depths of field: 43 µm in green at NA 0.28
SCANNED_LEDS = 9
_CROP_PX, _SIDE_PX = 144, 192


@dataclass(frozen=True)
class Orientation:
    """Mirror in the x axis, then turn from +x toward +y."""

    mirrored: bool = False
    rotation_deg: float = 0.0

    def apply(self, optics: Optics) -> Optics:
        leds = optics.illumination_na @ (1, -1j if self.mirrored else 1j) * np.exp(1j * np.radians(self.rotation_deg))
        return replace(optics, illumination_na=np.stack([leds.real, leds.imag], axis=1))


def depth_of_field_um(optics: Optics) -> float:
    return optics.wavelength_um / optics.objective_na**2


class Scanner:
    """Uses only the LEDs well inside the pupil: those on its edge are too sensitive to tilt."""

    def __init__(self, view: View, optics: Optics) -> None:
        inner = np.argsort(np.hypot(*optics.illumination_na.T), kind="stable")[
            : np.clip(optics.bright_field.sum(), 5, SCANNED_LEDS)
        ]
        view = richest_crop(view, optics, _CROP_PX).of_leds(inner)
        self.optics = optics_of_leds(optics, inner)
        self.patch = view.patch(self.optics, density=0.5, side_px=_SIDE_PX)
        lit = self.optics.bright_field
        self.optics = replace(
            self.optics, brightness=np.where(lit, view.mean_intensity, view.mean_intensity[lit].mean())
        )

    def losses(self, defocus_um: np.ndarray, orientation: Orientation | None = None) -> np.ndarray:
        optics = (orientation or Orientation()).apply(self.optics)
        model, losses = FrameModel(self.patch, optics), []
        for defocus in defocus_um:
            model.set_optics(replace(optics, defocus_um=float(defocus)))
            losses.append(FieldFit(model, variation_weight=0.002).advance(8, boldness=1.0))
        return np.array(losses)

    def grid(self, centre_um: float = 0.0, depths: float = SCAN_DEPTHS, step: float = 0.5) -> np.ndarray:
        return centre_um + depth_of_field_um(self.optics) * step * np.arange(
            -int(depths / step), int(depths / step) + 1
        )

    def best_focus(self, centre_um: float = 0.0, depths: float = SCAN_DEPTHS) -> tuple[float, float]:
        """The defocus that fits best, and its loss as a share of the scan's typical loss."""
        coarse = self.grid(centre_um, depths)
        coarse_losses = self.losses(coarse)
        fine = self.grid(coarse[np.argmin(coarse_losses)], 0.4, 0.2)
        losses = self.losses(fine)
        middle = int(np.clip(np.argmin(losses), 1, len(fine) - 2))
        low, centre, high = losses[middle - 1 : middle + 2]
        shift = np.clip((low - high) / (2 * max(low + high - 2 * centre, 1e-12)), -1, 1)
        return float(fine[middle] + shift * (fine[1] - fine[0])), float(losses.min() / np.median(coarse_losses))


def best_orientation(scanners: list[Scanner]) -> Orientation:
    """Within 90° of nominal: half a turn, with the defocus reversed, fits exactly as well."""

    def loss(orientation: Orientation, grids: list[np.ndarray]) -> tuple[float, list[float]]:
        scans = [scanner.losses(grid, orientation) for scanner, grid in zip(scanners, grids, strict=True)]
        return sum(np.log(scan.min()) for scan in scans), [
            grid[np.argmin(scan)] for scan, grid in zip(scans, grids, strict=True)
        ]

    wide = [scanner.grid(0.0, 4.0, 0.8) for scanner in scanners]
    trials = {
        each: loss(each, wide)
        for each in (Orientation(m, angle) for m in (False, True) for angle in range(-90, 90, 30))
    }
    finer = {}
    for rough in sorted(trials, key=lambda each: trials[each][0])[:3]:
        near = [scanner.grid(centre, 0.4, 0.2) for scanner, centre in zip(scanners, trials[rough][1], strict=True)]
        for turn in (-12, -6, 0, 6, 12):
            each = replace(rough, rotation_deg=rough.rotation_deg + turn)
            finer[each] = loss(each, near)[0]
    return min(finer, key=finer.__getitem__)
