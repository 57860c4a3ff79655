"""Where a fit of the surface starts from: sharp edges, and an even reflectance in each region."""

import numpy as np
from scipy import ndimage

from ..arrays.operations import phasor
from ..optics.grid import Grid
from ..unwrapping.regions import Unwrapped
from ..unwrapping.sag import without_sag
from .surface import SurfaceFit

_BORDER_PX = 6


def restart_surface(
    fit: SurfaceFit, grid: Grid, fields: np.ndarray, unwrapped: Unwrapped, height_nm: np.ndarray | None
) -> None:
    """From the unwrapped heights, unless others are given. The margin keeps the `fields` that it had."""
    division = unwrapped.division
    found = unwrapped.height_nm if height_nm is None else height_nm
    height = without_sag(found, grid.crop(fields), fit.rates, division.calm)
    # The optics' defocus is that of the typical level.
    height = grid.extend(height - np.median(height[::4, ::4]))
    reflectance = fields * fit.phasors(-height)
    offsets = np.angle(grid.crop(reflectance)[:, ::4, ::4].sum(axis=(1, 2)))
    # What the steps leave unexplained stays, or the fit would entrench a wrong wrap.
    rest = unwrapped.placement.rest_rad.T * (height_nm is None)
    even = division.level * phasor(offsets[:, None] + rest)[:, division.labels]
    for own, inside in zip(reflectance, even, strict=True):
        own *= grid.extend(turn_at_border(grid.crop(own), inside))
        grid.crop(own)[:] = inside
    fit.restart_from(height, reflectance)


def turn_at_border(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """An image whose outermost pixels hold the smooth phase that turns `old` into `new` there."""
    turn = np.ones_like(old)
    for out, was, now in ((turn, old, new), (turn.T, old.T, new.T)):
        for line, near in ((0, np.s_[:_BORDER_PX]), (-1, np.s_[-_BORDER_PX:])):
            change = (now[near] * was[near].conj()).sum(axis=0)
            out[line] = phasor(np.angle(ndimage.gaussian_filter1d(change, _BORDER_PX)))
    return turn
