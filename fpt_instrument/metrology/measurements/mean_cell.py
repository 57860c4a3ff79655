"""Where on a map an array lies, and its cells folded onto one."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...errors import InputError
from ..height_map import Box, HeightMap
from ..requests import Region
from ..scene.form import fit_form
from ..scene.ground import points_in
from .budget import Level

_MOST_PIXELS, _LEAST_PX_A_PERIOD = 1_500_000, 16
_MOST_BINS, _PIXELS_A_BIN = (128, 48), 6  # along an axis, for lines and for a lattice
_CORE_SHARE, _APEX_SHARE = 0.15, 0.03  # of a level's area
_FLAT_SHARE, _LEAST_FLAT = 0.02, 0.35  # a flat has this share of its area within that share of the relief
_SMOOTHING, _LEAK = 0.6, 0.001  # a Gaussian of this share of the pitch passes that share of the pattern


class Sample(NamedTuple):
    """Every few pixels of a region, if it is large and its pattern coarse."""

    pixels: tuple[np.ndarray, np.ndarray]  # rows and columns, to index a map with
    places_um: np.ndarray  # x + iy
    known: np.ndarray
    pattern_nm: np.ndarray  # the heights less their local mean; 0 where not known
    spread: tuple[float, float]  # of that mean, in samples

    def box_of(self, mask: np.ndarray) -> Box:
        rows, columns = self.pixels[0].ravel()[mask.any(axis=1)], self.pixels[1].ravel()[mask.any(axis=0)]
        return slice(int(rows[0]), int(rows[-1]) + 1), slice(int(columns[0]), int(columns[-1]) + 1)


def _local_mean(values: np.ndarray, known: np.ndarray, spread: tuple[float, float]) -> np.ndarray:
    total, weight = (
        ndimage.gaussian_filter(each, spread, mode="constant") for each in (values * known, known.astype(np.float32))
    )
    return np.asarray(total / np.maximum(weight, 1e-6))


def sample_of(heights: HeightMap, region: Region, waves: np.ndarray) -> Sample:
    box, form = heights.box(region), fit_form(heights, points_in(heights, [region]), "plane")
    period_um, pitches = 1 / np.abs(waves).min(), heights.pitch_um[::-1]
    wanted = 1 + int(np.sqrt(heights.seen[box].size / _MOST_PIXELS))
    strides = [max(min(wanted, int(period_um / pitch / _LEAST_PX_A_PERIOD)), 1) for pitch in pitches]
    rows, columns = np.ix_(
        *(np.arange(each.start, each.stop, stride) for each, stride in zip(box, strides, strict=True))
    )
    known = heights.seen[rows, columns]
    relief = np.where(known, heights.relief_nm[rows, columns] - form.on_grid(rows[:, 0], columns[0]), 0)
    down, across = (
        float(_SMOOTHING * period_um / pitch / stride) for pitch, stride in zip(pitches, strides, strict=True)
    )
    pattern = (relief - _local_mean(relief, known, (down, across))) * known
    return Sample((rows, columns), columns * pitches[1] + 1j * pitches[0] * rows, known, pattern, (down, across))


def extent_of(sample: Sample, waves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where its first wave has half its strength; and the known pixels that lie well inside that."""
    turned = sample.pattern_nm * np.exp(-2j * np.pi * (sample.places_um * waves[0].conj()).real).astype(np.complex64)
    strength = np.abs(_local_mean(turned, sample.known, sample.spread))
    # The wall of a tall mark may hold more of that wave than a shallow array does, but is mostly something else.
    purity = strength**2 / (_local_mean(sample.pattern_nm**2, sample.known, sample.spread) + 1e-9)
    is_pure = purity >= np.quantile(purity, 0.995) / 2
    pieces = ndimage.label(strength > np.quantile(strength[is_pure], 0.99) * 0.4)[0]
    extent = ndimage.binary_fill_holes(pieces == 1 + np.bincount(pieces.ravel(), is_pure.ravel(), 2)[1:].argmax())
    # Near its rim and the region's, the local mean is that of only one side.
    depth = ndimage.distance_transform_edt(np.pad(extent, 1), 1 / np.array(sample.spread))[1:-1, 1:-1]
    inner = (depth >= min(2.0, depth.max() / 2)) & extent & sample.known
    if inner.sum() < 4 * _PIXELS_A_BIN:
        raise InputError("Too little of the array is seen to average its cells. Choose another region.")
    return extent, inner


@dataclass(frozen=True)
class MeanCell:
    height_nm: np.ndarray  # by steps along each axis. Lines have one row
    bins: np.ndarray  # each sample's place in it, as a flat index
    share: float  # of the samples' variance
    step_um: tuple[float, float]

    @property
    def is_high(self) -> np.ndarray:
        return np.asarray(self.height_nm > (self.height_nm.max() + self.height_nm.min()) / 2)

    def core(self, side: int) -> tuple[np.ndarray, bool]:
        """Of the high or the low level: a flat's middle, free of overshoot, or else the apex; and if it is that."""
        level, (rows, columns) = self.is_high == (side > 0), self.height_nm.shape
        depth = ndimage.distance_transform_edt(np.tile(level, (3, 3)), self.step_um)[rows:-rows, columns:-columns]
        middle = level & (depth >= np.quantile(depth[level], 1 - _CORE_SHARE))
        off = np.abs(self.height_nm[level] - np.median(self.height_nm[middle]))
        if np.mean(off < _FLAT_SHARE * np.ptp(self.height_nm)) > _LEAST_FLAT:
            return middle, False
        return side * self.height_nm >= np.quantile(side * self.height_nm[level], 1 - _APEX_SHARE), True

    def share_over(self, profile: np.ndarray, level: float) -> float:
        fine = ndimage.zoom(
            profile,
            [1 if side == 1 else 512 // side for side in profile.shape],
            order=1,
            mode="grid-wrap",
            grid_mode=True,
        )
        return float(np.mean(fine > level))

    def level(self, sample: Sample, inner: np.ndarray, core: np.ndarray, heights: HeightMap) -> Level:
        chosen = inner & core.ravel()[self.bins]
        left = (sample.pattern_nm - self.height_nm.ravel()[self.bins])[chosen]
        pixels = (sample.pixels[0] * heights.shape[1] + sample.pixels[1])[chosen]
        area = len(pixels) * heights.pitch_um[0] * heights.pitch_um[1]
        return Level(
            pixels, float(left.std()), area, float(np.ptp(self.height_nm[core]) + _LEAK * np.ptp(self.height_nm))
        )


def mean_cell(sample: Sample, inner: np.ndarray, waves: np.ndarray) -> MeanCell:
    most = min(_MOST_BINS[len(waves) - 1], int((inner.sum() / _PIXELS_A_BIN) ** (1 / len(waves))))
    phases = [(sample.places_um * wave.conj()).real % 1 for wave in waves]
    while True:  # a pitch of a whole number of pixels shows only so many phases
        shape = (most if len(waves) > 1 else 1, most)
        steps = [(phase * most).astype(int) % most for phase in phases]
        bins = steps[-1] + most * steps[0] * (len(waves) > 1)
        counts = np.bincount(bins[inner], minlength=shape[0] * shape[1])
        if counts.all() or most <= 2:
            break
        most -= 1 + most // 16
    values = sample.pattern_nm[inner]
    means = np.bincount(bins[inner], values, len(counts)) / np.maximum(counts, 1)
    share = 1 - np.mean((values - means[bins[inner]]) ** 2) / max(values.var(), 1e-12)
    return MeanCell(means.reshape(shape), bins, float(share), (1 / abs(waves[0]), 1 / abs(waves[-1])))
