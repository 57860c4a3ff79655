"""Fields to heights, with a wrap chosen for each whole region, so that edges and noise cannot speckle.

The surface is followed continuously within each region, however far it bends. Only the steps
between regions need the colours' disagreement.
"""

from dataclasses import dataclass

import numpy as np

from .boundaries import WallEvidence, read_boundaries
from .division import Division, divide, with_pieces
from .placing import ANYTHING, Expected, Placement, RegionGraph, place_regions

_PHASE_ERROR_RAD, _RESOLVED_UM = 0.04, 3.0


@dataclass(frozen=True)
class Unwrapped:
    """Heights are relative to a point on the ground."""

    division: Division
    graph: RegionGraph
    placement: Placement

    @property
    def height_nm(self) -> np.ndarray:
        return self.division.relief_nm + self.placement.base_nm.astype(np.float32)[self.division.labels]

    @property
    def offsets(self) -> np.ndarray:
        """Each colour's phase at height zero."""
        return self.division.offsets[self.graph.ground]

    @property
    def rest_rad(self) -> np.ndarray:
        """[region, colour]: the phase that its height leaves."""
        return self.division.offsets - self.offsets - np.outer(self.placement.base_nm, self.graph.rates)

    def mostly(self, mask: np.ndarray) -> np.ndarray:
        """[region]: whether the mask covers most of it. Never the ground, which has no step of its own."""
        covered_px = np.bincount(self.division.labels[mask], minlength=len(self.graph.area_px))
        return np.asarray((covered_px > self.graph.area_px / 2) & (self.placement.parent >= 0))

    def along_paths(self, own: np.ndarray) -> np.ndarray:
        """[region]: the sum of `own` over it and all that it is measured from."""
        total = np.zeros(len(own), np.float32)
        for region in self.placement.order[1:]:
            total[region] = total[self.placement.parent[region]] + own[region]
        return total


def unwrap_fields(
    fields: np.ndarray,
    rates: np.ndarray,
    pixel_um: float,
    expected: Expected = ANYTHING,
    wall_evidence: WallEvidence | None = None,
    pieces: np.ndarray | None = None,
) -> Unwrapped:
    """`rates` are radians per nanometre. `pieces` lie behind hidden steps."""
    division = divide(fields, rates)
    division = with_pieces(division, pieces) if pieces is not None and pieces.any() else division
    area = np.bincount(division.labels.ravel(), minlength=len(division.offsets))
    boundaries = read_boundaries(fields, rates, division, wall_evidence)
    graph = RegionGraph(
        boundaries, area, pixel_um * widths_px(division.labels, area), rates, _ground(division, area, rates)
    )
    return Unwrapped(division, graph, place_regions(graph, expected))


def widths_px(labels: np.ndarray, area: np.ndarray) -> np.ndarray:
    """The short side of the rectangle with each region's area and perimeter; a square's if there is none."""
    perimeter = np.zeros(len(area))
    for near, far in ((labels[:-1], labels[1:]), (labels[:, :-1], labels[:, 1:])):
        edge = near != far
        perimeter += np.bincount(np.r_[near[edge], far[edge]], minlength=len(area))
    quarter = np.maximum(perimeter, 1) / 4
    return np.maximum(area, 1) / (quarter + np.sqrt(np.maximum(quarter**2 - area, 0)))


def _ground(division: Division, area: np.ndarray, rates: np.ndarray) -> int:
    """The largest region of the level that covers most: the ground may be cut into strips."""
    largest = np.argsort(-area)[:64]
    relief = np.bincount(division.labels.ravel(), division.relief_nm.ravel())[largest] / area[largest]
    phasors = np.exp(1j * (division.offsets[largest] + np.outer(relief, rates)))
    alike = np.abs(phasors[:, None] - phasors).max(axis=2) < 0.4
    return int(largest[np.argmax(alike[np.argmax(alike @ area[largest])])])


def wavelength_scales(unwrapped: list[Unwrapped], spread: float) -> np.ndarray:
    """Each colour's true wavelength over the assumed one, from how the colours' steps differ.

    Steps cannot show a factor that all colours share. `spread` is how far each is expected to be off.
    """
    rates = unwrapped[0].graph.rates
    pull, firmness = np.zeros(len(rates)), (_PHASE_ERROR_RAD / spread / rates.mean()) ** 2
    for each in unwrapped:
        boundaries = each.graph.boundaries.rebased(each.placement.base_nm, rates)
        rest, steps = np.angle(boundaries.phasors), boundaries.gap_nm / boundaries.length
        broad = each.graph.width_um[boundaries.regions].min(axis=1) > _RESOLVED_UM
        weights = broad * (np.abs(rest).max(axis=1) < 0.3) * boundaries.length / (boundaries.length + 200)
        pull += (weights * steps) @ (rest - np.outer(rest @ rates / (rates @ rates), rates))
        firmness += weights @ steps**2
    return 1 - pull / firmness / rates
