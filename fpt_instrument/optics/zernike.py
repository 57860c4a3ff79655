"""The Zernike terms in which aberration is stated."""

from math import comb

import numpy as np


def zernike_terms(count: int) -> list[tuple[int, int]]:
    """(n, m), astigmatism first. Piston, tilt and defocus are left out; negative m is a sine."""
    terms = [(n, m) for n in range(2, 12) for m in range(n, -n - 1, -2) if (n, m) != (2, 0)]
    return terms[:count]


def zernike_basis(x: np.ndarray, y: np.ndarray, count: int) -> np.ndarray:
    """Each term is 1 at its largest on the pupil's edge, and is held just outside it."""
    radius, angle = np.minimum(np.hypot(x, y), 1.05), np.arctan2(y, x)
    basis = np.empty((count, *radius.shape), radius.dtype)
    for index, (n, m) in enumerate(zernike_terms(count)):
        half = (n - abs(m)) // 2
        radial = sum(
            (-1) ** k * comb(n - k, k) * comb(n - 2 * k, half - k) * radius ** (n - 2 * k) for k in range(half + 1)
        )
        basis[index] = radial * (np.cos(m * angle) if m >= 0 else np.sin(-m * angle))
    return basis
