"""Where another instrument's map lies on ours: a search over every angle, and then a fit."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, optimize

from ...errors import InputError
from .correlation import detail, overlap_sums, shift_px, spectra
from .sheets import Sheet, lattice, less_form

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
    share: float = 1.0  # of the smaller map, that overlaps

    def to_ours(self, theirs: np.ndarray) -> np.ndarray:
        return self.turn * (-np.conj(theirs) if self.mirrored else theirs) + self.shift

    def to_theirs(self, ours: np.ndarray) -> np.ndarray:
        theirs = (ours - self.shift) / self.turn
        return -np.conj(theirs) if self.mirrored else theirs

    @property
    def merit(self) -> float:
        """A close match counts for far more than a fair one, and a wide one for more than a narrow one."""
        closeness = -np.log(1 - min(self.correlation**2, 1) + 1e-4) * (1 if self.correlation > 0 else _UPSIDE_DOWN)
        return float(closeness * min(self.share, 1) ** 0.25)


class Freedom(NamedTuple):
    may_mirror: bool = True
    most_turn_deg: float = 180.0
    may_stretch: bool = True


def register(ours: Sheet, theirs: Sheet, freedom: Freedom) -> list[Overlay]:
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
    found = [_fit(*coarse, each, freedom) for each in _Search(*coarse, pixel).candidates(freedom)]
    found = sorted(found, key=lambda each: -each.merit)[:4]
    while pixel > finest:
        pixel = max(pixel / 2.5, finest)
        finer = ours.blurred(pixel), theirs.blurred(pixel)
        found = [_fit(*finer, each, freedom) for each in found]
    allowed = [each for each in found if abs(np.angle(each.turn, deg=True)) <= freedom.most_turn_deg + 0.5]
    return sorted(allowed, key=_preference) or [Overlay(False, 1 + 0j, 0j)]


def _preference(overlay: Overlay) -> float:
    """Of matches that are as good, that which is neither mirrored nor turned."""
    return -overlay.merit * (1 - 0.02 * overlay.mirrored - 0.02 * abs(np.angle(overlay.turn)) / np.pi)


class _Search:
    """Every shift at each turn. The smaller map is the one that turns."""

    def __init__(self, ours: Sheet, theirs: Sheet, pixel: float) -> None:
        self._swapped = abs(theirs.size_um) > abs(ours.size_um)
        fixed, self._moving = (theirs, ours) if self._swapped else (ours, theirs)
        self._pixel, grid = pixel, lattice(fixed.centre_um, fixed.size_um, pixel)
        self._window = lattice(0j, abs(self._moving.size_um) * (1 + 1j), pixel)
        self._corner = grid[0, 0] - self._window[0, 0]
        self._shape = [fft.next_fast_len(length + len(self._window), real=True) for length in grid.shape]
        height, mask = detail(fixed, grid)
        self._fixed, self._fixed_area = self._spectra(height, mask), mask.sum()
        self._lengths = grid.shape

    def _spectra(self, height: np.ndarray, mask: np.ndarray) -> np.ndarray:
        return spectra(height / max(float(height.std()), 1e-6), mask, self._shape)

    def _best(self, mirrored: bool, turn: complex) -> Overlay:
        about_centre = Overlay(mirrored, turn, 0j)
        height, mask = detail(self._moving, about_centre.to_theirs(self._window) + self._moving.centre_um)
        sums = overlap_sums(self._fixed, self._spectra(height, mask), self._shape)
        share, floor = sums.pixels / max(min(mask.sum(), self._fixed_area), 1), 0.02 * np.maximum(sums.pixels, 1)
        correlation = sums.both / np.sqrt(np.maximum(sums.fixed, floor) * np.maximum(sums.moving, floor))
        score = correlation * np.clip(share, 0, 1) ** 0.1 * (share > _LEAST_OVERLAP)
        peak = int(np.argmax(np.maximum(score, -_UPSIDE_DOWN * score)))
        shift = self._corner + self._pixel * shift_px(peak, self._shape, self._lengths)
        shift -= complex(about_centre.to_ours(np.array(self._moving.centre_um)))
        found = Overlay(mirrored, turn, shift, float(correlation.ravel()[peak]), float(share.ravel()[peak]))
        if not self._swapped:
            return found
        return replace(found, turn=turn if mirrored else 1 / turn, shift=complex(found.to_theirs(np.array(0j))))

    def candidates(self, freedom: Freedom) -> list[Overlay]:
        """The best few, and always the best of those that are neither turned nor mirrored."""
        count = 4 * int(np.clip(len(self._window) / 4, 18, 45))
        degrees = 360 * np.fft.fftfreq(count)
        turns = np.exp(1j * np.radians(degrees[np.abs(degrees) <= freedom.most_turn_deg + 180 / count]))
        peaks = []
        for mirrored in (False, True)[: 1 + freedom.may_mirror]:
            ring = [self._best(mirrored, turn) for turn in turns]
            merits = np.array([each.merit for each in ring])
            peaks += [ring[at] for at in np.flatnonzero(merits == ndimage.maximum_filter(merits, 3, mode="wrap"))]
        return [*sorted(peaks, key=lambda each: -each.merit)[:_CANDIDATES], self._best(False, 1 + 0j)]


def _fit(ours: Sheet, theirs: Sheet, start: Overlay, freedom: Freedom) -> Overlay:
    """Turn, scale and shift by least squares, with the ratio of heights, tilt and bow left free."""
    stride = 1 + int(np.sqrt(theirs.known.size / 4e6))
    points, their_nm = theirs.positions(stride), theirs.height_nm[::stride, ::stride]
    shared = (theirs.known[::stride, ::stride] > 0.5) & (ours.at(start.to_ours(points))[1] > 0.3)
    if shared.sum() < 50:
        return replace(start, correlation=0.0)
    chosen = np.random.default_rng(0).permutation(np.flatnonzero(shared))[:_MOST_POINTS]
    placed, ones = start.to_ours(points.ravel()[chosen]), np.ones(len(chosen))
    wanted = less_form(their_nm.ravel()[chosen], placed, ones, 2)
    wanted /= max(float(np.linalg.norm(wanted)), 1e-9)
    middle, radius = placed.mean(), np.abs(placed - placed.mean()).max()

    def moves(change: np.ndarray) -> np.ndarray:
        return (change[::2] * (1, freedom.may_stretch) + 1j * change[1::2]) * ours.pixel_um[0]

    def heights(change: np.ndarray) -> np.ndarray:
        shift, growth = moves(change)
        found = less_form(ours.heights_at(placed + shift + growth * (placed - middle) / radius), placed, ones, 2)
        return found / max(float(np.linalg.norm(found)), 1e-9)

    def misfit(change: np.ndarray) -> np.ndarray:
        found = heights(change)
        return found - (found @ wanted) * wanted

    def slopes(change: np.ndarray) -> np.ndarray:
        return np.stack([(misfit(change + step) - misfit(change - step)) / 0.6 for step in 0.3 * np.eye(4)], axis=1)

    change = optimize.least_squares(misfit, np.zeros(4), slopes, max_nfev=15, ftol=1e-4).x
    shift, growth = moves(change)
    stretch = 1 + growth / radius
    stretch /= 1 if freedom.may_stretch else abs(stretch)
    if abs(abs(start.turn * stretch) - 1) > _MOST_STRETCH:
        return replace(start, correlation=float(heights(np.zeros(4)) @ wanted))
    moved = (start.shift - middle) * stretch + middle + shift
    return Overlay(start.mirrored, start.turn * stretch, moved, float(heights(change) @ wanted), start.share)
