"""Total variation with a rounded corner, which lets a quasi-Newton method descend it."""

from typing import Any

import numpy as np

from .elementary import f32
from .simd import kernel


@kernel
def variation(
    planes: Any, gradient: Any, weight: float, corner: float, knee: float, tail: float, share: Any, scratch: Any
) -> float:
    """Add the gradient of weight·Σ t·(tail + 1 / (1 + t / knee)) and return that sum.

    t is sqrt(|∇planes|² + corner²) − corner, taken jointly over the planes, so that they share
    their edges. A jump well past the `knee` costs little more for being taller, and is hardly shrunk.
    `share` scales the weight at each pixel, or has one row that serves for all. `scratch` holds one row.
    """
    count, height, width = planes.shape
    cost, soft, bend, scale = 0.0, f32(corner), f32(1 / knee), f32(weight)
    for y in range(height - 1):
        for x in range(width - 1):
            scratch[x] = soft * soft
        for plane in range(count):
            row, below = planes[plane, y], planes[plane, y + 1]
            for x in range(width - 1):
                dx, dy = row[x + 1] - row[x], below[x] - row[x]
                scratch[x] += dx * dx + dy * dy
        row_cost, shares = f32(0), share[y % len(share)]
        for x in range(width - 1):
            length = np.sqrt(scratch[x])
            relief = f32(1) / (f32(1) + (length - soft) * bend)
            row_cost += shares[x] * (length - soft) * (relief + f32(tail))
            scratch[x] = shares[x] * scale * (relief * relief + f32(tail)) / length
        cost += float(row_cost)
        for plane in range(count):
            row, below, out, out_below = (
                planes[plane, y],
                planes[plane, y + 1],
                gradient[plane, y],
                gradient[plane, y + 1],
            )
            for x in range(width - 1):
                down = (below[x] - row[x]) * scratch[x]
                out_below[x] += down
                out[x] -= down + (row[x + 1] - row[x]) * scratch[x]
            for x in range(width - 1):
                out[x + 1] += (row[x + 1] - row[x]) * scratch[x]
    return weight * cost
