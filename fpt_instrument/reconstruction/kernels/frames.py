"""The solver's inner loop: predict each frame, compare it, and carry the difference back."""

from typing import Any

import numpy as np

from .fft import SPARE_ROWS, STEP, along_x, transform_strip
from .simd import LANES, address, inverse_root, kernel, load, splat, store, total, where_positive


@kernel
def _compare(
    strips: Any, modes: int, measured: Any, at: int, gain: float, floor: float, weight: float, residual: Any, out: int
) -> Any:
    """Replace each mode's field by the loss's gradient; return the loss and its slope in gain."""
    size = measured.shape[2]
    loss, slope = splat(0.0), splat(0.0)
    for y in range(size):
        power = splat(0.0)
        for mode in range(modes):
            re, im = load(strips, (mode * size + y) * STEP), load(strips, (mode * size + y) * STEP + LANES)
            power = power + re * re + im * im
        target = load(measured, at + y * LANES)
        intensity = power * splat(gain) + splat(floor)
        inverse = inverse_root(intensity)
        error = where_positive(target, intensity * inverse - target)
        pull = error * inverse * splat(gain * weight)
        loss, slope = loss + error * error, slope + pull * power
        if out >= 0:
            store(residual, out + y * LANES, error)
        for part in range(y * STEP, modes * size * STEP, size * STEP):
            store(strips, part, load(strips, part) * pull)
            store(strips, part + LANES, load(strips, part + LANES) * pull)
    return total(loss), total(slope)


@kernel
def fit_frames(
    spectra: Any,  # [group, 2, kx, ky]
    gradient: Any,  # the same shape, and added to; or empty when not wanted
    pupils: Any,  # [mode, 2, kx, ky]
    pupil_gradient: Any,  # the same shape, or empty when not wanted
    table: Any,  # per LED: first mode, number of modes, group, window's first kx and ky
    gains: Any,
    weights: Any,
    floors: Any,  # per LED: added to the predicted intensity
    measured: Any,  # [LED, x strip, y, lane]: sqrt(intensity + floor), or 0 where there is none
    residual: Any,  # the same shape, or empty when not wanted
    sums: Any,  # per LED: squared error, and the loss's slope in log gain
    work: Any,
) -> None:
    """Gradients are half those of the loss, Σ weight·(predicted − measured amplitude)²."""
    side, band, size = spectra.shape[2], pupils.shape[2], measured.shape[2]
    lines, inverse, forward = work.band_strip, band > 0, band < 0  # not literals, which would each be compiled
    for led in range(table.shape[0]):
        sums[led, 0] = sums[led, 1] = 0.0
        if weights[led] == 0:
            continue
        first, modes = table[led, 0], table[led, 1]
        window = (2 * table[led, 2] * side + table[led, 3]) * side + table[led, 4]
        for mode in range(modes):
            pupil = 2 * (first + mode) * band * band
            for ky in range(0, band, LANES):
                for kx in range(band):
                    s, p = window + kx * side + ky, pupil + kx * band + ky
                    sr, si = load(spectra, s), load(spectra, s + side * side)
                    pr, pi = load(pupils, p), load(pupils, p + band * band)
                    store(lines, kx * STEP, sr * pr - si * pi)
                    store(lines, kx * STEP + LANES, sr * pi + si * pr)
                along_x(work, mode, ky, inverse)
        for x in range(0, size, LANES):
            for mode in range(modes):
                halfway = address(work.halfway, 2 * (mode * size + x) * (band + SPARE_ROWS))
                transform_strip(work, halfway, address(work.strips, mode * size * STEP), inverse)
            at = (led * size + x) * size
            out = at if residual.size else np.intp(-1)
            loss, slope = _compare(
                work.strips, modes, measured, at, gains[led], floors[led], weights[led], residual, out
            )
            sums[led, 0] += loss
            sums[led, 1] += slope
            for mode in range(modes if gradient.size else 0):
                halfway = address(work.halfway, 2 * (mode * size + x) * (band + SPARE_ROWS))
                transform_strip(work, address(work.strips, mode * size * STEP), halfway, forward)
        for mode in range(modes if gradient.size else 0):
            pupil = 2 * (first + mode) * band * band
            for ky in range(0, band, LANES):
                along_x(work, mode, ky, forward)
                for kx in range(band):
                    s, p = window + kx * side + ky, pupil + kx * band + ky
                    gr, gi = load(lines, kx * STEP), load(lines, kx * STEP + LANES)
                    pr, pi = load(pupils, p), load(pupils, p + band * band)
                    store(gradient, s, load(gradient, s) + gr * pr + gi * pi)
                    store(gradient, s + side * side, load(gradient, s + side * side) + gi * pr - gr * pi)
                    if pupil_gradient.size:
                        sr, si = load(spectra, s), load(spectra, s + side * side)
                        store(pupil_gradient, p, gr * sr + gi * si)
                        store(pupil_gradient, p + band * band, gi * sr - gr * si)
