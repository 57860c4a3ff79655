"""What one map says of its own design. A design is plain, or it repeats; a fault is neither."""

from collections.abc import Collection, Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..measurements.features import Catalogue, Feature
from ..placement.landmarks import depth_in_hull_um

ALIKE = 0.25  # the share by which two features of one design may differ
_TWINS, _MOST_TRIED = 2, 12  # two faults may be alike by chance
_OF_A_TWIN = ("height_nm", "width_um")
_SMOOTHED_POINTS = 7
_LEAST_CROWD, _NEIGHBOURS, _MOST_POINTS = 4, 8, 200
_ON_SITE = 0.2  # of the pitch
_USUAL_STEP, _MOSTLY = 0.3, 0.75  # the shares of a crowd that must have a neighbour there, and lie on its grid


def centre_of(feature: Feature) -> complex:
    return complex(feature.x_um, feature.y_um)


def are_alike(one: Feature, other: Feature, keys: Iterable[str]) -> bool:
    return all(abs(one[key] / other[key] - 1) < ALIKE for key in keys)


def _distances(points: np.ndarray, among: np.ndarray, rank: int = 1) -> np.ndarray:
    """From each to the nearest of the others, or to that of a higher rank."""
    found = KDTree(np.c_[among.real, among.imag]).query(np.stack([points.real, points.imag], -1), [rank])
    return np.asarray(found[0][..., 0])


class Dent(NamedTuple):
    """An outline's deepest notch, neck or hole."""

    depth_um: float = 0.0  # within its hull
    place_um: complex = 0j


def _outline_um(catalogue: Catalogue, cell: int) -> np.ndarray:
    """Smoothed over the few pixels by which a solved wall is ragged. Where three levels meet it is left open."""
    outline = catalogue.scene.outline(cell)
    if len(points := outline.places_um) < _SMOOTHED_POINTS:
        return points
    flat = np.c_[points.real, points.imag]
    near = KDTree(flat).query(flat, _SMOOTHED_POINTS)[1]
    is_clear = np.ptp(catalogue.scene.cells.ravel()[outline.outside][near], axis=1) == 0
    return np.asarray(points[near[is_clear] if is_clear.any() else near].mean(axis=1))


def _play_um(catalogue: Catalogue, cell: int) -> float:
    """How far a plain outline may seem to stray."""
    feature = catalogue.feature(cell)
    return max(feature.size_uncertainty_um if feature else 0.0, *catalogue.scene.pitch_um)


def dent_of(catalogue: Catalogue, cell: int) -> Dent:
    depths_um = depth_in_hull_um(outline := _outline_um(catalogue, cell), outline)
    if depths_um.max(initial=0) <= _play_um(catalogue, cell):
        return Dent()
    return Dent(float(depths_um.max()), complex(outline[depths_um.argmax()]))


class Shapes:
    """Of some features, by their cells."""

    def __init__(self, catalogue: Catalogue, features: dict[int, Feature]) -> None:
        self._catalogue, self._features = catalogue, features

    def _coincide(self, cell: int, other: int, turn: complex = 1) -> bool:
        own, theirs = (_outline_um(self._catalogue, each) - centre_of(self._features[each]) for each in (cell, other))
        apart_um = max(_distances(own, turn * theirs).max(), _distances(turn * theirs, own).max())
        return bool(apart_um < 2 * _play_um(self._catalogue, cell))

    def _are_twins(self, cell: int, other: int) -> bool:
        own_um, theirs_um = (dent_of(self._catalogue, each).depth_um for each in (cell, other))
        # What the border cuts shows only a part of its shape.
        return theirs_um >= own_um / 2 and (self._features[cell].cut_by_border or self._coincide(cell, other))

    def repeats(self, cell: int) -> bool:
        own = self._features[cell]
        others = (at for at, each in self._features.items() if at != cell and are_alike(each, own, _OF_A_TWIN))
        twins = (each for each in islice(others, _MOST_TRIED) if self._are_twins(cell, each))
        return len(list(islice(twins, _TWINS))) == _TWINS

    def is_fourfold(self, cell: int) -> bool:
        """As a cross is. A ring is not, since a void in the middle of a pad would make one."""
        scene = self._catalogue.scene
        places = scene.place_um(scene.pixels(*scene.family(cell))) - centre_of(self._features[cell])
        return bool(np.abs(places).min() < max(scene.pitch_um)) and self._coincide(cell, cell, 1j)


class Site(NamedTuple):
    """A place that a crowd's grid leads to, and that none of the crowd takes."""

    place_um: complex
    footprint_um: np.ndarray  # points that a member there would cover
    is_inner: bool  # between two members


class Crowd:
    """The commonest of some features, by the sizes in `keys`, and the grid that they lie on."""

    def __init__(self, catalogue: Catalogue, features: dict[int, Feature], keys: Collection[str]) -> None:
        self.cells: list[int] = []
        self.strays: list[int] = []  # like the others, but off their grid
        self._steps = np.zeros(0, complex)
        if len(features) < _LEAST_CROWD:
            return
        usual = sorted(features, key=lambda cell: features[cell].area_um2)[len(features) // 2]
        self.usual = features[usual]
        cells = [cell for cell, each in features.items() if are_alike(each, self.usual, keys)]
        if len(cells) < _LEAST_CROWD:
            return
        pixels = catalogue.scene.pixels(usual)
        self._footprint = catalogue.scene.place_um(pixels[:: 1 + len(pixels) // _MOST_POINTS]) - centre_of(self.usual)
        self._places = places = np.array([centre_of(features[cell]) for cell in cells])
        self._pitch_um = float(np.median(_distances(places, places, 2)))
        offsets = places - places[np.argsort(np.abs(places - places.mean()))[:2], None]
        steps = np.take_along_axis(offsets, np.argsort(np.abs(offsets))[:, 1 : 1 + _NEIGHBOURS], 1).ravel()
        steps = np.r_[steps, -steps]
        is_taken = self._holds(places + steps[:, None])
        is_usual = is_taken.mean(axis=1) > _USUAL_STEP
        self._steps = steps[is_usual]
        if (is_on_grid := is_taken[is_usual].any(axis=0)).mean() > _MOSTLY:
            self.cells, self.strays = (np.array(cells)[each].tolist() for each in (is_on_grid, ~is_on_grid))

    def _holds(self, places: np.ndarray) -> np.ndarray:
        return _distances(places, self._places) < _ON_SITE * self._pitch_um

    def empty_sites(self, by_halves: bool) -> Iterator[Site]:
        """A step from any member; or half a step, where every other row could be lost with room to spare."""
        if not self.cells:
            return
        room_um = (1 - _ON_SITE / 2) * min(self._pitch_um, 2 * self.usual.width_um)
        for step in self._steps:
            for share in (1, 0.5)[: 1 + by_halves]:
                places = self._places + share * step
                places = places[_distances(places, self._places) > room_um]
                is_inner = self._holds(places + step) & (share == 1)
                yield from map(Site, places.tolist(), places[:, None] + self._footprint, is_inner.tolist())
