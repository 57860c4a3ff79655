"""Where a tall wall stands. Fields that take its light for coherent misplace it, and no descent of heights can move it.

Near a wall the light is a blend of what its top and its foot would send, so the share of each is a linear unknown.
"""

import numpy as np
from scipy import ndimage

from ..optics.kernels.simd import aligned_zeros
from ..optics.kernels.variation import variation
from ..optics.sample import SampleModel
from .descent import minimise
from .surface import SurfaceFit

_REACH_PX, _EVALUATIONS = 8, 14
_STRAIGHTNESS = 0.2, 0.1, 1e3, 0.0  # the weight and shape of the share's total variation


def _sides(height_nm: np.ndarray, least_nm: float) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's nearest on the top and at the foot of a wall within reach, as flat indices. Elsewhere itself."""
    highest, lowest = (
        bound(height_nm, 2 * _REACH_PX + 1) for bound in (ndimage.maximum_filter, ndimage.minimum_filter)
    )
    is_near, own = highest - lowest > least_nm, np.arange(height_nm.size).reshape(height_nm.shape)

    def nearest(is_on_side: np.ndarray) -> np.ndarray:
        settled = ndimage.minimum_filter(is_on_side, 3) & is_near
        found = ndimage.distance_transform_edt(~settled, return_distances=False, return_indices=True)
        return np.where(is_near & settled.any(), own[*found], own)

    return nearest(height_nm > highest - least_nm / 2), nearest(height_nm < lowest + least_nm / 2)


def move_walls(fit: SurfaceFit, sample: SampleModel, least_nm: float) -> np.ndarray:
    """For each pixel, the flat index of one whose level it should have. The fit's reflectance must be even."""
    height_nm, reflectance = fit.height_nm, fit.reflectance.reshape(len(fit.models), -1)
    top, foot = _sides(height_nm, least_nm)
    is_top = np.abs(height_nm - height_nm.ravel()[top]) < np.abs(height_nm - height_nm.ravel()[foot])
    sides, no_errors = [], np.zeros(sample.error_count)
    for source in (top, foot):
        own_nm = height_nm.ravel()[source]
        factors = [
            sample.factors(colour, own_nm, 0, no_errors) * each[source] for colour, each in enumerate(reflectance)
        ]
        sides.append((own_nm, factors))
    blend, size = fit.blend(*sides), len(height_nm)
    is_free, row, even = top != foot, aligned_zeros(size), np.ones((1, size), np.float32)

    def objective(point: np.ndarray, gradient: np.ndarray) -> float:
        share = (point * np.float32(size)).reshape(1, size, size)
        value, by_share = blend(share[0])
        value += variation(share, by_share[None], *_STRAIGHTNESS, even, row) / size**2
        gradient[:] = (by_share * is_free).ravel() / size
        return value

    point, _ = minimise(
        objective, (is_top / np.float32(size)).astype(np.float32).ravel(), _EVALUATIONS, first_step=0.02
    )
    return np.where(point.reshape(size, size) * size > 0.5, top, foot)
