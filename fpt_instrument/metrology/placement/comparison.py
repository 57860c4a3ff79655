"""Our heights against another instrument's, once the maps lie over each other at one resolution."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, optimize

from ...errors import InputError
from ..height_map import HeightMap
from ..measurements.answer import read_as
from ..measurements.features import catalogue_of
from ..records import Record, rounded
from ..requests import LEAST_HEIGHT_NM, Region
from .pose import Pose
from .registration import Freedom, Match, register
from .sheets import Sheet, less_form

_LEAST_CORRELATION, _GOOD_CORRELATION = 0.5, 0.9
_MOST_SIDE_PX, _BLUR_SIDE_PX = 2400, 512
_USUAL_RATIO, _LEAST_SHARED_PX = 1.25, 256
_CLEAR_LEAD = 1.1  # in merit, over the next best place


class StepPair(Record):
    x_um: float
    y_um: float
    ours_nm: float
    theirs_nm: float


class Comparison(Record):
    rotation_deg: float  # that turns their map onto ours, from +x toward +y, after any mirroring
    mirrored: bool  # their x is reversed first
    shift_um: list[float]  # where their first pixel lies on our map
    lateral_ratio: float
    height_ratio: float  # ours over theirs
    rms_difference_nm: float
    rms_on_flats_nm: float
    rms_without_bow_nm: float  # on flats, less a paraboloid in place of the plane
    blur_um: float  # the Gaussian σ given to ours; if negative, to theirs
    correlation: float
    overlap_um2: float
    steps: list[StepPair]
    doubtful: bool
    warnings: list[str]
    read_as: list[str]  # each map, unless this instrument solved it
    files: dict[str, str] = {}


@dataclass(frozen=True)
class Overlaid:
    """Both maps on one grid, in our axes. NaN where either has nothing."""

    ours_nm: np.ndarray
    theirs_nm: np.ndarray
    pixel_um: float
    origin_um: complex


def lay_over(ours: HeightMap, theirs: HeightMap, freedom: Freedom, origin_um: complex = 0j) -> tuple[Match, list[str]]:
    """Where theirs lies on ours, whose first pixel is at `origin_um`; and any reasons to doubt it."""
    for each in (ours, theirs):
        if each.seen.sum() < _LEAST_SHARED_PX or np.nanmax(each.relief_nm) == np.nanmin(each.relief_nm):
            raise InputError(
                f"{each.source.name or 'One map'} is empty, flat or unreliable, so there is nothing to compare."
            )
    mine, other = replace(Sheet.of(ours).bridged(), origin_um=origin_um), Sheet.of(theirs).bridged()
    try:
        best, *others = register(mine, other, freedom)
        if abs(best.correlation) < _LEAST_CORRELATION:
            raise InputError(
                f"No allowed shift, turn or mirroring lays these maps over each other (the best correlation is "
                f"{best.correlation:.2f}). Check that they show the same place, and their --pixel-size."
            )
    except InputError as error:
        raise InputError(" ".join([*(() if theirs.source.solved else theirs.source.doubts), str(error)])) from error
    return best, _doubts(best, others, other)


def compare_maps(
    heights: HeightMap, other: HeightMap, region: Region | None, freedom: Freedom
) -> tuple[Comparison, Overlaid]:
    rows, columns = heights.box(region)
    part, origin = (
        heights.cropped(region) if region else heights,
        complex(columns.start * heights.pitch_um[0], rows.start * heights.pitch_um[1]),
    )
    best, warnings = lay_over(part, other, freedom, origin)
    ours, theirs = replace(Sheet.of(part, flattened=False), origin_um=origin), Sheet.of(other, flattened=False)
    grid, pixel = _shared_grid(ours, theirs, best.pose)
    mine, trusted = ours.blurred(_guard(ours, pixel)).at(grid)
    other_nm, there = theirs.blurred(_guard(theirs, pixel)).at(best.pose.own(grid))
    usable = (trusted > 0.9) & (there > 0.9)
    blur_px = _matching_blur(mine, other_nm, grid, usable) if usable.sum() >= _LEAST_SHARED_PX else 0.0
    mine, other_nm = _blurred(mine, other_nm, blur_px)
    inside = theirs.bridged().at(best.pose.own(grid))[1] > 0
    usable &= ndimage.minimum_filter(inside, 3 + 2 * int(2 * abs(blur_px)), mode="constant")  # blur curls a border
    if usable.sum() < _LEAST_SHARED_PX:
        raise InputError("Almost no pixel is reliable in both maps, so there is nothing to compare.")
    flat = _flats(less_form(mine, grid, usable, 2), usable)
    ratio = _ratio(mine, other_nm, grid, flat)
    difference = less_form(mine - other_nm, grid, flat)
    if abs(best.correlation) >= _GOOD_CORRELATION and not 1 / _USUAL_RATIO < abs(ratio) < _USUAL_RATIO:
        warnings.append(
            f"Their heights are {1 / abs(ratio):.4g} times ours, which no calibration explains. Check --height-unit."
        )
    found = Comparison(
        rotation_deg=rounded(best.pose.rotation_deg, 3),
        mirrored=best.pose.mirrored,
        shift_um=best.pose.shift_um,
        lateral_ratio=rounded(abs(best.pose.turn), 5),
        height_ratio=float(f"{ratio:.6g}"),
        rms_difference_nm=rounded(difference[usable].std(), 3),
        rms_on_flats_nm=rounded(difference[flat].std(), 3),
        rms_without_bow_nm=rounded(less_form(difference, grid, flat, 2)[flat].std(), 3),
        blur_um=rounded(blur_px * pixel, 3),
        correlation=rounded(best.correlation, 5),
        overlap_um2=rounded(usable.sum() * pixel**2, 1),
        steps=_steps(
            HeightMap(mine, pixel, reliable=usable),
            mine / ratio + less_form(other_nm - mine / ratio, grid, flat, 2),
            grid,
        ),
        doubtful=bool(warnings or heights.source.doubts or other.source.doubts),
        warnings=list(dict.fromkeys(warnings + heights.warnings + other.warnings)),
        read_as=[read_as(heights), read_as(other)],
    )
    shown = (np.where(usable, each, np.nan) for each in (mine, mine - difference))
    return found, Overlaid(next(shown), next(shown), pixel, grid[0, 0])


def _guard(sheet: Sheet, pixel_um: float) -> float:
    """The blur that keeps a coarser grid from aliasing."""
    return float(0.4 * np.sqrt(max(pixel_um**2 - min(sheet.pixel_um) ** 2, 0)))


def _shared_grid(ours: Sheet, theirs: Sheet, pose: Pose) -> tuple[np.ndarray, float]:
    corners = pose.placed(np.array([0, theirs.size_um.real, 1j * theirs.size_um.imag, theirs.size_um]))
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
            less_form(each, grid[box], usable[box], 2)[usable[box]]
            for each in _blurred(ours[box], theirs[box], sigma_px)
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
    a, b = (less_form(each[chosen], grid[chosen], chosen[chosen], 2) for each in (ours, theirs))
    return float(np.sign(a @ b) * a.std() / max(b.std(), 1e-9))


def _steps(ours: HeightMap, theirs_nm: np.ndarray, grid: np.ndarray) -> list[StepPair]:
    """Each of our features, read from the same pixels of both maps."""
    catalogue, pairs = catalogue_of(ours, LEAST_HEIGHT_NM), []
    scene = catalogue.scene
    for cell in range(scene.count):
        if (feature := catalogue.feature(cell)) and feature.reliable:
            top, base = (level.pixels for level in catalogue.levels[cell])
            ours_nm = np.median(scene.above_nm.ravel()[top]) - np.median(scene.above_nm.ravel()[base])
            gaps = [np.median(theirs_nm.ravel()[each] - ours.relief_nm.ravel()[each]) for each in (top, base)]
            at = grid[0, 0] + complex(feature.x_um, feature.y_um)
            heights = {"ours_nm": rounded(ours_nm, 2), "theirs_nm": rounded(ours_nm + gaps[0] - gaps[1], 2)}
            pairs.append(StepPair(x_um=rounded(at.real, 2), y_um=rounded(at.imag, 2), **heights))
    return pairs


def _doubts(best: Match, others: list[Match], theirs: Sheet) -> list[str]:
    doubts, points = [], theirs.positions(1 + max(theirs.known.shape) // 10)
    if best.correlation <= -_GOOD_CORRELATION:
        doubts.append("The maps match upside down: one has the wrong sign of height. Calibrate on a step standard.")
    if abs(best.correlation) < _GOOD_CORRELATION:
        doubts.append(
            f"The maps match poorly (correlation {best.correlation:.2f}), and may not show the same place. "
            "Look at the difference map."
        )
    for other in others:
        elsewhere = np.abs(other.pose.placed(points) - best.pose.placed(points)).mean() > 10 * max(theirs.pixel_um)
        if elsewhere and _CLEAR_LEAD * other.merit > best.merit:
            turn = f"{'mirrored and ' * other.pose.mirrored}turned by {other.pose.rotation_deg:.0f}°"
            return [
                *doubts,
                f"The pattern is symmetric: their map fits as well {turn}. See --no-mirror and --max-turn.",
            ]
    return doubts
