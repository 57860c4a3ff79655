"""What the searches of a tile's steps have found so far. It is kept as images, since each round divides it afresh."""

from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

from ...numerics.masks import grown, near_walls, shrunk
from ..regions.placing import SAME_NM
from ..regions.unwrapping import Unwrapped
from ..regions.wraps import least_tall_nm
from .choosing import Found

_MOST_DISCORD = 6.0
LEAST_TALL_CERTAINTY = 0.5  # odds of twelve to one
_WALL_PX, _LEAST_WALL_PX = 7, 12


class Searched(NamedTuple):
    height_nm: np.ndarray
    certainty: np.ndarray  # from 0 to 1; 0 where no step was searched for
    is_tall: np.ndarray
    unconfirmed: np.ndarray  # tall and not yet surely found a second time, or at odds with its rough height
    pieces: np.ndarray  # from 1, those that are regions though the fields may show no step round them

    @classmethod
    def nothing(cls, shape: tuple[int, ...]) -> Self:
        return cls(*(np.zeros(shape, kind) for kind in (np.float32, np.float32, bool, bool, np.int32)))

    @classmethod
    def given(cls, height_nm: np.ndarray, unwrapped: Unwrapped) -> Self:
        """The tall steps of heights that the survey or the whole field calls for."""
        change_nm, least_nm = height_nm - unwrapped.height_nm, least_tall_nm(unwrapped.graph.rates)
        is_far = np.abs(change_nm - np.median(change_nm)) > least_nm
        is_far |= (np.abs(unwrapped.placement.step_nm) > least_nm)[unwrapped.division.labels]
        pieces, count = ndimage.label(is_far & (np.abs(height_nm - np.median(height_nm)) > least_nm))
        # Slopes and stairs lead as high, and lose no coherence.
        walls = ndimage.morphological_gradient(height_nm, _WALL_PX) > least_nm
        is_tall = (np.bincount(pieces[walls], minlength=count + 1) > _LEAST_WALL_PX)[pieces] & (pieces > 0)
        return cls(height_nm, is_tall.astype(np.float32), is_tall, is_tall, pieces * is_tall)

    def with_found(self, found: Found, walls: np.ndarray, unwrapped: Unwrapped) -> Self:
        """`walls` are the labels as the search has left them. Only those of tall steps are taken."""
        is_changed = np.abs(found.change_nm) > SAME_NM
        is_tall = np.abs(found.step_nm) > least_tall_nm(unwrapped.graph.rates)
        source = _sources(unwrapped.division.labels, walls, np.flatnonzero(is_tall))
        labels, height_nm, *kept, pieces = (
            each.take(source) for each in (unwrapped.division.labels, unwrapped.height_nm, *self[1:])
        )
        height_nm += unwrapped.along_paths(found.change_nm * (is_changed | is_tall))[labels]
        is_open = (is_tall & (is_changed | (found.certainty < LEAST_TALL_CERTAINTY))) | (found.discord > _MOST_DISCORD)
        fresh, is_searched = (found.certainty.astype(np.float32), is_tall, is_open), found.certainty > 0
        certainty, tall, unconfirmed = (
            np.where(is_searched[labels], new[labels], old) for new, old in zip(fresh, kept, strict=True)
        )
        return type(self)(height_nm, certainty, tall, unconfirmed, pieces)

    def left_open(self, regions: np.ndarray, unwrapped: Unwrapped) -> np.ndarray:
        """Those of the regions that no search has settled, and all that are unconfirmed."""
        if not self.certainty.any():
            return regions
        return (regions & ~unwrapped.mostly(self.certainty > 0)) | unwrapped.mostly(self.unconfirmed)


def _sources(before: np.ndarray, after: np.ndarray, regions: np.ndarray) -> np.ndarray:
    """For each pixel, the flat index of one whose height it should take, now that those regions' walls have moved."""
    source = np.arange(after.size).reshape(after.shape)
    if not len(regions):
        return source
    is_sound = shrunk(before == after) & ~near_walls(after, 2)
    is_unsound = ~is_sound & grown(np.isin(after, regions) | np.isin(before, regions), 4)
    for region in np.unique(after[is_unsound]):
        if (own := is_sound & (after == region)).any():
            nearest = ndimage.distance_transform_edt(~own, return_distances=False, return_indices=True)
            np.copyto(source, source[*nearest], where=is_unsound & (after == region))
    return source
