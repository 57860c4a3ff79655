"""The solver's inner loop: predict each frame, compare it, and carry the difference back."""

from typing import Any

import numpy as np

from .elementary import f32
from .fft import STEP, along_x, along_y
from .simd import (
    LANES,
    inverse_root,
    kernel,
    load,
    load_complex,
    prefetch,
    splat,
    store,
    store_complex,
    total,
    where_positive,
)


@kernel
def _compare(work: Any, modes: int, measured: Any, at: int, frame: Any, residual: Any, out: int, sums: Any) -> None:
    """Replace each mode's field by the loss's gradient, and add to the loss and its slopes in gain and floor.

    The mean error of each block of 16 × 16 samples counts only by the share that `frame` gives.
    """
    size, strips, kept = measured.shape[2], work.strips, work.between
    gain, floor, weight, mean_share = frame[0], frame[1], frame[2], frame[3]
    loss, by_gain, by_floor, one = splat(0.0), splat(0.0), splat(0.0), splat(1.0)
    for top in range(0, size, LANES):
        errors, count = splat(0.0), splat(0.0)
        for y in range(top, top + LANES):
            power = splat(0.0)
            for mode in range(modes):
                re, im = load(strips, (mode * size + y) * STEP), load(strips, (mode * size + y) * STEP + LANES)
                power = power + re * re + im * im
            target = load(measured, at + y * size)
            prefetch(measured, at + y * size + LANES)  # the processor does not foresee a walk down the next column
            intensity = power * splat(gain) + splat(floor)
            inverse = inverse_root(intensity)
            error = where_positive(target, intensity * inverse - target)
            errors, count = errors + error, count + where_positive(target, one)
            store(kept, (y - top) * STEP, error)
            store(kept, (y - top) * STEP + LANES, inverse)
        mean = total(errors) / max(total(count), f32(1))
        unweighted, unreported = splat(mean * (f32(1) - mean_share)), splat(mean * (f32(1) - np.sqrt(mean_share)))
        for y in range(top, top + LANES):
            target = load(measured, at + y * size)
            error, inverse = load(kept, (y - top) * STEP), load(kept, (y - top) * STEP + LANES)
            counted = where_positive(target, error - unweighted)
            loss, by_floor = loss + counted * error, by_floor + counted * inverse
            by_gain = by_gain + counted * (error + target)
            if out >= 0:
                store(residual, out + y * size, where_positive(target, error - unreported))
            pull = counted * inverse * splat(gain * weight)
            for part in range(y * STEP, modes * size * STEP, size * STEP):
                store(strips, part, load(strips, part) * pull)
                store(strips, part + LANES, load(strips, part + LANES) * pull)
    sums[0] += total(loss)
    sums[1] += weight * (total(by_gain) - floor * total(by_floor))
    sums[2] += weight * total(by_floor)


@kernel
def _node_weights(lean: Any, at: int, kx: int, ky: int, band: int) -> Any:
    """Lagrange's weights for nodes at −1, 0 and 1."""
    t = splat(lean[at + kx]) + load(lean, at + band + ky)
    half, square = t * splat(0.5), t * t
    return square * splat(0.5) - half, splat(1.0) - square, square * splat(0.5) + half


@kernel
def _gather(spectra: Any, window: int, lean: Any, at: int, seen: Any) -> None:
    """The spectrum that one LED sends into the pupil: between three nodes, by each direction's obliquity."""
    side, band = spectra.shape[1], seen.shape[0]
    for kx in range(band):
        for ky in range(0, band, LANES):
            re = im = splat(0.0)
            for node, weight in enumerate(_node_weights(lean, at, kx, ky, band)):
                sr, si = load_complex(spectra, window + (node * side + kx) * side + ky)
                re, im = re + weight * sr, im + weight * si
            store_complex(seen, kx * band + ky, re, im)


@kernel
def _scatter(by_seen: Any, window: int, lean: Any, at: int, gradient: Any) -> None:
    """The adjoint of `_gather`. It leaves `by_seen` zero."""
    side, band = gradient.shape[1], by_seen.shape[0]
    for kx in range(band):
        for ky in range(0, band, LANES):
            re, im = load_complex(by_seen, kx * band + ky)
            store_complex(by_seen, kx * band + ky, splat(0.0), splat(0.0))
            for node, weight in enumerate(_node_weights(lean, at, kx, ky, band)):
                s = window + (node * side + kx) * side + ky
                gr, gi = load_complex(gradient, s)
                store_complex(gradient, s, gr + weight * re, gi + weight * im)


@kernel
def _through_pupil(source: Any, window: int, side: int, pupils: Any, pupil: int, mode: int, work: Any) -> None:
    band, lines = pupils.shape[2], work.band_strip
    for ky in range(0, band, LANES):
        for kx in range(band):
            s, p = window + kx * side + ky, pupil + 2 * ky * band + kx * STEP
            sr, si = load_complex(source, s)
            pr, pi = load(pupils, p), load(pupils, p + LANES)
            store(lines, kx * STEP, sr * pr - si * pi)
            store(lines, kx * STEP + LANES, sr * pi + si * pr)
        along_x(work, mode, ky, band > 0)  # not a literal, which would be compiled apart


@kernel
def _back_through_pupil(
    source: Any, by_source: Any, window: int, side: int, pupils: Any, by_pupils: Any, pupil: int, mode: int, work: Any
) -> None:
    """Both gradients are added to."""
    band, lines = pupils.shape[2], work.band_strip
    for ky in range(0, band, LANES):
        along_x(work, mode, ky, band < 0)
        for kx in range(band):
            s, p = window + kx * side + ky, pupil + 2 * ky * band + kx * STEP
            gr, gi = load(lines, kx * STEP), load(lines, kx * STEP + LANES)
            pr, pi = load(pupils, p), load(pupils, p + LANES)
            re, im = load_complex(by_source, s)
            store_complex(by_source, s, re + gr * pr + gi * pi, im + gi * pr - gr * pi)
            if by_pupils.size:
                sr, si = load_complex(source, s)
                p = pupil + kx * band + ky
                store(by_pupils, p, load(by_pupils, p) + gr * sr + gi * si)
                store(by_pupils, p + band * band, load(by_pupils, p + band * band) + gi * sr - gr * si)


@kernel
def fit_frames(
    spectra: Any,  # [spectral mode and node, kx, ky], as floats
    gradient: Any,  # the same shape, and added to; or empty when not wanted
    pupils: Any,  # [mode, ky strip, kx, real or imaginary, lane]
    pupil_gradient: Any,  # [mode, 2, kx, ky], and added to; or empty when not wanted
    table: Any,  # per LED: first mode, number of modes, first node, window's first kx and ky
    frames: Any,  # per LED: gain, floor added to the predicted intensity, weight, share of a block's mean error
    lean: Any,  # flat [LED, (x, y), k]: their sum places a direction between the nodes; empty for a single node
    measured: Any,  # [LED, y, x]: sqrt(intensity + floor), or 0 where there is none
    residual: Any,  # the same shape, or empty when not wanted
    sums: Any,  # per LED: squared error, and the loss's slopes in log gain and in the floor
    seen: Any,  # scratch space, [spectrum or gradient, spectral mode, band, band], as floats
    work: Any,
) -> None:
    """Gradients are half those of the loss, Σ weight·(predicted − measured amplitude)²."""
    band, size, leaning = pupils.shape[2], measured.shape[2], lean.size > 0
    source, by_source, side = (seen[0], seen[1], band) if leaning else (spectra[:], gradient[:], spectra.shape[1])
    lines = seen.shape[1]
    line_stride = spectra.size // (2 * lines)
    for led in range(table.shape[0]):
        sums[led, 0] = sums[led, 1] = sums[led, 2] = 0.0
        if frames[led, 2] == 0:
            continue
        first, modes = table[led, 0], table[led, 1]
        fields = modes * lines
        place = (table[led, 2] * spectra.shape[1] + table[led, 3]) * spectra.shape[1] + table[led, 4]
        for line in range(lines if leaning else 0):
            _gather(spectra, place + line * line_stride, lean, 2 * led * band, seen[0, line])
        for field in range(fields):
            window = field // modes * band * band if leaning else place
            _through_pupil(source, window, side, pupils, 2 * (first + field % modes) * band * band, field, work)
        for x in range(0, size, LANES):
            for field in range(fields):
                along_y(work, field, x, field, band > 0)
            at = led * size * size + x
            _compare(work, fields, measured, at, frames[led], residual, at if residual.size else np.intp(-1), sums[led])
            for field in range(fields if gradient.size else 0):
                along_y(work, field, x, field, band < 0)
        for field in range(fields if gradient.size else 0):
            window = field // modes * band * band if leaning else place
            pupil = 2 * (first + field % modes) * band * band
            _back_through_pupil(source, by_source, window, side, pupils, pupil_gradient, pupil, field, work)
        for line in range(lines if leaning and gradient.size else 0):
            _scatter(seen[1, line], place + line * line_stride, lean, 2 * led * band, gradient)
