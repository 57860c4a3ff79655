"""Choosing the plane that heights are measured from. Points are rows of x, y and height."""

import numpy as np

_LEVEL_WIDTH_NM = 12.0
FLAT_GROUND_SHARE = 0.3


def dominant_level(heights: np.ndarray) -> float:
    """The middle of the narrow band of heights that holds most pixels."""
    ordered = np.sort(heights)
    ends = np.searchsorted(ordered, ordered + _LEVEL_WIDTH_NM, side="right")
    start = int(np.argmax(ends - np.arange(len(ordered))))
    middle = np.median(ordered[start : ends[start]])
    return float(np.median(ordered[np.abs(ordered - middle) <= _LEVEL_WIDTH_NM]))


def least_squares_plane(points: np.ndarray) -> np.ndarray:
    """Level, slope in x and slope in y."""
    centre = points.mean(axis=0)
    slopes = np.linalg.lstsq(points[:, :2] - centre[:2], points[:, 2] - centre[2], rcond=None)[0]
    return np.r_[centre[2] - slopes @ centre[:2], slopes]


def above(points: np.ndarray, plane: np.ndarray) -> np.ndarray:
    return points[:, 2] - plane[0] - points[:, :2] @ plane[1:]


def ground_plane(points: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, float]:
    """The plane of the dominant level, from a guess at its slopes, and the share of points on it."""
    plane = np.r_[0.0, slopes]
    plane[0] = dominant_level(above(points, plane))
    for reach in (60, 40, 25, _LEVEL_WIDTH_NM, _LEVEL_WIDTH_NM):
        near = np.abs(above(points, plane)) < reach
        if near.sum() >= 3:
            plane = least_squares_plane(points[near])
    return plane, float(near.mean())
