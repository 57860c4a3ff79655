"""Multiplying a field by a phase factor, and the chain rule back through it."""

from typing import Any

from .elementary import f32, sincos
from .simd import kernel


@kernel
def turn(field: Any, phase: Any, rate: float, out: Any) -> None:
    """out = field · exp(i · rate · phase)."""
    for y in range(phase.shape[0]):
        re, im, angle, out_re, out_im = field[0, y], field[1, y], phase[y], out[0, y], out[1, y]
        for x in range(angle.size):
            sin, cos = sincos(f32(rate) * angle[x])
            out_re[x], out_im[x] = re[x] * cos - im[x] * sin, re[x] * sin + im[x] * cos


@kernel
def turn_back(by_out: Any, field: Any, phase: Any, rate: float, by_field: Any, by_phase: Any) -> None:
    """Add to the gradients of `turn`'s field and phase, given that of its output."""
    for y in range(phase.shape[0]):
        re, im, angle, pull_re, pull_im = field[0, y], field[1, y], phase[y], by_out[0, y], by_out[1, y]
        out_re, out_im, out_angle = by_field[0, y], by_field[1, y], by_phase[y]
        for x in range(angle.size):
            sin, cos = sincos(f32(rate) * angle[x])
            along, across = pull_re[x] * cos + pull_im[x] * sin, pull_im[x] * cos - pull_re[x] * sin
            out_re[x] += along
            out_im[x] += across
            out_angle[x] += f32(rate) * (across * re[x] - along * im[x])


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
