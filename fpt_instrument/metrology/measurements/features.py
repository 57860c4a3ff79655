"""Every plateau, trench, pad and bump of a scene, with its size. A height counts from what the feature stands on."""

import math
from typing import Literal

import numpy as np

from ...doubt import DOUBT_TEXT, Doubt
from ..height_map import WALL_OFFSETS, HeightMap
from ..records import rounded
from ..requests import LEAST_HEIGHT_NM, Kind
from ..scene.division import GROUND
from ..scene.ground import ground_of
from ..scene.scene import Outline, Scene, scene_of
from .budget import COVERAGE_FACTOR, Conditions, Level, Uncertain, length_spread, stated
from .outlines import Sizes, Wall, sizes_of, wall_of
from .tops import Top, base_of, top_of

_BEYOND_EDGES = ~np.uint8(Doubt.EDGE)
_CLEAR_TIMES, _RELIEF_SHARE = 8, 0.05  # the second is the pruning of ISO 25178-3
_LEAST_SOLVED_NM = 8.0  # dust in the optics leaves dips of up to 6 nm in a solved map
_LEAST_EVER_NM = 0.02  # heights are given to 0.01 nm
_LONG = 3.0  # times its width
_PARTICLE_UM = 2.0
_SCRATCH_UM, _SCRATCH_NM, _SCRATCH_LONG = 1.5, 100.0, 10.0
SLIVER_PX = 6  # along the border, what lies just outside leaves its trace
_DISHING_SPREAD = 0.06  # the solver reads a dish's depth up to a tenth out
_TALL_WALL_SHARE = 0.2  # of its height: the taller a wall, the more it shades
_SIZE_UM, _SIZE_PX = 0.3, 1.1  # how far a width may be out: on our maps where no wall is placed, and on others


class Feature(Uncertain):
    """Width, length and area are at half its height, and take in whatever stands on it."""

    number: int
    kind: Kind
    x_um: float
    y_um: float
    height_nm: float
    width_um: float
    length_um: float
    angle_deg: float  # of its length, from +x toward +y
    area_um2: float
    volume_um3: float
    aspect_ratio: float
    reliable: bool
    doubt: str
    cut_by_border: bool
    box_um: list[float]
    stands_on: Literal["ground", "feature"]
    parent: int | None  # the number of the feature that it stands on, if that is listed
    height_over_ground_nm: float
    size_uncertainty_um: float  # expanded
    cut_sizes: list[str]  # those that are only of the part in view
    sidewall_deg: float | None  # between 20 and 80 % of its height; None if the wall is too sharp to resolve
    top_width_um: float | None  # at 90 %
    bottom_width_um: float | None  # at 10 %
    dishing_nm: float | None  # its top's centre less its edge
    dishing_uncertainty_nm: float | None  # expanded


class Catalogue:
    """A scene's features by cell, each described when first asked for. A cell that is none gives None."""

    def __init__(self, heights: HeightMap, least_nm: float) -> None:
        self.heights, self.scene, self._conditions = heights, scene_of(heights, least_nm), Conditions.of(heights)
        self.asked_nm = least_nm
        self._described: dict[int, Feature | None] = {GROUND: None}
        self.levels: dict[int, tuple[Level, Level]] = {}  # of each feature's top and base

    def feature(self, cell: int) -> Feature | None:
        if cell not in self._described:
            self._described[cell] = self._describe(cell)
        return self._described[cell]

    def _describe(self, cell: int) -> Feature | None:
        scene, heights = self.scene, self.heights
        pixels, foot, parent = scene.pixels(*scene.family(cell)), scene.foot(cell), int(scene.parents[cell])
        if not len(scene.pixels(cell)):
            return None
        rows, columns = np.divmod(pixels, scene.shape[1])
        box = int(rows.min()), int(rows.max()), int(columns.min()), int(columns.max())
        if _is_sliver(box, scene.shape):
            return None
        outline = scene.outline(cell)
        crossings = outline.places_um
        has_foot = len(foot) > 3 * len(crossings)
        base_nm, base = base_of(scene, heights, parent, _box_of(scene, foot) if has_foot else box, has_foot)
        top = top_of(scene, heights, cell, base_nm, crossings)
        height = top.above_nm - base_nm
        if abs(height) < scene.least_nm or _is_gap(scene, cell, height, outline.outside):
            return None
        self.levels[cell] = top.level, base
        places = columns * scene.pitch_um[0] + 1j * scene.pitch_um[1] * rows
        on_border = places[:0]
        if 0 in (box[0], box[2], scene.shape[0] - 1 - box[1], scene.shape[1] - 1 - box[3]):
            on_border = places[(rows % (scene.shape[0] - 1) == 0) | (columns % (scene.shape[1] - 1) == 0)]
        sizes = sizes_of(scene, places, outline, len(on_border) * scene.pitch_um[0])
        relief = scene.above_nm.ravel()[whole := np.concatenate([pixels, foot])] - np.float32(base_nm)
        wall = wall_of(scene, cell, whole, relief / height, height, sizes.perimeter)
        is_hill = top.rounded or not scene.is_flat[cell]
        doubt = self._why_doubted(top, base, np.r_[pixels, outline.outside] if is_hill else pixels[:0])
        budget = self._conditions.budget(height, top.level, base, sizes.width, sizes.width / 4 + 2, not doubt)
        across, down = scene.pitch_um
        extent = (
            (box[2] - 0.5) * across,
            (box[0] - 0.5) * down,
            (box[3] - box[2] + 1) * across,
            (box[1] - box[0] + 1) * down,
        )
        return Feature(
            number=0,
            kind=_kind(height, top, sizes),
            x_um=rounded(sizes.centre.real, 3),
            y_um=rounded(sizes.centre.imag, 3),
            height_nm=rounded(height, 2),
            width_um=_fine(sizes.width),
            length_um=_fine(sizes.length),
            angle_deg=rounded(sizes.angle_deg, 1) % 180,
            area_um2=_fine(sizes.area),
            volume_um3=_fine(abs(float(relief.sum(dtype=float))) * 1e-3 * across * down),
            aspect_ratio=_fine(abs(height) / 1e3 / sizes.width),
            reliable=not doubt,
            doubt=doubt,
            cut_by_border=bool(len(on_border)),
            box_um=[rounded(each, 3) for each in extent],
            stands_on="ground" if parent == GROUND or self.feature(parent) is None else "feature",
            parent=None,
            height_over_ground_nm=rounded(height if parent == GROUND else top.above_nm, 2),
            size_uncertainty_um=_fine(
                self._size_uncertainty_um(
                    outline, wall, height, math.hypot(top.level.shape_nm, scene.ground.roughness_nm)
                )
                + length_spread(self.heights) * sizes.length
            ),
            cut_sizes=_cut_sizes(on_border, crossings, sizes, top),
            sidewall_deg=wall.angle_deg and _fine(wall.angle_deg),
            top_width_um=wall.top_inset_um and _fine(max(sizes.width - 2 * wall.top_inset_um, 0)),
            bottom_width_um=wall.bottom_outset_um and _fine(sizes.width + 2 * wall.bottom_outset_um),
            dishing_nm=None if top.dishing_nm is None else rounded(top.dishing_nm, 2),
            dishing_uncertainty_nm=None if top.dishing_nm is None else self._dishing_uncertainty_nm(top, sizes),
            **stated(budget),
        )

    def _why_doubted(self, top: Top, base: Level, pixels: np.ndarray) -> str:
        """A flat needs most of its pixels. A hill needs all of `pixels`, since its peak could lie under any mark."""
        doubts = self.heights.doubt.ravel()
        hidden = doubts[pixels[self.scene.blind.ravel()[pixels]]] & _BEYOND_EDGES
        for bits in (doubts[top.level.pixels], doubts[base.pixels] & _BEYOND_EDGES, hidden[hidden > 0]):
            if np.count_nonzero(bits) > len(bits) / 2:
                return DOUBT_TEXT[max(DOUBT_TEXT, key=lambda bit: np.count_nonzero(bits & bit))]
        return ""

    def _size_uncertainty_um(self, outline: Outline, wall: Wall, height_nm: float, level_nm: float) -> float:
        """The resolution's; a gentle wall's run over the uncertainty of its half height; and what marks hide of it."""
        pixel_um = max(self.scene.pitch_um)
        run = level_nm / 1e3 / np.tan(np.radians(wall.angle_deg)) if wall.angle_deg else 0.0
        hidden = np.count_nonzero(self.scene.blind.ravel()[outline.inside]) * pixel_um
        own_um = _SIZE_UM if self.heights.source.solved else _SIZE_PX * pixel_um
        if (offsets := self.heights.layers.get(WALL_OFFSETS)) is not None:
            is_placed = (offsets.flat[outline.inside] != 0) | (offsets.flat[outline.outside] != 0)
            placed_um = COVERAGE_FACTOR * (self.heights.source.summary.get("width_uncertainty_um") or own_um / 2)
            own_um = placed_um if np.count_nonzero(is_placed) > len(is_placed) / 2 else max(own_um, placed_um)
            own_um = math.hypot(own_um, _TALL_WALL_SHARE * height_nm / 1e3)
        return float(math.hypot(own_um, 2 * run) + hidden)

    def _dishing_uncertainty_nm(self, top: Top, sizes: Sizes) -> float:
        """A curvature is less sure than a mean, by more where it is carried far beyond the pixels that were fitted."""
        assert top.fitted is not None
        gain = math.sqrt(12) * max(sizes.area / max(top.fitted.area_um2, 1e-9), 1)
        noise = self._conditions.noise_nm(top.fitted)
        summed = _DISHING_SPREAD * (top.dishing_nm or 0) * self.heights.source.solved
        return rounded(COVERAGE_FACTOR * math.hypot(gain * noise, self._conditions.solver_nm, summed), 2)


def least_height_nm(heights: HeightMap, asked_nm: float | None) -> float:
    """Unless it is asked for: well clear of the ground's noise, and of the flaws that come with the map's relief."""
    if asked_nm is not None:
        return asked_nm
    ground = ground_of(heights)
    floor = _LEAST_SOLVED_NM if heights.source.solved else _LEAST_EVER_NM
    least = max(_CLEAR_TIMES * ground.roughness_nm, _RELIEF_SHARE * ground.relief_nm, floor)
    return float(f"{min(least, LEAST_HEIGHT_NM):.2g}")


def catalogue_of(heights: HeightMap, least_nm: float | None) -> Catalogue:
    least_nm = least_height_nm(heights, least_nm)
    return heights.kept(("catalogue", least_nm), lambda: Catalogue(heights, least_nm))


def _fine(value: float) -> float:
    return float(f"{value:.5g}") if abs(value) < 10 else round(float(value), 3)


def _box_of(scene: Scene, pixels: np.ndarray) -> tuple[int, int, int, int]:
    rows, columns = np.divmod(pixels, scene.shape[1])
    return int(rows.min()), int(rows.max()), int(columns.min()), int(columns.max())


def _is_sliver(box: tuple[int, int, int, int], shape: tuple[int, int]) -> bool:
    return any(
        (first == 0 and last < SLIVER_PX) or (last == side - 1 and first >= side - SLIVER_PX)
        for first, last, side in ((*box[:2], shape[0]), (*box[2:], shape[1]))
        if side > 4 * SLIVER_PX
    )


def _is_gap(scene: Scene, cell: int, height_nm: float, around: np.ndarray) -> bool:
    """A hollow between higher features, too narrow to show the ground; or the like between deeper ones."""
    if scene.is_flat[cell] or not len(around):
        return False
    beside = scene.levels_nm[scene.cells.ravel()[around]]
    return bool(np.mean((scene.levels_nm[cell] - beside) * height_nm < 0) > 0.75)


def _kind(height_nm: float, top: Top, sizes: Sizes) -> Kind:
    if height_nm > 0:
        if top.rounded and sizes.length < _PARTICLE_UM:
            return "particle"
        return "ridge" if sizes.length > _LONG * sizes.width else "bump" if top.rounded else "pad"
    if (
        top.rounded
        and sizes.width < _SCRATCH_UM
        and -height_nm < _SCRATCH_NM
        and sizes.length > _SCRATCH_LONG * sizes.width
    ):
        return "scratch"
    return "trench" if sizes.length > _LONG * sizes.width else "dip" if top.rounded else "pit"


def _cut_sizes(on_border: np.ndarray, crossings: np.ndarray, sizes: Sizes, top: Top) -> list[str]:
    """A line that only runs off the map at its ends keeps its width."""
    if not len(on_border):
        return []
    widths = ["width_um", "top_width_um", "bottom_width_um", "aspect_ratio"]
    cut = ["length_um", "area_um2", "volume_um3", "dishing_nm"]
    is_line = sizes.length > 1.5 * sizes.width and len(on_border) < 0.3 * len(crossings)
    return cut if is_line else cut + widths + ["height_nm"] * top.rounded
