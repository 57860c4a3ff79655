"""Steps beyond the range of the colours' phases, from what does not wrap: each LED's obliquity, and focus."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..optics.grid import Grid, onto_grid, phasor
from ..unwrapping.placing import SAME_NM, WARY_STRAIN, beyond_range
from ..unwrapping.regions import Unwrapped
from ..unwrapping.wraps import step_range_nm, wrap
from .surface import SurfaceFit

_TRIED_NM = np.arange(-3500.0, 3501.0, 700.0)
_CLEARLY_LESS = 0.9
_SCAN_WORTH = 0.5  # in rad² of phase, for leaving twice as much as the best height does
_LEAST_WIDTH_UM, _ALIKE = 3.0, 0.14
_BAND_PX, _REFOCUS_NM = 15, 400.0
_TURNS_RAD = 2 * np.pi / 3 * np.arange(3)


class Scan(NamedTuple):
    """[tried height, colour]."""

    left: np.ndarray  # the share of the band's contrast
    fringes: np.ndarray  # the interference of the two sides, with the phase that the present step lacks


def suspects_of(unwrapped: Unwrapped, fit: SurfaceFit, grid: Grid) -> np.ndarray:
    """The regions whose step is tall, or strained as a right one never is, and that are as bright as their parents.

    A film strains a boundary too, and shows in the brightness.
    """
    placement, labels = unwrapped.placement, unwrapped.division.labels
    is_broad = unwrapped.terrain.width_um > _LEAST_WIDTH_UM
    is_tall = beyond_range(unwrapped.terrain, placement)
    suspects = is_broad & (is_tall | (placement.strain > WARY_STRAIN)) & (placement.parent >= 0)
    for model in fit.models if suspects.any() else ():
        frame = grid.crop(onto_grid(model.patch.intensity[model.optics.bright_field].mean(axis=0), grid.size))
        regions = np.flatnonzero(suspects)
        own, beside = (ndimage.median(frame, labels, each) for each in (regions, placement.parent[regions]))
        suspects[regions] = np.abs(np.subtract(own, beside)) < _ALIKE * np.maximum(own, beside)
    return suspects


def bands_along(unwrapped: Unwrapped, suspects: np.ndarray) -> np.ndarray:
    """About each suspect's boundary with its parent, its number. Elsewhere -1."""
    labels = unwrapped.division.labels
    bands = np.full(labels.shape, -1, np.int32)
    for nearby in (ndimage.minimum_filter(labels, 7), ndimage.maximum_filter(labels, 7)):
        np.copyto(bands, labels, where=suspects[labels] & (nearby == unwrapped.placement.parent[labels]))
    return ndimage.maximum_filter(bands, _BAND_PX)


def scan_heights(
    fit: SurfaceFit, grid: Grid, height_nm: np.ndarray, level_nm: np.ndarray, rises: np.ndarray, bands: np.ndarray
) -> dict[int, Scan]:
    """By region, how each tried height fits the bright-field frames in its band.

    `level_nm` is the surface without the steps in question, and `rises` counts those on the way to each pixel.
    A frame is linear in the light of each side and in their interference, and nearly so in a small shift or change of
    focus. So those are fitted freely, and neither the step's phase nor its coherence need be known. The LEDs on the
    pupil's edge are left out: the survey bends their description to fit a low step.
    """
    fields, zero_nm = fit.phasors(grid.extend(height_nm)), np.median(level_nm)
    level_nm, rises, bands = grid.extend(level_nm - zero_nm), grid.extend(rises), grid.extend(bands)
    places = [_samples_in(bands, model.patch.known) for model in fit.models]
    measured = [model.patch.intensity[model.optics.bright_field] for model in fit.models]
    size = len(_TRIED_NM), len(places)
    scans = {region: Scan(np.zeros(size), np.zeros(size, complex)) for region in set.intersection(*map(set, places))}
    centred = rises - np.median(rises)
    for trial, step_nm in enumerate(_TRIED_NM):
        tried_nm = level_nm + np.float32(step_nm) * centred
        reflectance = fields * fit.phasors(-tried_nm)
        surfaces = [(tried_nm, reflectance * phasor(turn * rises)) for turn in _TURNS_RAD]
        surfaces.append((tried_nm + np.float32(_REFOCUS_NM), reflectance))
        surfaces += [(np.roll(tried_nm, *way), np.roll(reflectance, *way)) for way in product((-1, 1), (-1, -2))]
        predicted = [fit.predict(*surface, bright_field=True) for surface in surfaces]
        for colour, (own, *frames) in enumerate(zip(places, measured, *predicted, strict=True)):
            for region, scan in scans.items():
                samples = [each.reshape(len(each), -1)[:, own[region]] for each in frames]
                scan.left[trial, colour], weights = _regression(samples)
                scan.fringes[trial, colour] = weights[:3] @ np.exp(1j * _TURNS_RAD) + weights[3:].sum()
    return scans


def _samples_in(bands: np.ndarray, known: np.ndarray) -> dict[int, np.ndarray]:
    """Each band's flat indices among a patch's samples."""
    sampled = np.where(known, onto_grid(bands, len(known)), -1).ravel()
    return {int(region): at for region, (at,) in ndimage.value_indices(sampled, ignore_value=-1).items()}


def _regression(frames: list[np.ndarray]) -> tuple[float, np.ndarray]:
    """Of the first on the rest: the share that is left, and their weights. Each LED's mean is free."""
    rows = np.array([(each - each.mean(axis=1, keepdims=True)).ravel() for each in frames], float)
    products = rows @ rows.T
    weights = np.linalg.lstsq(products[1:, 1:], products[0, 1:], rcond=1e-9)[0]
    return float(1 - weights @ products[0, 1:] / (products[0, 0] + 1e-30)), weights


def weigh_steps(step_nm: float, scan: Scan, rates: np.ndarray) -> tuple[float, bool]:
    """The change to the wrap that the scan and its phases favour; and whether the scan shows a tall step.

    The fields' own phases will not do: a coherent fit mimics lost interference by a false phase.
    """
    from scipy.interpolate import CubicSpline  # slow to load, and most samples have no tall step

    heights_nm, left_at = np.arange(_TRIED_NM[0], _TRIED_NM[-1], 2), CubicSpline(_TRIED_NM, scan.left.mean(axis=1))
    left = left_at(heights_nm)
    phases = np.angle(CubicSpline(_TRIED_NM, scan.fringes)(heights_nm))
    errors = wrap(phases - np.outer(heights_nm - step_nm, rates))
    best_nm = heights_nm[np.argmin((errors**2).sum(axis=1) + _SCAN_WORTH * left / left.min())]
    reach_nm = step_range_nm(rates)
    is_tall = abs(best_nm) > reach_nm and (abs(step_nm) > reach_nm or left.min() < _CLEARLY_LESS * left_at(step_nm))
    return (best_nm - step_nm if is_tall and abs(best_nm - step_nm) > SAME_NM else 0.0), bool(is_tall)
