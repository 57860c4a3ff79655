"""Keeping the ground that a recipe was taught on, where a map could take another level for it."""

import numpy as np

from ...numerics.masks import shrunk
from ..height_map import HeightMap
from ..measurements.features import catalogue_of
from ..measurements.finding import cell_at
from ..requests import FeatureRequest
from ..scene.division import GROUND
from ..scene.ground import ground_of

_GROUND_POINTS = 15


def ground_points(heights: HeightMap, near_um: complex) -> np.ndarray:
    points = ground_of(heights).points.places_um(heights.pitch_um)
    points = points[np.argsort(np.abs(points - near_um))[: max(len(points) // 4, 1)]]
    return np.asarray(points[:: 1 + len(points) // _GROUND_POINTS])


def on_taught_ground(heights: HeightMap, points_um: np.ndarray, least_nm: float) -> HeightMap:
    """With the ground that the first sample had, where this map would take another level or is unsure."""
    if not len(points_um) or heights.ground_um:
        return heights
    pitch, ground = np.array(heights.pitch_um), ground_of(heights)
    pixels = np.rint(np.c_[points_um.real, points_um.imag] / pitch).astype(int)
    columns, rows = pixels[((pixels >= 0) & (pixels < np.subtract(heights.shape[::-1], 2))).all(axis=1)].T
    columns, rows = columns[heights.reliable[rows, columns]], rows[heights.reliable[rows, columns]]
    if len(rows) < 3:
        return heights
    off_ground = np.abs(heights.relief_nm[rows, columns] - ground.form.at(rows, columns))
    if ground.rival_nm is None and np.median(off_ground) < least_nm:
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
