"""Each LED's view of the pupil, and the chain rule back from it.

An LED has a size, so the pupil's edge is soft to it. The first mode is that soft pupil. An LED
near the edge has a second mode, which carries the light that only part of the LED lets through.
Lengths are in Fourier pixels.
"""

from typing import Any

import numpy as np

from .elementary import f32, inline, sincos
from .simd import LANES, kernel, load, splat, store

_NEAR = 1.0  # an LED deeper than this is still given the second mode of one this deep


@inline
def _depth(x: Any, y: Any, led_x: Any, led_y: Any, radius: Any, blur: Any, bandwidth: Any) -> Any:
    """How far inside the pupil an object frequency lands, in widths of the edge; that width; the normal."""
    px, py = x + led_x, y + led_y
    inverse = f32(1) / np.sqrt(px * px + py * py + f32(1e-6))
    nx, ny = px * inverse, py * inverse
    # A spread of colour scales the frequency, and so softens the edge further.
    spread = (x * nx + y * ny) * bandwidth
    width = np.sqrt(blur * blur + spread * spread)
    return (radius - px * nx - py * ny) / width, width, nx, ny


@inline
def _share(depth: Any) -> Any:
    """A round LED's share inside the pupil is (1 + tanh a) / 2. Returns sinh a, sech a and a's slope in depth.

    The polynomial is good to 0.01, and leaves a tail by which a fit can find an edge that it has missed.
    """
    held = min(max(depth, f32(-3)), f32(3))
    square = held * held
    high = square * square * square
    sinh = held * (f32(1) + f32(0.5) * square + f32(0.35) * high)
    sech = f32(1) / np.sqrt(f32(1) + sinh * sinh)
    return sinh, sech, (f32(1) + f32(1.5) * square + f32(2.45) * high) * sech


@inline
def _odds(sinh: Any, sech: Any) -> Any:
    """exp a, without the cancellation in sinh + cosh."""
    large = abs(sinh) + (f32(1) + sinh * sinh) * sech
    return large if sinh > 0 else f32(1) / large


@inline
def _mirror(led_x: Any, led_y: Any, radius: Any, blur: Any) -> Any:
    """For the mirror reflection: its depth, exp a, the normal, and a's slope in depth."""
    depth, _, nx, ny = _depth(f32(0), f32(0), led_x, led_y, radius, blur, f32(0))
    sinh, sech, rate = _share(min(max(depth, f32(-_NEAR)), f32(_NEAR)))
    return depth, _odds(sinh, sech), nx, ny, rate if abs(depth) < _NEAR else f32(0)


@inline
def _modes(depth: Any, nx: Any, ny: Any, mirror: Any) -> Any:
    """The modes' weights, their slopes in depth, and the second's slope in the mirror's a.

    The second mode is each frequency's covariance with the mirror reflection over the LED's area.
    Both pass or both fail when they lie at one depth, and they part as exp(−|difference in a|).
    """
    sinh, sech, rate = _share(depth)
    ratio = _odds(sinh, sech) / mirror[1]
    rest = f32(0.5) * sech * min(ratio, f32(1) / ratio) * max(nx * mirror[2] + ny * mirror[3], f32(0))
    parting = np.copysign(rest, ratio - f32(1))
    return (
        f32(0.5) + f32(0.5) * sinh * sech,
        rest,
        f32(0.5) * sech * sech * rate,
        -(rest * sinh * sech + parting) * rate,
        parting,
    )


@inline
def _between(phase: Any, row: Any, column: Any, dx: Any, dy: Any) -> Any:
    """The interpolated phase, and its slopes in x and y."""
    near_rise = phase[row, column + np.uintp(1)] - phase[row, column]
    far_rise = phase[row + 1, column + np.uintp(1)] - phase[row + 1, column]
    near, far = phase[row, column] + dy * near_rise, phase[row + 1, column] + dy * far_rise
    return near + dx * (far - near), far - near, near_rise + dx * (far_rise - near_rise)


@inline
def _window(table: Any, leds: Any, led: int, band: int, centre: int) -> Any:
    """An LED's first object frequency in x and y, and the row, column and fractions at which it meets the pupil."""
    x0, y0 = f32(table[led, 3] - centre), f32(table[led, 4] - centre)
    dx, dy = x0 + leds[led, 0] + f32(band // 2 + 1), y0 + leds[led, 1] + f32(band // 2 + 1)
    row, column = int(dx), np.uintp(dy)
    return x0, y0, row, column, dx - f32(row), dy - f32(column)


@kernel
def build_pupils(pupils: Any, table: Any, leds: Any, phase: Any, shape: Any, centre: int, lines: Any) -> None:
    """`phase` is sampled from -band/2 - 1 on. `shape` is radius, blur, bandwidth and apodisation per pixel².

    `leds` holds each LED's x and y, then its frame's own phase per pixel in x and y, and per pixel².
    `pupils` are laid out for `fit_frames`. `lines` is scratch space, [4, band].
    """
    band, radius, blur, bandwidth, fading = pupils.shape[2], shape[0], shape[1], shape[2], shape[3]
    for led in range(table.shape[0]):
        first = table[led, 0]
        led_x, led_y, ramp_x, ramp_y, bowl = leds[led, 0], leds[led, 1], leds[led, 2], leds[led, 3], leds[led, 4]
        x0, y0, row, column, dx, dy = _window(table, leds, led, band, centre)
        mirror = _mirror(led_x, led_y, radius, blur)
        re, im, second_re, second_im = lines[0], lines[1], lines[2], lines[3]
        for kx in range(band):
            x = x0 + f32(kx)
            for ky in range(band):
                y = y0 + f32(ky)
                square = (x + led_x) * (x + led_x) + (y + led_y) * (y + led_y)
                depth, _, nx, ny = _depth(x, y, led_x, led_y, radius, blur, bandwidth)
                edge = _modes(depth, nx, ny, mirror)
                shared = _between(phase, row + kx, column + np.uintp(ky), dx, dy)[0]
                sin, cos = sincos(shared + ramp_x * x + ramp_y * y + bowl * square)
                passed = f32(1) - fading * square
                re[ky], im[ky] = passed * edge[0] * cos, passed * edge[0] * sin
                second_re[ky], second_im[ky] = passed * edge[1] * cos, passed * edge[1] * sin
            for mode in range(table[led, 1]):
                for ky in range(0, band, LANES):
                    at = 2 * (((first + mode) * band + ky) * band + kx * LANES)
                    store(pupils, at, load(lines, 2 * mode * band + ky))
                    store(pupils, at + LANES, load(lines, (2 * mode + 1) * band + ky))


@kernel
def chain_pupils(
    gradient: Any, table: Any, leds: Any, phase: Any, shape: Any, centre: int, by_phase: Any, by_led: Any, line: Any
) -> None:
    """From the pupils' gradient to that of `phase`, which is added to, and of each LED's quantities.

    Those are the five of `leds`, then the radius, blur and apodisation. `line` is scratch space of band + 2 zeros.
    """
    band, radius, blur, bandwidth, fading = gradient.shape[2], shape[0], shape[1], shape[2], shape[3]
    for led in range(table.shape[0]):
        first, last = table[led, 0], table[led, 0] + table[led, 1] - 1
        second = f32(last - first)
        led_x, led_y, ramp_x, ramp_y, bowl = leds[led, 0], leds[led, 1], leds[led, 2], leds[led, 3], leds[led, 4]
        x0, y0, row, column, dx, dy = _window(table, leds, led, band, centre)
        by_x = by_y = by_ramp_x = by_ramp_y = by_bowl = by_radius = by_blur = by_fading = by_mirror = f32(0)
        mirror = _mirror(led_x, led_y, radius, blur)
        for kx in range(band):
            x = x0 + f32(kx)
            for ky in range(band):
                y = y0 + f32(ky)
                square = (x + led_x) * (x + led_x) + (y + led_y) * (y + led_y)
                depth, width, nx, ny = _depth(x, y, led_x, led_y, radius, blur, bandwidth)
                mean, rest, mean_slope, rest_slope, parting = _modes(depth, nx, ny, mirror)
                shared, slope_x, slope_y = _between(phase, row + kx, column + np.uintp(ky), dx, dy)
                sin, cos = sincos(shared + ramp_x * x + ramp_y * y + bowl * square)
                re1, im1 = gradient[first, 0, kx, ky], gradient[first, 1, kx, ky]
                re2, im2 = gradient[last, 0, kx, ky] * second, gradient[last, 1, kx, ky] * second
                passed = f32(1) - fading * square
                turn = passed * (mean * (im1 * cos - re1 * sin) + rest * (im2 * cos - re2 * sin))
                by_mean, by_rest = re1 * cos + im1 * sin, re2 * cos + im2 * sin
                by_depth = passed * (by_mean * mean_slope + by_rest * rest_slope) / width
                by_passed = by_mean * mean + by_rest * rest
                line[ky + 1] = turn
                by_mirror += passed * by_rest * parting
                by_x += turn * slope_x - by_depth * nx - f32(2) * fading * by_passed * (x + led_x)
                by_y += turn * slope_y - by_depth * ny - f32(2) * fading * by_passed * (y + led_y)
                by_ramp_x += turn * x
                by_ramp_y += turn * y
                by_bowl += turn * square
                by_radius += by_depth
                by_blur -= by_depth * depth * blur / width
                by_fading -= by_passed * square
            near, far = by_phase[row + kx, column:], by_phase[row + kx + 1, column:]
            for ky in range(band + 1):
                turn = line[ky + 1] + dy * (line[ky] - line[ky + 1])
                near[ky] += turn - dx * turn
                far[ky] += dx * turn
        by_mirror *= mirror[4] / blur
        out = by_led[led]
        out[0], out[1] = by_x - by_mirror * mirror[2], by_y - by_mirror * mirror[3]
        out[2], out[3], out[4] = by_ramp_x, by_ramp_y, by_bowl
        out[5], out[6], out[7] = by_radius + by_mirror, by_blur - by_mirror * mirror[0], by_fading


@kernel
def add_coverage(pupils: Any, table: Any, weights: Any, seen: Any) -> None:
    """Add each LED's weight, times its first mode's power, to the object frequencies that it sees."""
    band, side = pupils.shape[2], len(seen)
    for led in range(len(table)):
        for ky in range(0, band, LANES):
            for kx in range(band):
                at = 2 * ((table[led, 0] * band + ky) * band + kx * LANES)
                re, im = load(pupils, at), load(pupils, at + LANES)
                out = (table[led, 3] + kx) * side + table[led, 4] + ky
                store(seen, out, load(seen, out) + splat(weights[led]) * (re * re + im * im))
