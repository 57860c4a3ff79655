"""Samples at and beyond the method's limits, for 192-pixel fields."""

import numpy as np

from .samples import Feature, HeightMap, Pattern, Sample

TALL_STEPS = Pattern(
    [
        Feature(x, y, 7, 11, height)
        for x, y, height in ((-12, -12, 1400), (12, -12, -1400), (-12, 12, 900), (12, 12, -1150))
    ]
)


def _cone(slope: float) -> HeightMap:
    y, x = np.mgrid[-300:300, -300:300] * 0.1
    return HeightMap(np.maximum(8 - np.hypot(x, y), 0) * slope * 1e3, 0.1)


MADE_TO_FAIL: dict[str, Sample] = {
    "too deep": Pattern(
        [
            Feature(-12, -10, 12, 12, 3800),
            Feature(10, -10, 12, 12, -4600),
            Feature(-10, 12, 12, 10, 5200),
            Feature(12, 12, 5, 12, 150),
        ]
    ),
    "too narrow": Pattern(
        [
            Feature(x, 0, width, 25, -depth)
            for x, width, depth in ((-15, 0.6, 600), (-7, 0.8, 900), (1, 1.0, 1000), (9, 0.55, 800), (18, 5, 150))
        ]
    ),
    "too dark": Pattern([Feature(-10, 0, 14, 24, 300, amplitude=0.02), Feature(10, 0, 5, 20, 200)]),
    "too steep": _cone(0.4),
}
