"""Each step's likeliest height, from its rough height and its colours' phases. Its margin is its doubt."""

import math
from typing import NamedTuple

import numpy as np

from ...optics.description import Optics
from ...optics.grid import Grid
from ..evidence import weigh_evidence
from ..regions.boundaries import rim_strains
from ..regions.placing import SAME_NM, SURE_MARGIN, Expected, height_cost
from ..regions.unwrapping import Unwrapped
from ..regions.wraps import wrap
from .flat_regions import FlatRegionFit

_TRIED_NM = np.arange(-4000, 4001, 4, dtype=np.float32)
# Standard errors, set on the simulator: of a phase; and of a rough height, anywhere, as a share of itself, and for
# each unit of strain.
_PHASE_ERROR_RAD = 0.1
_ROUGH_ERROR_NM, _ROUGH_SHARE, _ROUGH_NM_PER_STRAIN = 110.0, 0.03, 6000.0
_ROUGH_FREEDOM = 6  # of Student's t: optics that have bent to a step leave its rough height far too low
_WAVELENGTH_ERROR, _TRIED_ERRORS = 0.0036, np.linspace(-3, 3, 13, dtype=np.float32)  # the second in units of the first
_SCORE_PER_CHI2 = SURE_MARGIN / 10
_MOST_STRAIN, _MOST_ROUGH_NM = 0.25, 6000.0  # beyond either, the regions are not flat and the fit tells nothing
_HALVING_STRAIN = 0.15  # a fit that leaves this share of the contrast along a rim counts half


class Found(NamedTuple):
    """Arrays over regions."""

    step_nm: np.ndarray  # from the region that it is measured from
    change_nm: np.ndarray  # that, less the step as it stands
    certainty: np.ndarray  # from 0 to 1; 0 for those that were not searched
    discord: np.ndarray  # how far the rough height is from that step, in its own errors


class Scored(NamedTuple):
    region: int
    was_nm: float  # its step as it stands
    rough_nm: float
    error_nm: float  # of the rough height
    scores: np.ndarray  # [tried error of the wavelengths, tried height]


def seen_width_um(unwrapped: Unwrapped, grid: Grid) -> np.ndarray:
    """A scrap on the border is no wider than what is seen of it."""
    return np.minimum(unwrapped.graph.width_um, np.sqrt(unwrapped.graph.area_px) * grid.pixel_um)


def score_steps(fit: FlatRegionFit, unwrapped: Unwrapped, wanted: np.ndarray, expected: Expected) -> list[Scored]:
    flat, placement, optics = fit.regions, unwrapped.placement, [model.optics for model in fit.models]
    labels, count = fit.grid.crop(flat.labels), len(placement.parent)
    evidence, is_there = weigh_evidence(fit, fit.grid), np.bincount(labels.ravel(), minlength=count) > 0
    # What is usual counts too: where the surface is not flat, the fit leaves as much everywhere.
    strains = rim_strains(labels, evidence.unexplained + evidence.usual_power, evidence.bare_contrast, count)
    widths_um, steps = seen_width_um(unwrapped, fit.grid), []
    for region in wanted[is_there[wanted]]:
        parent = placement.parent[region]
        while parent >= 0 and not is_there[parent]:
            parent = placement.parent[parent]
        rough_nm, strain = flat.height_nm[region] - flat.height_nm[parent], strains[region]
        if parent < 0 or strain > _MOST_STRAIN or abs(rough_nm) > _MOST_ROUGH_NM:
            continue
        error_nm = math.hypot(_ROUGH_ERROR_NM, _ROUGH_SHARE * rough_nm, _ROUGH_NM_PER_STRAIN * strain)
        chi2 = _phases_chi2((flat.log_field[:, region] - flat.log_field[:, parent]).imag, rough_nm, optics)
        chi2 += (_ROUGH_FREEDOM + 1) * np.log1p(((_TRIED_NM - rough_nm) / error_nm) ** 2 / _ROUGH_FREEDOM)
        chi2 *= _SCORE_PER_CHI2 / (1 + (strain / _HALVING_STRAIN) ** 2)
        chi2 += height_cost(_TRIED_NM, widths_um[region], expected, placement.level_nm[parent])
        steps.append(Scored(region, placement.level_nm[region] - placement.level_nm[parent], rough_nm, error_nm, chi2))
    return steps


def choose_steps(steps: list[Scored], unwrapped: Unwrapped) -> Found:
    found = Found(*np.zeros((len(Found._fields), len(unwrapped.graph.area_px))))
    scores = [each.scores for each in steps]
    for (region, was_nm, rough_nm, error_nm, _), own in zip(steps, _on_one_bench(scores), strict=True):
        best_nm = found.step_nm[region] = _TRIED_NM[np.argmin(own)]
        margin = own[np.abs(_TRIED_NM - best_nm) > SAME_NM].min() - own.min()
        found.change_nm[region], found.discord[region] = best_nm - was_nm, abs(best_nm - rough_nm) / error_nm
        found.certainty[region] = np.clip(margin / SURE_MARGIN, 0.05, 1)
    return found


def _phases_chi2(phases: np.ndarray, rough_nm: float, optics: list[Optics]) -> np.ndarray:
    """[tried error, tried height]. The error draws the wavelengths apart, since a shared one tells no wrap."""
    rates, bandwidths = np.array([(each.phase_per_nm, each.relative_bandwidth) for each in optics], np.float32).T
    apart = rates - rates.mean()
    scales = 1 + _WAVELENGTH_ERROR * np.outer(apart / max(np.linalg.norm(apart), 1e-9), _TRIED_ERRORS)
    errors = wrap(phases.astype(np.float32)[:, None, None] - (rates[:, None] * scales)[..., None] * _TRIED_NM)
    coherence = np.exp(-((rates * bandwidths * np.float32(rough_nm)) ** 2) / 2)
    return np.tensordot(coherence / _PHASE_ERROR_RAD**2, errors**2, 1)


def _on_one_bench(scores: list[np.ndarray]) -> list[np.ndarray]:
    """[step][tried height], each at the error of the wavelengths that best suits it, the prior and the other steps.

    Steps share the errors of their rough heights too, so only the most telling of the others counts.
    """
    told = [np.minimum(each.min(axis=1) - each.min(), SURE_MARGIN) for each in scores]
    second, first = np.sort([0 * _TRIED_ERRORS, 0 * _TRIED_ERRORS, *told], axis=0)[-2:]
    costs = (_SCORE_PER_CHI2 * _TRIED_ERRORS**2 + np.where(own == first, second, first) for own in told)
    return [(own + cost[:, None]).min(axis=0) for own, cost in zip(scores, costs, strict=True)]
