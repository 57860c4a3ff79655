"""Operations that go once over each pixel."""

from typing import Any

import numpy as np

from ..memory import on_host


def power(values: np.ndarray) -> np.ndarray:
    return np.square(np.abs(values))


def phasor(phase: np.ndarray) -> np.ndarray:
    return np.exp(np.complex64(1j) * phase.astype(np.float32, copy=False))


def phase_of(field: np.ndarray) -> np.ndarray:
    return np.angle(field).astype(np.float32, copy=False)


def dot(first: np.ndarray, second: np.ndarray) -> float:
    return float((first * second).sum())


def add_scaled_then_dot(target: np.ndarray, keep: float, source: np.ndarray, factor: float, other: np.ndarray) -> float:
    """target = keep·target + factor·source, and then its dot product with `other`."""
    target *= np.float32(keep)
    target += np.float32(factor) * source
    return dot(target, other)


def variation(planes: np.ndarray, gradient: np.ndarray, prior: Any, share: np.ndarray | None = None) -> float:
    """Total variation with a rounded corner: weight·Σ t·(tail + 1 / (1 + t / knee)). Adds to `gradient`.

    t is sqrt(|∇planes|² + corner²) − corner, taken jointly over the planes, so that they share their edges. A jump well
    past the knee costs little more for being taller, and is hardly shrunk. `share` scales the weight at each pixel.
    """
    weight, corner, knee, tail = map(np.float32, prior)
    across, down = planes[:, :-1, 1:] - planes[:, :-1, :-1], planes[:, 1:, :-1] - planes[:, :-1, :-1]
    steepness = np.sqrt((power(across) + power(down)).sum(axis=0) + corner * corner)
    relief, weights = 1 / (1 + (steepness - corner) / knee), weight if share is None else weight * share[:-1, :-1]
    pull = weights * (relief * relief + tail) / steepness
    gradient[:, :-1, 1:] += across * pull
    gradient[:, 1:, :-1] += down * pull
    gradient[:, :-1, :-1] -= (across + down) * pull
    return float((weights * (steepness - corner) * (relief + tail)).sum(dtype=np.float64))


def blend(table: np.ndarray, high: np.ndarray, low: np.ndarray, share: np.ndarray, out: np.ndarray) -> None:
    """Images in which each pixel is a blend of two entries: share·table[:, high] + (1 − share)·table[:, low]."""
    out[...] = table.take(low, 1) + share * (table.take(high, 1) - table.take(low, 1))


def pull_back_blend(
    table: np.ndarray, high: np.ndarray, low: np.ndarray, share: np.ndarray, by_images: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From the gradient of `blend`'s output, those of its table, on the host, and of its share."""
    entries = np.stack([high, low]).ravel()
    pulls = np.stack([by_images * share, by_images * (1 - share)], axis=1).reshape(len(table), -1)
    real, imaginary = (
        on_host(np.stack([np.bincount(entries, each, table.shape[1]) for each in part]))
        for part in (pulls.real, pulls.imag)
    )
    return real + 1j * imaginary, (by_images * (table.take(high, 1) - table.take(low, 1)).conj()).real.sum(axis=0)
