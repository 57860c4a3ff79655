"""What a recipe remembers of the sample that it was begun on, and how its positions move to another."""

from collections.abc import Iterator, Sequence
from typing import Any, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from ...numerics.masks import shrunk
from ...profile import Section
from ..height_map import HeightMap
from ..measurements.features import Catalogue, Feature, catalogue_of
from ..measurements.finding import cell_at
from ..records import Record, rounded
from ..requests import FeatureRequest, Micron, Region
from ..scene.division import GROUND
from ..scene.ground import ground_of

MOST_LANDMARKS = 150
_AROUND_UM = 150.0
_POINT_EVERY_UM, _LEAST_POINTS, _MOST_POINTS = 5.0, 8, 32
_GROUND_POINTS = 15
_Model = TypeVar("_Model", bound=Section)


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


class Survey(Section):
    """How the landmarks were found."""

    min_height_nm: float = Field(ge=0.1, le=1e6)
    regions_um: list[Region] = Field(max_length=400, description="Within these, every feature is a landmark.")
    ground_um: list[tuple[Micron, Micron]] = Field(max_length=64, description="Points that lay on the ground.")


class Placement(Record):
    """From the recipe's positions to this sample's: a turn about the map's first pixel, then a shift."""

    rotation_deg: float = 0.0
    shift_um: list[float] = [0.0, 0.0]
    landmarks_found: int = 0
    landmarks_missing: int = 0  # in view, and not there
    margin: float | None = None  # by how many landmarks the next best place fits worse; None if there is none

    def point(self, x: float, y: float) -> tuple[float, float]:
        at = complex(x, y) * np.exp(1j * np.radians(self.rotation_deg)) + complex(*self.shift_um)
        return rounded(at.real, 3), rounded(at.imag, 3)

    def inverse(self) -> "Placement":
        back = Placement(rotation_deg=-self.rotation_deg)
        return Placement(rotation_deg=-self.rotation_deg, shift_um=[*back.point(-self.shift_um[0], -self.shift_um[1])])

    def region(self, region: Region) -> Region:
        """It keeps its size, and stays upright."""
        left, top, width, height = region
        x, y = self.point(left + width / 2, top + height / 2)
        return round(x - width / 2, 3), round(y - height / 2, 3), width, height


def moved(request: _Model, placement: Placement) -> _Model:
    changes: dict[str, Any] = {}
    for name, value in request:
        if name == "levelling":
            changes[name] = moved(value, placement)
        elif name == "on_um":
            changes[name] = [placement.region(each) for each in value]
        elif name in ("line_um", "at_um"):
            changes[name] = tuple(z for x, y in np.reshape(value, (-1, 2)) for z in placement.point(x, y))
        elif isinstance(value, tuple):
            changes[name] = placement.region(value)
    return request.model_copy(update=changes)


def places_of(requests: Sequence[Section]) -> np.ndarray:
    """The middle of each line, point and region, as x + iy."""

    def middles(request: Section) -> Iterator[complex]:
        for name, value in request:
            if name in ("line_um", "at_um"):
                yield complex(*np.reshape(value, (-1, 2)).mean(axis=0))
            elif isinstance(value, tuple):
                yield complex(value[0] + value[2] / 2, value[1] + value[3] / 2)

    return np.array([place for request in requests for place in middles(request)], complex)


def is_landmark(feature: Feature | None) -> bool:
    """Dirt and damage are not on the next sample."""
    return feature is not None and feature.kind not in ("particle", "scratch")


def surveyed(heights: HeightMap, places: np.ndarray, least_nm: float) -> tuple[list[Landmark], Survey | None]:
    """Every feature within as wide a square about each place as the number of landmarks allows."""
    if not len(places):
        return [], None
    catalogue = catalogue_of(heights, least_nm)
    scene, outlines = catalogue.scene, catalogue.scene.all_outlines()
    offsets = (outlines.places_um - place for place in places)
    distance = np.min([np.maximum(np.abs(each.real), np.abs(each.imag)) for each in offsets], axis=0)
    nearest = np.full(scene.count, np.inf)
    for side in (outlines.inside, outlines.outside):
        np.minimum.at(nearest, scene.cells.ravel()[side], distance)
    landmarks, reach = list[Landmark](), _AROUND_UM
    for cell in np.argsort(nearest)[: np.count_nonzero(nearest < reach)].tolist():
        if len(landmarks) == MOST_LANDMARKS:
            reach = float(nearest[cell])
            break
        if is_landmark(catalogue.feature(cell)) and (landmark := _landmark(catalogue, cell, places)):
            landmarks.append(landmark)
    if not landmarks:
        return [], None
    regions = list(dict.fromkeys(_square(heights, place, reach) for place in places))
    return landmarks, Survey(min_height_nm=least_nm, regions_um=regions, ground_um=_ground_points(heights, places))


def _landmark(catalogue: Catalogue, cell: int, places: np.ndarray) -> Landmark | None:
    scene, feature, outline = catalogue.scene, catalogue.feature(cell), catalogue.scene.outline(cell)
    points = outline.places_um
    usable = ~np.isnan(catalogue.heights.relief_nm.ravel()[outline.inside])
    usable &= np.abs(points[:, None] - places).min(axis=1, initial=np.inf) < 2 * _AROUND_UM
    if feature is None or not usable.any():
        return None
    falls = np.sign(scene.levels_nm[cell] - scene.levels_nm[scene.cells.ravel()[outline.outside]])
    points, uphill = points[usable], np.angle(-outline.normal * falls, deg=True)[usable]
    count = int(np.clip(len(points) * max(scene.pitch_um) / _POINT_EVERY_UM, _LEAST_POINTS, _MOST_POINTS))
    chosen, gaps = [0], np.abs(points - points[0])
    for _ in range(min(count, len(points)) - 1):  # each as far as can be from those before
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.abs(points - points[chosen[-1]]))
    numbers = np.c_[points.real.round(2), points.imag.round(2), uphill.round()][chosen].astype(float).round(2)
    sizes = {name: feature[name] for name in ("x_um", "y_um", "height_nm", "width_um", "length_um")}
    return Landmark(**sizes, outline=numbers.ravel().tolist())


def _square(heights: HeightMap, centre: complex, reach_um: float) -> Region:
    left, top = max(centre.real - reach_um, 0), max(centre.imag - reach_um, 0)
    right, bottom = min(centre.real + reach_um, heights.size_um[0]), min(centre.imag + reach_um, heights.size_um[1])
    return rounded(left, 1), rounded(top, 1), rounded(right - left, 1), rounded(bottom - top, 1)


def _ground_points(heights: HeightMap, places: np.ndarray) -> list[tuple[float, float]]:
    points = ground_of(heights).points.places_um(heights.pitch_um)
    points = points[np.argsort(np.abs(points - places[0]))[: max(len(points) // 4, 1)]]
    return [(rounded(each.real, 2), rounded(each.imag, 2)) for each in points[:: 1 + len(points) // _GROUND_POINTS]]


def on_taught_ground(heights: HeightMap, survey: Survey | None, placement: Placement) -> HeightMap:
    """With the ground that the first sample had, where this map would take another level or is unsure."""
    if survey is None or heights.ground_um:
        return heights
    pitch, ground = np.array(heights.pitch_um), ground_of(heights)
    pixels = np.rint(np.reshape([placement.point(*each) for each in survey.ground_um], (-1, 2)) / pitch).astype(int)
    columns, rows = pixels[((pixels >= 0) & (pixels < np.subtract(heights.shape[::-1], 2))).all(axis=1)].T
    columns, rows = columns[heights.reliable[rows, columns]], rows[heights.reliable[rows, columns]]
    if len(rows) < 3:
        return heights
    off_ground = np.abs(heights.relief_nm[rows, columns] - ground.form.at(rows, columns))
    if ground.rival_nm is None and np.median(off_ground) < survey.min_height_nm:
        return heights
    return heights.with_ground(*((x * pitch[0], y * pitch[1], *2 * pitch) for x, y in zip(columns, rows, strict=True)))


def with_features_off_ground(heights: HeightMap, requests: list[FeatureRequest]) -> HeightMap:
    """Where a recipe looks for its features is not the ground, if another level can be: the lanes between wide pads."""
    catalogues = [catalogue_of(heights, each.min_height_nm) for each in requests]
    if not requests or any(map(cell_at, catalogues, (complex(*each.at_um) for each in requests))):
        return heights
    scene = catalogues[0].scene
    borders = scene.cells[0], scene.cells[-1], scene.cells[:, 0], scene.cells[:, -1]
    lanes = set.intersection(*(set(each.tolist()) for each in borders)) - {GROUND}
    other_nm = scene.levels_nm[min(lanes)] if lanes else scene.ground.rival_nm
    if other_nm is None:
        return heights
    level = shrunk(heights.reliable & (np.abs(scene.above_nm - other_nm) < scene.least_nm / 2))
    level[-2:] = level[:, -2:] = False
    pixels = np.flatnonzero(level)
    places = scene.place_um(pixels[:: 1 + len(pixels) // _GROUND_POINTS])
    return heights.with_ground(*((each.real, each.imag, *2 * np.array(scene.pitch_um)) for each in places))
