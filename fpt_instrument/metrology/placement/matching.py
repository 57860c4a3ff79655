"""Finding a recipe's landmarks again on a sample that sits a little differently.

Each landmark votes for the turns and shifts that would lay its outline on one of this map's. The strongest and the
nearest of those are then refined, and charged for each landmark that is missing and each feature that is new.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ...numerics.masks import grown
from ..height_map import HeightMap
from ..measurements.features import catalogue_of
from ..records import rounded
from ..requests import LEAST_HEIGHT_NM
from .landmarks import Landmark, Placement, Survey, is_landmark

_MOST_TURN_DEG = 6.0
_MATCH_UM = 1.2  # between a landmark's outline and its feature's, once placed
_UM_PER_RADIAN = 1.0  # a difference of direction counts as a distance
_LEAST_SHARE, _LEAST_OF_ALL = 0.6, 0.2  # of the landmarks in view, and of all of them
_MOST_VOTERS, _CANDIDATES, _MOST_CELLS = 160, 8, 100
_OUT_OF_VIEW_VOTE = 0.6
_UNLIKE_HEIGHT, _UNLIKE_COST = 0.25, 0.5
_DEFECT, _DEFECTS, _DEFECTIVE_SHARE = 1.4, 3.5, 0.06  # costs that a faulty sample explains: surely, and perhaps


class Placements(NamedTuple):
    best: Placement
    rivals: list[Placement]  # that it cannot be told from beyond doubt


class _Marks(NamedTuple):
    places: np.ndarray  # x + iy
    uphill: np.ndarray  # of length 1; or 0, for a feature's centre
    owners: np.ndarray  # landmarks, or the cells on the higher side
    rises_nm: np.ndarray


class _Fit(NamedTuple):
    turn: complex
    shift: complex  # of the pivot
    found: int
    missing: int
    cost: float  # in landmarks
    travel_um: float


def find_placements(
    heights: HeightMap, landmarks: Sequence[Landmark], survey: Survey | None, search_um: float, pivot: complex
) -> Placements | None:
    """None if they are not there. Of places that fit alike, as on an array, that which moves `pivot` least is taken."""
    if not landmarks or not search_um:
        return Placements(Placement(), [])
    matcher = _Matcher(heights, landmarks, survey, pivot)
    fits: list[_Fit] = []
    for start in matcher.candidates(search_um):
        if (fit := matcher.fitted(*start)) and not any(
            abs(fit.shift - each.shift) < 2 * matcher.reach for each in fits
        ):
            fits.append(fit)
    if not fits:
        return None
    lowest = min(fit.cost for fit in fits)
    best = min((fit for fit in fits if fit.cost <= lowest + _DEFECT), key=lambda fit: fit.travel_um)
    others = [fit for fit in fits if fit is not best]
    allowed = best.cost + max(_DEFECTS, _DEFECTIVE_SHARE * best.found)
    rivals = [
        fit
        for fit in others
        if fit.cost < best.cost - _UNLIKE_COST or (fit.cost <= allowed and fit.travel_um < 1.2 * best.travel_um + 1)
    ]

    def placement(fit: _Fit) -> Placement:
        shift = pivot + fit.shift - fit.turn * pivot
        return Placement(
            rotation_deg=rounded(np.angle(fit.turn, deg=True), 3),
            shift_um=[rounded(shift.real, 3), rounded(shift.imag, 3)],
            landmarks_found=fit.found,
            landmarks_missing=fit.missing,
            margin=rounded(min(each.cost for each in others) - fit.cost, 1) if others else None,
        )

    return Placements(placement(best), [placement(each) for each in rivals])


def _taught_marks(landmarks: Sequence[Landmark]) -> _Marks:
    """A landmark that has no outline is known by its centre."""
    rows = [
        (complex(x, y), np.exp(1j * np.radians(degrees)) * bool(each.outline), number, abs(each.height_nm))
        for number, each in enumerate(landmarks)
        for x, y, degrees in np.reshape(each.outline or [each.x_um, each.y_um, 0], (-1, 3))
    ]
    return _Marks(*map(np.array, zip(*rows, strict=True)))


class _Matcher:
    """Positions are kept from the pivot, about which the turn is."""

    def __init__(
        self, heights: HeightMap, landmarks: Sequence[Landmark], survey: Survey | None, pivot: complex
    ) -> None:
        self._heights, self._survey, self._pivot, self._landmarks = heights, survey, pivot, landmarks
        self._catalogue = catalogue_of(heights, survey.min_height_nm if survey else LEAST_HEIGHT_NM)
        self._taught = _taught_marks(landmarks)
        self._taught.places[:] -= pivot
        self._spread = max(float(np.abs(self._taught.places).max()), 10.0)
        self._seen, self._lower = self._seen_marks()
        self._tree = KDTree(_coordinates(self._seen.places, self._seen.uphill))
        self.reach = max(_MATCH_UM, 2 * max(heights.pitch_um))

    def _seen_marks(self) -> tuple[_Marks, np.ndarray]:
        """And the cell on the lower side of each."""
        scene = self._catalogue.scene
        if not self._taught.uphill.any():
            whole = [each for cell in range(scene.count) if (each := self._catalogue.feature(cell))]
            places = np.array([complex(each.x_um, each.y_um) for each in whole if not each.cut_by_border], complex)
            rises = np.array([abs(each.height_nm) for each in whole if not each.cut_by_border])
            return _Marks(places - self._pivot, 0 * places, np.zeros(len(places), int), rises), np.zeros(
                len(places), int
            )
        outlines = scene.all_outlines()
        upper, lower = scene.cells.ravel()[outlines.inside], scene.cells.ravel()[outlines.outside]
        rises = scene.levels_nm[upper] - scene.levels_nm[lower]
        return _Marks(outlines.places_um - self._pivot, -outlines.normal, upper, rises), lower

    def _in_view(self, places: np.ndarray) -> np.ndarray:
        at, (across, down) = places + self._pivot, self._heights.pitch_um
        rows, columns = np.rint(at.imag / down).astype(int), np.rint(at.real / across).astype(int)
        margin = 2 if self._taught.uphill.any() else min(each.length_um for each in self._landmarks) / across / 2 + 2
        inside = (np.minimum(rows, columns) >= margin) & (rows < self._heights.shape[0] - margin)
        inside &= columns < self._heights.shape[1] - margin
        return np.asarray(inside & ~np.isnan(self._heights.relief_nm[rows * inside, columns * inside]))

    def candidates(self, search_um: float) -> Iterator[tuple[complex, complex, float]]:
        """Turns and shifts, and how far off each may be."""
        cell = max(self.reach / 1.2, search_um / _MOST_CELLS)
        half = int(np.ceil(search_um / cell)) + 1
        sweep = np.radians(_MOST_TURN_DEG)
        angles = sweep * np.linspace(-1, 1, 2 * int(np.ceil(sweep * self._spread / cell / 1.5)) + 1)
        votes = np.zeros((len(angles), 2 * half + 1, 2 * half + 1), np.float32)
        voters = np.random.default_rng(0).permutation(len(self._taught.places))[:_MOST_VOTERS]
        for place, uphill in zip(self._taught.places[voters], self._taught.uphill[voters], strict=True):
            moves = (np.exp(1j * angles) - 1) * place / cell
            spare = int(np.abs(moves).max()) + 1
            hits = self._hits(place, uphill, cell, half + spare)
            for turned, move in zip(votes, moves, strict=True):
                row, column = spare + round(move.imag), spare + round(move.real)
                turned += hits[row : row + 2 * half + 1, column : column + 2 * half + 1]
        shifts = cell * (np.arange(-half, half + 1) + 1j * np.arange(-half, half + 1)[:, None])
        votes -= (0.01 * np.abs(angles) / sweep).astype(np.float32)[:, None, None]
        # Along a line every shift does as well, so the least is made the best.
        score = votes.max(axis=0) / len(voters) - 0.03 * np.abs(shifts) / search_um
        score[np.abs(shifts) > search_um + cell] = -1
        peaks = np.flatnonzero((score == ndimage.maximum_filter(score, 5)) & (score > _LEAST_SHARE * score.max()))
        strongest, nearest = np.argsort(-score.ravel()[peaks]), np.argsort(np.abs(shifts.ravel()[peaks]))
        for peak in dict.fromkeys(peaks[np.r_[nearest[:_CANDIDATES], strongest[:_CANDIDATES]]].tolist()):
            angle = angles[votes.reshape(len(angles), -1)[:, peak].argmax()]
            yield complex(np.exp(1j * angle)), complex(shifts.ravel()[peak]), 2.5 * cell

    def _hits(self, place: complex, uphill: complex, cell_um: float, half: int) -> np.ndarray:
        """By shift: whether a mark would land on one that faces its way."""
        offsets = (self._seen.places[np.abs(self._seen.uphill - uphill) < 0.6] - place) / cell_um
        offsets = offsets[np.maximum(np.abs(offsets.real), np.abs(offsets.imag)) < half]
        hits = np.zeros((2 * half + 1, 2 * half + 1), bool)
        hits[np.rint(offsets.imag).astype(int) + half, np.rint(offsets.real).astype(int) + half] = True
        at, (width, height) = place + self._pivot, self._heights.size_um
        x, y = (start + cell_um * np.arange(-half, half + 1) for start in (at.real, at.imag))
        beyond = ((x < 0) | (x > width)) | ((y < 0) | (y > height))[:, None]
        return np.maximum(hits, np.maximum(0.8 * grown(hits), _OUT_OF_VIEW_VOTE * beyond), dtype=np.float32)

    def _nearest(self, turn: complex, shift: complex, within_um: float) -> tuple[np.ndarray, np.ndarray]:
        """Which marks have one of this map's within reach, and those."""
        placed = _coordinates(turn * self._taught.places + shift, turn * self._taught.uphill)
        distance, nearest = self._tree.query(placed, distance_upper_bound=within_um)
        return np.isfinite(distance), nearest[np.isfinite(distance)]

    def fitted(self, turn: complex, shift: complex, within_um: float) -> _Fit | None:
        for reach in (within_um, within_um, (within_um + self.reach) / 2, self.reach, self.reach):
            matched, nearest = self._nearest(turn, shift, reach)
            if not matched.any():
                return None
            turn, shift = self._closer(turn, shift, matched, nearest)
        matched, nearest = self._nearest(turn, shift, self.reach)
        in_view, owners = self._in_view(turn * self._taught.places + shift) | matched, self._taught.owners
        unlike = np.abs(self._seen.rises_nm[nearest] / self._taught.rises_nm[matched].clip(1) - 1) > _UNLIKE_HEIGHT
        views, hits = np.bincount(owners, in_view), np.bincount(owners, matched)
        counted = views >= np.minimum(np.bincount(owners), 3)
        share = (hits / np.maximum(views, 1))[counted]
        found = int(np.count_nonzero(share > 0.6))
        if found < max(_LEAST_SHARE * len(share), _LEAST_OF_ALL * len(self._landmarks), min(len(self._landmarks), 2)):
            return None
        changed = (np.bincount(owners[matched], unlike, len(views)) > hits / 2)[counted]
        cost = np.clip((0.85 - share) / 0.5, 0, 1).sum() + _UNLIKE_COST * np.count_nonzero(changed & (share > 0.6))
        travel = abs(shift) + 0.3 * abs(np.angle(turn)) * self._spread
        return _Fit(
            turn, shift, found, len(share) - found, float(cost) + self._new(turn, shift, nearest), float(travel)
        )

    def _closer(
        self, turn: complex, shift: complex, matched: np.ndarray, nearest: np.ndarray
    ) -> tuple[complex, complex]:
        """One step of least squares across the outlines. What they leave open, as a line does, goes to no movement."""
        arms, normals = turn * self._taught.places[matched], self._seen.uphill[nearest]
        gaps = self._seen.places[nearest] - arms - shift
        if not normals.any():
            arms, gaps, normals = np.tile(arms, 2), np.tile(gaps, 2), np.repeat([1, 1j], len(arms))
        terms = np.c_[normals.real, normals.imag, (1j * arms * normals.conj()).real / self._spread]
        misses = (gaps * normals.conj()).real
        weights = 1 / (1 + (misses / (3 * np.median(np.abs(misses)) + 0.05)) ** 2)
        strengths, ways = np.linalg.eigh(terms.T * weights @ terms)
        is_held = strengths > 0.004 * strengths.max()
        now = np.array([shift.real, shift.imag, np.angle(turn) * self._spread])
        step = ways @ np.where(is_held, ways.T @ (terms.T @ (weights * misses)) / strengths.clip(1e-12), -ways.T @ now)
        return turn * np.exp(1j * step[2] / self._spread), shift + complex(step[0], step[1])

    def _new(self, turn: complex, shift: complex, nearest: np.ndarray) -> int:
        """How many features lie where the first sample had none."""
        if self._survey is None:
            return 0
        at = (self._seen.places - shift) / turn + self._pivot
        surveyed, edge = np.zeros(len(at), bool), 2 * self.reach
        for left, top, width, height in self._survey.regions_um:
            surveyed |= (np.abs(at.real - left - width / 2) < width / 2 - edge) & (
                np.abs(at.imag - top - height / 2) < height / 2 - edge
            )
        claimed = {*self._seen.owners[nearest].tolist(), *self._lower[nearest].tolist()}
        cells = {*self._seen.owners[surveyed].tolist(), *self._lower[surveyed].tolist()} - claimed
        return sum(is_landmark(self._catalogue.feature(cell)) for cell in cells)


def _coordinates(places: np.ndarray, uphill: np.ndarray) -> np.ndarray:
    return np.c_[places.real, places.imag, _UM_PER_RADIAN * uphill.real, _UM_PER_RADIAN * uphill.imag]
