"""Where another instrument's map lies on ours: a search over every angle, and then a fit."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage, optimize

from ..errors import InputError
from .sheets import Sheet, less_plane

_LEAST_SIDE_PX, _MOST_SIDE_PX = 80, 560  # of the smaller and of the larger map, in the search
_LEAST_OVERLAP = 0.3  # of the smaller map
_CANDIDATES, _MOST_POINTS = 6, 30_000
_UPSIDE_DOWN = 0.9  # how much a match with the other sign of height counts
_MOST_STRETCH = 0.06


@dataclass(frozen=True)
class Overlay:
    """Their position p lies at ours `turn · p + shift`, with their x reversed first if `mirrored`."""

    mirrored: bool
    turn: complex  # with the lateral scale
    shift: complex
    correlation: float = 0.0

    def to_ours(self, theirs: np.ndarray) -> np.ndarray:
        return self.turn * (-np.conj(theirs) if self.mirrored else theirs) + self.shift

    def to_theirs(self, ours: np.ndarray) -> np.ndarray:
        theirs = (ours - self.shift) / self.turn
        return -np.conj(theirs) if self.mirrored else theirs

    @property
    def merit(self) -> float:
        return max(self.correlation, -_UPSIDE_DOWN * self.correlation)


def register(ours: Sheet, theirs: Sheet) -> list[Overlay]:
    """The best first, and then the other places that were tried."""
    finest = max(*ours.pixel_um, *theirs.pixel_um)
    small, large = sorted(abs(each.size_um) / np.sqrt(2) for each in (ours, theirs))
    pixel = max(finest, small / _LEAST_SIDE_PX / 1.5, min(large / _MOST_SIDE_PX, small / 24))
    if large / pixel > 2 * _MOST_SIDE_PX or small / pixel < 16:
        raise InputError(
            f"One map is about {small:.3g} µm across and the other {large:.3g}, with pixels of {finest:.3g} µm: "
            "too unlike to lay over each other. Choose a --region of ours, or check their --pixel-size."
        )
    coarse = ours.blurred(pixel), theirs.blurred(pixel)
    found = [_fit(*coarse, each) for each in _Search(*coarse, pixel).candidates()]
    found = sorted(found, key=lambda each: -each.merit)[:3]
    while pixel > finest:
        pixel = max(pixel / 2.5, finest)
        finer = ours.blurred(pixel), theirs.blurred(pixel)
        found = [_fit(*finer, each) for each in found]
    return sorted(found, key=lambda each: -each.merit)


def _detail(sheet: Sheet, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Heights less their long waves, on which instruments differ most; and where there are any."""
    height, known = sheet.at(positions)
    mask = (known > 0.3).astype(np.float32)
    height = less_plane(height, positions, mask).astype(np.float32)
    long_waves, weight = (ndimage.uniform_filter(each, _LEAST_SIDE_PX // 2) for each in (height * mask, mask))
    return (height - long_waves / np.maximum(weight, 1e-3)) * mask, mask


def _lattice(centre: complex, size: complex, pixel: float) -> np.ndarray:
    x, y = (pixel * (np.arange(count) - count // 2) for count in (int(size.real / pixel), int(size.imag / pixel)))
    return centre + x + 1j * y[:, None]


class _Search:
    """Normalised correlation over the overlap, at every shift at once. The smaller map is the one that turns."""

    def __init__(self, ours: Sheet, theirs: Sheet, pixel: float) -> None:
        self._swapped = abs(theirs.size_um) > abs(ours.size_um)
        fixed, self._moving = (theirs, ours) if self._swapped else (ours, theirs)
        self._pixel, grid = pixel, _lattice(fixed.centre_um, fixed.size_um, pixel)
        self._window = _lattice(0j, abs(self._moving.size_um) * (1 + 1j), pixel)
        self._corner = grid[0, 0] - self._window[0, 0]
        self._shape = [fft.next_fast_len(length + len(self._window), real=True) for length in grid.shape]
        height, mask = _detail(fixed, grid)
        self._fixed, self._fixed_area = self._spectra(height, mask), mask.sum()
        self._lengths = grid.shape

    def _spectra(self, height: np.ndarray, mask: np.ndarray) -> np.ndarray:
        height = height / max(float(height.std()), 1e-6)
        return np.asarray(fft.rfft2(np.stack([mask, height, height**2]), self._shape, workers=-1))

    def _best(self, mirrored: bool, turn: complex) -> Overlay:
        about_centre = Overlay(mirrored, turn, 0j)
        height, mask = _detail(self._moving, about_centre.to_theirs(self._window) + self._moving.centre_um)
        products = self._fixed[[0, 1, 2, 0, 0, 1]] * self._spectra(height, mask)[[0, 0, 0, 1, 2, 1]].conj()
        count, a, aa, b, bb, ab = fft.irfft2(products, self._shape, workers=-1)
        share, count = count / max(min(mask.sum(), self._fixed_area), 1), np.maximum(count, 1)
        spreads = np.maximum(aa - a * a / count, 0.02 * count) * np.maximum(bb - b * b / count, 0.02 * count)
        score = (ab - a * b / count) / np.sqrt(spreads) * np.clip(share, 0, 1) ** 0.25 * (share > _LEAST_OVERLAP)
        peak = np.unravel_index(np.argmax(np.maximum(score, -_UPSIDE_DOWN * score)), score.shape)
        row, column = np.where(np.array(peak) < self._lengths, peak, np.subtract(peak, self._shape))
        shift = (
            self._corner + self._pixel * complex(column, row) - about_centre.to_ours(np.array(self._moving.centre_um))
        )
        found = Overlay(mirrored, turn, complex(shift), float(score[peak]))
        if not self._swapped:
            return found
        return replace(found, turn=turn if mirrored else 1 / turn, shift=complex(found.to_theirs(np.array(0j))))

    def candidates(self) -> list[Overlay]:
        count = 4 * int(np.clip(len(self._window) / 4, 18, 45))
        peaks = []
        for mirrored in (False, True):
            ring = [self._best(mirrored, turn) for turn in np.exp(2j * np.pi * np.arange(count) / count)]
            merits = np.array([each.merit for each in ring])
            peaks += [ring[at] for at in np.flatnonzero(merits == ndimage.maximum_filter(merits, 3, mode="wrap"))]
        return sorted(peaks, key=lambda each: -each.merit)[:_CANDIDATES]


def _fit(ours: Sheet, theirs: Sheet, start: Overlay) -> Overlay:
    """Turn, scale and shift by least squares, with the ratio of heights and a plane left free."""
    points = theirs.positions()
    shared = (theirs.known > 0.5) & (ours.at(start.to_ours(points))[1] > 0.3)
    if shared.sum() < 50:
        return replace(start, correlation=0.0)
    chosen = np.random.default_rng(0).permutation(np.flatnonzero(shared))[:_MOST_POINTS]
    placed, ones = start.to_ours(points.ravel()[chosen]), np.ones(len(chosen))
    wanted = less_plane(theirs.height_nm.ravel()[chosen], placed, ones)
    wanted /= max(float(np.linalg.norm(wanted)), 1e-9)
    middle, radius = placed.mean(), np.abs(placed - placed.mean()).max()

    def heights(change: np.ndarray) -> np.ndarray:
        shift, growth = (change[::2] + 1j * change[1::2]) * ours.pixel_um[0]
        found = less_plane(ours.at(placed + shift + growth * (placed - middle) / radius)[0], placed, ones)
        return found / max(float(np.linalg.norm(found)), 1e-9)

    def misfit(change: np.ndarray) -> np.ndarray:
        found = heights(change)
        return found - (found @ wanted) * wanted

    def slopes(change: np.ndarray) -> np.ndarray:
        return np.stack([(misfit(change + step) - misfit(change - step)) / 0.6 for step in 0.3 * np.eye(4)], axis=1)

    change = optimize.least_squares(misfit, np.zeros(4), slopes, max_nfev=15, ftol=1e-4).x
    shift, growth = (change[::2] + 1j * change[1::2]) * ours.pixel_um[0]
    stretch = 1 + growth / radius
    if abs(abs(start.turn * stretch) - 1) > _MOST_STRETCH:
        return replace(start, correlation=float(heights(np.zeros(4)) @ wanted))
    moved = (start.shift - middle) * stretch + middle + shift
    return Overlay(start.mirrored, start.turn * stretch, moved, float(heights(change) @ wanted))
