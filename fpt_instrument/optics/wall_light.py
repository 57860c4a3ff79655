"""What an upright wall in a clear film adds to the light of a thin surface, from Maxwell's equations.

The wall is one of a grating whose lines are as wide as its spaces. That is cut in level slices, each slice is solved in
Fourier modes, and the fields are carried up from the substrate. The plane of incidence crosses the wall squarely.
"""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .films import reflectance
from .stack import Stack

_PERIOD_UM = 9.1
REACH_UM = _PERIOD_UM / 4  # halfway to the next wall
_BEYOND_INDEX = 0.8  # orders are kept to this sine beyond the highest index
_SEEN_NA, _UNSEEN_NA = 0.3, 0.5  # light that leaves between these fades from the frames


class _Modes(NamedTuple):
    """Of one slice. The matrices are [component, order, mode]: the field along the wall, and that across it."""

    normal: np.ndarray  # each one's wavenumber downward, over that in air
    to_orders: np.ndarray
    from_orders: np.ndarray


@lru_cache(maxsize=32)
def _modes(left: complex, right: complex, sines: tuple[float, ...], is_p: bool) -> _Modes:
    """`left` and `right` are the indices on either side of the wall."""
    sideways, orders = np.diag(sines), np.arange(len(sines))

    def times_index(power: int) -> np.ndarray:
        series = (left**power - right**power) / 2 * np.sinc(orders / 2) + right**power * (orders == 0)
        return np.asarray(linalg.toeplitz(series, series))

    if is_p:  # Li's rule, for the products whose two factors jump together
        weight = times_index(-2)
        wave = linalg.solve(weight, np.eye(len(sines)) - sideways @ linalg.solve(times_index(2), sideways))
    else:
        weight, wave = np.eye(len(sines)), times_index(2) - sideways**2
    squares, along = linalg.eig(wave)
    normal = np.sqrt(-1j * squares) * np.sqrt(1j)  # the root that runs or decays downward
    to_orders = np.array([along, weight @ along * normal])
    return _Modes(normal, to_orders, np.linalg.inv(to_orders))


def _slices(stack: Stack, sides_nm: tuple[float, float], wavelength_nm: float) -> list[tuple[float, complex, complex]]:
    """From the substrate up: each slice's thickness, and its index on either side of the wall."""
    layers = stack.layers[::-1]
    indices = [complex(each.index_at(np.array(wavelength_nm))) for each in layers] + [1 + 0j]
    left, right = (np.cumsum([own if each.patterned else each.thickness_nm for each in layers]) for own in sides_nm)
    return [
        (high - low, indices[np.searchsorted(left, high)], indices[np.searchsorted(right, high)])
        for low, high in pairwise(np.unique([0, *left, *right]))
    ]


def _reflected_orders(
    stack: Stack, sides_nm: tuple[float, float], wavelength_nm: float, sine: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each order's sine, and its field at the higher top, as `reflectance` gives it. The first side is about x = 0."""
    slices, spacing = _slices(stack, sides_nm, wavelength_nm), wavelength_nm / 1e3 / _PERIOD_UM
    count = int((max(max(left.real, right.real) for _, left, right in slices) + _BEYOND_INDEX) / spacing)
    sines, identity = sine + spacing * np.arange(-count, count + 1), np.eye(2 * count + 1)
    substrate, reflected = complex(stack.substrate.index_at(np.array(wavelength_nm))), []
    for is_p in (False, True):
        # [component, order, solution]: at each level, the fields of solutions that only leave through the substrate.
        fields = np.array([identity, np.diag(np.sqrt(substrate**2 - sines**2) / substrate ** (2 * is_p))])
        for thickness_nm, left, right in slices:
            modes = _modes(left, right, tuple(sines), is_p)
            even, odd = modes.from_orders @ fields
            crossing = np.exp(2j * np.pi * modes.normal * thickness_nm / wavelength_nm)
            echo = (even - odd) @ linalg.inv(even + odd) * np.outer(crossing, crossing)
            fields = modes.to_orders @ np.array([identity + echo, identity - echo])
        even, odd = fields[0], fields[1] / np.sqrt(1 - sines**2 + 0j)[:, None]
        reflected.append((even - odd) @ np.linalg.solve(even + odd, identity[count]))
    return sines, np.conj(reflected[0] - reflected[1]) / 2


def wall_light(
    stack: Stack, foot_nm: float, top_nm: float, wavelength_nm: float, sine: float, inward_um: np.ndarray
) -> np.ndarray:
    """Over the top's field, at those distances from the wall toward the top, within `REACH_UM`.

    It is the mean for light that comes from either side.
    """
    sines, fields = _reflected_orders(stack, (foot_nm, top_nm), wavelength_nm, sine)
    orders = np.arange(len(sines)) - len(sines) // 2
    foot, top = reflectance(stack, np.array([foot_nm, top_nm]), np.array(wavelength_nm), np.array(sine))
    cosines, of_foot = np.sqrt(1 - sine**2) + np.sqrt(1 - sines.clip(-1, 1) ** 2), np.sinc(orders / 2) / 2
    foot = foot * np.exp(-2j * np.pi * cosines * (top_nm - foot_nm) / wavelength_nm)
    added = (fields - foot * of_foot) / top - ((orders == 0) - of_foot)
    added *= np.interp(np.abs(sines), (_SEEN_NA, _UNSEEN_NA), (1, 0))
    return np.asarray(np.cos(2 * np.pi * np.multiply.outer(inward_um + REACH_UM, orders) / _PERIOD_UM) @ added)
