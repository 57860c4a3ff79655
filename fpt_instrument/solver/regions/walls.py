"""Where each upright wall stands, to a fraction of a pixel.

Across a wall, the fields hold some width of its top's light and some of its foot's. A real wall shades its foot, so
the two need not add up to the whole, and the wall stands where the top's light ends.
"""

from collections.abc import Callable

import numpy as np

from .boundaries import crossings

_DEPTH_PX = 4  # each side's own field is read this far from the wall
_SHADE_COST, _SHIFT_COST = 0.3**2, 0.1**2  # hold both at 0 where the two sides' fields are too alike to tell
_UPRIGHT_SHARE = 0.4  # of a step's height that lies between two pixels, unless its wall slopes
_LEAST_STEP_NM = 40.0  # a lower one is left as blurred as the optics show it
_ALONG_PX, _MOST_SHIFT_PX = 2, 2


def wall_offsets_nm(
    height_nm: np.ndarray,
    labels: np.ndarray,
    fields: np.ndarray,
    clear_shifts_px: Callable[[np.ndarray], np.ndarray] | None = None,
) -> np.ndarray:
    """Each pixel is at the height of one side of a wall. This is what it lacks of the mean over its area.

    Walls are taken to be opaque, but for those that `clear_shifts_px` places, given the two pixels beside each.
    """
    heights, columns = height_nm.ravel(), labels.shape[1]
    near, far, back, ahead = found = crossings(labels, _DEPTH_PX, sliver_px=0).T
    step_nm, stride = heights[ahead] - heights[back], far - near
    is_wall = (np.abs(step_nm) > _LEAST_STEP_NM) & (
        (heights[far] - heights[near]) * step_nm > _UPRIGHT_SHARE * step_nm**2
    )
    # Of a row and a column through a wall, the one that crosses it more squarely is used.
    aside = np.where(stride == 1, columns, 1)
    beside = [sum(heights.take(at + way * aside, mode="clip") for at in (near, far)) for way in (-1, 1)]
    is_wall &= np.abs(beside[1] - beside[0]) < 2.5 * np.abs(step_nm)
    (near, far, back, ahead), stride, aside, rises = (
        found[:, is_wall],
        stride[is_wall],
        aside[is_wall],
        step_nm[is_wall] > 0,
    )
    shift_px = _shifts_px(fields.reshape(len(fields), -1), near, back, ahead, stride, rises)
    if clear_shifts_px:
        clear_px = clear_shifts_px(np.array([near, far])).clip(-_MOST_SHIFT_PX, _MOST_SHIFT_PX)
        shift_px = np.where(np.isnan(clear_px), shift_px, clear_px)
    place_px = 0.5 + _along_walls(shift_px, near, stride, aside, rises, heights.size)
    placed = heights.copy()
    for offset in range(-_MOST_SHIFT_PX, _MOST_SHIFT_PX + 2):
        at, beyond_px = near + offset * stride, offset - place_px
        is_set = (at > back) & (at < ahead) & (offset >= np.minimum(np.floor(place_px), 0))
        is_set &= offset <= np.maximum(np.ceil(place_px), 1)
        share = np.clip(beyond_px + 0.5, 0, 1)
        placed[at[is_set]] = (heights[back] + share * (heights[ahead] - heights[back]))[is_set]
    return np.asarray((placed - heights).reshape(height_nm.shape))


def _shifts_px(
    fields: np.ndarray, near: np.ndarray, back: np.ndarray, ahead: np.ndarray, stride: np.ndarray, rises: np.ndarray
) -> np.ndarray:
    """How far along its line each wall stands from the boundary after the pixel `near`."""
    before, after = fields[:, back], fields[:, ahead]
    excess = np.zeros_like(before)
    for offset in range(1 - _DEPTH_PX, _DEPTH_PX + 1):
        at = np.clip(near + offset * stride, back, ahead)
        excess += fields[:, at] - (after if offset > 0 else before)
    top, foot = np.where(rises, after, before), np.where(rises, before, after)
    # Least squares for: excess = shift·(top − foot) − shade·foot, with the light of both sides about 1.
    terms = np.array([top - foot, -foot, excess]) / np.sqrt(
        np.mean(np.abs(top) ** 2 + np.abs(foot) ** 2, axis=0) / 2 + 1e-9
    )
    (shifted, both, by_shift), (_, shaded, by_shade) = np.einsum("icn,jcn->ijn", terms[:2].conj(), terms).real
    shifted, shaded = shifted + _SHIFT_COST, shaded + _SHADE_COST
    outward = (by_shift * shaded - by_shade * both) / (shifted * shaded - both**2)
    return np.asarray(np.clip(np.where(rises, -outward, outward), -_MOST_SHIFT_PX, _MOST_SHIFT_PX))


def _along_walls(
    shift_px: np.ndarray, near: np.ndarray, stride: np.ndarray, aside: np.ndarray, rises: np.ndarray, size: int
) -> np.ndarray:
    """The shifts that put each wall at its mean place on the neighbouring lines, taken in pairs on either side."""
    kind = 2 * (stride == 1) + rises
    table = np.full((4, size), np.nan, np.float32)
    table[kind, near] = shift_px
    total, count = shift_px.astype(np.float32), np.ones(len(near))
    for line in range(1, _ALONG_PX + 1):
        pair = np.full((2, len(near)), np.nan, np.float32)
        for side, way in zip(pair, (-line, line), strict=True):
            for offset in sorted(range(-line, line + 1), key=abs, reverse=True):
                other = table[kind, np.clip(near + way * aside + offset * stride, 0, size - 1)]
                np.copyto(side, other + offset, where=~np.isnan(other))
        total, count = total + np.nan_to_num(pair.sum(axis=0)), count + 2 * ~np.isnan(pair.sum(axis=0))
    return np.asarray(total / count)
