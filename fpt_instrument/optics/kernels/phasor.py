"""Phases and products of complex images, several times as quick as NumPy has them."""

from typing import Any

import numpy as np

from .elementary import f32, sincos
from .simd import kernel

# A least-squares fit of arctan(x) / x on [0, 1], in falling powers of x². It is good to 3e-7.
_ARCTAN = tuple(map(f32, (0.00665807, -0.03310461, 0.0789991, -0.13195862, 0.19796881, -0.33316001, 0.99999562)))


@kernel
def fill_phases(parts: Any, out: Any) -> None:
    """`parts` holds each number's real and imaginary part in turn."""
    for at in range(out.size):
        re, im = parts[2 * at], parts[2 * at + 1]
        ratio = min(abs(re), abs(im)) / (max(abs(re), abs(im)) + f32(1e-37))
        angle = f32(0)
        for factor in _ARCTAN:
            angle = angle * ratio * ratio + factor
        angle *= ratio
        angle = f32(np.pi / 2) - angle if abs(im) > abs(re) else angle
        out[at] = np.copysign(f32(np.pi) - angle if re < 0 else angle, im)


@kernel
def fill_phasors(phases: Any, parts: Any) -> None:
    for at in range(phases.size):
        parts[2 * at + 1], parts[2 * at] = sincos(phases[at])


@kernel
def multiply(field: Any, factor: Any, conjugate: bool, out: Any) -> None:
    """Add field · factor to `out`, or field · the factor's conjugate."""
    sign = f32(-1.0) if conjugate else f32(1.0)
    for y in range(field.shape[1]):
        re, im, by_re, by_im, out_re, out_im = (
            field[0, y],
            field[1, y],
            factor[0, y],
            factor[1, y],
            out[0, y],
            out[1, y],
        )
        for x in range(re.size):
            out_re[x] += re[x] * by_re[x] - sign * im[x] * by_im[x]
            out_im[x] += im[x] * by_re[x] + sign * re[x] * by_im[x]
