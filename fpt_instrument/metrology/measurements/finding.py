"""The features of a region, and the one at a point."""

import math

import numpy as np
from scipy import ndimage

from ...errors import InputError
from ...numerics.masks import grown, shrunk
from ..height_map import Box, HeightMap
from ..records import rounded
from ..requests import FeatureRequest, FeaturesRequest
from ..scene.division import GROUND
from ..scene.scene import CLEAR_PX
from .answer import UNRELIABLE, Answer, ground_reference, two_grounds
from .features import SLIVER_PX, Catalogue, Feature, catalogue_of
from .pruning import without_clutter
from .roughness_budget import pixel_noise_nm
from .statistics import Statistics, statistics_of

MOST_FEATURES = 50_000
_BESIDE_UM = 3.0  # how far off a feature a point may lie
_MOSTLY = 0.5
_STANDS_OUT, _OVER_NOISE = 9, 4  # times its rms, which the peaks of a texture may reach; and times the pixels' noise
_BEYOND = 1.1
_ONE_PX, _FEW = 1.3, 10  # at half height, with a pixel's slack; and features
_LEAST_FLAT = 0.25  # of what lies between the features


class Absent(InputError):
    """The place is well seen, and what was asked for is not there."""


class Features(Answer):
    features: list[Feature]
    count: int
    min_height_nm: float  # as used: more than was asked for, on rough ground
    unseen_share: float  # of the region: marked or missing, other than on edges
    could_hide: int | None  # how many more there may be where it is unseen; None if any number
    statistics: Statistics


class OneFeature(Feature, Answer):
    pass


def features_in(heights: HeightMap, request: FeaturesRequest) -> Features:
    """Those that reach into the region, in reading order. One that holds the whole region is its floor."""
    box, catalogue = heights.box(request.region_um), catalogue_of(heights, request.min_height_nm)
    scene = catalogue.scene
    found = {cell: Feature(**each) for cell, each in members_of(heights, request).items()}
    total, is_sought = len(found), any((request.min_height_nm, request.kinds, request.min_size_um, request.max_size_um))
    if not (heights.source.solved or is_sought):
        found = without_clutter(found, scene)
    features = sorted(found.values(), key=lambda each: (round(each.y_um / 10), each.x_um))
    for number, feature in enumerate(features, 1):
        feature.number = number
    for cell, feature in found.items():
        feature.parent = found[parent].number if (parent := int(scene.parents[cell])) in found else None

    def ground_nm(places: np.ndarray) -> np.ndarray:
        return scene.ground.form.at(places.imag / scene.pitch_um[1], places.real / scene.pitch_um[0])

    raised = scene.least_nm > catalogue.asked_nm
    answer = Features(
        features=features,
        count=len(features),
        min_height_nm=rounded(scene.least_nm, 1 + (scene.least_nm < 1)),
        unseen_share=rounded(1 - heights.seen[box].mean(), 4),
        could_hide=None if raised else _room_to_hide(catalogue, box, request.min_size_um),
        statistics=statistics_of(features, scene.cells[box].size * np.prod(scene.pitch_um), ground_nm),
        reference=ground_reference(heights),
    )
    if answer.unseen_share > _MOSTLY:
        answer.doubt_for(UNRELIABLE)
    if scene.ground.rival_nm is not None:
        answer.doubt_for(two_grounds(scene.ground.rival_nm))
    if (raised or request.min_height_nm is None) and (why := _why_unread(catalogue)):
        answer.doubt_for(why)
    if features and max(abs(each.height_nm) for each in features) > _BEYOND * _whole_relief_nm(heights):
        answer.doubt_for("A height exceeds the map's whole relief, so a slope may have been taken for the ground.")
    if _are_spikes(features, heights):
        answer.doubt_for("Most of these are one pixel thick, so they may be the instrument's spikes. See --despike.")
    if left_out := total - len(found):
        answer.warnings.append(
            f"Faint specks and streaks are left out: {left_out:,}. --min-height lists them, and a recipe counts them."
        )
    if raised:
        answer.warnings.append(_too_rough(catalogue))
    elif answer.could_hide and answer.unseen_share <= _MOSTLY:
        share = f"{answer.unseen_share:.1%}" if answer.unseen_share >= 0.001 else "A little"
        answer.warnings.append(f"{share} of the region is marked or missing, and may hide features.")
    return answer


def members_of(heights: HeightMap, request: FeaturesRequest) -> dict[int, Feature]:
    """The features that are asked for, by their cells."""
    catalogue = catalogue_of(heights, request.min_height_nm)
    if len(cells := _cells_in(catalogue, heights.box(request.region_um))) > MOST_FEATURES:
        raise InputError(f"There are over {MOST_FEATURES:,} features. Choose a region, or a greater least height.")
    return {cell: each for cell in cells if (each := catalogue.feature(cell)) and _is_wanted(each, request)}


def ground_mask(heights: HeightMap, least_nm: float | None, stride: int) -> np.ndarray:
    """Where features that were sought with this least height count from, at every `stride`th pixel."""
    return np.asarray(catalogue_of(heights, least_nm).scene.cells[::stride, ::stride] == GROUND)


def _whole_relief_nm(heights: HeightMap) -> float:
    return float(np.fmax.reduce(heights.relief_nm, None) - np.fmin.reduce(heights.relief_nm, None))


def _are_spikes(features: list[Feature], heights: HeightMap) -> bool:
    """Another instrument's, where it has miscounted a fringe or lost the surface."""
    thin = sum(each.width_um < _ONE_PX * min(heights.pitch_um) for each in features)
    return not heights.source.solved and thin > max(_MOSTLY * len(features), _FEW)


def _why_unread(catalogue: Catalogue) -> str:
    """If what was taken for the ground is most of what there is to see. The solver's own long waves are known."""
    scene, ground, heights = catalogue.scene, catalogue.scene.ground, catalogue.heights
    if not ground.is_flat:
        return ""
    uneven_nm = math.hypot(ground.roughness_nm, ground.waviness_nm * (not heights.source.solved))
    tallest_nm = max(float(np.abs(scene.levels_nm).max()), scene.least_nm)
    middle = tuple(slice(max(side // 2 - 200, 0), side // 2 + 200) for side in scene.shape)
    noise_nm = pixel_noise_nm(heights.relief_nm[middle], heights.reliable[middle])
    if _STANDS_OUT * uneven_nm > tallest_nm and uneven_nm > _OVER_NOISE * noise_nm:
        return (
            f"Nothing stands clear of the ground's own unevenness, {uneven_nm:.3g} nm rms. Measure this as a texture."
        )
    if ground.share < _LEAST_FLAT * np.mean(scene.cells[::3, ::3] == GROUND):
        return f"Only {ground.share:.0%} of the map is flat ground, so heights and outlines may count from a slope."
    return ""


def _too_rough(catalogue: Catalogue) -> str:
    scene = catalogue.scene
    why = f"is too rough ({scene.ground.roughness_nm:.1f} nm rms)" if scene.ground.is_flat else "has too little flat"
    left_out = f"those under {scene.least_nm:{'.0f' if scene.least_nm > 10 else '.1f'}} nm are left out"
    return f"The ground {why} to find features of {catalogue.asked_nm:g} nm: {left_out}."


def _cells_in(catalogue: Catalogue, box: Box) -> list[int]:
    scene = catalogue.scene
    window = scene.cells[box]
    present = set(np.flatnonzero(np.bincount(window.ravel())).tolist())
    rim = np.unique(np.r_[window[0], window[-1], window[:, 0], window[:, -1]]).tolist()
    floors = set.intersection(*(set(scene.ancestors(cell)) for cell in rim))
    return sorted(present - floors - {GROUND})


def _is_wanted(feature: Feature, request: FeaturesRequest) -> bool:
    return (not request.kinds or feature.kind in request.kinds) and (
        (request.min_size_um or 0) <= feature.length_um <= (request.max_size_um or np.inf)
    )


def _room_to_hide(catalogue: Catalogue, box: Box, least_size_um: float | None) -> int:
    """How many of the smallest features would fit where nothing was seen. Marks along a wall hide nothing."""
    unseen = ~catalogue.heights.seen[box]
    if not unseen.any():
        return 0
    for lines, axis, side in zip((unseen, unseen.T), box, catalogue.scene.shape, strict=True):
        if side > 4 * SLIVER_PX and len(lines) > 2 * SLIVER_PX:  # no feature is counted that lies only on the border
            at = np.arange(axis.start, axis.stop)
            lines[np.minimum(at, side - 1 - at) < SLIVER_PX // 2] = False
    reach = max(round((least_size_um or 0) / max(catalogue.scene.pitch_um) / 4), 1)
    wider_than_a_wall = grown(shrunk(unseen, CLEAR_PX + 1), CLEAR_PX + 1)
    room = grown(shrunk(wider_than_a_wall | (unseen & ~grown(catalogue.scene.depth_px[box] < CLEAR_PX)), reach), reach)
    areas = np.bincount(ndimage.label(room)[0].ravel())[1:]
    return int(np.ceil(areas / (4 * reach + 2) ** 2).sum())


def feature_at(heights: HeightMap, request: FeatureRequest) -> OneFeature:
    """The innermost that covers the point or, on bare ground, the nearest beside it."""
    point, size = np.array(request.at_um), heights.size_um
    if (point < -np.array(heights.pitch_um)).any() or (point > size).any():
        raise InputError(f"The point lies outside the map's {size[0]:.2f} × {size[1]:.2f} µm.")
    catalogue = catalogue_of(heights, request.min_height_nm)
    scene, cell = catalogue.scene, cell_at(catalogue, complex(*point))
    if (feature := catalogue.feature(cell)) is None:
        missing = f"No feature of {catalogue.asked_nm:g} nm or more lies at {point[0]:.1f}, {point[1]:.1f} µm."
        if scene.least_nm > catalogue.asked_nm:
            raise InputError(_too_rough(catalogue))
        if heights.seen.ravel()[_around(heights, complex(*point), 1.0)].mean() < 0.9:
            raise InputError(f"{missing} The map is marked or has no heights there.")
        if scene.ground.rival_nm is not None:
            raise InputError(f"{missing} {two_grounds(scene.ground.rival_nm)}")
        raise Absent(missing)
    answer = OneFeature(**feature, reference=ground_reference(heights))
    answer.number = 1
    if feature.stands_on == "feature":
        under = answer.height_over_ground_nm - answer.height_nm
        answer.reference.words = f"the feature that it stands on, {under:+.1f} nm over {answer.reference.words}"
    if not feature.reliable:
        answer.doubt_for(UNRELIABLE)
    if scene.ground.rival_nm is not None:
        answer.doubt_for(two_grounds(scene.ground.rival_nm))
    if "height_nm" in feature.cut_sizes:
        answer.doubt_for("The feature is rounded and runs off the map, so its apex may lie out of sight.")
    return answer


def cell_at(catalogue: Catalogue, point: complex) -> int:
    """That of a feature, or else the ground."""
    scene = catalogue.scene
    near = scene.cells.ravel()[_around(catalogue.heights, point, _BESIDE_UM)]
    for cell in dict.fromkeys(near.tolist()):
        if found := next((each for each in scene.ancestors(cell) if catalogue.feature(each)), GROUND):
            return found
    return GROUND


def _around(heights: HeightMap, point: complex, reach_um: float) -> np.ndarray:
    """The pixels within reach, or within two, as flat indices. The nearest come first."""
    (across, down), reach = heights.pitch_um, max(reach_um, 2 * max(heights.pitch_um))
    reach = min(reach, 40 * min(heights.pitch_um))
    rows, columns = (
        np.arange(max(int((at - reach) / pitch), 0), min(int((at + reach) / pitch) + 2, side))
        for at, pitch, side in zip((point.imag, point.real), (down, across), heights.shape, strict=True)
    )
    distance = np.abs(columns * across + 1j * down * rows[:, None] - point).ravel()
    order = np.argsort(distance, kind="stable")
    return np.asarray((rows[:, None] * heights.shape[1] + columns).ravel()[order[distance[order] <= reach]])
