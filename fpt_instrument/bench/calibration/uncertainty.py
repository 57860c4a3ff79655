"""How far a calibration may be off: what the fit leaves open, over a floor.

The floors stand for the model's own error, which no scatter shows. They are set so that the stated
figures cover the true errors on the simulator, and they grow with the misfit.
"""

import numpy as np

from ...optics.description import Optics
from ..survey.fit import SurveyFit
from ..survey.pose import fit_pose

_COVERAGE = 2.0  # standard deviations, for 95 %
_USUAL_MISFIT, _DRAWS = 0.1, 40


def _quantities(optics: list[Optics], best: list[Optics]) -> dict[str, np.ndarray]:
    focus = np.array([each.focus_um for each in optics])
    poses = [fit_pose(one.illumination_na, each.illumination_na) for one, each in zip(best, optics, strict=True)]
    shifts = np.array([each.motion_um[:, :2].mean(axis=0) for each in optics])
    return {
        "defocus_um": focus,
        "chromatic_focal_offset_um": focus[0] - focus[min(1, len(focus) - 1)],
        "illumination_na": np.array([each.illumination_na for each in optics]) * np.sqrt(2),  # as a distance
        "rotation_deg": np.array([pose.rotation_deg for pose in poses]),
        "scale": np.array([pose.scale for pose in poses]),
        "offset_na": np.array([pose.offset_na for pose in poses]),
        "shift_um": shifts - shifts[0],
        **{
            name: np.array([getattr(each, name) for each in optics])
            for name in ("brightness", "aberration_rad", "objective_na", "apodisation")
        },
        "stray_light": np.array([each.background for each in optics]),
    }


def uncertainties(fit: SurveyFit, pixel_um: float) -> dict[str, float | list[float]]:
    """Per colour for defocus, the worst for the shift, and rms over their members for the other lists."""
    best = fit.optics[0]
    depth_um, na = best[0].depth_of_field_um, best[0].objective_na
    floors = {
        "defocus_um": 0.017 * depth_um,
        "chromatic_focal_offset_um": 0.021 * depth_um,
        "illumination_na": 0.006 * na,
        "rotation_deg": 0.12,
        "scale": 0.006,
        "offset_na": 0.002 * na,
        "brightness": 0.035,
        "aberration_rad": 0.025,
        "shift_um": 0.15 * pixel_um,
        "objective_na": 0.007 * na,
        "apodisation": 0.02,
        "stray_light": 0.03,
    }
    draws = [_quantities(optics[: len(best)], best) for optics in fit.joint.draws(_DRAWS)]
    inflation = np.sqrt(max(1.0, fit.misfit / _USUAL_MISFIT))
    result: dict[str, float | list[float]] = {}
    for name, floor in floors.items():
        variance = np.var([draw[name] for draw in draws], axis=0)
        spread = np.sqrt(variance if name == "defocus_um" else variance.mean())
        if name == "shift_um" and len(best) > 1:  # along a sample's lines it is as much less sure as the draws are
            surest, least_sure = np.sqrt(np.linalg.eigvalsh(np.cov([draw[name][-1] for draw in draws], rowvar=False)))
            spread, floor = least_sure, floor * least_sure / surest
        result[name] = np.round(np.hypot(_COVERAGE * spread, floor * inflation), 5).tolist()
    return result
