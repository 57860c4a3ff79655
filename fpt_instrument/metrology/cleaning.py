"""Taking an instrument's own flaws from a map, on request: spikes, and the offsets between scan lines."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from .height_map import HeightMap
from .requests import Levelling
from .scene.scene import filled
from .scene.slopes import spread_of

_CLEAR_TIMES = 6  # the spread of ordinary differences
_MOST_SPIKE_PX = 3


def spikes_among(height_nm: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """Which of these flat indices stand clear of all but two of their neighbours, by more than those vary.

    That takes in a streak one pixel thick, and leaves a corner, a wall and a smooth peak.
    """

    def beyond(at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = np.divmod(at, height_nm.shape[1])
        steps = np.delete(np.mgrid[-1:2, -1:2].reshape(2, 9), 4, axis=1)
        # Mirrored at the border, so that a pixel is never its own neighbour.
        near = (
            last - np.abs(last - np.abs(index[:, None] + step))
            for index, step, last in zip((rows, columns), steps, np.subtract(height_nm.shape, 1), strict=True)
        )
        around = np.sort(height_nm[*near], axis=1)
        low, high, own = around[:, _MOST_SPIKE_PX - 1], around[:, -_MOST_SPIKE_PX], height_nm[rows, columns]
        return np.abs(own - (low + high) / 2), high - low

    usual = beyond(np.random.default_rng(0).integers(0, height_nm.size, 20_000))[0]
    off, varies = beyond(pixels)
    return np.asarray(off > _CLEAR_TIMES * np.maximum(spread_of(usual[usual > 0]), varies / 2))


def _spikes(height_nm: np.ndarray) -> np.ndarray:
    bend = np.abs(ndimage.laplace(height_nm, mode="mirror")).ravel()
    suspects = np.flatnonzero(bend > 2 * spread_of(bend[:: 1 + bend.size // 100_000]))
    return np.concatenate(
        [part[spikes_among(height_nm, part)] for part in np.array_split(suspects, 1 + len(suspects) // 2**20)]
    )


def _line_offsets(height_nm: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """By row, from the median of its differences to the last row that has heights. The map's tilt stays."""
    rows = np.flatnonzero(usable.any(axis=1))
    rises = np.ma.masked_array(np.diff(height_nm[rows], axis=0), ~(usable[rows][1:] & usable[rows][:-1]))
    steps = np.ma.median(rises, axis=1).filled(0).astype(float)
    # A wall along most of a row is no offset of that row. It leaves the row's two ends as they were.
    reach, count = _CLEAR_TIMES * spread_of((rises - steps[:, None]).compressed()[::7]), max(len(usable.T) // 20, 3)
    first, last = (np.ma.median(part, axis=1).filled(np.nan) for part in (rises[:, :count], rises[:, -count:]))
    is_wall = np.abs(first + last - 2 * steps) / 2 > np.maximum(4 * np.abs(first - last), reach / 3)
    steps[is_wall] = (first + last)[is_wall] / 2
    offsets = np.r_[0, np.cumsum(steps)]
    return np.interp(np.arange(len(usable)), rows, offsets - np.polyval(np.polyfit(rows, offsets, 1), rows))


def cleaned(heights: HeightMap, levelling: Levelling) -> HeightMap:
    """Its summary's `cleaned` says what was done. Spikes become missing points."""
    if not levelling.despike and levelling.lines == "none":
        return heights

    def make() -> HeightMap:
        relief, done = heights.relief_nm.copy(), []
        turn = np.transpose if levelling.lines == "columns" else np.asarray
        if levelling.lines != "none" and turn(heights.seen).any(axis=1).sum() > 2:
            turn(relief)[...] -= (offsets := _line_offsets(turn(relief), turn(heights.seen)))[:, None]
            done.append(f"the {levelling.lines} were levelled, by {offsets.std():.3g} nm rms")
        if levelling.despike:
            spikes = _spikes(filled(relief))
            done.append(f"{np.isfinite(relief.flat[spikes]).sum():,} pixels of spikes were left out")
            relief.flat[spikes] = np.nan
        source = replace(heights.source, summary={**heights.source.summary, "cleaned": "; ".join(done)})
        height_nm = relief + np.float64(heights.offset_nm)
        made = HeightMap(height_nm, heights.pitch_um, doubt=heights.doubt, layers=heights.layers, source=source)
        return made.with_ground(*heights.ground_um)

    return heights.kept(("cleaned", levelling.despike, levelling.lines), make)
