"""Pixels that stand above their neighbours in every frame, as no picture through the optics can."""

import numpy as np

_LEAST_EXCESS = 0.05  # of the brightest frame's level
_AROUND = (np.array([0, 0, -1, 1]), np.array([-1, 1, 0, 0]))


def mend_hot_pixels(frames: np.ndarray, clipped: np.ndarray | None) -> None:
    """In place, each takes the mean of its four neighbours. Both arrays are [led, y, x]."""
    mean = np.pad(frames.mean(axis=0), 1, mode="reflect")
    least = _LEAST_EXCESS * frames[:, ::8, ::8].mean(axis=(1, 2)).max()
    beside = np.maximum(np.maximum(mean[:-2, 1:-1], mean[2:, 1:-1]), np.maximum(mean[1:-1, :-2], mean[1:-1, 2:]))
    rows, columns = np.nonzero(mean[1:-1, 1:-1] - beside > least)
    down, across = (
        length - 1 - np.abs(length - 1 - np.abs(at[:, None] + offsets))
        for at, offsets, length in zip((rows, columns), _AROUND, frames.shape[1:], strict=True)
    )
    neighbours = frames[:, down, across].mean(axis=2)
    hot = (frames[:, rows, columns] - neighbours > least).all(axis=0)
    frames[:, rows[hot], columns[hot]] = neighbours[:, hot]
    if clipped is not None:
        clipped[:, rows[hot], columns[hot]] = clipped[:, down[hot], across[hot]].any(axis=2)
