"""Compiled flood fills that divide the fields into regions on which the surface is continuous.

Within a region, colour c's phase is offset[c] + rate[c]·relief. All arrays are flat, with a
one-pixel border that is never a seed and never pending.
"""

from typing import Any

import numpy as np

from ...numerics.compiling import compiled

_kernel: Any = compiled(fastmath=True, error_model="numpy")

PENDING, BORDER = -1, -2
# Well under the 0.42 rad by which red and green tell the nearest wrong height from the right one.
AGREEMENT_RAD = 0.28
SMALLEST_REGION_PX = 5
_STRAY_RAD, _CREST_SHARE = 0.6, 0.7


@_kernel
def _follow(phase: Any, pixel: int, offset: Any, rate: Any, relief: float, residue: Any) -> Any:
    """The change in relief that best explains a pixel, and the squared phase that is left."""
    along = weight = 0.0
    for colour in range(rate.size):
        error = phase[colour, pixel] - offset[colour] - rate[colour] * relief
        residue[colour] = error - 2 * np.pi * np.floor(error * (0.5 / np.pi) + 0.5)
        along += rate[colour] * residue[colour]
        weight += rate[colour] * rate[colour]
    change, left = along / weight, 0.0
    for colour in range(rate.size):
        residue[colour] -= rate[colour] * change
        left += residue[colour] * residue[colour]
    return change, left


@_kernel
def find_regions(
    phase: Any, seeds: Any, order: Any, width: int, rate: Any, labels: Any, relief: Any, first: int
) -> Any:
    """Label the seeds from `first` up, starting from those in `order`. Returns each region's offsets."""
    offsets = np.empty((seeds.size // SMALLEST_REGION_PX + 1, rate.size))
    queue, residue, count = np.empty(seeds.size, np.int32), np.empty(rate.size), 0
    for start in order:
        if not seeds[start]:
            continue
        offset, head, tail = offsets[count], 0, 1
        for colour in range(rate.size):
            offset[colour] = phase[colour, start]
        queue[0], labels[start], relief[start], seeds[start] = start, first + count, 0.0, False
        while head < tail:
            pixel = queue[head]
            head += 1
            for jump in (-1, 1, -width, width, -width - 1, -width + 1, width - 1, width + 1):
                other = pixel + jump
                if seeds[other]:
                    change, left = _follow(phase, other, offset, rate, relief[pixel], residue)
                    if left < AGREEMENT_RAD**2 and abs(change) * rate[0] < 1.0:
                        queue[tail], labels[other], relief[other], seeds[other] = (
                            other,
                            first + count,
                            relief[pixel] + change,
                            False,
                        )
                        tail += 1
                        for colour in range(rate.size):
                            offset[colour] += residue[colour] / tail
        if tail >= SMALLEST_REGION_PX:
            count += 1
        else:
            for index in range(tail):
                labels[queue[index]] = PENDING
    return offsets[:count].copy()


@_kernel
def fill_edges(
    phase: Any, amplitude: Any, width: int, rate: Any, offsets: Any, labels: Any, relief: Any, level: Any
) -> None:
    """Give each pending pixel to the neighbouring region that explains it best, surest first.

    `level` starts as the amplitude and ends as that of the seed which each pixel descends from.
    """
    pending = np.flatnonzero(labels == PENDING)
    chosen, residue = np.empty(pending.size, np.int64), np.empty(rate.size)
    count, allowed = pending.size, 0.15
    while count and allowed < 1e9:
        for index in range(count):
            pixel, best = pending[index], allowed
            chosen[index] = -1
            for other in (pixel - 1, pixel + 1, pixel - width, pixel + width):
                if labels[other] < 0:
                    continue
                distance = power = 1e-9
                for colour in range(rate.size):
                    angle = phase[colour, pixel] - offsets[labels[other], colour] - rate[colour] * relief[other]
                    own, theirs = amplitude[colour, pixel], level[colour, other]
                    distance += own * own + theirs * theirs - 2 * own * theirs * np.cos(np.float32(angle))
                    power += max(own, theirs) ** 2
                if distance < best * power:
                    best, chosen[index] = distance / power, other
        kept = 0
        for index in range(count):
            pixel, other = pending[index], chosen[index]
            if other < 0:
                pending[kept] = pixel
                kept += 1
                continue
            change, left = _follow(phase, pixel, offsets[labels[other]], rate, relief[other], residue)
            labels[pixel], relief[pixel] = labels[other], relief[other] + (change if left < AGREEMENT_RAD**2 else 0.0)
            for colour in range(rate.size):
                level[colour, pixel] = level[colour, other]
        if count - kept <= count // 8:
            allowed *= 1.0 if kept < count and allowed > 8 else 1.8
        count = kept


@_kernel
def find_strays(
    phase: Any, amplitude: Any, width: int, rate: Any, offsets: Any, labels: Any, relief: Any, level: Any, filled: Any
) -> Any:
    """Those of the `filled` pixels that lie along the middle of a feature too narrow to have a calm one.

    Their phase is far from their region's, further than their neighbours' is, and no step is near to explain it.
    """
    departure, strays = np.zeros(labels.size, np.float32), np.zeros(labels.size, np.bool_)
    for pixel in filled:
        for colour in range(rate.size):
            angle = phase[colour, pixel] - offsets[labels[pixel], colour] - rate[colour] * relief[pixel]
            strength = min(amplitude[colour, pixel] / (level[colour, pixel] + 1e-9), 1.0)
            departure[pixel] += strength * (2 - 2 * np.cos(np.float32(angle)))
    for pixel in filled:
        stray = departure[pixel] > _STRAY_RAD**2
        for jump in (-1, 1, -width, width, -width - 1, -width + 1, width - 1, width + 1):
            other, step = pixel + jump, 0.0
            if stray and labels[other] >= 0 and labels[other] != labels[pixel]:
                for colour in range(rate.size):
                    angle = offsets[labels[other], colour] - offsets[labels[pixel], colour]
                    step += 2 - 2 * np.cos(angle + rate[colour] * (relief[other] - relief[pixel]))
            stray = stray and step < _STRAY_RAD**2 and departure[pixel] > _CREST_SHARE * departure[other]
        strays[pixel] = stray
    return strays


@_kernel
def roughness(phase: Any, log_amplitude: Any, rate: Any) -> Any:
    """The squared gradient of the fields, less the part that a common slope explains. Takes images."""
    colours, height, width = phase.shape
    result = np.zeros((height, width), np.float32)
    along, turn = np.empty(width, np.float32), np.float32(2 * np.pi)
    unit = (rate / np.sqrt((rate * rate).sum())).astype(np.float32)
    for y in range(1, height - 1):
        out = result[y, 1:]
        for dy, dx in ((0, 1), (1, 0)):
            along[:] = 0
            for colour in range(colours):
                ahead, behind = phase[colour, y + dy, 1 + dx :], phase[colour, y - dy, 1 - dx :]
                more, less = log_amplitude[colour, y + dy, 1 + dx :], log_amplitude[colour, y - dy, 1 - dx :]
                for x in range(width - 2):
                    step = ahead[x] - behind[x]
                    step -= turn * np.floor(step / turn + np.float32(0.5))
                    along[x] += unit[colour] * step
                    out[x] += step * step + (more[x] - less[x]) ** 2
            for x in range(width - 2):
                out[x] -= np.float32(0.92) * along[x] * along[x]
    return result / np.float32(4)
