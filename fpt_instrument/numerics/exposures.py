"""Several exposures of one picture as one frame."""

from collections.abc import Iterable, Sequence

import numpy as np

_BAND_ROWS = 256


def merged(frames: Iterable[np.ndarray], gains: Sequence[float], dark: np.ndarray, limit: float) -> np.ndarray:
    """Counts as the first, shortest exposure would give them without its noise. `gains` are relative to that.

    A pixel takes each exposure that is expected to stay under `limit` there. Judging by its own count would
    keep only those that noise had lowered. One that clips in the first stays clipped.
    """
    frames, totals = iter(frames), np.cumsum([0, *gains], dtype=np.float32)
    result = next(frames).astype(np.float32)
    taken = np.ones(result.shape, np.uint8)
    for index, frame in enumerate(frames, 1):
        for top in range(0, len(result), _BAND_ROWS):
            rows = slice(top, top + _BAND_ROWS)
            light, gain = result[rows] - dark[rows], np.float32(gains[index])
            usable = (taken[rows] == index) & (light * gain + dark[rows] < limit) & (frame[rows] < 1.1 * limit)
            result[rows] += usable * (frame[rows].astype(np.float32) - dark[rows] - light * gain) / totals[index + 1]
            taken[rows] += usable
    return result
