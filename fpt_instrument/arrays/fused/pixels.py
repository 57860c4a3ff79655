"""Operations that go once over each pixel."""

from typing import Any

import numpy as np

from ...numerics.compiling import compiled
from .elementary import f32, sincos
from .simd import floats, kernel

# A least-squares fit of arctan(x) / x on [0, 1], in falling powers of x². It is good to 3e-7.
_ARCTAN = tuple(map(f32, (0.00665807, -0.03310461, 0.0789991, -0.13195862, 0.19796881, -0.33316001, 0.99999562)))


@kernel
def _fill_phases(parts: Any, out: Any) -> None:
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
def _fill_phasors(phases: Any, parts: Any) -> None:
    for at in range(phases.size):
        parts[2 * at + 1], parts[2 * at] = sincos(phases[at])


def phasor(phase: np.ndarray) -> np.ndarray:
    result = np.empty(phase.shape, np.complex64)
    _fill_phasors(np.ravel(phase).astype(np.float32, copy=False), floats(result.reshape(-1)))
    return result


def phase_of(field: np.ndarray) -> np.ndarray:
    result = np.empty(field.shape, np.float32)
    _fill_phases(floats(np.ravel(field).astype(np.complex64, copy=False)), result.reshape(-1))
    return result


@kernel
def dot(first: Any, second: Any) -> float:
    result = f32(0)
    for index in range(first.size):
        result += first[index] * second[index]
    return float(result)


@kernel
def add_scaled_then_dot(target: Any, keep: float, source: Any, factor: float, other: Any) -> float:
    result = f32(0)
    for index in range(target.size):
        target[index] = f32(keep) * target[index] + f32(factor) * source[index]
        result += target[index] * other[index]
    return float(result)


@kernel
def _variation(planes: Any, gradient: Any, terms: Any, share: Any, by_part: Any, by_pixel: Any) -> float:
    """A row holds one float for each pixel or two, and so does `by_part`. The last two are scratch space."""
    (count, height, _), width, cost = planes.shape, len(by_pixel), 0.0
    weight, corner, bend, tail = terms[0], terms[1], f32(1) / terms[2], terms[3]
    parts = len(by_part) // width
    length = parts * (width - 1)
    for y in range(height - 1):
        for x in range(length):
            by_part[x] = 0
        for plane in range(count):
            row, ahead, below = planes[plane, y], planes[plane, y, parts:], planes[plane, y + 1]
            for x in range(length):
                dx, dy = ahead[x] - row[x], below[x] - row[x]
                by_part[x] += dx * dx + dy * dy
        for x in range(width - 1 if parts == 2 else 0):
            by_pixel[x] = by_part[2 * x] + by_part[2 * x + 1]
        row_cost, shares, pulls = f32(0), share[y % len(share)], by_pixel[:] if parts == 2 else by_part[:]
        for x in range(width - 1):
            steepness = np.sqrt(pulls[x] + corner * corner)
            relief = f32(1) / (f32(1) + (steepness - corner) * bend)
            row_cost += shares[x] * (steepness - corner) * (relief + tail)
            pulls[x] = shares[x] * weight * (relief * relief + tail) / steepness
        cost += float(row_cost)
        for x in range(width - 1 if parts == 2 else 0):
            by_part[2 * x] = by_part[2 * x + 1] = by_pixel[x]
        for plane in range(count):
            row, ahead, below = planes[plane, y], planes[plane, y, parts:], planes[plane, y + 1]
            out, out_ahead, out_below = gradient[plane, y], gradient[plane, y, parts:], gradient[plane, y + 1]
            for x in range(length):
                down = (below[x] - row[x]) * by_part[x]
                out_below[x] += down
                out[x] -= down + (ahead[x] - row[x]) * by_part[x]
            for x in range(length):
                out_ahead[x] += (ahead[x] - row[x]) * by_part[x]
    return weight * cost


def variation(planes: np.ndarray, gradient: np.ndarray, prior: Any, share: np.ndarray | None = None) -> float:
    values, width = floats(planes), planes.shape[2]
    share = np.ones((1, width), np.float32) if share is None else share
    scratch = np.empty(values.shape[2], np.float32), np.empty(width, np.float32)
    return float(_variation(values, floats(gradient), np.array(prior, np.float32), share, *scratch))


@compiled(fastmath=True)
def blend(table: Any, high: Any, low: Any, share: Any, out: Any) -> None:
    for y in range(len(share)):
        for plane in range(len(table)):
            for x in range(len(share)):
                foot = table[plane, low[y, x]]
                out[plane, y, x] = foot + share[y, x] * (table[plane, high[y, x]] - foot)


@compiled(fastmath=True)
def pull_back_blend(table: Any, high: Any, low: Any, share: Any, by_images: Any) -> Any:
    by_table, by_share = np.zeros(table.shape, np.complex128), np.zeros_like(share)
    for y in range(len(share)):
        for x in range(len(share)):
            one, other, own, total = high[y, x], low[y, x], share[y, x], f32(0)
            for plane in range(len(table)):
                pull, rise = by_images[plane, y, x], table[plane, one] - table[plane, other]
                by_table[plane, one] += pull * own
                by_table[plane, other] += pull - pull * own
                total += pull.real * rise.real + pull.imag * rise.imag
            by_share[y, x] = total
    return by_table, by_share
