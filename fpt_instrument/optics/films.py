"""What a stack of films reflects."""

import numpy as np

from .stack import Stack


def reflectance(stack: Stack, thickness_nm: np.ndarray, wavelength_nm: np.ndarray, sine: np.ndarray) -> np.ndarray:
    """At the top surface, as the mean of s and p, with the sign of phase that heights have. The arrays broadcast.

    Each layer's characteristic matrix carries the admittance up from the substrate.
    """
    total = np.zeros(())
    for is_p in (False, True):

        def admittance(index: np.ndarray, is_p: bool = is_p) -> tuple[np.ndarray, np.ndarray]:
            normal = np.sqrt(index**2 - sine**2 + 0j)
            return (index**2 / normal if is_p else normal), normal

        below, _ = admittance(stack.substrate.index_at(wavelength_nm))
        for layer in reversed(stack.layers):
            own, normal = admittance(layer.index_at(wavelength_nm))
            depth_nm = thickness_nm if layer.patterned else layer.thickness_nm
            turn = np.exp(4j * np.pi * normal / wavelength_nm * depth_nm)
            cosine, sine_part = 1 + turn, 1 - turn
            below = own * (below * cosine + own * sine_part) / (own * cosine + below * sine_part)
        air, _ = admittance(np.ones(()))
        total = total + (air - below) / (air + below)
    return np.conj(total) / 2
