"""How the optics change across the field: a smooth surface through the surveyed sites."""

from dataclasses import replace

import numpy as np

from ...optics.description import Optics
from ...tiling.form import resolved_share
from . import quantities as q
from .quantities import Quantities

# Penalties on 1, x, y, x² + y², x² − y² and xy: with few sites, the simplest surface wins.
_RIDGE = np.array([0, 5e-3, 5e-3, 1e-2, 5e-2, 5e-2])
_PLANE_TERMS = 3
_SITE_TILT_ERROR = 0.004  # as a share of the NA
_HALF_FIRM = 0.15  # the `stop_firmness` at which a site's own offset counts as much as the walk's


class OpticsField:
    """`optics` is [site, colour], with backgrounds in counts. Positions are (x, y) in the frames' pixels.

    `growth_um` is each colour's known shift per pixel from the centre, which a single site cannot show.
    `walk_na_per_px` is that of the LEDs' directions in the stop.
    """

    def __init__(
        self,
        optics: list[list[Optics]],
        positions_px: np.ndarray,
        centre_px: np.ndarray,
        reach_px: float,
        growth_um: np.ndarray,
        walk_na_per_px: float = 0.0,
    ) -> None:
        self.walk_na_per_px = walk_na_per_px
        self._base, self._centre, self._reach = optics[0], centre_px, reach_px
        self._quantities = Quantities(len(optics[0][0].aberration_rad), len(optics[0][0].brightness))
        self.site_count, self._positions, self._known_growth = len(optics), positions_px, growth_um
        terms = np.array([self._terms(position) for position in positions_px])
        self._shifts = [self._quantities.of_leds(axis) for axis in (q.SHIFT_X, q.SHIFT_Y)]
        self._surfaces = []
        for colour, base in enumerate(self._base):
            known = np.zeros((len(_RIDGE), self._quantities.count))
            for axis, index in enumerate(self._shifts):
                known[1 + axis, index] = growth_um[colour] * reach_px
            changes = np.array([self._quantities.change_between(base, site[colour]) for site in optics])
            unexplained = changes - terms @ known
            surface = _regress(terms, unexplained)
            for index in self._shifts:  # colours differ in magnification, and hardly in distortion
                surface[:, index] = 0
                surface[:_PLANE_TERMS, index] = _regress(terms[:, :_PLANE_TERMS], unexplained[:, index])
            self._surfaces.append(known + surface)
        self._part_walk_from_tilt(terms, optics)

    def with_optics(self, optics: list[list[Optics]]) -> "OpticsField":
        return OpticsField(optics, self._positions, self._centre, self._reach, self._known_growth, self.walk_na_per_px)

    def _part_walk_from_tilt(self, terms: np.ndarray, optics: list[list[Optics]]) -> None:
        """The LEDs' directions walk in proportion to position. So does the tilt of a flat or bowed sample."""
        entering = np.array([[each.entering_na.mean(axis=0) for each in site] for site in optics]).mean(axis=1)
        leaving = np.array([[each.illumination_na.mean(axis=0) for each in site] for site in optics]).mean(axis=1)
        weights = np.array([np.mean([each.stop_firmness for each in site]) for site in optics])[:, None] + 1e-9
        offsets = np.zeros((len(_RIDGE), 2))
        offsets[1:_PLANE_TERMS] = self.walk_na_per_px * self._reach * np.eye(2)
        offsets[0] = (weights * (entering - terms @ offsets)).sum(axis=0) / weights.sum()
        entering += (terms @ offsets - entering) * _HALF_FIRM / (weights + _HALF_FIRM)
        tilts = self._resolved(terms, leaving - entering)
        for axis, (led_axis, tilt_axis) in enumerate(((q.LED_X, q.TILT_X), (q.LED_Y, q.TILT_Y))):
            index = self._quantities.of_leds(led_axis)
            found = np.mean([each[:, index] for each in self._surfaces], axis=(0, 2))
            found[0] += leaving[0, axis]
            for base, surface in zip(self._base, self._surfaces, strict=True):
                surface[:, index] += ((offsets + tilts)[:, axis] - found)[:, None]
                surface[:, tilt_axis] = tilts[:, axis]
                surface[0, tilt_axis] -= base.tilt_na[axis]

    def _resolved(self, terms: np.ndarray, tilts: np.ndarray) -> np.ndarray:
        """The plane through the sites' tilts, as far as it stands out: a site tells its own only roughly."""
        linear = _regress(terms[:, :_PLANE_TERMS], tilts)
        spread = np.sqrt((terms[:, 1:_PLANE_TERMS] @ linear[1:]).var(axis=0).sum())
        kept = np.zeros((len(_RIDGE), 2))
        kept[1:_PLANE_TERMS] = linear[1:] * resolved_share(spread, _SITE_TILT_ERROR * self._base[0].objective_na)
        kept[0] = np.median(tilts - terms @ kept, axis=0)
        return kept

    def _terms(self, position_px: np.ndarray) -> np.ndarray:
        x, y = (position_px - self._centre) / self._reach
        return np.array([1, x, y, x * x + y * y, x * x - y * y, x * y])

    def at(self, position_px: np.ndarray) -> list[Optics]:
        """The first colour's frames show the sample where it is, on average."""
        terms, pairs = self._terms(position_px), zip(self._base, self._surfaces, strict=True)
        optics = [self._quantities.changed(base, terms @ surface) for base, surface in pairs]
        origin = optics[0].motion_um.mean(axis=0) * (1, 1, 0)
        return [replace(each, motion_um=each.motion_um - origin) for each in optics]

    def around(self, position_px: np.ndarray, pixel_um: float) -> list[Optics]:
        """With how they change within a tile that has its middle there."""
        by_position = np.array(
            [self._terms(position_px + each) - self._terms(position_px - each) for each in np.eye(2)]
        )
        return [
            replace(each, focus_slope=by_position @ surface[:, q.DEFOCUS] / (2 * pixel_um), growth=growth / pixel_um)
            for each, surface, growth in zip(self.at(position_px), self._surfaces, self.growth_um, strict=True)
        ]

    @property
    def growth_um(self) -> np.ndarray:
        """Each colour's shift from the first, per pixel from the centre."""
        slopes = [
            sum(each[1 + axis, index].mean() for axis, index in enumerate(self._shifts)) for each in self._surfaces
        ]
        return (np.array(slopes) - slopes[0]) / (2 * self._reach)


def _regress(terms: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.linalg.solve(terms.T @ terms + np.diag(_RIDGE[: terms.shape[1]]), terms.T @ values)
