"""The search for one map on another: masked correlation over their overlap, at every shift at once."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from .pose import Pose
from .sheets import Sheet, lattice, less_form

_DETAIL_PX = 40
Image = Callable[[Sheet, np.ndarray], tuple[np.ndarray, np.ndarray]]  # values at positions, and where there are any


class Sums(NamedTuple):
    """By shift, about each overlap's own means."""

    pixels: np.ndarray
    fixed: np.ndarray  # of squares
    moving: np.ndarray
    both: np.ndarray  # of products
    share: np.ndarray  # of the smaller map, that overlaps
    total: float  # of the squares of both whole maps

    @property
    def correlation(self) -> np.ndarray:
        """Of images of unit variance. Blank overlaps get little."""
        floor = 0.02 * np.maximum(self.pixels, 1)
        return np.asarray(self.both / np.sqrt(np.maximum(self.fixed, floor) * np.maximum(self.moving, floor)))


class View(NamedTuple):
    """A map at one turn, on the search's pixels."""

    spectra: np.ndarray
    pose: Pose  # from its own positions to those from the view's first pixel


class Peaks(NamedTuple):
    """The best first. Each is a pose of the moving map on the fixed one."""

    scores: np.ndarray
    turns: np.ndarray
    shifts: np.ndarray
    mirrored: np.ndarray

    def pose(self, at: int) -> Pose:
        return Pose(complex(self.turns[at]), complex(self.shifts[at]), bool(self.mirrored[at]))

    def places(self, own: complex) -> np.ndarray:
        """Of one point of the moving map."""
        return np.asarray(self.turns * np.where(self.mirrored, -own.conjugate(), own) + self.shifts)


def detail(sheet: Sheet, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Heights less their long waves, on which maps differ most, and of unit variance."""
    height, known = sheet.at(positions)
    mask = (known > 0.3).astype(np.float32)
    height = less_form(height, positions, mask).astype(np.float32)
    long_waves, weight = (ndimage.uniform_filter(each, _DETAIL_PX) for each in (height * mask, mask))
    height = (height - long_waves / np.maximum(weight, 1e-3)) * mask
    return height / max(float(height.std()), 1e-6), mask


class Search:
    """The sizes are of windows that hold the fixed map, and the moving one at any of its turns."""

    def __init__(self, pixel_um: float, fixed_um: complex, moving_um: complex, image: Image) -> None:
        self._pixel, self._image = pixel_um, image
        self._fixed, self._moving = (lattice(0j, size, pixel_um) for size in (fixed_um, moving_um))
        self._shape = [
            fft.next_fast_len(int(each), real=True) for each in np.add(self._fixed.shape, self._moving.shape)
        ]

    def turns(self, most_deg: float, step_px: float) -> list[Pose]:
        """From each to the next, the middles of the moving window's sides move by `step_px`."""
        steps = int(np.ceil(np.radians(most_deg) * max(self._moving.shape) / 2 / step_px))
        return [Pose(complex(np.exp(1j * each))) for each in np.radians(most_deg) * np.linspace(-1, 1, 2 * steps + 1)]

    def fixed(self, sheet: Sheet, centre_um: complex | None = None) -> View:
        return self._view(sheet, self._fixed, Pose(), centre_um)

    def moving(self, sheet: Sheet, turn: Pose, centre_um: complex | None = None) -> View:
        return self._view(sheet, self._moving, turn, centre_um)

    def _view(self, sheet: Sheet, window: np.ndarray, turn: Pose, centre_um: complex | None) -> View:
        pose = turn.after(Pose(shift=-(sheet.centre_um if centre_um is None else centre_um)))
        height, mask = self._image(sheet, pose.own(window))
        spectra = fft.rfft2(np.stack([mask, height, height**2]).astype(np.float32), self._shape, workers=-1)
        return View(spectra, Pose(shift=-complex(window[0, 0])).after(pose))

    def _sums(self, fixed: np.ndarray, moving: np.ndarray) -> Sums:
        products = fixed[[0, 1, 2, 0, 0, 1]] * moving[[0, 0, 0, 1, 2, 1]].conj()
        count, a, aa, b, bb, ab = fft.irfft2(products, self._shape, workers=-1)
        some, area = np.maximum(count, 1), max(min(fixed[0, 0, 0].real, moving[0, 0, 0].real), 1)
        total = float(fixed[2, 0, 0].real + moving[2, 0, 0].real)
        return Sums(count, aa - a * a / some, bb - b * b / some, ab - a * b / some, count / area, total)

    def peaks(self, fixed: View, moving: Sequence[View], score: Callable[[Sums], np.ndarray]) -> Peaks:
        """Each shift that scores above nothing and above those around it, at its best turn."""
        scores = np.array([score(self._sums(fixed.spectra, each.spectra)) for each in moving])
        best = scores.max(axis=0)
        found = np.argwhere((best == ndimage.maximum_filter(best, 5, mode="wrap")) & (best > 0))
        found = found[np.argsort(-best[*found.T])]
        rows, columns = np.where(found < self._fixed.shape, found, found - self._shape).T  # or else a negative shift
        which = scores[:, *found.T].argmax(axis=0)
        turns, shifts, mirrored = (np.array(each)[which] for each in zip(*(view.pose for view in moving), strict=True))
        return Peaks(best[*found.T], turns, shifts + self._pixel * (columns + 1j * rows) - fixed.pose.shift, mirrored)
