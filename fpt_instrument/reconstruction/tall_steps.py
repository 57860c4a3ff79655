"""Steps beyond the range of the colours' phases, from what does not wrap: each LED's obliquity, and focus."""

from itertools import product

import numpy as np
from scipy import ndimage
from scipy.interpolate import CubicSpline

from ..optics.grid import Grid, onto_grid, phasor
from ..unwrapping.placing import STRAIN_LIMIT
from ..unwrapping.regions import Unwrapped
from ..unwrapping.wraps import candidates, step_range_nm
from .surface import SurfaceFit

_TRIED_NM = np.arange(-3500.0, 3501.0, 700.0)
_ROUGHNESS_NM = 700.0  # twice the worst error of the scan on the simulator's pads
_CLEARLY_LESS = 0.9
_SCAN_WORTH = 0.5  # in rad² of phase, for leaving twice as much as the best height does
_LEAST_WIDTH_UM, _ALIKE = 3.0, 0.14
_BAND_PX, _REFOCUS_NM = 15, 400.0


def suspects_of(unwrapped: Unwrapped, fit: SurfaceFit, grid: Grid) -> np.ndarray:
    """The regions whose boundary is strained as a right wrap's never is, and that are as bright as their parents.

    A film strains a boundary too, and shows in the brightness.
    """
    placement, labels = unwrapped.placement, unwrapped.division.labels
    is_broad = unwrapped.terrain.width_um > _LEAST_WIDTH_UM
    suspects = is_broad & (placement.strain > STRAIN_LIMIT / 4) & (placement.parent >= 0)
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
) -> dict[int, np.ndarray]:
    """By region, the share of its band's contrast that each tried height leaves in the bright-field frames.

    `level_nm` is the surface without the steps in question, and `rises` counts those on the way to each pixel.
    A frame is linear in the light of each side and in their interference, and nearly so in a small shift or change of
    focus. So those are fitted freely, and neither the step's phase nor its coherence need be known. The LEDs on the
    pupil's edge are left out: the survey bends their description to fit a low step.
    """
    fields, zero_nm = fit.phasors(grid.extend(height_nm)), np.median(level_nm)
    level_nm, rises, bands = grid.extend(level_nm - zero_nm), grid.extend(rises), grid.extend(bands)
    places = [_samples_in(bands, model.patch.known) for model in fit.models]
    measured = [model.patch.intensity[model.optics.bright_field] for model in fit.models]
    shares = {region: np.zeros(len(_TRIED_NM)) for region in set.intersection(*map(set, places))}
    for trial, step_nm in enumerate(_TRIED_NM):
        tried_nm = level_nm + np.float32(step_nm) * (rises - np.median(rises))
        reflectance = fields * fit.phasors(-tried_nm)
        surfaces = [(tried_nm, reflectance * phasor(turn * 2 * np.pi / 3 * rises)) for turn in range(3)]
        surfaces.append((tried_nm + np.float32(_REFOCUS_NM), reflectance))
        surfaces += [(np.roll(tried_nm, *way), np.roll(reflectance, *way)) for way in product((-1, 1), (-1, -2))]
        predicted = [fit.predict(*surface, bright_field=True) for surface in surfaces]
        for own, *frames in zip(places, measured, *predicted, strict=True):
            for region, share in shares.items():
                samples = [each.reshape(len(each), -1)[:, own[region]] for each in frames]
                share[trial] += _left_by_regression(samples) / len(places)
    return shares


def _samples_in(bands: np.ndarray, known: np.ndarray) -> dict[int, np.ndarray]:
    """Each band's flat indices among a patch's samples."""
    nearest = np.rint(np.arange(len(known)) * len(bands) / len(known)).astype(int) % len(bands)
    sampled = np.where(known, bands[np.ix_(nearest, nearest)], -1).ravel()
    return {int(region): at for region, (at,) in ndimage.value_indices(sampled, ignore_value=-1).items()}


def _left_by_regression(frames: list[np.ndarray]) -> float:
    """Of the first, on the rest. Each LED's mean is free."""
    rows = np.array([(each - each.mean(axis=1, keepdims=True)).ravel() for each in frames], float)
    products = rows @ rows.T
    weights = np.linalg.lstsq(products[1:, 1:], products[0, 1:], rcond=1e-9)[0]
    return float(1 - weights @ products[0, 1:] / (products[0, 0] + 1e-30))


def weigh_steps(unwrapped: Unwrapped, region: int, shares: np.ndarray) -> tuple[float, bool]:
    """The change to the wrap that both the scan and the colours favour; and whether the scan shows a tall step."""
    placement, rates = unwrapped.placement, unwrapped.terrain.rates
    step_nm, rough_nm, share_at = (
        placement.step_nm[region],
        _TRIED_NM[np.argmin(shares)],
        CubicSpline(_TRIED_NM, shares),
    )
    is_tall = abs(rough_nm) > step_range_nm(rates) and shares.min() < _CLEARLY_LESS * share_at(step_nm)
    if not is_tall or abs(rough_nm - step_nm) < _ROUGHNESS_NM:
        return 0.0, False
    rest_rad = placement.rest_rad[region] - placement.rest_rad[placement.parent[region]]
    changes, costs = candidates(rest_rad, rates, _TRIED_NM[0] - step_nm, _TRIED_NM[-1] - step_nm)
    return float(changes[np.argmin(costs + _SCAN_WORTH * share_at(step_nm + changes) / shares.min())]), True
