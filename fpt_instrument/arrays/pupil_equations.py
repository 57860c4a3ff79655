"""Each LED's view of the pupil, and the chain rule back from it, for one frequency or for arrays of them.

An LED has a size, so the pupil's edge is soft to it. The first mode is that soft pupil. An LED
near the edge has a second mode, which carries the light that only part of the LED lets through.
The LED is what the stop admits of its die: see `optics.stop`. Lengths are in Fourier pixels.

`led` holds its x and y; its frame's own phase per pixel in x and y, and per pixel²; and the last four of its `CutDies`.
`shape` holds the radius, blur, bandwidth, apodisation per pixel², and half the variance of the phase per pixel² that
the spread of focus gives.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable

f32 = np.float32
_elementwise: Any = register_jitable(forceinline=True, fastmath=True, error_model="numpy")

_RAMP = 0.5  # in the second mode, beside its step: the mirror then loses under 1 % of its light


@_elementwise
def _depth(x: Any, y: Any, led_x: Any, led_y: Any, radius: Any, blur: Any, bandwidth: Any) -> Any:
    """How far inside the pupil an object frequency lands, in widths of the edge; that width; the normal."""
    px, py = x + led_x, y + led_y
    inverse = f32(1) / np.sqrt(px * px + py * py + f32(1e-6))
    nx, ny = px * inverse, py * inverse
    # A spread of colour scales the frequency, and so softens the edge further.
    spread = (x * nx + y * ny) * bandwidth
    width = np.sqrt(blur * blur + spread * spread)
    return (radius - px * nx - py * ny) / width, width, nx, ny


@_elementwise
def _share(depth: Any) -> Any:
    """A round LED's share inside the pupil, and its slope in depth.

    The polynomial is good to 0.01, and leaves a tail by which a fit can find an edge that it has missed.
    """
    held = np.minimum(np.maximum(depth, f32(-3)), f32(3))
    square = held * held
    high = square * square * square
    sinh = held * (f32(1) + f32(0.5) * square + f32(0.35) * high)
    sech = f32(1) / np.sqrt(f32(1) + sinh * sinh)
    rate = f32(0.5) + f32(0.75) * square + f32(1.225) * high
    return f32(0.5) + f32(0.5) * sinh * sech, rate * sech * sech * sech


@_elementwise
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


@_elementwise
def _mirror(led_x: Any, led_y: Any, passed: Any) -> Any:
    """For the mirror reflection: the normal, the share that passes, the second mode's scale and its log's slope."""
    inverse = f32(1) / np.sqrt(led_x * led_x + led_y * led_y + f32(1e-6))
    variance = f32(1 + _RAMP) * passed * (f32(1) - passed) + f32(_RAMP**2 / 12)
    slope = f32(1 + _RAMP) * (passed - f32(0.5)) / variance
    return led_x * inverse, led_y * inverse, passed, f32(1) / np.sqrt(variance), slope


@_elementwise
def _second_mode(mean: Any, facing: Any, mirror: Any) -> Any:
    """Its weight, and that weight's slopes in the first mode's and in the mirror's.

    It is each frequency's covariance, over the LED's area, with a step where the mirror reflection is cut.
    A ramp is added to the step, which still tells the other frequencies apart when the mirror passes whole.
    """
    passed, scale = mirror[2], facing * mirror[3]
    below = f32(1) * (mean < passed)
    rest = scale * (np.minimum(mean, passed) - mean * passed + f32(_RAMP / 2) * mean * (f32(1) - mean))
    by_mean = scale * (below - passed + f32(_RAMP) * (f32(0.5) - mean))
    return rest, by_mean, scale * (f32(1) - below - mean) + rest * mirror[4]


@_elementwise
def _coherent(parting: Any) -> Any:
    """Nearly exp(−parting), and its log's slope."""
    kept = f32(1) / (f32(1) + parting * (f32(1) + f32(0.5) * parting))
    return kept, -kept * (f32(1) + parting)


@_elementwise
def own_phase(x: Any, y: Any, led: Any) -> Any:
    """What the sample's motion in this frame adds to the pupil's phase."""
    return led[2] * x + led[3] * y + led[4] * ((x + led[0]) * (x + led[0]) + (y + led[1]) * (y + led[1]))


@_elementwise
def amplitudes(x: Any, y: Any, led: Any, shape: Any) -> Any:
    """Of the two modes, at an object frequency."""
    led_x, led_y, _, _, _, inside, cut, looseness, mirrored = led
    radius, blur, bandwidth, fading, spread = shape
    mirror, square = _mirror(led_x, led_y, mirrored), (x + led_x) * (x + led_x) + (y + led_y) * (y + led_y)
    depth, _, nx, ny = _depth(x, y, led_x, led_y, radius, blur, bandwidth)
    share, facing = _share(depth)[0], np.maximum(nx * mirror[0] + ny * mirror[1], f32(0))
    mean = share + cut * facing * (_within_stop(share, inside, looseness)[0] - share)
    beyond = square - (led_x * led_x + led_y * led_y)
    passed = (f32(1) - fading * square) * _coherent(spread * beyond * beyond)[0]
    return passed * mean, passed * _second_mode(mean, facing, mirror)[0]


@_elementwise
def slopes(x: Any, y: Any, led: Any, shape: Any, pulls: Any, phase_slopes: Any) -> Any:
    """The loss's slope in the phase; and in the nine of `led`, the radius, blur, apodisation and spread of focus.

    `pulls` is its gradient in the first mode, along that mode's phase and across it, and the same for the second.
    `phase_slopes` are those of the pupil's own phase, in x and y.
    """
    led_x, led_y, _, _, _, inside, cut, looseness, mirrored = led
    radius, blur, bandwidth, fading, spread = shape
    by_first, across_first, by_rest, across_rest = pulls
    mirror, square = _mirror(led_x, led_y, mirrored), (x + led_x) * (x + led_x) + (y + led_y) * (y + led_y)
    depth, width, nx, ny = _depth(x, y, led_x, led_y, radius, blur, bandwidth)
    (share, share_slope), facing = _share(depth), np.maximum(nx * mirror[0] + ny * mirror[1], f32(0))
    within = _within_stop(share, inside, looseness)
    mean = share + cut * facing * (within[0] - share)
    rest, rest_by_mean, rest_by_mirror = _second_mode(mean, facing, mirror)
    beyond = square - (led_x * led_x + led_y * led_y)
    coherent, coherent_slope = _coherent(spread * beyond * beyond)
    passed = (f32(1) - fading * square) * coherent
    turn = passed * (mean * across_first + rest * across_rest)
    by_mean = passed * (by_first + by_rest * rest_by_mean)
    by_within = by_mean * cut * facing
    by_depth = (by_mean + by_within * (within[1] - f32(1))) * share_slope / width
    by_passed = coherent * (by_first * mean + by_rest * rest)
    by_beyond = by_passed * (f32(1) - fading * square) * coherent_slope * beyond
    outward, inward = f32(4) * spread * by_beyond, f32(2) * fading * by_passed
    return turn, (
        outward * x + turn * phase_slopes[0] - by_depth * nx - inward * (x + led_x),
        outward * y + turn * phase_slopes[1] - by_depth * ny - inward * (y + led_y),
        turn * x,
        turn * y,
        turn * square,
        by_within * within[2],
        by_mean * facing * (within[0] - share),
        by_within * within[3],
        passed * by_rest * rest_by_mirror,
        by_depth,
        -by_depth * depth * blur / width,
        -by_passed * square,
        by_beyond * beyond,
    )


@_elementwise
def between(corners: Any, dx: Any, dy: Any) -> Any:
    """A value within four samples, and its slopes in x and y. They come as (x, y) = 00, 01, 10, 11."""
    near_rise, far_rise = corners[1] - corners[0], corners[3] - corners[2]
    near, far = corners[0] + dy * near_rise, corners[2] + dy * far_rise
    return near + dx * (far - near), (far - near, near_rise + dx * (far_rise - near_rise))
