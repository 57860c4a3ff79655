"""One map of a mosaic, at the resolutions that the search and the fits need."""

import numpy as np
from scipy import fft, ndimage

from ..height_map import HeightMap
from ..placement.sheets import Sheet
from ..scene.ground import ground_of

_PERIODIC = 0.6  # the autocorrelation at a lattice's step


class Field:
    """Its sheets are less the ground's form. `distinct` is also less whatever repeats, and so tells where one is."""

    def __init__(self, heights: HeightMap, name: str, working_um: float) -> None:
        self.heights, self.name, self.ground = heights, name, ground_of(heights)
        self.size_um = complex(*heights.size_um)
        self.working = Sheet.of(heights).bridged().blurred(working_um)
        self.is_periodic, self.distinct = _less_repeats(self.working)

    @property
    def bow_per_m(self) -> np.ndarray:
        """Its ground's curvature along x, along y, and across both."""
        rows, columns = (np.linspace(0, side - 1, 3) for side in self.heights.shape)
        z, half = self.ground.form.at(*np.meshgrid(rows, columns, indexing="ij")), self.size_um / 2
        twist = (z[0, 0] + z[2, 2] - z[0, 2] - z[2, 0]) / (4 * half.real * half.imag)
        return np.asarray(1e3 * np.r_[np.diff(z[1], 2) / half.real**2, np.diff(z[:, 1], 2) / half.imag**2, twist])

    @property
    def corners_um(self) -> np.ndarray:
        far = self.size_um - complex(*self.heights.pitch_um)
        return np.array([0, far.real, far, 1j * far.imag])


def _less_repeats(sheet: Sheet) -> tuple[bool, Sheet]:
    """On a lattice, each point less the median of the points one and two steps away."""
    if not (steps := _lattice_steps(sheet.height_nm)):
        return False, sheet
    known = np.where(sheet.known > 0.5, sheet.height_nm, np.float32(np.nan))
    moves = [times * step for step in steps for times in (-2, -1, 1, 2)]
    others = np.sort([ndimage.shift(known, (each.imag, each.real), order=1, cval=np.nan) for each in moves], axis=0)
    count = np.isfinite(others).sum(axis=0)
    usual = np.take_along_axis(others, np.maximum(count - 1, 0)[None] // 2, axis=0)[0]
    distinct = np.where(count > 2, sheet.height_nm - usual, 0).astype(np.float32)
    # What interpolation leaves at every wall repeats too.
    distinct *= ndimage.maximum_filter(np.abs(distinct), 5) > 0.15 * np.ptp(np.percentile(sheet.height_nm, (1, 99)))
    return True, Sheet(distinct, sheet.known, sheet.pixel_um, sheet.origin_um)


def _lattice_steps(height: np.ndarray) -> list[complex]:
    """In pixels: the shortest at which the map resembles itself, and the shortest in another direction."""
    padded = [fft.next_fast_len(4 * side // 3, real=True) for side in height.shape]
    edges = ndimage.laplace(ndimage.gaussian_filter(height, 1))
    products, pairs = (
        fft.irfft2(np.abs(fft.rfft2(each, padded)) ** 2, padded) for each in (edges, np.ones_like(edges))
    )
    reach = [side // 3 for side in height.shape]
    alike = np.roll(products / np.maximum(pairs, 1), reach, (0, 1))[: 2 * reach[0] + 1, : 2 * reach[1] + 1]
    alike /= max(float(alike[*reach]), 1e-12)
    hills = ndimage.label(alike > _PERIODIC)[0]
    is_peak = (alike == ndimage.maximum_filter(alike, 5)) & (hills > 0) & (hills != hills[*reach])
    rows, columns = np.nonzero(is_peak[1:-1, 1:-1])
    found: list[complex] = []
    for at in np.argsort(np.hypot(rows + 1 - reach[0], columns + 1 - reach[1])):
        around = alike[rows[at] : rows[at] + 3, columns[at] : columns[at] + 3]
        down, across = ((a - c) / min(2 * (a - 2 * b + c), -1e-9) for a, b, c in (around[:, 1], around[1]))
        step = complex(columns[at] + 1 - reach[1] + across, rows[at] + 1 - reach[0] + down)
        if not found or abs((step / found[0]).imag) > 0.5:
            found.append(step)
        if len(found) == 2:
            break
    return found
