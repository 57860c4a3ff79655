"""How far a calibration may be off: the scatter between separate parts of the field, over a floor.

The floors stand for the model's own error, which all parts share. They are set so that the stated
figures cover the true errors on the simulator, and they grow with the misfit.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from ..alignment.pose import fit_pose
from ..alignment.scan import depth_of_field_um
from ..alignment.site import Site, fit_site
from ..alignment.texture import has_texture
from ..reconstruction.refine import Freedom
from ..reconstruction.view import View

COVERAGE = 2.5  # stated uncertainties are this many standard errors: about 95 % for four parts
_USUAL_MISFIT = 0.1


@dataclass(frozen=True)
class Part:
    centre_px: np.ndarray  # (x, y) from the middle of the views
    site: Site


def fit_quarters(views: list[View], main: Site) -> list[Part]:
    height, width = views[0].frames.shape[1:]
    if min(height, width) < 192:
        return []

    def fit(corner: tuple[int, int]) -> Part | None:
        rows, columns = (
            slice(at * (n // 2), (at + 1) * (n // 2)) for at, n in zip(corner, (height, width), strict=True)
        )
        crops = [view.crop(rows, columns) for view in views]
        if not all(has_texture(crop, each) for crop, each in zip(crops, main.optics, strict=True)):
            return None
        site = fit_site(crops, main.optics, Freedom(aberration_terms=len(main.optics[0].aberration_rad)), rounds=2)
        return Part((np.array(corner[::-1]) - 0.5) * (width / 2, height / 2), site)

    with ThreadPoolExecutor(2) as pool:
        return [part for part in pool.map(fit, [(0, 0), (0, 1), (1, 0), (1, 1)]) if part]


def _quantities(site: Site, main: Site, pixel_um: float) -> dict[str, np.ndarray]:
    focus = np.array([each.focus_um for each in site.optics])
    poses = [
        fit_pose(whole.illumination_na, each.illumination_na)
        for whole, each in zip(main.optics, site.optics, strict=True)
    ]
    return {
        "defocus_um": focus,
        "chromatic_focal_offset_um": focus[0] - focus[min(1, len(focus) - 1)],
        "illumination_na": np.array([each.illumination_na for each in site.optics]) * np.sqrt(2),  # as a distance
        "rotation_deg": np.array([pose.rotation_deg for pose in poses]),
        "scale": np.array([pose.scale for pose in poses]),
        "offset_na": np.array([pose.offset_na for pose in poses]),
        "brightness": np.array([each.brightness for each in site.optics]),
        "aberration_rad": np.array([each.aberration_rad for each in site.optics]),
        "shift_um": np.nan_to_num(site.shift_px - main.shift_px) * pixel_um,
    }


def uncertainties(main: Site, parts: list[Part], pixel_um: float) -> dict[str, float | list[float]]:
    """Per colour for defocus, and rms over their members for the quantities that are lists."""
    depth_um, na = depth_of_field_um(main.optics[0]), main.optics[0].objective_na
    floors = {
        "defocus_um": 0.017 * depth_um,
        "chromatic_focal_offset_um": 0.021 * depth_um,
        "illumination_na": 0.006 * na,
        "rotation_deg": 0.12,
        "scale": 0.003,
        "offset_na": 0.002 * na,
        "brightness": 0.035,
        "aberration_rad": 0.025,
        "shift_um": 0.15 * pixel_um,
    }
    whole, each = _quantities(main, main, pixel_um), [_quantities(part.site, main, pixel_um) for part in parts]
    inflation = np.sqrt(max(1.0, main.misfit / _USUAL_MISFIT)) * (1 if len(parts) > 1 else 2)
    result: dict[str, float | list[float]] = {}
    for name, floor in floors.items():
        variance = sum(((part[name] - whole[name]) ** 2 for part in each), 0 * whole[name]) / max(
            len(each) * (len(each) - 1), 1
        )
        stated = np.hypot(COVERAGE * np.sqrt(variance if name == "defocus_um" else variance.mean()), floor * inflation)
        result[name] = np.round(stated, 5).tolist()
    return result
