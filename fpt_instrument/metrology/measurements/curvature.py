"""The form of a lens, a membrane or a whole field: its best sphere, and what that leaves."""

import numpy as np

from ...errors import InputError
from ..height_map import HeightMap
from ..records import rounded
from ..requests import FormRequest, Region
from ..scene.form import Points, basis_of, fit_form, terms_at
from ..scene.ground import ground_of, points_in
from .answer import UNRELIABLE, Answer, Reference
from .budget import COVERAGE_FACTOR, Conditions

_SPHERICAL_SHARE = 0.1  # of the sag, that the residual of a form may reach


class Curvature(Answer):
    """Positive where it is convex toward the objective. Uncertainties are expanded."""

    radius_um: float | None  # None if it is flat within its uncertainty
    radius_uncertainty_um: float | None
    sag_nm: float  # the sphere's rise from the region's corners to its centre
    sag_uncertainty_nm: float
    astigmatism_nm: float  # the sag along the most curved direction less that along the least, over the same distance
    astigmatism_angle_deg: float  # of the most convex direction, from +x toward +y
    principal_radii_um: list[float | None]
    residual_rms_nm: float
    residual_pv_nm: float
    left_out_share: float


def curvature_of(heights: HeightMap, request: FormRequest) -> Curvature:
    """The whole field is judged by its ground, where it has one that features stand on; a region by all of it."""
    region: Region = request.region_um or (0, 0, *heights.size_um)
    box = heights.box(region)
    if not heights.reliable[box].any():
        raise InputError("No pixel in this region is reliable, so it has no form to give.")
    on_ground = request.region_um is None
    points = ground_of(heights).points if on_ground else points_in(heights, [region])
    sphere = fit_form(heights, points, "sphere")
    left = points.height_nm - sphere.at(points.rows, points.columns)
    half_side_um = max(heights.shape) * heights.pitch_um[0] / 2
    bend = -2 * float(sphere.coefficients[0, 2]) / half_side_um**2 / 1e3  # 1 / µm
    tilt = np.hypot(sphere.coefficients[0, 1], sphere.coefficients[1, 0]) / half_side_um / 1e3
    bend /= np.sqrt(1 + tilt**2)  # the sphere's equation is written about the map's middle, where it may slope
    reach_um = np.hypot(*region[2:]) / 2
    sag = 1e3 * bend * reach_um**2 / (1 + np.sqrt(max(1 - (bend * reach_um) ** 2, 0)))
    used_um2 = np.prod(region[2:]) * (ground_of(heights).share if on_ground else heights.reliable[box].mean())
    unsure = _sag_uncertainty_nm(heights, points, left, float(used_um2), float(reach_um), float(sag))
    unevenness, angle = _astigmatism(heights, points, left)
    is_curved = abs(sag) > unsure
    words = "the best sphere through " + ("the ground" if on_ground else "the region's reliable pixels")
    answer = Curvature(
        radius_um=rounded(1 / bend, 3) if is_curved else None,
        radius_uncertainty_um=rounded(unsure / (abs(sag) - unsure) / abs(bend), 3) if is_curved else None,
        sag_nm=rounded(sag, 2),
        sag_uncertainty_nm=rounded(unsure, 2),
        astigmatism_nm=rounded(1e3 * unevenness * reach_um**2, 2),
        astigmatism_angle_deg=rounded(angle, 1) % 180,
        principal_radii_um=[
            rounded(1 / each, 3) if 500 * abs(each) * reach_um**2 > unsure else None
            for each in (bend + unevenness, bend - unevenness)
        ],
        residual_rms_nm=rounded(left.std(), 3),
        residual_pv_nm=rounded(np.ptp(left), 3),
        left_out_share=rounded(1 - heights.reliable[box].mean(), 4),
        reference=Reference(kind="ground" if on_ground else "region", words=words),
    )
    if answer.left_out_share > 0.5:
        answer.doubt_for(UNRELIABLE)
    if is_curved and left.std() > max(_SPHERICAL_SHARE * abs(sag), 5 * ground_of(heights).roughness_nm):
        answer.warnings.append("A sphere describes this poorly: see its residual. Does the region hold an edge?")
    if heights.source.solved and reach_um > 50 and not heights.source.summary.get("referenced"):
        answer.warnings.append(
            "With no reference mirror gentle form is flattened, so a sag over more than about 100 µm reads low."
        )
    return answer


def _sag_uncertainty_nm(
    heights: HeightMap, points: Points, left_nm: np.ndarray, used_um2: float, reach_um: float, sag_nm: float
) -> float:
    conditions = Conditions.of(heights)
    places = points.places_um(heights.pitch_um)
    lever = max(float(np.std(np.abs(places - places.mean()) ** 2)) / reach_um**2, 1e-6)
    noise = left_nm.std() / lever / np.sqrt(max(used_um2 / conditions.grain_um2, 1))
    waves = conditions.long_waves_nm(reach_um) if heights.source.solved or conditions.curvature_per_m else 0.0
    return COVERAGE_FACTOR * float(np.linalg.norm([noise, waves, conditions.solver_nm, conditions.scale * sag_nm]))


def _astigmatism(heights: HeightMap, points: Points, left_nm: np.ndarray) -> tuple[float, float]:
    """Half the difference of the two principal curvatures, in 1 / µm; and the direction of the greater."""
    basis = basis_of("polynomial", 2)
    amounts = np.linalg.lstsq(terms_at(basis, points.rows, points.columns, heights.shape), left_nm, rcond=None)[0]
    powers, (across, down) = np.tensordot(amounts, basis, 1), np.multiply(heights.pitch_um, max(heights.shape) / 2)
    skew = -complex(powers[0, 2] / across**2 - powers[2, 0] / down**2, powers[1, 1] / (across * down)) / 1e3
    return abs(skew), float(np.angle(skew, deg=True)) / 2
