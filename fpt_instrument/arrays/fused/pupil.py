"""`pupil_equations` at every frequency of every LED's window."""

from typing import Any

import numpy as np

from ..pupil_equations import amplitudes, between, own_phase, slopes
from .elementary import f32, inline, sincos
from .simd import LANES, add_each, kernel, load, splat, store


@inline
def _quantities(leds: Any, shape: Any, at: int) -> Any:
    """As tuples, which stay in registers."""
    own = leds[at]
    led = own[0], own[1], own[2], own[3], own[4], own[5], own[6], own[7], own[8]
    return led, (shape[0], shape[1], shape[2], shape[3], shape[4])


@inline
def _window(table: Any, leds: Any, led: int, band: int, centre: int) -> Any:
    """An LED's first object frequency in x and y, and the row, column and fractions at which it meets the pupil."""
    x0, y0 = f32(table[led, 3] - centre), f32(table[led, 4] - centre)
    dx, dy = x0 + leds[led, 0] + f32(band // 2 + 1), y0 + leds[led, 1] + f32(band // 2 + 1)
    row, column = int(dx), np.uintp(dy)
    return x0, y0, row, column, dx - f32(row), dy - f32(column)


@inline
def _around(phase: Any, row: Any, column: Any) -> Any:
    beside = column + np.uintp(1)
    return phase[row, column], phase[row, beside], phase[row + 1, column], phase[row + 1, beside]


@kernel
def build_pupils(pupils: Any, table: Any, leds: Any, phase: Any, shapes: Any, centre: int, lines: Any) -> None:
    """`pupils` and `table` are laid out for `fit_frames`. `lines` is scratch space, [4, band]."""
    band = pupils.shape[2]
    for at in range(table.shape[0]):
        led, shape = _quantities(leds, shapes, at)
        x0, y0, row, column, dx, dy = _window(table, leds, at, band, centre)
        re, im, second_re, second_im = lines[0], lines[1], lines[2], lines[3]
        for kx in range(band):
            x = x0 + f32(kx)
            for ky in range(band):
                y = y0 + f32(ky)
                first, second = amplitudes(x, y, led, shape)
                shared = between(_around(phase, row + kx, column + np.uintp(ky)), dx, dy)[0]
                sin, cos = sincos(shared + own_phase(x, y, led))
                re[ky], im[ky], second_re[ky], second_im[ky] = first * cos, first * sin, second * cos, second * sin
            for mode in range(table[at, 1]):
                for ky in range(0, band, LANES):
                    out = 2 * (((table[at, 0] + mode) * band + ky) * band + kx * LANES)
                    store(pupils, out, load(lines, 2 * mode * band + ky))
                    store(pupils, out + LANES, load(lines, (2 * mode + 1) * band + ky))


@kernel
def chain_pupils(
    gradient: Any, table: Any, leds: Any, phase: Any, shapes: Any, centre: int, by_phase: Any, by_led: Any, line: Any
) -> None:
    """Adds to `by_phase`, and fills `by_led`. `line` is scratch space of band + 2 zeros."""
    band, none = gradient.shape[2], f32(0)
    for at in range(table.shape[0]):
        first, last = table[at, 0], table[at, 0] + table[at, 1] - 1
        has_second = f32(last - first)
        led, shape = _quantities(leds, shapes, at)
        x0, y0, row, column, dx, dy = _window(table, leds, at, band, centre)
        totals = none, none, none, none, none, none, none, none, none, none, none, none, none
        for kx in range(band):
            x = x0 + f32(kx)
            for ky in range(band):
                y = y0 + f32(ky)
                shared, phase_slopes = between(_around(phase, row + kx, column + np.uintp(ky)), dx, dy)
                sin, cos = sincos(shared + own_phase(x, y, led))
                re1, im1 = gradient[first, 0, kx, ky], gradient[first, 1, kx, ky]
                re2, im2 = gradient[last, 0, kx, ky] * has_second, gradient[last, 1, kx, ky] * has_second
                pulls = re1 * cos + im1 * sin, im1 * cos - re1 * sin, re2 * cos + im2 * sin, im2 * cos - re2 * sin
                line[ky + 1], found = slopes(x, y, led, shape, pulls, phase_slopes)
                totals = add_each(totals, found)
            near, far = by_phase[row + kx, column:], by_phase[row + kx + 1, column:]
            for ky in range(band + 1):
                turn = line[ky + 1] + dy * (line[ky] - line[ky + 1])
                near[ky] += turn - dx * turn
                far[ky] += dx * turn
        for which in range(len(totals)):
            by_led[at, which] = totals[which]


@kernel
def add_coverage(pupils: Any, table: Any, weights: Any, seen: Any) -> None:
    band, side = pupils.shape[2], len(seen)
    for led in range(len(table)):
        for ky in range(0, band, LANES):
            for kx in range(band):
                at = 2 * ((table[led, 0] * band + ky) * band + kx * LANES)
                re, im = load(pupils, at), load(pupils, at + LANES)
                out = (table[led, 3] + kx) * side + table[led, 4] + ky
                store(seen, out, load(seen, out) + splat(weights[led]) * (re * re + im * im))
