"""Our heights against another instrument's, once the maps lie over each other at one resolution."""

from dataclasses import dataclass

import numpy as np
from pydantic import BaseModel, Field
from scipy import ndimage, optimize

from ..doubt import Doubt
from ..errors import InputError
from ..storage.importers.height_maps import ForeignMap
from .features import parts_of
from .heights import Heights
from .registration import Overlay, register
from .requests import Region
from .segments import Segmentation
from .sheets import Sheet, less_plane

_LEAST_CORRELATION, _GOOD_CORRELATION = 0.5, 0.9
_MOST_SIDE_PX, _BLUR_SIDE_PX = 2400, 512
_LEAST_STEP_NM = 20.0


class StepPair(BaseModel):
    x_um: float
    y_um: float
    ours_nm: float
    theirs_nm: float


class Comparison(BaseModel):
    rotation_deg: float = Field(description="That turns their map onto ours, from +x toward +y, after any mirroring.")
    mirrored: bool = Field(description="Their x is reversed first.")
    shift_um: tuple[float, float] = Field(description="Where their first pixel lies on our map.")
    lateral_ratio: float
    height_ratio: float = Field(description="Ours over theirs.")
    rms_difference_nm: float
    rms_on_flats_nm: float
    blur_um: float = Field(description="The Gaussian σ given to ours; if negative, to theirs.")
    correlation: float
    overlap_um2: float
    steps: list[StepPair]
    doubtful: bool
    warnings: list[str]


@dataclass(frozen=True)
class Overlaid:
    """Both maps on one grid, in our axes. NaN where either has nothing."""

    ours_nm: np.ndarray
    theirs_nm: np.ndarray
    pixel_um: float
    origin_um: complex


def compare_maps(heights: Heights, other: ForeignMap, region: Region | None = None) -> tuple[Comparison, Overlaid]:
    known = np.isfinite(other.height_nm)
    if known.sum() < 256 or np.nanmax(other.height_nm) == np.nanmin(other.height_nm):
        raise InputError("The other map is empty or flat, so there is nothing to compare.")
    (ours, reliable), theirs = _our_sheet(heights, region), Sheet.of(other.height_nm, known, other.pixel_um)
    best, *others = register(ours, theirs)
    if abs(best.correlation) < _LEAST_CORRELATION:
        raise InputError(
            f"No shift, turn or mirroring lays these maps over each other (the best correlation is "
            f"{best.correlation:.2f}). Check that they show the same place, and their --pixel-size."
        )
    grid, pixel = _shared_grid(ours, theirs, best)
    mine, trusted = Sheet(ours.height_nm, reliable, ours.pixel_um, ours.origin_um).blurred(_guard(ours, pixel)).at(grid)
    other_nm, there = theirs.blurred(_guard(theirs, pixel)).at(best.to_theirs(grid))
    usable = (trusted > 0.99) & (there > 0.99)
    if usable.sum() < 256:
        raise InputError("Almost no pixel is reliable in both maps, so there is nothing to compare.")
    blur_px = _matching_blur(mine, other_nm, grid, usable)
    mine, other_nm = _blurred(mine, other_nm, blur_px)
    usable &= ndimage.minimum_filter(there > 0, 3 + 2 * int(2 * abs(blur_px)), mode="constant")  # blur curls a border
    flat = _flats(mine, usable)
    ratio = _ratio(mine, other_nm, grid, flat)
    difference = less_plane(mine - other_nm, grid, flat)
    other_nm = (mine - difference).astype(np.float32)
    warnings = _warnings(best, others, grid[usable], pixel)
    found = Comparison(
        rotation_deg=round(float(np.angle(best.turn, deg=True)), 3),
        mirrored=best.mirrored,
        shift_um=(round(best.shift.real, 3), round(best.shift.imag, 3)),
        lateral_ratio=round(abs(best.turn), 5),
        height_ratio=round(ratio, 5),
        rms_difference_nm=round(float(difference[usable].std()), 3),
        rms_on_flats_nm=round(float(difference[flat].std()), 3),
        blur_um=round(blur_px * pixel, 3),
        correlation=round(best.correlation, 5),
        overlap_um2=round(float(usable.sum()) * pixel**2, 1),
        steps=_steps(mine, other_nm, grid, usable),
        doubtful=bool(warnings or heights.result.doubts),
        warnings=warnings + heights.result.warnings,
    )
    return found, Overlaid(np.where(usable, mine, np.nan), np.where(usable, other_nm, np.nan), pixel, grid[0, 0])


def _our_sheet(heights: Heights, region: Region | None) -> tuple[Sheet, np.ndarray]:
    """Walls count as reliable here: their heights place the edges, and blur into their neighbours."""
    box = heights.box(region)
    height, reliable = heights.read(box)
    if "doubt" in heights.result.file:
        reliable |= heights.result.sampled("doubt", box) & np.uint8(Doubt.EDGE) > 0
    origin = complex(box[1].start, box[0].start) * heights.pixel_um
    return Sheet(height, np.ones_like(height), (heights.pixel_um,) * 2, origin), reliable.astype(np.float32)


def _guard(sheet: Sheet, pixel_um: float) -> float:
    """The blur that keeps a coarser grid from aliasing."""
    return float(0.4 * np.sqrt(max(pixel_um**2 - min(sheet.pixel_um) ** 2, 0)))


def _shared_grid(ours: Sheet, theirs: Sheet, overlay: Overlay) -> tuple[np.ndarray, float]:
    corners = overlay.to_ours(np.array([0, theirs.size_um.real, 1j * theirs.size_um.imag, theirs.size_um]))
    far = ours.origin_um + ours.size_um
    left, right = max(corners.real.min(), ours.origin_um.real), min(corners.real.max(), far.real)
    top, bottom = max(corners.imag.min(), ours.origin_um.imag), min(corners.imag.max(), far.imag)
    pixel = max(ours.pixel_um[0], min(theirs.pixel_um) / 2, max(right - left, bottom - top) / _MOST_SIDE_PX)
    return np.arange(left, right, pixel) + 1j * np.arange(top, bottom, pixel)[:, None], pixel


def _blurred(ours: np.ndarray, theirs: np.ndarray, sigma_px: float) -> tuple[np.ndarray, np.ndarray]:
    return ndimage.gaussian_filter(ours, max(sigma_px, 0)), ndimage.gaussian_filter(theirs, max(-sigma_px, 0))


def _matching_blur(ours: np.ndarray, theirs: np.ndarray, grid: np.ndarray, usable: np.ndarray) -> float:
    """Judged where the overlap has most edges."""
    edges = ndimage.uniform_filter(np.hypot(*np.gradient(ours)) * usable, _BLUR_SIDE_PX, mode="constant")
    starts = np.clip(np.array(np.unravel_index(edges.argmax(), edges.shape)) - _BLUR_SIDE_PX // 2, 0, None)
    box = tuple(slice(start, start + _BLUR_SIDE_PX) for start in starts)

    def unlikeness(sigma_px: float) -> float:
        a, b = (
            less_plane(each, grid[box], usable[box])[usable[box]] for each in _blurred(ours[box], theirs[box], sigma_px)
        )
        return float(1 - (a @ b) ** 2 / max((a @ a) * (b @ b), 1e-12))

    start = min((-4, -2, -1, -0.5, 0, 0.5, 1, 2, 4, 8), key=unlikeness)
    reach = max(abs(start) / 2, 0.5)
    return float(
        optimize.minimize_scalar(unlikeness, bounds=(start - reach, start + 2 * reach), options={"xatol": 0.02}).x
    )


def _flats(height_nm: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Away from walls, where instruments differ for reasons other than scale. All, if flats hold little relief."""
    slope = np.hypot(*np.gradient(height_nm))
    steep = slope > max(6 * np.median(slope[usable]), 0.05 * np.percentile(slope[usable], 99.5))
    flat = usable & ~ndimage.maximum_filter(steep, 3)
    return flat if flat.sum() > 256 and height_nm[flat].std() > 0.3 * height_nm[usable].std() else usable


def _ratio(ours: np.ndarray, theirs: np.ndarray, grid: np.ndarray, chosen: np.ndarray) -> float:
    """Of the spreads, which favours neither map as the one without noise."""
    a, b = (less_plane(each[chosen], grid[chosen], chosen[chosen]) for each in (ours, theirs))
    return float(np.sign(a @ b) * a.std() / max(b.std(), 1e-9))


def _steps(ours: np.ndarray, theirs: np.ndarray, grid: np.ndarray, usable: np.ndarray) -> list[StepPair]:
    pairs = []
    for parts in parts_of(Segmentation(ours, usable, _LEAST_STEP_NM)):
        box = parts.segment.box
        top, ground = parts.top & usable[box], parts.ground & usable[box]
        if top.sum() > 0.9 * parts.top.sum() and ground.sum() > 20:
            mine, other = (
                round(float(np.median(each[box][top]) - np.median(each[box][ground])), 2) for each in (ours, theirs)
            )
            at = grid[box][top].mean()
            pairs.append(StepPair(x_um=round(at.real, 2), y_um=round(at.imag, 2), ours_nm=mine, theirs_nm=other))
    return pairs


def _warnings(best: Overlay, others: list[Overlay], shared: np.ndarray, pixel_um: float) -> list[str]:
    warnings, points = [], best.to_theirs(shared[:: 1 + len(shared) // 100])
    if best.correlation < 0:
        warnings.append("The maps match upside down: one has the wrong sign of height. Calibrate on a step standard.")
    if abs(best.correlation) < _GOOD_CORRELATION:
        warnings.append(f"The maps match poorly (correlation {best.correlation:.2f}). Look at the difference map.")
    for other in others:
        elsewhere = np.abs(other.to_ours(points) - best.to_ours(points)).mean() > 10 * pixel_um
        if elsewhere and 1 - other.merit < 1.3 * (1 - best.merit) + 1e-4:
            turn = f"{'mirrored and ' * other.mirrored}turned by {np.angle(other.turn, deg=True):.0f}°"
            return [*warnings, f"The pattern is symmetric: their map fits as well {turn}."]
    return warnings
