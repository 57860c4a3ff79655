"""The solved tiles of one capture, with their wraps chosen and their joins closed over the whole field."""

import numpy as np
from scipy import sparse

from ..arrays.operations import phasor
from ..doubt import Doubt
from ..numerics.masks import grown, near_walls
from ..numerics.parallel import across_cores, in_order
from ..solver.doubt.films import open_steps
from ..solver.doubt.materials import find_mixture
from ..solver.doubt.regions import doubt_regions, open_wraps, tall_warnings
from ..solver.regions.outlines import find_outlines
from ..solver.regions.placing import Expected
from ..tiling.blending import Images
from ..tiling.joining import Coarse, Joins, coarsen, join_tiles
from ..tiling.layout import Layout
from ..tiling.thickness import agree
from ..tiling.wraps import Matches, Wraps, choose_wraps, match_regions
from .tile_store import TileStore

_LEAST_RESOLVED_PX = 400  # a smaller region is moved to its wrap without solving its tile again
_SLOPE_UNKNOWN = (
    "The surface is blank, and it or the LED array is tilted by over 5 mrad. Its overall tilt and bow are not "
    "measured; local heights hold."
)


class TileSet:
    """Tiles are stored under `prefix` and their index. `rates` are each colour's phase per nanometre."""

    def __init__(
        self, layout: Layout, store: TileStore, prefix: str, rates: np.ndarray, pixel_um: float, keeps_bow: bool
    ) -> None:
        self._keeps_bow = keeps_bow
        self.layout, self._store, self._rates, self._pixel_um = layout, store, rates, pixel_um
        self.names = [f"{prefix}{index}" for index in range(len(layout.windows))]
        self.placed = [layout.placed(window) for window in layout.windows]
        self._slope_known = np.array([store.load(name, "slope_known")["slope_known"] for name in self.names])
        self.warnings: list[str] = [] if self._slope_known.any() else [_SLOPE_UNKNOWN]
        self.is_too_tall = False
        self._wraps: Wraps | None = None
        self._off_ground: list[np.ndarray] = []
        self._film: tuple[np.ndarray, ...] | None = None
        self.ground_nm = np.zeros(2)  # a film's typical thickness there, and its uncertainty
        self.joins = self._joined()

    def _joined(self) -> Joins:
        return join_tiles(self.layout, self._coarse, self._pixel_um, self._keeps_bow)

    def choose_wraps(self, expected: Expected) -> None:
        regions = [self._store.regions(name) for name in self.names]
        self._wraps = wraps = choose_wraps(regions, self._matches(), self._rates, expected)
        self._doubt = doubt_regions(wraps.graph, wraps.placement, self._pixel_um, expected.window_nm)
        faint_px, tall_px = (
            sum(int(self._store.load(name, count)[count]) for name in self.names)
            for count in ("faint_steps_px", "tall_px")
        )
        mixture = find_mixture(wraps.graph, wraps.placement, faint_px)
        self._doubt |= np.uint8(Doubt.WRAP) * mixture.regions
        self._other_material = mixture.regions
        if mixture.patterned:
            self._off_ground = list(across_cores(self._beside_ground, range(len(self.names))))
        self.is_too_tall = tall_px > 0
        causes = tall_warnings(tall_px, self._rates) + mixture.warnings
        self.warnings += causes or open_wraps(wraps.graph, wraps.placement)
        if any(shift.any() for shift in wraps.shift_nm):
            self.joins = self._joined()

    def _beside_ground(self, index: int) -> np.ndarray:
        """What differs from most of its region, as packed bits.

        A film's step can be too faint to make a region, however tall it is.
        """
        tile = self._store.load(self.names[index], "field", "height_nm", "labels")
        fields = tile["field"] * phasor(self._rates.astype(np.float32)[:, None, None] * tile["height_nm"])
        regions, plateaus = tile["labels"].ravel(), find_outlines(fields).labels.ravel()
        shared_px = sparse.coo_array((np.ones(len(regions)), (regions, plateaus))).tocsr()
        return np.packbits(plateaus != shared_px.argmax(axis=1)[regions])

    def agree_on_thickness(self) -> None:
        overlaps = []
        for index, name in enumerate(self.names):
            own = self._store.load(name, "thickness_nm")
            for other in self.layout.earlier_neighbours(index):
                theirs = self._overlap(self._store.load(self.names[other], "thickness_nm"), other, index)
                rise = self._overlap(own, index, other)["thickness_nm"] - theirs["thickness_nm"]
                overlaps.append((other, index, float(np.median(rise))))
        ground, uncertainty = np.array([self._store.load(name, "ground_nm")["ground_nm"] for name in self.names]).T
        self._film = shift, uncertainty, _ = agree(uncertainty, overlaps)
        self.warnings += open_steps(
            np.vstack([self._store.load(name, "open_steps")["open_steps"] for name in self.names])
        )
        typical = np.argsort(ground + shift)[len(ground) // 2]
        self.ground_nm = np.array([max((ground + shift)[typical], 0), uncertainty[typical]])

    @property
    def overruled(self) -> list[int]:
        """The tiles that were fitted with another wrap than the whole field calls for, where they count."""
        assert self._wraps is not None
        return [
            index
            for index, shift in enumerate(self._wraps.shift_nm)
            if shift.any() and self._own_area_px(index) @ (shift != 0) > _LEAST_RESOLVED_PX
        ]

    def _own_area_px(self, index: int) -> np.ndarray:
        labels = self._store.load(self.names[index], "labels")["labels"]
        return self.layout.own_area_px(self.layout.windows[index], labels)

    def _matches(self) -> list[Matches]:
        def joined(index: int) -> Images:
            tile = self._store.load(self.names[index], "height_nm", "labels")
            tile["height_nm"] += self.joins.correction_nm(index, self.placed[index])
            return tile

        matches, recent = [], {}
        for index, tile in enumerate(in_order(joined, range(len(self.names)))):
            recent[index] = tile
            for other in self.layout.earlier_neighbours(index):
                first, second = (self._overlap(recent[one], one, two) for one, two in ((other, index), (index, other)))
                labels = np.stack([first["labels"], second["labels"]])
                matches.append(match_regions((other, index), labels, second["height_nm"] - first["height_nm"]))
            recent.pop(index - len(self.layout.columns), None)
        return matches

    def _overlap(self, images: Images, index: int, other: int) -> Images:
        """The middle half of a tile's overlap with another, where neither is near its border."""
        shared = [
            range(max(own.start, theirs.start) - own.start, min(own.stop, theirs.stop) - own.start)
            for own, theirs in zip(self.placed[index], self.placed[other], strict=True)
        ]
        rim = min(map(len, shared)) // 4
        cut = [rim * (own != theirs) for own, theirs in zip(self.placed[index], self.placed[other], strict=True)]
        part = tuple(slice(axis.start + each, axis.stop - each) for axis, each in zip(shared, cut, strict=True))
        return {name: image[part].ravel() for name, image in images.items()}

    def unjoined(self, index: int, *parts: str) -> Images:
        tile = self._store.load(self.names[index], "height_nm", "doubt", *parts)
        if self._slope_known.any() and not self._slope_known[index]:  # it may lie askew to the tiles that are known
            tile["doubt"] |= np.uint8(Doubt.SLOPE)
        if self._wraps is not None:
            labels = self._store.load(self.names[index], "labels")["labels"]
            tile["doubt"] |= self._doubt[self._wraps.region_of[index]][labels]
            if (is_other := self._other_material[self._wraps.region_of[index]]).any():  # its step may not show
                tile["doubt"] |= np.uint8(Doubt.EDGE) * near_walls(is_other[labels])
            if self._off_ground:
                off_ground = np.unpackbits(self._off_ground[index], count=labels.size).reshape(labels.shape)
                tile["doubt"] |= np.uint8(Doubt.WRAP) * off_ground
            if self._wraps.shift_nm[index].any():
                shift = self._wraps.shift_nm[index][labels]
                tile["height_nm"] += shift
                if "wall_offset_nm" in tile:  # those walls were placed for other steps
                    tile["wall_offset_nm"] *= ~grown(shift != 0, 3)
                if "field" in tile:
                    tile["field"] *= phasor(-self._rates[:, None, None] * shift)
        if self._film is not None and "thickness_nm" in tile:
            shift_nm, ground_nm, conflicting = (each[index] for each in self._film)
            there = tile["thickness_nm"] > 0
            tile["thickness_nm"] = np.maximum(tile["thickness_nm"] + np.float32(shift_nm) * there, 0)
            tile["thickness_uncertainty_nm"] = np.hypot(tile["thickness_uncertainty_nm"], np.float32(ground_nm) * there)
            tile["doubt"] |= np.uint8(Doubt.WRAP * conflicting)
        return tile

    def _coarse(self, index: int) -> Coarse:
        tile = self.unjoined(index)
        # A tile whose slope is unknown is all doubted, yet its neighbours can still place it.
        # So can they a region whose wrap is open, since all tiles give it the same one.
        doubt = tile["doubt"] & ~np.uint8(Doubt.SLOPE | Doubt.WRAP)
        return coarsen(self.placed[index], tile["height_nm"], doubt, bool(self._slope_known[index]))

    def tile(self, index: int, *parts: str) -> Images:
        tile = self.unjoined(index, *parts)
        tile["height_nm"] += self.joins.correction_nm(index, self.placed[index])
        tile["doubt"] |= np.uint8(Doubt.WRAP * bool(self.joins.adrift[index]))
        return tile
