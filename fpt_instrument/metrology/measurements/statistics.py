"""What a set of features has in common, and how it is laid out."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
from scipy import special
from scipy.spatial import Delaunay, KDTree, QhullError

from ..records import Record, rounded
from .budget import COVERAGE_FACTOR
from .features import Feature

_SIZE_BINS_UM = (0, 0.5, 1, 2, 5, 10, 20, 50, 100)
_ON_LATTICE, _REGULAR_SHARE = 0.15, 0.9  # of the pitch; and of the features
_MOST_SITES = 1_000_000


class SizeBin(Record):
    kind: str
    from_um: float  # by length
    to_um: float | None
    count: int
    per_mm2: float


class Statistics(Record):
    """Heights are of the reliable members alone."""

    count: int
    density_per_mm2: float
    mean_height_nm: float | None
    height_spread_nm: float | None  # their standard deviation
    min_height_nm: float | None
    max_height_nm: float | None
    coplanarity_nm: float | None  # the highest top less the lowest, about their best plane
    coplanarity_uncertainty_nm: float | None  # expanded
    pitch_um: float | None  # the median distance to the nearest neighbour
    missing: int | None  # None unless they lie on a regular grid
    missing_um: list[list[float]]
    sizes: list[SizeBin]


def statistics_of(
    features: Sequence[Feature], area_um2: float, ground_nm: Callable[[np.ndarray], np.ndarray]
) -> Statistics:
    """`ground_nm` gives the ground's form at places x + iy, since a bowed die is not coplanar."""
    sound = [each for each in features if each.reliable]
    heights = np.array([each.height_nm for each in sound])
    whole = np.array([complex(each.x_um, each.y_um) for each in features if not each.cut_by_border])
    pitch, missing = _layout(whole)
    coplanarity = None
    if len(sound) > 3:
        places = np.array([complex(each.x_um, each.y_um) for each in sound])
        tops = np.array([each.height_over_ground_nm for each in sound]) + ground_nm(places)
        terms = np.c_[np.ones(len(sound)), places.real, places.imag]
        coplanarity = rounded(np.ptp(tops - terms @ np.linalg.lstsq(terms, tops, rcond=None)[0]), 2)
    return Statistics(
        count=len(features),
        density_per_mm2=rounded(1e6 * len(features) / area_um2, 2),
        mean_height_nm=rounded(heights.mean(), 2) if sound else None,
        height_spread_nm=rounded(heights.std(ddof=1), 2) if len(sound) > 1 else None,
        min_height_nm=rounded(heights.min(), 2) if sound else None,
        max_height_nm=rounded(heights.max(), 2) if sound else None,
        coplanarity_nm=coplanarity,
        coplanarity_uncertainty_nm=None if coplanarity is None else _between_two_nm(sound),
        pitch_um=pitch,
        missing=None if missing is None else len(missing),
        missing_um=[] if missing is None else [[rounded(each.real, 2), rounded(each.imag, 2)] for each in missing],
        sizes=_size_bins(features, area_um2),
    )


def _between_two_nm(features: Sequence[Feature]) -> float:
    """The scale cancels, and so does what the materials add to every member."""
    materials_nm = min(each.budget.materials_nm for each in features)
    own = [max(each.uncertainty_nm**2 - each.budget.scale_nm**2 - materials_nm**2, 0) for each in features]
    pairs = len(features) * (len(features) - 1)  # the widest of so many differences is wider than any one
    return rounded(max(-special.ndtri(0.05 / pairs), COVERAGE_FACTOR) * np.sqrt(2 * np.mean(own)), 2)


def _size_bins(features: Sequence[Feature], area_um2: float) -> list[SizeBin]:
    bins = np.searchsorted(_SIZE_BINS_UM, [each.length_um for each in features], side="right").tolist()
    bounds = (*_SIZE_BINS_UM, None)
    return [
        SizeBin(
            kind=kind,
            from_um=_SIZE_BINS_UM[at - 1],
            to_um=bounds[at],
            count=count,
            per_mm2=rounded(1e6 * count / area_um2, 2),
        )
        for (kind, at), count in sorted(Counter(zip((each.kind for each in features), bins, strict=True)).items())
    ]


def _layout(places: np.ndarray) -> tuple[float | None, np.ndarray | None]:
    """The pitch; and, on a regular grid, the empty sites within its bounds."""
    if len(places) < 2:
        return None, None
    points = np.c_[places.real, places.imag]
    distances, nearest = KDTree(points).query(points, min(len(places), 9))
    pitch = float(np.median(distances[:, 1]))
    if len(places) < 4 or pitch <= 0:
        return rounded(pitch, 3), None
    axes = _lattice_axes((places[nearest[:, 1:]] - places[:, None]).ravel(), pitch)
    origin = places[np.abs(places - places.mean()).argmin()]
    for reach in (4, 16, 64, np.inf):  # outward, so that a small error in the pitch does not add up
        steps = np.linalg.solve([axes.real, axes.imag], [(places - origin).real, (places - origin).imag]).T
        sites = np.rint(steps)
        on_site = np.abs((steps - sites) @ axes) < _ON_LATTICE * pitch
        near = on_site & (np.abs(sites).max(axis=1) <= reach)
        change = np.linalg.lstsq(np.c_[np.ones(near.sum()), sites[near]], (steps - sites)[near] @ axes, rcond=None)[0]
        origin, axes = origin + change[0], axes + change[1:]
    if on_site.mean() < _REGULAR_SHARE or np.prod(np.ptp(sites[on_site], axis=0) + 1) > _MOST_SITES:
        return rounded(pitch, 3), None
    return rounded(pitch, 3), origin + _empty_sites(sites[on_site].astype(int)) @ axes


def _lattice_axes(offsets: np.ndarray, pitch_um: float) -> np.ndarray:
    """The commonest of the shortest offsets, and of the shortest that point elsewhere."""

    def commonest(among: np.ndarray) -> complex:
        among = among[np.abs(among) < 1.15 * np.quantile(np.abs(among), 0.2)]
        among = among[:: 1 + len(among) // 500]
        alike = np.abs(among[:, None] - among) < _ON_LATTICE * pitch_um
        return complex(among[alike[alike.sum(axis=1).argmax()]].mean())

    first = commonest(offsets[np.abs(offsets) > pitch_um / 2])
    aside = offsets[np.abs((offsets / first).imag) > 0.5]
    return np.array([first, commonest(aside) if len(aside) else 1j * first])


def _empty_sites(sites: np.ndarray) -> np.ndarray:
    """Within its rows and columns if it nearly fills them, so that a lost corner counts; else within its hull."""
    low = sites.min(axis=0)
    taken = np.zeros(np.ptp(sites, axis=0) + 1, bool)
    taken[*(sites - low).T] = True
    empty = np.argwhere(~taken)
    if len(empty) > max(2, 0.1 * taken.size):
        try:
            empty = empty[Delaunay(sites - low).find_simplex(empty, tol=1e-9) >= 0]
        except QhullError:
            empty = empty[:0]
    return np.asarray(empty + low)
