"""Coarse searches, by solving a small crop under each guess and keeping the one that fits."""

from dataclasses import dataclass, replace

import numpy as np

from ...numerics.parallel import Mapper
from ...optics.description import Optics
from ...optics.model import FrameModel
from ...optics.view import View
from ...solver.start.field import FieldFit
from .texture import richest_crop

SCAN_DEPTHS = 6.5  # how far the focus scan reaches, in depths of field: 43 µm in green at NA 0.28
SCANNED_LEDS = 9
CLEAR_MINIMUM = 0.6  # the best loss, as a share of the scan's typical one
CROP_PX, SIDE_PX = 144, 192
_NEAR_DEPTHS, _FAR_DEPTHS = 1.5, 8.0  # a focus as far out as the second must halve the loss
_MIRRORED_COST = 1.16  # a factor on the loss, where a mirroring that is real takes off 40 % or more


@dataclass(frozen=True)
class Orientation:
    """Mirror in the x axis, then turn from +x toward +y."""

    mirrored: bool = False
    rotation_deg: float = 0.0

    def apply(self, optics: Optics) -> Optics:
        leds = optics.illumination_na @ (1, -1j if self.mirrored else 1j) * np.exp(1j * np.radians(self.rotation_deg))
        return replace(optics, illumination_na=np.stack([leds.real, leds.imag], axis=1))


class Scanner:
    """Uses only the LEDs well inside the pupil: those on its edge are too sensitive to tilt."""

    def __init__(self, view: View, optics: Optics, side_px: int = SIDE_PX) -> None:
        inner = np.argsort(optics.led_na + optics.unlit, kind="stable")[
            : np.clip(optics.bright_field.sum(), 5, SCANNED_LEDS)
        ]
        view = richest_crop(view, optics, CROP_PX).of_leds(inner)
        self.optics = optics.of_leds(inner)
        self.patch = view.patch(self.optics, density=0.5, side_px=side_px)
        lit = self.optics.bright_field
        self.optics = replace(
            self.optics, brightness=np.where(lit, view.mean_intensity, view.mean_intensity[lit].mean())
        )

    def losses(self, defocus_um: np.ndarray, orientation: Orientation | None = None) -> np.ndarray:
        optics = (orientation or Orientation()).apply(self.optics)
        model, losses = FrameModel(self.patch, optics), []
        model.weights[:] = 1
        for defocus in defocus_um:
            model.set_optics(replace(optics, defocus_um=float(defocus)))
            losses.append(FieldFit(model, variation_weight=0.002).advance(8, boldness=1 / 3))
        return np.array(losses)

    def grid(self, centre_um: float = 0.0, depths: float = SCAN_DEPTHS, step: float = 0.5) -> np.ndarray:
        return centre_um + self.optics.depth_of_field_um * step * np.arange(-int(depths / step), int(depths / step) + 1)

    def best_focus(self, centre_um: float = 0.0, depths: float = SCAN_DEPTHS) -> tuple[float, float]:
        """The defocus that fits best, and its loss as a share of the scan's typical loss."""
        coarse = self.grid(centre_um, depths, 0.7)
        coarse_losses = self.losses(coarse)
        # A grating images itself again far from its focus, so of two minima alike the nearer is taken.
        far = ((coarse - centre_um) / self.optics.depth_of_field_um / _FAR_DEPTHS) ** 2
        fine = self.grid(coarse[np.argmin(coarse_losses * (1 + far))], 0.4, 0.2)
        losses = self.losses(fine)
        middle = int(np.clip(np.argmin(losses), 1, len(fine) - 2))
        low, centre, high = losses[middle - 1 : middle + 2]
        shift = np.clip((low - high) / (2 * max(low + high - 2 * centre, 1e-12)), -1, 1)
        return float(fine[middle] + shift * (fine[1] - fine[0])), float(losses.min() / np.median(coarse_losses))


def focused(view: View, optics: Optics) -> Optics:
    """At the focus that the scan finds. A smooth surface shows none clearly, and keeps the one that it had."""
    defocus_um, share = Scanner(view, optics).best_focus(optics.defocus_um)
    return replace(optics, defocus_um=defocus_um) if share < CLEAR_MINIMUM else optics


def with_focus_spread(optics: list[Optics]) -> list[Optics]:
    """What parts the colours' foci also spreads the focus across each one's own spectrum."""
    if len(optics) < 2:
        return optics
    slope = np.polyfit([each.wavelength_um for each in optics], [each.defocus_um for each in optics], 1)[0]
    spreads_um = (slope * each.wavelength_um * each.relative_bandwidth for each in optics)
    return [replace(each, focus_variance_um2=float(um**2)) for each, um in zip(optics, spreads_um, strict=True)]


def refocused(views: list[View], optics: list[Optics]) -> list[Optics]:
    """For another place on the sample. The colours move together, since their offset is the objective's."""
    pairs = zip(views, optics, strict=True)
    moves_um = [
        Scanner(view, each).best_focus(each.defocus_um, _NEAR_DEPTHS)[0] - each.defocus_um for view, each in pairs
    ]
    return [replace(each, defocus_um=each.defocus_um + float(np.mean(moves_um))) for each in optics]


def best_orientation(scanners: list[Scanner], mapper: Mapper = map) -> Orientation:
    """Within 90° of nominal: half a turn, with the defocus reversed, fits exactly as well.

    So does a mirroring, if the sample's edges all run one way. It is therefore taken only if it fits clearly better.
    """

    def loss(orientation: Orientation, grids: list[np.ndarray]) -> tuple[float, list[float]]:
        scans = [scanner.losses(grid, orientation) for scanner, grid in zip(scanners, grids, strict=True)]
        foci_um = [grid[np.argmin(scan)] for scan, grid in zip(scans, grids, strict=True)]
        return sum(np.log(scan.min() * _MIRRORED_COST**orientation.mirrored) for scan in scans), foci_um

    wide = [scanner.grid(0.0, 4.0, 0.8) for scanner in scanners]
    rough_ones = [Orientation(mirrored, angle) for mirrored in (False, True) for angle in range(-90, 90, 30)]
    trials = dict(zip(rough_ones, mapper(loss, rough_ones, [wide] * len(rough_ones)), strict=True))
    finer: dict[Orientation, list[np.ndarray]] = {}
    for rough in sorted(trials, key=lambda each: trials[each][0])[:3]:
        near = [scanner.grid(centre, 0.4, 0.2) for scanner, centre in zip(scanners, trials[rough][1], strict=True)]
        finer |= {replace(rough, rotation_deg=rough.rotation_deg + turn): near for turn in (-12, -6, 0, 6, 12)}
    losses = [found for found, _ in mapper(loss, finer, finer.values())]
    return list(finer)[np.argmin(losses)]
