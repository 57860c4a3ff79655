"""Where a wall in a clear film stands. Light passes through it, so it has a band of light and shade of its own.

The fields across it are matched to a thin step, with some share of what Maxwell's equations add. That share is fitted
for the whole tile: it is near 1 for upright walls, and 0 on the simulator, whose surfaces are thin.
"""

import numpy as np
from scipy import ndimage, special

from ...optics.sample import SampleModel, material_and_top
from .thickness import Thicknesses

_SAMPLED_UM, _SHIFTS_UM = np.linspace(-1.4, 1.4, 11), np.linspace(-0.7, 0.7, 51)
_SHARES = np.linspace(0, 1, 6)
_BLUR_UM = 0.15  # of a thin step, as the fitted fields show it
_TABLE_NM, _LEAST_CROSSINGS = 5.0, 12


def clear_wall_shifts_px(
    beside: np.ndarray, labels: np.ndarray, fields: np.ndarray, depth: Thicknesses, sample: SampleModel, pixel_um: float
) -> np.ndarray:
    """`beside` is [2, crossing]: the flat indices of neighbours in two plateaus.

    How far toward the second each wall stands from between them. NaN beside an inlay, and for scraps of wall.
    """
    near, far = (np.array(np.unravel_index(at, labels.shape)) for at in beside)
    upward = _upward(depth.top_nm.astype(np.float32)[labels], near, far)
    places = ((near + far) / 2)[..., None] + upward[..., None] * _SAMPLED_UM / pixel_um
    seen = np.array([ndimage.map_coordinates(each, places, order=1, mode="nearest") for each in fields])
    sides_nm = _TABLE_NM * np.rint(np.sort(depth.thickness_nm[labels.take(beside)], axis=0) / _TABLE_NM)
    pairs, which, counts = np.unique(sides_nm, axis=1, return_inverse=True, return_counts=True)
    shifts_um, explained = np.full((len(_SHARES), beside.shape[1]), np.nan), np.zeros(len(_SHARES))
    is_in_film = (material_and_top(pairs[1])[0] == 0) & (pairs[0] < pairs[1])
    for pair in np.flatnonzero(is_in_film & (counts >= _LEAST_CROSSINGS)):
        own = np.flatnonzero(which == pair)
        for share, expected in enumerate(_profiles(sample, depth, *pairs[:, pair])):
            match = (np.abs(expected.conj() @ seen[:, own].swapaxes(1, 2)) ** 2).sum(axis=0)  # [shift, crossing]
            shifts_um[share, own] = _SHIFTS_UM[match.argmax(axis=0)]
            explained[share] += match.max(axis=0).sum(dtype=float)
    squareness = ((far - near) * upward).sum(axis=0)
    squareness = np.copysign(np.maximum(np.abs(squareness), np.sqrt(0.5)), squareness)
    return np.asarray(shifts_um[explained.argmax()] / pixel_um / squareness)


def _upward(top_nm: np.ndarray, near: np.ndarray, far: np.ndarray) -> np.ndarray:
    """[axis, crossing]: the wall's normal, toward its top."""
    slopes = np.array([ndimage.gaussian_filter(top_nm, 1.5, order) for order in ((1, 0), (0, 1))])
    upward = slopes[:, *near] + slopes[:, *far]
    return np.asarray(upward / (np.linalg.norm(upward, axis=0) + 1e-9))


def _profiles(sample: SampleModel, depth: Thicknesses, foot_nm: float, top_nm: float) -> np.ndarray:
    """[share, colour, shift, sample], each of unit length, since a colour's brightness and phase are free."""
    inward_um = _SAMPLED_UM - _SHIFTS_UM[:, None]
    foot = np.exp(sample.log_ratios(np.array([foot_nm]), np.array([top_nm]), depth.errors)[0, 0])[:, None, None]
    thin = foot + (1 - foot) * special.ndtr(inward_um / _BLUR_UM)
    profiles = thin + np.multiply.outer(_SHARES, sample.wall_light(foot_nm, top_nm, inward_um))
    return np.asarray(profiles / np.linalg.norm(profiles, axis=-1, keepdims=True), np.complex64)
