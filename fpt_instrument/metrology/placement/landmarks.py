"""Landmarks, which a recipe may hold in place of a taught map. They are drawn as a map, and found like one."""

from collections.abc import Sequence
from functools import reduce
from typing import Self

import numpy as np
from pydantic import Field, model_validator
from scipy import ndimage
from scipy.spatial import ConvexHull, QhullError

from ...profile import Section
from ..height_map import HeightMap
from ..measurements.finding import features_in
from ..requests import FeaturesRequest, Micron, Region
from ..scene.scene import scene_of

MOST_LANDMARKS = 150
_MOST_POINTS, _MOST_SIDE_PX, _AROUND_UM = 32, 5000, 5.0
_ON_HULL_UM = 1.5


class Landmark(Section):
    x_um: Micron
    y_um: Micron
    height_nm: float = Field(ge=-1e6, le=1e6)
    width_um: float = Field(gt=0, le=1e6)
    length_um: float = Field(gt=0, le=1e6)
    outline: list[Micron] = Field(
        default=[],
        max_length=3 * _MOST_POINTS,
        description="Points on its outline: x, y and the direction uphill in degrees, of each in turn.",
    )

    @model_validator(mode="after")
    def _in_threes(self) -> Self:
        if len(self.outline) % 3:
            raise ValueError("an outline has three numbers for each point")
        return self

    @property
    def points_um(self) -> np.ndarray:
        return np.asarray(np.reshape(self.outline, (-1, 3)) @ (1, 1j, 0))

    @property
    def dent_um(self) -> float:
        """How deep its outline reaches into its hull."""
        return float(depth_in_hull_um(self.points_um, self.points_um).max(initial=0))


class Survey(Section):
    """How the landmarks were found."""

    min_height_nm: float = Field(ge=0.1, le=1e6)
    regions_um: list[Region] = Field(max_length=400, description="Within these, every feature is a landmark.")
    ground_um: list[tuple[Micron, Micron]] = Field(max_length=64, description="Points that lay on the ground.")


def sketch(landmarks: Sequence[Landmark], survey: Survey | None, pixel_um: float) -> HeightMap:
    """Missing beyond the survey. A landmark that has no outline is a disc of its area."""
    reach = [complex(each.x_um, each.y_um) + (each.length_um / 2 + _AROUND_UM) * (1 + 1j) for each in landmarks]
    far = [complex(x + width, y + height) for x, y, width, height in survey.regions_um] if survey else []
    size = np.max([[each.imag, each.real] for each in far or reach], axis=0)
    pixel_um = max(pixel_um, size.max() / _MOST_SIDE_PX)
    y, x = (pixel_um * np.arange(max(round(side / pixel_um), 16)) for side in size)
    height = np.zeros((len(y), len(x)), np.float32)
    for each in landmarks:
        near = np.ix_(
            *(np.abs(axis - at) < each.length_um + _AROUND_UM for axis, at in ((y, each.y_um), (x, each.x_um)))
        )
        inside_um = _depth_um(each, x[near[1]] + 1j * y[near[0]])
        height[near] += each.height_nm * np.clip(0.5 + inside_um / pixel_um, 0, 1)
    is_known = np.full(height.shape, not far)
    for left, top, width, length in survey.regions_um if survey else ():
        is_known[np.ix_((y >= top) & (y <= top + length), (x >= left) & (x <= left + width))] = True
    return HeightMap(np.where(is_known, ndimage.gaussian_filter(height, 0.6), np.nan), pixel_um)


def _depth_um(landmark: Landmark, places: np.ndarray) -> np.ndarray:
    """How far each place lies within the hull of its outline, less that of any hole."""
    centre = complex(landmark.x_um, landmark.y_um)
    if not landmark.outline:
        radius = np.sqrt(landmark.width_um * landmark.length_um / np.pi)
        return np.asarray(radius - np.abs(places - centre))
    points = landmark.points_um
    if depth_in_hull_um(points, np.array(centre)) < landmark.width_um / 4:  # the border is the rest of its outline
        points = np.r_[points, 2 * centre - points]
    hole = points[depth_in_hull_um(points, points) > _ON_HULL_UM]
    return np.minimum(depth_in_hull_um(points, places), -depth_in_hull_um(hole, places))


def depth_in_hull_um(points: np.ndarray, places: np.ndarray) -> np.ndarray:
    try:
        sides = ConvexHull(np.c_[points.real, points.imag]).equations
    except (QhullError, ValueError):  # too few, or in a line
        return np.full(places.shape, -np.inf)
    return np.asarray(reduce(np.minimum, (-a * places.real - b * places.imag - c for a, b, c in sides)))


def as_sketched(heights: HeightMap, landmarks: Sequence[Landmark], least_nm: float) -> HeightMap:
    """A sample's features, drawn as the landmarks are: flat and sharp, or as discs if they have no outlines."""
    if any(each.outline for each in landmarks):
        scene = scene_of(heights, least_nm)
        return HeightMap(ndimage.gaussian_filter(scene.levels_nm[scene.cells], 0.6), heights.pitch_um)
    whole = [each for each in features_in(heights, FeaturesRequest()).features if not each.cut_by_border]
    own = [Landmark(**{name: each[name] for name in Landmark.model_fields if name != "outline"}) for each in whole]
    field = Survey(min_height_nm=1, regions_um=[(0, 0, *heights.size_um)], ground_um=[])
    return sketch(own, field, max(heights.pitch_um))
