"""The one way from a request to its answer."""

from collections.abc import Callable
from functools import partial
from typing import Any

from ...errors import InputError
from ..cleaning import cleaned
from ..height_map import HeightMap
from ..requests import Request
from ..scene.levelling import levelled
from .answer import Answer, read_as
from .arrays import array_in
from .curvature import curvature_of
from .finding import feature_at, features_in
from .profiles import profile_along
from .regions import step_between
from .roughness import roughness_along, roughness_of
from .steps import step_along

MEASUREMENTS: dict[str, Callable[[HeightMap, Any], Answer]] = {
    "profile": profile_along,
    "step": step_along,
    "regions": step_between,
    "roughness": roughness_of,
    "line-roughness": roughness_along,
    "features": features_in,
    "feature": feature_at,
    "form": curvature_of,
    "array": array_in,
}


def as_asked(heights: HeightMap, request: Request) -> HeightMap:
    """Levelled, and with the ground that the request names."""
    heights = cleaned(heights, request.levelling)
    if (ground := request.ground_um) is not None:
        heights = heights.kept(("named", ground), partial(heights.with_ground, ground))
    flat = levelled(heights, request.levelling)
    return (
        flat
        if ground is None or flat.ground_um == (ground,)
        else flat.kept("renamed", lambda: flat.with_ground(ground))
    )


def answer(heights: HeightMap, request: Request, way: Callable[[HeightMap, Any], Answer] | None = None) -> Answer:
    """With the map's own warnings after those of the measurement. `way` is for one that needs a second map."""
    if (way := way or MEASUREMENTS.get(request.kind)) is None:
        raise InputError("Defects are what departs from a golden die. Give one, with --golden or `golden`.")
    measured = as_asked(heights, request)
    found, source = way(measured, request), heights.source
    found.doubtful |= bool(source.doubts)
    found.calibrated, found.read_as = source.summary.get("calibrated"), read_as(heights)
    found.cleaned = measured.source.summary.get("cleaned", "")
    found.warnings = list(dict.fromkeys([*found.warnings, *source.warnings]))
    vars(found).update(heights=measured, request=request)  # for its picture, and no part of the dictionary
    return found
