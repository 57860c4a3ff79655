"""Each LED's view of the pupil, and the chain rule back from it.

An LED has a size, so the pupil's edge is soft to it. The first mode is that soft pupil. An LED
near the edge has a second mode, which carries the light that only part of the LED lets through.
Lengths are in Fourier pixels.
"""

from typing import Any

import numpy as np

from .elementary import f32, inline, sincos
from .simd import kernel


@inline
def _edge(x: Any, y: Any, led_x: Any, led_y: Any, radius: Any, blur: Any, bandwidth: Any) -> Any:
    """The two modes' weights at an object frequency, and what their derivatives need."""
    px, py = x + led_x, y + led_y
    inverse = f32(1) / np.sqrt(px * px + py * py + f32(1e-6))
    nx, ny = px * inverse, py * inverse
    # A spread of colour scales the frequency, and a Fourier pixel has an area: both soften the edge.
    spread = (x * nx + y * ny) * bandwidth
    width = np.sqrt(blur * blur + spread * spread + f32(0.05))
    depth = min(max((radius - px * nx - py * ny) / width, f32(-6)), f32(6))
    square = depth * depth
    sinh = depth * (f32(1) + square * (f32(1 / 6) + square * f32(1 / 120)))
    sech = f32(1) / np.sqrt(f32(1) + sinh * sinh)
    facing = max(nx * led_x + ny * led_y, f32(0)) / radius * blur / width
    return f32(0.5) + f32(0.5) * sinh * sech, f32(0.5) * sech * facing, sech, depth, width, nx, ny


@inline
def _between(phase: Any, row: Any, column: Any, dx: Any, dy: Any) -> Any:
    near = phase[row, column] + dy * (phase[row, column + np.uintp(1)] - phase[row, column])
    far = phase[row + 1, column] + dy * (phase[row + 1, column + np.uintp(1)] - phase[row + 1, column])
    return near + dx * (far - near)


@kernel
def build_pupils(pupils: Any, table: Any, leds: Any, phase: Any, shape: Any, centre: int) -> None:
    """`phase` is sampled from -band/2 - 1 on; `shape` is radius, blur and bandwidth."""
    band, radius, blur, bandwidth = pupils.shape[2], shape[0], shape[1], shape[2]
    for led in range(table.shape[0]):
        first, last = table[led, 0], table[led, 0] + table[led, 1] - 1
        led_x, led_y = leds[led, 0], leds[led, 1]
        x0, y0 = f32(table[led, 3] - centre), f32(table[led, 4] - centre)
        dx, dy = x0 + led_x + f32(band // 2 + 1), y0 + led_y + f32(band // 2 + 1)
        row, column = int(dx), np.uintp(dy)
        dx, dy = dx - f32(row), dy - f32(column)
        for kx in range(band):
            for mode in range(first, last + 1):
                re, im = pupils[mode, 0, kx], pupils[mode, 1, kx]
                for ky in range(band):
                    edge = _edge(x0 + f32(kx), y0 + f32(ky), led_x, led_y, radius, blur, bandwidth)
                    sin, cos = sincos(_between(phase, row + kx, column + np.uintp(ky), dx, dy))
                    weight = edge[0] if mode == first else edge[1]
                    re[ky], im[ky] = weight * cos, weight * sin


@kernel
def chain_pupils(
    gradient: Any, table: Any, leds: Any, phase: Any, shape: Any, centre: int, by_phase: Any, by_led: Any
) -> None:
    """From the pupils' gradient to that of `phase` [LED, kx, ky] and of each LED's x, y and blur."""
    band, radius, blur, bandwidth = gradient.shape[2], shape[0], shape[1], shape[2]
    for led in range(table.shape[0]):
        first, last = table[led, 0], table[led, 0] + table[led, 1] - 1
        second = f32(last - first)
        led_x, led_y = leds[led, 0], leds[led, 1]
        x0, y0 = f32(table[led, 3] - centre), f32(table[led, 4] - centre)
        dx, dy = x0 + led_x + f32(band // 2 + 1), y0 + led_y + f32(band // 2 + 1)
        row, column = int(dx), np.uintp(dy)
        dx, dy = dx - f32(row), dy - f32(column)
        along_x = along_y = along_blur = f32(0)
        for kx in range(band):
            for ky in range(band):
                mean, rest, sech, depth, width, nx, ny = _edge(
                    x0 + f32(kx), y0 + f32(ky), led_x, led_y, radius, blur, bandwidth
                )
                sin, cos = sincos(_between(phase, row + kx, column + np.uintp(ky), dx, dy))
                re1, im1 = gradient[first, 0, kx, ky], gradient[first, 1, kx, ky]
                re2, im2 = gradient[last, 0, kx, ky] * second, gradient[last, 1, kx, ky] * second
                by_phase[led, kx, ky] = mean * (im1 * cos - re1 * sin) + rest * (im2 * cos - re2 * sin)
                by_rest = (re2 * cos + im2 * sin) * rest
                cosh = f32(1) + depth * depth * (f32(1 / 2) + depth * depth * f32(1 / 24))
                by_depth = ((re1 * cos + im1 * sin) * f32(0.5) * sech * sech - by_rest * (f32(2) * mean - f32(1))) * (
                    cosh * sech / width
                )
                along_x -= by_depth * nx
                along_y -= by_depth * ny
                along_blur += by_rest * (f32(1) / blur - blur / (width * width)) - by_depth * depth * blur / width
        by_led[led, 0], by_led[led, 1], by_led[led, 2] = along_x, along_y, along_blur
