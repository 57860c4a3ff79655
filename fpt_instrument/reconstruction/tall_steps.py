"""Steps beyond the range of the colours' phases, from what does not wrap: each LED's obliquity, and focus."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..optics.grid import Grid, onto_grid, phasor
from ..optics.obliquity import led_groups
from ..optics.sample import RING_SPREAD
from ..unwrapping.placing import NOMINAL_WORTH, SAME_NM, WARY_STRAIN, Expected, beyond_range
from ..unwrapping.regions import Unwrapped
from ..unwrapping.wraps import step_range_nm, wrap
from .surface import SurfaceFit

_TRIED_NM = np.arange(-3500.0, 3501.0, 700.0)
_SCAN_WORTH = 0.5  # in rad² of phase, for leaving twice as much as the best height does
LEAST_SCANNED_UM, _ALIKE = 3.0, 0.14
_SLIVER_UM, _IN_PHASE_RAD = 2.0, 0.5
_CLEARLY_LESS, _WELL_EXPLAINED = 0.9, 0.2
_BAND_PX, _DISPLACED_NM = 19, 450.0
_TURNS_RAD = 2 * np.pi / 3 * np.arange(3)


class Scan(NamedTuple):
    """[tried height, colour]."""

    left: np.ndarray  # the share of the band's contrast
    fringes: np.ndarray  # the interference of the two sides, with the phase that the present step lacks

    def least(self) -> float:
        return float(self.left.mean(axis=1).min())


def suspects_of(unwrapped: Unwrapped, fit: SurfaceFit, grid: Grid) -> np.ndarray:
    """The regions whose step is tall, or strained as a right one never is, and that are as bright as their parents.

    A film strains a boundary too, and shows in the brightness.
    """
    placement, labels = unwrapped.placement, unwrapped.division.labels
    is_broad = unwrapped.terrain.width_um > LEAST_SCANNED_UM
    is_tall = beyond_range(unwrapped.terrain, placement)
    suspects = is_broad & (is_tall | (placement.strain > WARY_STRAIN)) & (placement.parent >= 0)
    for model in fit.models if suspects.any() else ():
        frame = grid.crop(onto_grid(model.patch.intensity[model.optics.bright_field].mean(axis=0), grid.size))
        regions = np.flatnonzero(suspects)
        own, beside = (ndimage.median(frame, labels, each) for each in (regions, placement.parent[regions]))
        suspects[regions] = np.abs(np.subtract(own, beside)) < _ALIKE * np.maximum(own, beside)
    return suspects


def with_whole_walls(unwrapped: Unwrapped, suspects: np.ndarray) -> Unwrapped:
    """Each suspect takes in the slivers along it, by which a coherent fit mimics a tall wall's lost interference.

    Those that are in phase with its parent lie at the wall's foot.
    """
    terrain, placement = unwrapped.terrain, unwrapped.placement
    owner, pairs = np.arange(len(suspects)), terrain.boundaries.regions
    for one, other in (pairs.T, pairs.T[::-1]) * 2:  # a sliver may lie behind another
        rise_nm = placement.level_nm[other] - placement.level_nm[placement.parent[owner[one]]]
        joins = np.abs(wrap(np.outer(rise_nm, terrain.rates))).max(axis=1) > _IN_PHASE_RAD
        joins &= suspects[owner[one]] & (terrain.width_um[other] <= _SLIVER_UM) & (owner[other] == other)
        owner[other[joins]] = owner[one[joins]]
    return replace(unwrapped, division=unwrapped.division._replace(labels=owner[unwrapped.division.labels]))


class Trial(NamedTuple):
    """Images of a whole square, for the steps that are in question."""

    height_nm: np.ndarray  # of the plateaus as they stand
    level_nm: np.ndarray  # without those steps, and above the focus
    rises: np.ndarray  # how many of them lie on the way to each pixel
    unfocused: np.ndarray  # the same, from the typical level
    bands: np.ndarray


def trial_of(unwrapped: Unwrapped, suspects: np.ndarray, grid: Grid) -> Trial:
    steps_nm = unwrapped.placement.step_nm
    height_nm, level_nm, rises = map(unwrapped.along_paths, (steps_nm, steps_nm * ~suspects, suspects))
    images = height_nm, level_nm - np.median(level_nm), rises, rises - np.median(rises)
    return Trial(*map(grid.extend, (*images, _bands_along(unwrapped, suspects))))


def _bands_along(unwrapped: Unwrapped, suspects: np.ndarray) -> np.ndarray:
    """About each suspect's boundary with its parent, its number. Elsewhere -1."""
    labels = unwrapped.division.labels
    bands = np.full(labels.shape, -1, np.int32)
    for nearby in (ndimage.minimum_filter(labels, 7), ndimage.maximum_filter(labels, 7)):
        np.copyto(bands, labels, where=suspects[labels] & (nearby == unwrapped.placement.parent[labels]))
    return ndimage.maximum_filter(bands, _BAND_PX)


def scan_heights(fit: SurfaceFit, trial: Trial) -> dict[int, Scan]:
    """By region, how each tried height fits the frames in its band.

    A frame is linear in the light of each side and in their interference. So those are fitted freely, and neither the
    step's phase nor its coherence need be known.
    """
    for colour, model in enumerate(fit.models):
        rings = led_groups(model.optics, RING_SPREAD).max() + 1
        fit.set_factors(colour, np.ones((1, rings, *trial.rises.shape), np.complex64))
    fields, rises = fit.phasors(trial.height_nm), trial.rises
    places = [_samples_in(trial.bands, model.patch.known) for model in fit.models]
    measured = [model.patch.intensity for model in fit.models]
    size = len(_TRIED_NM), len(places)
    regions = set.intersection(*map(set, places))
    # Optics that were fitted without the step have their focus half way up it.
    focal_rises = trial.unfocused, rises - np.float32(0.5)
    scans = [{region: Scan(np.zeros(size), np.zeros(size, complex)) for region in regions} for _ in focal_rises]
    for (index, step_nm), (found, focal) in product(enumerate(_TRIED_NM), zip(scans, focal_rises, strict=True)):
        tried_nm = trial.level_nm + np.float32(step_nm) * focal
        reflectance = fields * fit.phasors(-tried_nm)
        predicted = [fit.predict(tried_nm, reflectance * phasor(turn * rises)) for turn in _TURNS_RAD]
        for colour, (own, *frames) in enumerate(zip(places, measured, *predicted, strict=True)):
            for region, scan in found.items():
                samples = [each.reshape(len(each), -1)[:, own[region]] for each in frames]
                scan.left[index, colour], weights = _regression(samples)
                scan.fringes[index, colour] = weights @ np.exp(1j * _TURNS_RAD) / max(weights.sum(), 0.1)
    return {region: min((each[region] for each in scans), key=Scan.least) for region in regions}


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


def weigh_steps(step_nm: float, scan: Scan, fit: SurfaceFit, expected: Expected, is_bent: bool) -> tuple[float, bool]:
    """The change to the wrap that the scan and its fringes favour; and whether the scan shows a tall step.

    The fields' own phases will not do: a coherent fit mimics lost interference by a false phase. Optics that are bent
    were fitted to the step as it stands, and draw the scan toward it.
    """
    from scipy.interpolate import CubicSpline  # slow to load, and most samples have no tall step

    heights_nm, left_at = np.arange(_TRIED_NM[0], _TRIED_NM[-1], 2), CubicSpline(_TRIED_NM, scan.left.mean(axis=1))
    left, reach_nm = left_at(heights_nm), step_range_nm(fit.rates)
    spreads = fit.rates * [model.optics.relative_bandwidth for model in fit.models]
    fringes = np.exp(1j * np.outer(heights_nm - step_nm, fit.rates) - np.outer(heights_nm, spreads) ** 2 / 2)
    scores = (np.abs(CubicSpline(_TRIED_NM, scan.fringes)(heights_nm) - fringes) ** 2).sum(axis=1)
    scores += _SCAN_WORTH * left / left.min() - NOMINAL_WORTH * expected.names(heights_nm)
    was_low, rough_nm = abs(step_nm) < reach_nm, heights_nm[np.argmin(left)]
    is_displaced = abs(rough_nm - step_nm) > _DISPLACED_NM and abs(rough_nm) > abs(step_nm)
    if is_bent and was_low and is_displaced and left.min() < _WELL_EXPLAINED:
        scores[np.abs(heights_nm) < reach_nm] = np.inf  # the next scan can undo this
    elif was_low and not is_bent and left_at(heights_nm[np.argmin(scores)]) > _CLEARLY_LESS * left_at(step_nm):
        return 0.0, False
    best_nm = heights_nm[np.argmin(scores)]
    is_tall = bool(abs(best_nm) > reach_nm)
    changes = (is_tall or not was_low) and abs(best_nm - step_nm) > SAME_NM
    return (best_nm - step_nm if changes else 0.0), is_tall
