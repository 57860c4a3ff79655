"""A good sample, as others are compared with it."""

from functools import cached_property
from itertools import product

import numpy as np
from scipy import ndimage

from ...doubt import Doubt
from ...numerics.masks import grown, shrunk
from ..height_map import Box, HeightMap
from ..measurements.features import catalogue_of
from ..placement.sheets import Sheet
from ..scene.division import GROUND
from ..scene.ground import ground_of
from ..scene.scene import CLEAR_PX, scene_of
from ..scene.slopes import SPREAD_PER_MEDIAN

MOST_POINTS = 300_000
BORDER_PX = 3
_LAG_PX = 3
_LEAST_HOLE_PX = 5  # fewer missing points in a row are dropouts, around which the surface is seen
_MOST_DIRT = 100  # more particles than this are a design
_SPECK_PX = 200  # no particle covers more
_LEAST_CELL_POINTS = 30
_MARKS_WALLS = 0.005  # the share of its walls that a map must have marked, for that to be its instrument's way


def quantiles_by(cells: np.ndarray, values: np.ndarray, count: int, share: float = 0.5, least: int = 1) -> np.ndarray:
    """Of each cell's values; zero where there are fewer than `least`."""
    sizes = np.bincount(cells, minlength=count)
    ordered = np.r_[values[np.lexsort((values, cells))], 0]
    return np.where(sizes >= least, ordered[np.cumsum(sizes) - sizes + (share * sizes).astype(int)], 0)


def is_thick(mask: np.ndarray) -> np.ndarray:
    """Part of a square of four."""
    corners, thick = mask[1:, 1:] & mask[:-1, 1:] & mask[1:, :-1] & mask[:-1, :-1], np.zeros_like(mask)
    for rows, columns in product((np.s_[1:], np.s_[:-1]), repeat=2):
        thick[rows, columns] |= corners
    return thick


def inside(heights: HeightMap, box: Box) -> np.ndarray:
    """Along the border, what lies just outside leaves its trace."""
    rows, columns = (
        np.minimum(at := np.arange(axis.start, axis.stop), side - 1 - at) >= BORDER_PX
        for axis, side in zip(box, heights.shape, strict=True)
    )
    return np.asarray(rows[:, None] & columns)


def _without_overshoot(height_nm: np.ndarray, heights: HeightMap) -> np.ndarray:
    """Of single pixels on an edge, which interpolation would spread over two."""
    on_edge = heights.doubt & np.uint8(Doubt.EDGE) > 0
    if not on_edge.any():
        return height_nm
    return np.where(on_edge, ndimage.grey_closing(ndimage.grey_opening(height_nm, 2), 2), height_nm)


class Golden:
    """Its heights over its ground, and the cells of its scene, each of which a good sample may vary as a whole."""

    def __init__(self, heights: HeightMap, least_nm: float) -> None:
        self.heights, self.scene = heights, scene_of(heights, least_nm)
        self._least_nm = least_nm
        self.sheet = Sheet(
            _without_overshoot(self.scene.above_nm, heights), heights.seen.view(np.uint8), heights.pitch_um
        )
        self.levels_nm, self.parents = (
            np.array(self.scene.levels_nm, np.float32),
            np.maximum(self.scene.parents, GROUND),
        )
        self.rises_nm = self.levels_nm - self.levels_nm[self.parents]

    @cached_property
    def particles(self) -> list[int]:
        """Their cells."""
        catalogue, areas = (
            catalogue_of(self.heights, self._least_nm),
            np.bincount(self.scene.cells[self.scene.cells > 0]),
        )
        small = np.flatnonzero((areas > 0) & (areas < _SPECK_PX)).tolist()
        return [cell for cell in small if (each := catalogue.feature(cell)) and each.kind == "particle"]

    @property
    def is_rough(self) -> bool:
        """Its features are mostly the peaks of a texture, which no other sample shares."""
        rises = np.abs(self.rises_nm[1:])
        return self.scene.least_nm > self._least_nm and (not len(rises) or np.median(rises) < 2 * self.scene.least_nm)

    @property
    def has_pattern(self) -> bool:
        """Something to be found by. Neither dirt nor a texture is on the next sample."""
        features = self.scene.count - 1
        return not self.is_rough and (features > _MOST_DIRT or features > len(self.particles))

    @cached_property
    def known(self) -> np.ndarray:
        """Seen, or else a dropout that its neighbours fill."""
        missing = np.isnan(self.heights.relief_nm)
        return np.asarray(self.heights.seen | (missing & ~is_thick(missing)))

    @cached_property
    def walls(self) -> np.ndarray:
        """Within the blur of an outline."""
        return grown(self.scene.depth_px < CLEAR_PX)

    @cached_property
    def marks_walls(self) -> bool:
        return bool(np.count_nonzero(self.walls & ~self.heights.seen) > _MARKS_WALLS * np.count_nonzero(self.walls))

    def hiding(self, sample: HeightMap, box: Box, walls: np.ndarray) -> np.ndarray:
        """What is so marked or missing in a box of a sample that a fault could hide there. `walls` are ours, on it."""
        unseen = ~sample.seen[box] & inside(sample, box)
        # Marks along a wall hide nothing while they are as thin as the wall, or as the taught map's own.
        thick = grown(shrunk(unseen, CLEAR_PX + 1), CLEAR_PX + 1) if self.marks_walls else is_thick(unseen)
        unseen &= ~walls | thick
        if not unseen.any():
            return unseen
        labels = ndimage.label(unseen, np.ones((3, 3)))[0]
        hides = np.bincount(labels[unseen], minlength=labels.max() + 1) >= _LEAST_HOLE_PX
        hides[labels[is_thick(unseen)]] = True
        return np.asarray(hides[labels])

    @cached_property
    def owners(self) -> np.ndarray:
        """The cells, each with the foot of its wall."""
        owners = self.scene.cells.astype(np.min_scalar_type(self.scene.count))
        for cell in range(1, self.scene.count):
            owners.ravel()[self.scene.foot(cell)] = cell
        return np.where(owners == GROUND, ndimage.maximum_filter(owners, 2 * CLEAR_PX + 1), owners)

    @cached_property
    def texture_nm(self) -> np.ndarray:
        """The most rms that each cell's texture may have on a good sample, from its second differences here."""
        cells, clear = self.scene.cells.ravel(), (self.heights.seen & ~self.walls).ravel()
        at, z = np.arange(_LAG_PX, cells.size - _LAG_PX, 1 + cells.size // MOST_POINTS), self.scene.above_nm.ravel()
        for lag in (-_LAG_PX, 0, _LAG_PX):
            at = at[clear[at + lag] & (cells[at + lag] == cells[at])]
        bends = z[at - _LAG_PX] - 2 * z[at] + z[at + _LAG_PX]
        bends -= quantiles_by(cells[at], bends, self.scene.count)[cells[at]]
        fine = quantiles_by(cells[at], np.abs(bends), self.scene.count, least=_LEAST_CELL_POINTS)
        # They show half of a texture with a grain of a few pixels, and another sample may be twice as rough.
        return np.maximum(4 * SPREAD_PER_MEDIAN * fine / np.sqrt(6), 2 * ground_of(self.heights).roughness_nm)

    @cached_property
    def edges(self) -> tuple[np.ndarray, np.ndarray]:
        """Points on the outlines, and the cell that each bounds."""
        outlines = self.scene.all_outlines()
        some = outlines.chosen(slice(None, None, 1 + len(outlines.inside) // MOST_POINTS))
        upper, lower = self.scene.cells.ravel()[some.inside], self.scene.cells.ravel()[some.outside]
        return some.places_um, np.where(
            (upper == GROUND) | (self.parents[lower] == upper) & (lower != GROUND), lower, upper
        )
