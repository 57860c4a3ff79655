"""Each LED's view of the pupil, and the chain rule back from it.

An LED has a size, so the pupil's edge is soft to it. The first mode is that soft pupil. An LED
near the edge has a second mode, which carries the light that only part of the LED lets through.
The LED is what the stop admits of its die: see `optics.stop`. Lengths are in Fourier pixels.
"""

from typing import Any

import numpy as np

from .elementary import f32, inline, sincos
from .simd import LANES, kernel, load, splat, store

_RAMP = 0.5  # in the second mode, beside its step: the mirror then loses under 1 % of its light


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
    """A round LED's share inside the pupil, and its slope in depth.

    The polynomial is good to 0.01, and leaves a tail by which a fit can find an edge that it has missed.
    """
    held = min(max(depth, f32(-3)), f32(3))
    square = held * held
    high = square * square * square
    sinh = held * (f32(1) + f32(0.5) * square + f32(0.35) * high)
    sech = f32(1) / np.sqrt(f32(1) + sinh * sinh)
    rate = f32(0.5) + f32(0.75) * square + f32(1.225) * high
    return f32(0.5) + f32(0.5) * sinh * sech, rate * sech * sech * sech


@inline
def _within_stop(share: Any, inside: Any, looseness: Any) -> Any:
    """The share that passes, of the die's part within the stop; and its slopes in the three arguments."""
    tightness = f32(1) - looseness
    both = looseness + tightness * (share + inside)
    apart = tightness * (share - inside)
    # This is both² − 4·share·inside·tightness, without the cancellation.
    root = np.sqrt(apart * apart + looseness * (both + both - looseness - f32(4) * tightness * share * inside))
    passed, inverse = f32(2) * share / (both + root), f32(1) / root
    return (
        passed,
        (f32(1) - tightness * passed) * inverse,
        tightness * passed * (passed - f32(1)) * inverse,
        passed * (share + inside - inside * passed - f32(1)) * inverse,
    )


@inline
def _mirror(led_x: Any, led_y: Any, passed: Any) -> Any:
    """For the mirror reflection: the normal, the share that passes, the second mode's scale and its log's slope."""
    inverse = f32(1) / np.sqrt(led_x * led_x + led_y * led_y + f32(1e-6))
    variance = f32(1 + _RAMP) * passed * (f32(1) - passed) + f32(_RAMP**2 / 12)
    slope = f32(1 + _RAMP) * (passed - f32(0.5)) / variance
    return led_x * inverse, led_y * inverse, passed, f32(1) / np.sqrt(variance), slope


@inline
def _second_mode(mean: Any, facing: Any, mirror: Any) -> Any:
    """Its weight, and that weight's slopes in the first mode's and in the mirror's.

    It is each frequency's covariance, over the LED's area, with a step where the mirror reflection is cut.
    A ramp is added to the step, which still tells the other frequencies apart when the mirror passes whole.
    """
    passed, scale = mirror[2], facing * mirror[3]
    below = f32(1) if mean < passed else f32(0)
    rest = scale * (min(mean, passed) - mean * passed + f32(_RAMP / 2) * mean * (f32(1) - mean))
    by_mean = scale * (below - passed + f32(_RAMP) * (f32(0.5) - mean))
    return rest, by_mean, scale * (f32(1) - below - mean) + rest * mirror[4]


@inline
def _coherent(parting: Any) -> Any:
    """Nearly exp(−parting), and its log's slope."""
    kept = f32(1) / (f32(1) + parting * (f32(1) + f32(0.5) * parting))
    return kept, -kept * (f32(1) + parting)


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
    """`phase` is sampled from -band/2 - 1 on. `shape` is radius, blur, bandwidth, apodisation per pixel², and
    half the variance of the phase per pixel² that the spread of focus gives.

    `leds` holds each LED's x and y; its frame's own phase per pixel in x and y, and per pixel²; and the last four
    of its `CutDies`.
    `pupils` are laid out for `fit_frames`. `lines` is scratch space, [4, band].
    """
    band, radius, blur, bandwidth, fading = pupils.shape[2], shape[0], shape[1], shape[2], shape[3]
    spread = shape[4]
    for led in range(table.shape[0]):
        first = table[led, 0]
        led_x, led_y, ramp_x, ramp_y, bowl = leds[led, 0], leds[led, 1], leds[led, 2], leds[led, 3], leds[led, 4]
        x0, y0, row, column, dx, dy = _window(table, leds, led, band, centre)
        inside, cut, looseness = leds[led, 5], leds[led, 6], leds[led, 7]
        mirror, led_square = _mirror(led_x, led_y, leds[led, 8]), led_x * led_x + led_y * led_y
        re, im, second_re, second_im = lines[0], lines[1], lines[2], lines[3]
        for kx in range(band):
            x = x0 + f32(kx)
            for ky in range(band):
                y = y0 + f32(ky)
                square = (x + led_x) * (x + led_x) + (y + led_y) * (y + led_y)
                depth, _, nx, ny = _depth(x, y, led_x, led_y, radius, blur, bandwidth)
                share, facing = _share(depth)[0], max(nx * mirror[0] + ny * mirror[1], f32(0))
                mean = share + cut * facing * (_within_stop(share, inside, looseness)[0] - share)
                rest = _second_mode(mean, facing, mirror)[0]
                shared = _between(phase, row + kx, column + np.uintp(ky), dx, dy)[0]
                sin, cos = sincos(shared + ramp_x * x + ramp_y * y + bowl * square)
                beyond = square - led_square
                passed = (f32(1) - fading * square) * _coherent(spread * beyond * beyond)[0]
                re[ky], im[ky] = passed * mean * cos, passed * mean * sin
                second_re[ky], second_im[ky] = passed * rest * cos, passed * rest * sin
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

    Those are the nine of `leds`, then the radius, blur, apodisation and spread of focus. `line` is scratch space of
    band + 2 zeros.
    """
    band, radius, blur, bandwidth, fading = gradient.shape[2], shape[0], shape[1], shape[2], shape[3]
    spread = shape[4]
    for led in range(table.shape[0]):
        first, last = table[led, 0], table[led, 0] + table[led, 1] - 1
        second = f32(last - first)
        led_x, led_y, ramp_x, ramp_y, bowl = leds[led, 0], leds[led, 1], leds[led, 2], leds[led, 3], leds[led, 4]
        x0, y0, row, column, dx, dy = _window(table, leds, led, band, centre)
        by_x = by_y = by_ramp_x = by_ramp_y = by_bowl = by_radius = by_blur = by_fading = by_spread = f32(0)
        by_inside = by_cut = by_looseness = by_mirror = f32(0)
        inside, cut, looseness = leds[led, 5], leds[led, 6], leds[led, 7]
        mirror, led_square = _mirror(led_x, led_y, leds[led, 8]), led_x * led_x + led_y * led_y
        for kx in range(band):
            x = x0 + f32(kx)
            for ky in range(band):
                y = y0 + f32(ky)
                square = (x + led_x) * (x + led_x) + (y + led_y) * (y + led_y)
                depth, width, nx, ny = _depth(x, y, led_x, led_y, radius, blur, bandwidth)
                (share, share_slope), facing = _share(depth), max(nx * mirror[0] + ny * mirror[1], f32(0))
                within = _within_stop(share, inside, looseness)
                mean = share + cut * facing * (within[0] - share)
                rest, rest_by_mean, rest_by_mirror = _second_mode(mean, facing, mirror)
                shared, slope_x, slope_y = _between(phase, row + kx, column + np.uintp(ky), dx, dy)
                sin, cos = sincos(shared + ramp_x * x + ramp_y * y + bowl * square)
                re1, im1 = gradient[first, 0, kx, ky], gradient[first, 1, kx, ky]
                re2, im2 = gradient[last, 0, kx, ky] * second, gradient[last, 1, kx, ky] * second
                beyond = square - led_square
                coherent, coherent_slope = _coherent(spread * beyond * beyond)
                passed = (f32(1) - fading * square) * coherent
                turn = passed * (mean * (im1 * cos - re1 * sin) + rest * (im2 * cos - re2 * sin))
                by_first, by_rest = re1 * cos + im1 * sin, re2 * cos + im2 * sin
                by_mean = passed * (by_first + by_rest * rest_by_mean)
                by_within = by_mean * cut * facing
                by_depth = (by_mean + by_within * (within[1] - f32(1))) * share_slope / width
                by_passed = coherent * (by_first * mean + by_rest * rest)
                line[ky + 1] = turn
                by_inside += by_within * within[2]
                by_cut += by_mean * facing * (within[0] - share)
                by_looseness += by_within * within[3]
                by_mirror += passed * by_rest * rest_by_mirror
                by_beyond = by_passed * (f32(1) - fading * square) * coherent_slope * beyond
                by_spread += by_beyond * beyond
                by_x += f32(4) * spread * by_beyond * x
                by_y += f32(4) * spread * by_beyond * y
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
        out = by_led[led]
        out[0], out[1], out[2], out[3], out[4] = by_x, by_y, by_ramp_x, by_ramp_y, by_bowl
        out[5], out[6], out[7], out[8] = by_inside, by_cut, by_looseness, by_mirror
        out[9], out[10], out[11], out[12] = by_radius, by_blur, by_fading, by_spread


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
