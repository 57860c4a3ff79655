"""Choosing each region's wrap from its whole boundary, outward from the ground and surest first."""

import heapq
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .boundaries import STRAIN_LIMIT, Boundaries
from .wraps import candidates, least_tall_nm, nearest_alias_rad, step_range_nm, wrap

# Scores are in rad² of phase that a step leaves unexplained.
CLOSE_CALL = 0.05
WARY_STRAIN = STRAIN_LIMIT / 4  # a right wrap of a low, broad step stays well under this
SAME_NM = 120.0  # heights this close are on one wrap
_WAVELENGTH_RATIO = 0.01  # how far the ratio of the colours' wavelengths may be from its stated value
NARROW_UM = 0.7  # a region under this wide is too poorly resolved to measure another from
_TALL_STEP_NM = 1300.0
SURE_MARGIN = 4 * CLOSE_CALL  # that of a search whose certainty is 1
_SURE = 0.02
_SEARCH_WORTH = 0.4  # for the wrap that a search of the frames is sure of
NOMINAL_WORTH = 2 * CLOSE_CALL  # settles a close call, and no more
_CONTINUITY_WORTH, CALM_SHARE = 3.0, 0.3


@dataclass(frozen=True)
class RegionGraph:
    """Regions and the boundaries between them, of one tile or of the whole field."""

    boundaries: Boundaries
    area_px: np.ndarray
    width_um: np.ndarray
    rates: np.ndarray  # [colour]: radians per nanometre
    ground: int


class Expected(NamedTuple):
    """What the user has said of the heights."""

    window_nm: tuple[float, float] | None = None  # counted from the ground
    step_nm: float | None = None  # the size of a step that the sample should have, up or down
    strict: bool = True  # if not, clear evidence can overrule the window

    def names(self, steps_nm: np.ndarray) -> np.ndarray:
        """Which of these are the stated step, as nearly as a process holds one."""
        if self.step_nm is None:
            return np.zeros(np.shape(steps_nm), bool)
        return np.abs(np.abs(steps_nm) - self.step_nm) < SAME_NM


ANYTHING = Expected()


class Step(NamedTuple):
    """A region's best wrap, and how good it is."""

    base_nm: float
    step_nm: float  # from the regions beside it
    mismatch_rad: float  # the phase that it leaves unexplained
    margin: float  # how much worse the next best is
    rival_nm: float  # the next best, less the best
    strain: float  # the share of its boundary's contrast that the fit left unexplained


@dataclass(frozen=True)
class Placement:
    """Arrays over regions, named as in `Step`."""

    base_nm: np.ndarray
    step_nm: np.ndarray
    mismatch_rad: np.ndarray
    margin: np.ndarray
    rival_nm: np.ndarray
    strain: np.ndarray
    rest_rad: np.ndarray  # [region, colour]: the phase that the steps from the ground leave unexplained
    sound: np.ndarray  # whether its own step is beyond doubt
    level_nm: np.ndarray  # the sum of the steps that lead to it from the ground
    parent: np.ndarray  # the neighbour that its step is mainly measured from; -1 if it has none
    order: list[int]  # the ground first, and each after its parent


def place_regions(graph: RegionGraph, expected: Expected = ANYTHING) -> Placement:
    count, boundaries = len(graph.area_px), graph.boundaries
    steps = np.tile(Step(0, 0, 0, np.inf, 0, 0), (count, 1)).astype(float)
    level, parent, trust = np.zeros(count), np.full(count, -1), np.zeros(count)
    rest, sound = np.zeros((count, len(graph.rates))), np.ones(count, bool)
    ends = np.argsort(boundaries.regions.ravel(), kind="stable")
    first_end = np.searchsorted(boundaries.regions.ravel()[ends], np.arange(count + 1))
    mismatch_limit = nearest_alias_rad(graph.rates) / 2
    order: list[int] = []
    frontier = [(0.0, graph.ground)]
    while frontier:
        _, region = heapq.heappop(frontier)
        if trust[region]:
            continue
        rows, own_end = np.divmod(ends[first_end[region] : first_end[region + 1]], 2)
        others = boundaries.regions[rows, 1 - own_end]
        trust[region] = 1.0
        if order:
            main = parent[region] = others[np.argmax(trust[others] * boundaries.length[rows])]
            boundary = _pool(graph, rows, 2 * own_end - 1, trust[others] / trust[others].max(), steps[others, 0])
            steps[region] = step = _choose(boundary, graph.rates, graph.width_um[region], expected, level[main])
            level[region] = level[main] + step.step_nm
            sound[region] = (
                step.margin > CLOSE_CALL and step.mismatch_rad < mismatch_limit and step.strain < STRAIN_LIMIT
            )
            broad = graph.width_um[region] > NARROW_UM
            rest[region] = rest[main] + (broad and boundary.calm <= CALM_SHARE) * wrap(
                boundary.phases - graph.rates * step.base_nm
            )
            trust[region] = max(trust[main] * (1.0 if sound[region] else 0.1) * (1.0 if broad else 0.01), 1e-30)
        order.append(region)
        for other, length in zip(others.tolist(), boundaries.length[rows].tolist(), strict=True):
            if not trust[other]:
                heapq.heappush(frontier, (-trust[region] * length, other))
    return Placement(*steps.T, rest, sound, level, parent, order)  # type: ignore[call-arg]


class _Boundary(NamedTuple):
    """Means over a region's boundary with those already placed. Heights are the region's base."""

    phases: np.ndarray
    flush_nm: float
    calm: float  # the share of it along which nothing marks an edge
    smooth_nm: float  # flush along that share
    favoured_nm: float
    certainty: float
    strain: float


def _pool(graph: RegionGraph, rows: np.ndarray, sign: np.ndarray, weight: np.ndarray, base_nm: np.ndarray) -> _Boundary:
    """`sign` is 1 where the region is a boundary's second, and `base_nm` is that of the other."""
    boundaries = graph.boundaries
    phasors = boundaries.phasors[rows].real + 1j * sign[:, None] * boundaries.phasors[rows].imag
    length, certainty = weight @ boundaries.length[rows] + 1e-30, weight @ boundaries.certainty[rows] + 1e-30
    flush = base_nm - sign * boundaries.gap_nm[rows] / boundaries.length[rows]
    calm = weight * boundaries.calm[rows]
    return _Boundary(
        phases=np.angle(weight @ (phasors * np.exp(1j * np.outer(base_nm, graph.rates)))),
        flush_nm=(weight * boundaries.length[rows]) @ flush / length,
        calm=calm.sum() / length,
        smooth_nm=calm @ flush / (calm.sum() + 1e-30),
        favoured_nm=weight @ (base_nm * boundaries.certainty[rows] + sign * boundaries.favoured_nm[rows]) / certainty,
        certainty=certainty / length,
        strain=weight @ boundaries.unexplained[rows] / (weight @ boundaries.contrast[rows] + 1e-30),
    )


def height_cost(steps_nm: np.ndarray, width_um: float, expected: Expected, from_nm: float) -> np.ndarray:
    """What is believed of steps from that level, before the frames are asked.

    Tall steps are less likely than low ones, and far less so on a narrow feature.
    """
    costs = (0.04 + 0.5 / width_um**2) * np.abs(steps_nm) / _TALL_STEP_NM - NOMINAL_WORTH * expected.names(steps_nm)
    if expected.window_nm is not None:
        low, high = np.subtract(expected.window_nm, from_nm)
        costs += ((steps_nm < low - 30) | (steps_nm > high + 30)) * (100 if expected.strict else 0.1)
    return np.asarray(costs)


def _as_searched(boundary: _Boundary, rates: np.ndarray) -> Step:
    """A tall step keeps the wrap and the margin that its search gave it. The fields only refine its height."""
    errors = wrap(boundary.phases - rates * boundary.favoured_nm)
    change_nm = errors @ rates / (rates @ rates)
    base_nm = boundary.favoured_nm + change_nm
    allowed_rad = _WAVELENGTH_RATIO * rates.mean() / np.sqrt(2) * abs(base_nm - boundary.flush_nm)
    mismatch_rad = max(float(np.linalg.norm(errors - change_nm * rates)) - allowed_rad, 0)
    margin, wrap_nm = SURE_MARGIN * boundary.certainty, 2 * np.pi / rates.mean()
    return Step(base_nm, base_nm - boundary.flush_nm, mismatch_rad, margin, wrap_nm, boundary.strain)


def _choose(boundary: _Boundary, rates: np.ndarray, width_um: float, expected: Expected, from_nm: float) -> Step:
    """`from_nm` is the level that the step starts from."""
    favoured_step_nm = boundary.favoured_nm - boundary.flush_nm
    if boundary.certainty > _SURE and abs(favoured_step_nm) > least_tall_nm(rates):
        return _as_searched(boundary, rates)
    reach = step_range_nm(rates)
    limits = [-reach, reach, *(each - from_nm for each in expected.window_nm or ())]
    bases, costs = candidates(boundary.phases, rates, boundary.flush_nm + min(limits), boundary.flush_nm + max(limits))
    steps = bases - boundary.flush_nm
    scores = costs + height_cost(steps, width_um, expected, from_nm)
    scores -= _SEARCH_WORTH * boundary.certainty * (np.abs(bases - boundary.favoured_nm) < SAME_NM)
    if boundary.calm > CALM_SHARE:  # the fields run smoothly over the boundary: the colours have only drifted apart
        scores -= _CONTINUITY_WORTH * (np.abs(bases - boundary.smooth_nm) < SAME_NM)
    best, second = np.argsort(scores)[:2]
    margin = scores[second] - scores[best]
    return Step(bases[best], steps[best], np.sqrt(costs[best]), margin, bases[second] - bases[best], boundary.strain)
