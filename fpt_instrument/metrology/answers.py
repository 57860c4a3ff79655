"""The one way from a request to its answer."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..storage.result import Result
from . import requests
from .features import find_features
from .heights import Heights
from .profiles import line_profile
from .roughness import line_roughness, roughness
from .steps import step_between, steps_along, tallest

UNRELIABLE = "Most of the pixels that this rests on are unreliable. Do not trust it."
_MOST_LEFT_OUT = 0.5
_SEARCH_UM, _BESIDE_UM = 40.0, 3.0


def answer(result: Result, request: requests.Request) -> dict[str, Any]:
    """With the result's warnings. `doubtful` says that the number may be wrong by more than its uncertainty."""
    found = _numbers(Heights(result, request.levelling), request)
    unreliable = found.get("reliable") is False or found.get("left_out_share", 0) > _MOST_LEFT_OUT
    return found | {
        "doubtful": unreliable or bool(result.doubts),
        "calibrated": result.summary.get("calibrated"),
        "warnings": [UNRELIABLE] * unreliable + result.warnings,
    }


def _numbers(heights: Heights, request: requests.Request) -> dict[str, Any]:
    match request:
        case requests.ProfileRequest():
            return line_profile(heights, request.line_um, request.width_um).model_dump()
        case requests.StepRequest():
            _, steps = steps_along(heights, request.line_um, request.width_um)
            return tallest(steps).model_dump() | {"steps": [step.model_dump() for step in steps]}
        case requests.RegionsRequest():
            return step_between(heights, request.top_um, request.base_um).model_dump()
        case requests.RoughnessRequest():
            cutoffs = request.s_filter_um, request.l_filter_um
            return roughness(heights, request.region_um, *cutoffs, request.curves).model_dump()
        case requests.LineRoughnessRequest():
            profile = line_profile(heights, request.line_um)
            return line_roughness(profile, request.s_filter_um, request.l_filter_um).model_dump()
        case requests.FeaturesRequest():
            found = find_features(heights, request.region_um, request.min_height_nm)
            return found.model_dump(mode="json") | {"count": len(found.features)}
        case requests.FeatureRequest():
            return _feature_at(heights, np.array(request.at_um), request.min_height_nm)


def _feature_at(heights: Heights, point: np.ndarray, least_nm: float) -> dict[str, Any]:
    """The search widens until the feature lies whole within it."""
    size = np.array(heights.shape[::-1]) * heights.pixel_um
    if (point < -heights.pixel_um).any() or (point > size).any():
        raise InputError(f"The point lies outside the map's {size[0]:.2f} × {size[1]:.2f} µm.")
    reach = _SEARCH_UM
    while True:
        low, high = np.maximum(point - reach, 0), np.minimum(point + reach, size)
        region = low[0], low[1], high[0] - low[0], high[1] - low[1]
        near = [
            feature
            for feature in find_features(heights, region, least_nm).features
            if (np.abs(point - feature.box_um[:2] - np.divide(feature.box_um[2:], 2)) * 2 - feature.box_um[2:]).max()
            <= 2 * _BESIDE_UM
        ]
        nearest = min(near, key=lambda each: np.hypot(each.x_um - point[0], each.y_um - point[1]), default=None)
        everywhere = (low == 0).all() and (high == size).all()
        if nearest and (everywhere or not nearest.cut_by_border):
            return nearest.model_dump(mode="json")
        if everywhere:
            raise InputError(f"No feature of {least_nm:g} nm or more lies at {point[0]:.1f}, {point[1]:.1f} µm.")
        reach *= 3
