"""Products of complex images."""

from typing import Any

from .elementary import f32
from .simd import kernel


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
