"""A grating or a lattice, read as its mean cell: pitch, height, duty cycle and erosion."""

from dataclasses import replace
from typing import Literal

import numpy as np

from ...doubt import RELIEF_SPREAD
from ...errors import InputError
from ..height_map import Box, HeightMap
from ..lattice import LEAST_PERIODS, Lattice, lattice_of, refined_waves
from ..records import rounded
from ..requests import ArrayRequest
from ..scene.division import GROUND
from ..scene.form import Points, basis_of, terms_at
from ..scene.ground import ground_of
from ..scene.scene import Scene
from ..scene.slopes import OUTLIER_TIMES, spread_of
from .answer import UNRELIABLE, Answer, Reference, two_grounds
from .budget import COVERAGE_FACTOR, Conditions, Level, Uncertain, length_spread, stated
from .features import catalogue_of
from .mean_cell import MeanCell, Sample, extent_of, mean_cell, sample_of

_LEAST_REPEATING = 0.7  # of the variance within the array
_LEAST_OUTSIDE = 0.05  # of the map
_EDGE_BINS = 0.4  # how far the mean cell's outline may be out, besides what its levels do to it
_VAGUEST = 0.1  # the uncertainty of a pitch, as a share
_NO_ARRAY = f"Nothing repeats here. An array needs {LEAST_PERIODS + 1} periods or more: choose a region that holds one."


class Array(Uncertain, Answer):
    """Uncertainties are expanded. The unnamed one, with its budget, is that of the height."""

    layout: Literal["lines", "square", "hexagonal", "oblique"]  # a rectangular lattice counts as oblique
    pitch_um: float  # between nearest neighbours
    pitch_uncertainty_um: float
    second_pitch_um: float | None  # of a lattice, along its other axis
    angle_deg: float  # toward the nearest neighbour, from +x toward +y
    height_nm: float  # of the members, over what lies between them
    duty_cycle_percent: float  # the members' share of the area, at half their height
    duty_cycle_uncertainty_percent: float
    erosion_nm: float | None  # the ground outside, less that between the members at the middle; None with no outside
    erosion_uncertainty_nm: float | None
    box_um: list[float]  # the array's extent
    repeating_share: float  # of the variance within it, that the mean cell explains
    cell_axes_um: list[list[float]]  # x and y of each axis of the mean cell
    cell_nm: list[list[float]]  # the mean cell over what lies between the members, by steps along those axes


def array_in(heights: HeightMap, request: ArrayRequest) -> Array:
    region, scene = request.region_um or (0, 0, *heights.size_um), catalogue_of(heights, None).scene
    lattice = _lattice(heights, heights.box(region), scene)
    sample = sample_of(heights, region, lattice.waves)
    extent, inner = extent_of(sample, lattice.waves)
    waves, pitch_share = _waves_within(heights, sample.box_of(extent), lattice.waves)
    if pitch_share > _VAGUEST:  # as the ripples in the spectrum of a single pad are
        raise InputError(_NO_ARRAY)
    cell = mean_cell(sample, inner, waves)
    sign = _side_of_members(scene, sample, inner, cell)
    (top, is_peaked), (between, is_notched) = (cell.core(side) for side in (sign, -sign))
    height = float(np.median(cell.height_nm[top]) - np.median(cell.height_nm[between]))
    profile = cell.height_nm - np.median(cell.height_nm[between])
    axes, reliable = _axes(waves), heights.seen[sample.box_of(extent)].mean() > 0.5
    pitch, conditions = float(abs(axes[0])), Conditions.of(heights)
    levels = [cell.level(sample, inner, each, heights) for each in (top, between)]
    duty, duty_spread = (
        cell.share_over(profile / height, each) for each in (0.5, 0.5 - levels[0].shape_nm / abs(height))
    )
    summed_nm = RELIEF_SPREAD * height * (is_peaked or is_notched) * heights.source.solved
    levels[0] = levels[0]._replace(shape_nm=float(np.hypot(levels[0].shape_nm, summed_nm)))
    near = conditions if heights.source.solved else replace(conditions, waviness_nm=0.0)  # which the mean takes out
    budget = near.budget(height, levels[0], levels[1], pitch * min(duty, 1 - duty) + 1e-9, pitch / 2, reliable)
    erosion = _erosion(heights, scene, sample, extent, inner & between.ravel()[cell.bins], pitch, conditions)
    (across, down), (rows, columns) = heights.pitch_um, sample.box_of(extent)
    answer = Array(
        layout=_layout(axes),
        pitch_um=float(f"{pitch:.7g}"),
        pitch_uncertainty_um=float(f"{pitch * np.hypot(pitch_share, length_spread(heights)):.2g}"),
        second_pitch_um=float(f"{abs(axes[1]):.7g}") if len(axes) > 1 else None,
        angle_deg=rounded(np.angle(axes[0], deg=True), 2) % 180,
        height_nm=rounded(height, 2),
        duty_cycle_percent=rounded(100 * duty, 2),
        duty_cycle_uncertainty_percent=rounded(
            100 * COVERAGE_FACTOR * np.hypot(duty - duty_spread, _EDGE_BINS / profile.shape[1]), 2
        ),
        erosion_nm=erosion and rounded(erosion[0], 2),
        erosion_uncertainty_nm=erosion and rounded(erosion[1], 2),
        box_um=[
            rounded(each, 3)
            for each in (
                (columns.start - 0.5) * across,
                (rows.start - 0.5) * down,
                (columns.stop - columns.start) * across,
                (rows.stop - rows.start) * down,
            )
        ],
        repeating_share=rounded(cell.share, 3),
        cell_axes_um=[[rounded(each.real, 4), rounded(each.imag, 4)] for each in _dual(waves)],
        cell_nm=profile.round(3).tolist(),
        reference=Reference(kind="ground", words="what lies between the members, in the mean cell"),
        **stated(budget),
    )
    if not reliable:
        answer.doubt_for(UNRELIABLE)
    if cell.share < _LEAST_REPEATING:
        answer.doubt_for(f"Only {cell.share:.0%} of the relief repeats, so the mean cell is flatter than the members.")
    if scene.ground.rival_nm is not None:
        answer.doubt_for(two_grounds(scene.ground.rival_nm))
    return answer


def _lattice(heights: HeightMap, box: Box, scene: Scene) -> Lattice:
    """A fine one shows in the region's middle, a coarse one in all of it, and a small one where its features are."""
    boxes, on_features = [box], scene.cells[box] != GROUND
    if on_features.any():
        shares = (np.cumsum(on_features.sum(axis=axis)) / on_features.sum() for axis in (1, 0))
        rows, columns = (
            each.start + np.searchsorted(share, (0.01, 0.99)) for each, share in zip(box, shares, strict=True)
        )
        boxes += [(slice(*rows), slice(*columns))] * bool(np.ptp(rows) * np.ptp(columns) < on_features.size / 2)
    found = [each for part in boxes for is_binned in (False, True) if (each := lattice_of(heights, part, is_binned))]
    if not found:
        raise InputError(_NO_ARRAY)
    return max(found, key=lambda each: each.share)


def _waves_within(heights: HeightMap, box: Box, waves: np.ndarray) -> tuple[np.ndarray, float]:
    """And their expanded uncertainty as a share, from how the halves of the array differ."""
    waves = refined_waves(heights, box, waves)
    halves = []
    for axis, whole in enumerate(box):
        middle = (whole.start + whole.stop) // 2
        for half in (slice(whole.start, middle), slice(middle, whole.stop)):
            part = (half, box[1]) if axis == 0 else (box[0], half)
            halves.append(abs(_axes(refined_waves(heights, part, waves))[0]))
    periods = max(
        abs(
            complex(
                waves[0].real * (box[1].stop - box[1].start) * heights.pitch_um[0],
                waves[0].imag * (box[0].stop - box[0].start) * heights.pitch_um[1],
            )
        ),
        1,
    )
    spread = np.sqrt(np.mean((np.array(halves) / abs(_axes(waves)[0]) - 1) ** 2))
    return waves, COVERAGE_FACTOR * float(np.hypot(spread, 0.01 / periods**2))


def _dual(waves: np.ndarray) -> np.ndarray:
    """The steps over which each wave in turn goes through one cycle, and the other through none."""
    return np.asarray(np.linalg.pinv([waves.real, waves.imag]) @ (1, 1j))


def _axes(waves: np.ndarray) -> np.ndarray:
    """The shortest steps from one member to the next, shortest first."""
    axes = sorted(_dual(waves), key=abs)
    if len(axes) > 1:
        axes = sorted([axes[0], axes[1] - round((axes[1] / axes[0]).real) * axes[0]], key=abs)
    return np.array(axes)


def _layout(axes: np.ndarray) -> Literal["lines", "square", "hexagonal", "oblique"]:
    if len(axes) == 1:
        return "lines"
    ratio = axes[1] / axes[0]
    shape = complex(abs(ratio.real), abs(ratio.imag))
    return (
        "square" if abs(shape - 1j) < 0.1 else "hexagonal" if abs(shape - np.exp(1j * np.pi / 3)) < 0.1 else "oblique"
    )


def _side_of_members(scene: Scene, sample: Sample, inner: np.ndarray, cell: MeanCell) -> int:
    """1 if they are the high parts, as the scene has it: they stand on the rest. Failing that, they are the fewer."""
    cells, is_high = scene.cells[sample.pixels][inner], cell.is_high.ravel()[cell.bins][inner]
    distinct, which = np.unique(cells, return_inverse=True)
    storeys = np.array([len(scene.ancestors(each)) for each in distinct.tolist()])[which]
    lead = storeys[is_high].mean() - storeys[~is_high].mean()
    return 1 if (lead if abs(lead) > 0.25 else 0.5 - is_high.mean()) > 0 else -1


def _erosion(
    heights: HeightMap,
    scene: Scene,
    sample: Sample,
    extent: np.ndarray,
    between: np.ndarray,
    pitch_um: float,
    conditions: Conditions,
) -> tuple[float, float] | None:
    """With its expanded uncertainty. The ground furthest from the array is carried across it, as a plane."""
    rows, columns = sample.box_of(extent)
    ground, (across, down) = ground_of(heights).points, heights.pitch_um
    gaps = (
        np.maximum(np.maximum(each.start - at, at - each.stop), 0)
        for each, at in zip((rows, columns), ground[:2], strict=True)
    )
    distance = np.hypot(next(gaps) * down, next(gaps) * across)
    is_outside = (distance > pitch_um / 2) & (scene.cells[ground.rows, ground.columns] == GROUND)
    if is_outside.mean() * ground_of(heights).share < _LEAST_OUTSIDE or not between.any():
        return None
    outside = ground.chosen(is_outside & (distance >= np.median(distance[is_outside])))
    at_rows, at_columns = (np.broadcast_to(each, between.shape)[between] for each in sample.pixels)
    off = np.hypot(
        *(
            (at - (each.start + each.stop) / 2) / (each.stop - each.start)
            for at, each in ((at_rows, rows), (at_columns, columns))
        )
    )
    middle = Points(at_rows, at_columns, heights.relief_nm[at_rows, at_columns]).chosen(off <= np.quantile(off, 0.1))
    plane, bowed = (_carried(heights, outside, middle, order) - middle.height_nm for order in (1, 2))
    erosion, scatter = float(np.median(plane)), spread_of(plane - np.median(plane))
    noise = conditions.noise_nm(Level(middle.rows, scatter, len(plane) * across * down))
    waves = conditions.long_waves_nm(float(np.median(distance[is_outside])) + pitch_um)
    parts = noise, waves, (np.median(bowed) - erosion) / 2, conditions.solver_nm, conditions.scale * erosion
    return erosion, COVERAGE_FACTOR * float(np.linalg.norm(parts))


def _carried(heights: HeightMap, ground: Points, to: Points, order: int) -> np.ndarray:
    terms, wanted = (terms_at(basis_of("polynomial", order), *each[:2], heights.shape) for each in (ground, to))
    near = np.ones(len(terms), bool)
    for _ in range(4):
        amounts = np.linalg.lstsq(terms[near], ground.height_nm[near], rcond=None)[0]
        near = np.abs(left := ground.height_nm - terms @ amounts) <= OUTLIER_TIMES * spread_of(left) + 1e-6
    return np.asarray(wanted @ amounts)
