"""The height of a step standard, as the stated wavelengths measure it."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...errors import InputError
from ...tiling.levelling import dominant_level
from ..survey.fit import SurveyFit
from ..survey.step_fit import StepFit

_LEAST_STEP_PX = 200
_TWO_LEVEL_SHARE, _LEVEL_WIDTH = 0.97, 0.3  # the second as a share of the step
_USUAL_MISFIT = 0.1
# Standard uncertainties, in nm and as a share of the step. Set on the simulator: see docs/explanation/figures.md.
_TWO_LEVELS, _ONE_WAY, _OPEN_OPTICS, _FREE_SURFACE = (0.2, 0.0008), (0.3, 0.0008), (0.5, 0.0008), (0.6, 0.004)
_ONE_WAY_SHARE = 0.1  # of the edges, that may run across the rest


@dataclass(frozen=True)
class Reading:
    """Positive for a ridge, if the LEDs are as described and not half a turn round."""

    height_nm: float
    uncertainty_nm: float  # standard


def _step_nm(height_nm: np.ndarray, stated_nm: float) -> float | None:
    """The commonest height well away from zero."""
    away = height_nm[np.abs(height_nm) > abs(stated_nm) / 2]
    return dominant_level(away[:: 1 + len(away) // 20_000]) if len(away) >= _LEAST_STEP_PX else None


def _on_ground(height_nm: np.ndarray) -> np.ndarray:
    """The ground is the level that holds most of the border, even if a wide ridge covers more of the field."""
    return height_nm - dominant_level(np.r_[height_nm[[0, -1]].ravel(), height_nm[:, [0, -1]].ravel()])


def _is_two_levels(height_nm: np.ndarray, step_nm: float) -> bool:
    off = np.minimum(np.abs(height_nm), np.abs(height_nm - step_nm))
    return bool(np.mean(off < _LEVEL_WIDTH * min(abs(step_nm), 100)) > _TWO_LEVEL_SHARE)


def _runs_one_way(raised: np.ndarray) -> bool:
    slopes = np.reshape(np.gradient(ndimage.gaussian_filter(raised.astype(np.float32), 2)), (2, -1))
    across, along = np.linalg.eigvalsh(slopes @ slopes.T)
    return bool(across < _ONE_WAY_SHARE * along)


def read_standard(fit: SurveyFit, stated_nm: float) -> Reading:
    """Goes on fitting the optics, with each site that shows the step as two flat levels."""
    maps = [_on_ground(each) for each in fit.heights_nm]
    if (step := _step_nm(maps[0], stated_nm) if maps else None) is None:
        raise InputError(
            f"No step near {abs(stated_nm):g} nm can be measured on this sample. "
            "Bring the standard's step into view, and check --step-height."
        )
    if not _is_two_levels(maps[0], step):
        return _reading(step, _FREE_SURFACE, fit)
    steps = {}
    for site, height in enumerate(maps):
        if (_step_nm(height, step) or 0) * step < 0:  # this site's border lies mostly on the step
            height = height + step
        raised = height / step > 0.5
        if _is_two_levels(height, step) and _LEAST_STEP_PX <= raised.sum() <= raised.size - _LEAST_STEP_PX:
            steps[site] = fit.two_levels(site, raised, step)
    fit.fit_steps(steps)
    found = np.array([_mean_height_nm(each) for each in steps.values()])
    errors = _ONE_WAY if _runs_one_way(maps[0] / step > 0.5) else _TWO_LEVELS
    reading = _reading(float(found.mean()), errors if fit.pins_optics else _OPEN_OPTICS, fit)
    return Reading(reading.height_nm, float(np.hypot(reading.uncertainty_nm, found.std() / np.sqrt(len(found)))))


def _mean_height_nm(step: StepFit) -> float:
    """The colours count as they do in a height map."""
    return float(np.average(step.height_nm, weights=[model.optics.phase_per_nm**2 for model in step.models]))


def _reading(height_nm: float, errors: tuple[float, float], fit: SurveyFit) -> Reading:
    inflation = np.sqrt(max(1.0, fit.misfit / _USUAL_MISFIT))
    return Reading(height_nm, float(np.hypot(errors[0], errors[1] * height_nm) * inflation))
