"""The form of a lens, a membrane or a whole field: its best sphere, and what that leaves."""

from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ..height_map import HeightMap
from ..records import rounded
from ..requests import FeatureRequest, FormRequest
from ..scene.division import GROUND
from ..scene.form import Points, basis_of, terms_at
from ..scene.ground import ground_of, points_in
from ..scene.scene import CLEAR_PX, Scene
from .answer import UNRELIABLE, Answer, Reference
from .budget import COVERAGE_FACTOR, Conditions, length_spread
from .features import catalogue_of
from .finding import cell_at, feature_at

_SPHERICAL_SHARE = 0.1  # of the sag, that the residual of a form may reach
_LEAST_POINTS = 12
_ROUND = 0.93  # half a part's mean width, over the reach to its furthest point. A square has 0.9
_LENS_SHARE, _CLEARLY_BETTER = 0.05, 3  # of a region; and times less residual


class Curvature(Answer):
    """Positive where it is convex toward the objective. Uncertainties are expanded."""

    radius_um: float | None  # None if it is flat within its uncertainty
    radius_uncertainty_um: float | None
    sag_nm: float  # the sphere's rise to the centre, over `reach_um`
    sag_uncertainty_nm: float
    reach_um: float  # from the centre to the furthest point that was fitted, or to a round part's mean rim
    astigmatism_nm: float  # the sag along the most curved direction less that along the least, over the same distance
    astigmatism_angle_deg: float  # of the most convex direction, from +x toward +y
    principal_radii_um: list[float | None]
    residual_rms_nm: float
    residual_pv_nm: float
    left_out_share: float


class _Sphere(NamedTuple):
    bend_per_um: float
    left_nm: np.ndarray


def _sphere(heights: HeightMap, points: Points) -> _Sphere:
    """Least squares on z = a + bx + cy + k(x² + y² + z²), about the points' own middle."""
    if len(points.rows) < _LEAST_POINTS:
        raise InputError("Too few reliable pixels lie there to fit a sphere to. Choose a larger region.")
    places, z = points.places_um(heights.pitch_um), (points.height_nm - points.height_nm.mean()) / 1e3
    unit = np.abs(places := places - places.mean()).max()
    places, z = places / unit, z / unit
    terms = np.c_[np.ones(len(z)), places.real, places.imag, np.abs(places) ** 2 + z**2]
    a, b, c, k = amounts = np.linalg.lstsq(terms, z, rcond=None)[0]
    return _Sphere(-2 * k / unit / np.sqrt(abs(1 + b * b + c * c - 4 * a * k)), 1e3 * unit * (z - terms @ amounts))


def _on_feature(scene: Scene, cell: int, points: Points) -> Points:
    """Those that lie on it, clear of its outline."""
    at = points.rows, points.columns
    return points.chosen((scene.cells[at] == cell) & (scene.depth_px[at] >= CLEAR_PX))


def _chosen_points(heights: HeightMap, request: FormRequest) -> tuple[Points, str]:
    """Those that are fitted, and words for them."""
    if request.at_um is not None:
        feature = feature_at(heights, FeatureRequest(at_um=request.at_um))
        catalogue, (left, top, width, length) = catalogue_of(heights, None), feature.box_um
        points = points_in(heights, [(max(left, 0), max(top, 0), width, length)])
        points = _on_feature(catalogue.scene, cell_at(catalogue, complex(*request.at_um)), points)
        return (
            points,
            f"the {feature.kind} at {feature.x_um:.1f}, {feature.y_um:.1f} µm, beyond half its height",
        )
    if request.region_um is None:
        return ground_of(heights).points, "the ground"
    points = points_in(heights, [request.region_um])
    # A box that is drawn loosely round a lens holds ground too.
    left_nm = _sphere(heights, points).left_nm.std()
    if left_nm > _CLEARLY_BETTER * ground_of(heights).roughness_nm:
        scene, (rows, columns) = catalogue_of(heights, None).scene, heights.box(request.region_um)
        cell = int(scene.cells[(rows.start + rows.stop) // 2, (columns.start + columns.stop) // 2])
        lens = _on_feature(scene, cell, points)
        is_lens = (
            cell != GROUND
            and not scene.is_flat[cell]
            and len(lens.rows) > max(_LENS_SHARE * len(points.rows), _LEAST_POINTS)
        )
        if (
            is_lens
            and len(lens.rows) < 0.9 * len(points.rows)
            and _CLEARLY_BETTER * _sphere(heights, lens).left_nm.std() < left_nm
        ):
            return lens, "the rounded feature in the region, beyond half its height"
    return points, "the region's reliable pixels"


def curvature_of(heights: HeightMap, request: FormRequest) -> Curvature:
    """The whole field is judged by its ground, where it has one that features stand on; a region by all of it."""
    box = heights.box(request.region_um)
    if not heights.reliable[box].any():
        raise InputError("No pixel in this region is reliable, so it has no form to give.")
    points, words = _chosen_points(heights, request)
    bend, left = _sphere(heights, points)
    places, on_ground = points.places_um(heights.pitch_um), request.region_um is request.at_um is None
    reach_um = _reach_um(places) + float(np.hypot(*heights.pitch_um)) / 2
    sag = 1e3 * bend * reach_um**2 / (1 + np.sqrt(max(1 - (bend * reach_um) ** 2, 0)))
    fitted = slice(points.rows.min(), points.rows.max() + 1), slice(points.columns.min(), points.columns.max() + 1)
    share = ground_of(heights).share if on_ground else 1
    used_um2 = share * np.count_nonzero(heights.reliable[fitted]) * np.prod(heights.pitch_um)
    unsure = _sag_uncertainty_nm(heights, points, left, float(used_um2), reach_um, float(sag))
    left_bend, unevenness, angle = _astigmatism(heights, points, left)
    is_curved = abs(sag) > unsure
    box = box if request.at_um is None else fitted
    answer = Curvature(
        radius_um=rounded(1 / bend, 3) if is_curved else None,
        radius_uncertainty_um=rounded(np.hypot(unsure / (abs(sag) - unsure), 2 * length_spread(heights)) / abs(bend), 3)
        if is_curved
        else None,
        sag_nm=rounded(sag, 2),
        sag_uncertainty_nm=rounded(unsure, 2),
        reach_um=rounded(reach_um, 3),
        astigmatism_nm=rounded(1e3 * unevenness * reach_um**2, 2),
        astigmatism_angle_deg=rounded(angle, 1) % 180,
        principal_radii_um=[
            rounded(1 / each, 3) if 500 * abs(each) * reach_um**2 > unsure else None
            for each in (bend + left_bend + unevenness, bend + left_bend - unevenness)
        ],
        residual_rms_nm=rounded(left.std(), 3),
        residual_pv_nm=rounded(np.ptp(left), 3),
        left_out_share=rounded(1 - heights.reliable[box].mean(), 4),
        reference=Reference(kind="ground" if on_ground else "region", words=f"the best sphere through {words}"),
    )
    if answer.left_out_share > 0.5:
        answer.doubt_for(UNRELIABLE)
    if is_curved and left.std() > max(_SPHERICAL_SHARE * abs(sag), 5 * ground_of(heights).roughness_nm):
        answer.doubt_for("A sphere describes this poorly: see its residual. Does the region hold an edge?")
    if heights.source.solved and reach_um > 50 and not heights.source.summary.get("referenced"):
        answer.warnings.append(
            "With no reference mirror gentle form is flattened, so a sag over more than about 100 µm reads low."
        )
    return answer


def _reach_um(places_um: np.ndarray) -> float:
    """From their middle to the furthest; or, on a round part, to the mean of its rim, which may be ragged."""
    middle = complex(*((each.min() + each.max()) / 2 for each in (places_um.real, places_um.imag)))
    furthest = float(np.abs(places_um - middle).max())
    rim = float(np.mean([np.ptp((places_um * turn).real) for turn in np.exp(1j * np.pi * np.arange(12) / 12)])) / 2
    return rim if rim > _ROUND * furthest else furthest


def _sag_uncertainty_nm(
    heights: HeightMap, points: Points, left_nm: np.ndarray, used_um2: float, reach_um: float, sag_nm: float
) -> float:
    conditions = Conditions.of(heights)
    places = points.places_um(heights.pitch_um)
    lever = max(float(np.std(np.abs(places - places.mean()) ** 2)) / reach_um**2, 1e-6)
    noise = left_nm.std() / lever / np.sqrt(max(used_um2 / conditions.grain_um2, 1))
    waves = conditions.long_waves_nm(reach_um) if heights.source.solved or conditions.curvature_per_m else 0.0
    return COVERAGE_FACTOR * float(np.linalg.norm([noise, waves, conditions.solver_nm, conditions.scale * sag_nm]))


def _astigmatism(heights: HeightMap, points: Points, left_nm: np.ndarray) -> tuple[float, float, float]:
    """The mean of what a sphere leaves of the principal curvatures and half their difference, in 1 / µm; and the
    direction of the greater. On an oblong region a sphere follows the long side, so that mean is not zero.
    """
    basis = basis_of("polynomial", 2)
    amounts = np.linalg.lstsq(terms_at(basis, points.rows, points.columns, heights.shape), left_nm, rcond=None)[0]
    powers, (across, down) = np.tensordot(amounts, basis, 1), np.multiply(heights.pitch_um, max(heights.shape) / 2)
    skew = -complex(powers[0, 2] / across**2 - powers[2, 0] / down**2, powers[1, 1] / (across * down)) / 1e3
    return (
        -float(powers[0, 2] / across**2 + powers[2, 0] / down**2) / 1e3,
        abs(skew),
        float(np.angle(skew, deg=True)) / 2,
    )
