"""The solver's inner loop: predict each frame, compare it, and carry the difference back."""

from typing import Any

import numpy as np

from .fft import STEP, first_forward_pass, first_inverse_pass, second_forward_pass, second_inverse_pass
from .simd import LANES, kernel, load, root, splat, store, total, where_positive


@kernel
def _compare(
    strips: Any, modes: int, measured: Any, at: int, gain: float, floor: float, weight: float, residual: Any, out: int
) -> Any:
    """Replace each mode's field by the loss's gradient; return the loss and its slope in gain."""
    size = measured.shape[2]
    loss, slope, one = splat(0.0), splat(0.0), splat(1.0)
    for y in range(size):
        power = splat(0.0)
        for mode in range(modes):
            re, im = load(strips, (mode * size + y) * STEP), load(strips, (mode * size + y) * STEP + LANES)
            power = power + re * re + im * im
        target = load(measured, at + y * LANES)
        predicted = root(power * splat(gain) + splat(floor))
        error = where_positive(target, predicted - target)
        pull = error * (one / predicted) * splat(gain * weight)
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
    gradient: Any,  # the same shape; added to
    pupils: Any,  # [mode, 2, kx, ky]
    pupil_gradient: Any,  # the same shape, or empty when not wanted
    table: Any,  # per LED: first mode, number of modes, group, window's first kx and ky
    gains: Any,
    weights: Any,
    floors: Any,  # per LED: added to the predicted intensity
    measured: Any,  # [LED, x strip, y, lane]: sqrt(intensity + floor), or 0 where there is none
    residual: Any,  # the same shape, or empty when not wanted
    sums: Any,  # per LED: squared error, and the loss's slope in log gain
    strips: Any,
    halfway: Any,
    plan: Any,
) -> None:
    """Gradients are half those of the loss, Σ weight·(predicted − measured amplitude)²."""
    side, band, size, slots = spectra.shape[2], pupils.shape[2], measured.shape[2], plan[2]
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
                    store(strips, slots[kx], sr * pr - si * pi)
                    store(strips, slots[kx] + LANES, sr * pi + si * pr)
                first_inverse_pass(strips, halfway, 2 * mode * size * band, ky, band, plan)
        for x in range(0, size, LANES):
            for mode in range(modes):
                second_inverse_pass(halfway, 2 * (mode * size + x) * band, strips, mode * size * STEP, band, plan)
            at = (led * size + x) * size
            out = at if residual.size else np.intp(-1)
            loss, slope = _compare(strips, modes, measured, at, gains[led], floors[led], weights[led], residual, out)
            sums[led, 0] += loss
            sums[led, 1] += slope
            for mode in range(modes):
                first_forward_pass(halfway, 2 * (mode * size + x) * band, strips, mode * size * STEP, band, plan)
        for mode in range(modes):
            pupil = 2 * (first + mode) * band * band
            for ky in range(0, band, LANES):
                second_forward_pass(strips, halfway, 2 * mode * size * band, ky, band, plan)
                for kx in range(band):
                    s, p = window + kx * side + ky, pupil + kx * band + ky
                    gr, gi = load(strips, slots[kx]), load(strips, slots[kx] + LANES)
                    pr, pi = load(pupils, p), load(pupils, p + band * band)
                    store(gradient, s, load(gradient, s) + gr * pr + gi * pi)
                    store(gradient, s + side * side, load(gradient, s + side * side) + gi * pr - gr * pi)
                    if pupil_gradient.size:
                        sr, si = load(spectra, s), load(spectra, s + side * side)
                        store(pupil_gradient, p, gr * sr + gi * si)
                        store(pupil_gradient, p + band * band, gi * sr - gr * si)
