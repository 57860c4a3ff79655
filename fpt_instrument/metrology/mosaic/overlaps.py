"""Where two fields may overlap, and how well they agree there."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..placement.correlation import overlap_sums, shift_px, spectra
from ..placement.sheets import Sheet, lattice, less_form
from .fields import Field, Pose

MOST_TURN_DEG = 4.2  # between two fields, each of which may be turned by 2°
AGREES, CONTRADICTS = 0.08, 0.3  # misfits
_SEARCH_PX, _LEAST_OVERLAP, _PEAKS = 256, 0.02, 4
_MOST_POINTS, _BORDER_PX = 12_000, 3


class Agreement(NamedTuple):
    misfit: float = 0.0  # the difference's energy over that of both: 0 if alike or blank, and 1 if unrelated
    evidence: float = 0.0  # the number of pixels of distinct relief, times how closely they match
    has_relief: bool = False


class Link(NamedTuple):
    first: int
    second: int
    pose: Pose  # of the second, on the first
    agreement: Agreement


def shared_points(first: Sheet, second: Sheet, pose: Pose, pixel_um: float) -> np.ndarray:
    """A lattice over their overlap, in the first's positions; NaN where either is unknown."""
    far = second.origin_um + second.size_um
    corners = pose.placed(np.array([second.origin_um, complex(far.real, 0), far, complex(0, far.imag)]))
    edge = _BORDER_PX * max(first.pixel_um)
    left, right = max(corners.real.min(), 0) + edge, min(corners.real.max(), first.size_um.real) - edge
    top, bottom = max(corners.imag.min(), 0) + edge, min(corners.imag.max(), first.size_um.imag) - edge
    if min(right - left, bottom - top) < 3 * pixel_um:
        return np.full((2, 2), np.nan, complex)
    points = np.arange(left, right, pixel_um) + 1j * np.arange(top, bottom, pixel_um)[:, None]
    own = pose.own(points)
    inside = (np.minimum(own.real, own.imag) > edge) & (own.real < far.real - edge) & (own.imag < far.imag - edge)
    known = (
        ndimage.map_coordinates(each.known, each.index(at), order=0) > 0.5
        for each, at in ((first, points), (second, own))
    )
    return np.where(inside & next(known) & next(known), points, np.nan)


def slope_at(sheet: Sheet, points: np.ndarray) -> np.ndarray:
    """Along x, plus i times along y, in nm a µm."""
    step = max(sheet.pixel_um)
    across, down = (sheet.heights_at(points + step * way) - sheet.heights_at(points - step * way) for way in (1, 1j))
    return np.asarray((across + 1j * down) / (2 * step))


def telling_points(first: Sheet, second: Sheet, pose: Pose) -> np.ndarray:
    """Of their overlap, the steepest and some of the rest."""
    points = shared_points(first, second, pose, max(first.pixel_um))
    points = np.random.default_rng(0).permutation(points[np.isfinite(points)])[: 20 * _MOST_POINTS]
    if len(points) <= _MOST_POINTS:
        return points
    steepest = np.argsort(-np.abs(slope_at(first, points)))[: _MOST_POINTS // 2]
    return np.r_[points[steepest], points[: _MOST_POINTS // 2]]


def refined(first: Sheet, second: Sheet, pose: Pose, rounds: int = 6) -> Pose:
    """By Gauss and Newton, with a plane between them left free."""
    if len(points := telling_points(first, second, pose)) < 50:
        return pose
    middle, ones, pixel = points.mean(), np.ones(len(points)), max(first.pixel_um)
    arms, wanted, slope = (
        (points - middle) / np.abs(points - middle).max(),
        first.heights_at(points),
        slope_at(first, points),
    )
    terms = np.c_[slope.real, slope.imag, (1j * arms * slope.conj()).real, ones, arms.real, arms.imag]
    solver = np.linalg.pinv(terms, rcond=1e-4)[:3]
    for _ in range(rounds):
        across, down, swing = np.clip(solver @ (second.heights_at(pose.own(points)) - wanted), -2 * pixel, 2 * pixel)
        turn = np.exp(1j * swing / np.abs(points - middle).max())
        pose = Pose(turn, middle - turn * middle + complex(across, down)).after(pose)
    return pose


def agreement(first: Field, second: Field, pose: Pose) -> Agreement:
    points = shared_points(first.working, second.working, pose, max(first.working.pixel_um))
    if (points := points[np.isfinite(points)]).size < 50:
        return Agreement()
    ones = np.ones(len(points))
    # Blank ground differs by its noise and its long waves, and says nothing either way.
    blank = len(points) * sum(
        0.3 * each.ground.roughness_nm**2 + (3 * each.ground.waviness_nm) ** 2 for each in (first, second)
    )

    def compared(ours: Sheet, theirs: Sheet) -> tuple[float, float]:
        a, b = (
            less_form(each, points, ones) for each in (ours.heights_at(points), theirs.heights_at(pose.own(points)))
        )
        return float((a - b) @ (a - b)), float(a @ a + b @ b) + 1e-9

    apart, both = compared(first.working, second.working)
    misfit, distinct, has_relief = max(apart - blank, 0) / both, first.working, apart < AGREES * both
    if first.is_periodic and second.is_periodic:
        (apart, both), distinct = compared(first.distinct, second.distinct), first.distinct
        apart = apart / 4 if both > 1e-6 else both  # what is left of a repeat is less exact than the map itself
    energy = np.abs(slope_at(distinct, points)) ** 2
    pixels = float(energy.sum() ** 2 / max(energy @ energy, 1e-12))
    return Agreement(
        misfit, pixels * max(float(np.log(AGREES / (apart / both + 1e-4))), 0) * (misfit < AGREES), has_relief
    )


def possible_links(fields: Sequence[Field], rough_um: np.ndarray | None) -> Iterator[Link]:
    """The few best for each pair. `rough_um` holds where the user says that each lies."""
    side_um = max(max(each.size_um.real, each.size_um.imag) for each in fields)
    pixel = max(side_um / _SEARCH_PX, 2 * max(fields[0].working.pixel_um))
    plain = [each.working.blurred(pixel) for each in fields]
    distinct = [
        each.distinct.blurred(pixel) if each.is_periodic else sheet for each, sheet in zip(fields, plain, strict=True)
    ]
    searches = [
        _Search(sheets, pixel, 1.08 * side_um)
        for sheets in (plain, distinct)[: 1 + any(each.is_periodic for each in fields)]
    ]
    for second in range(1, len(fields)):
        expected = None if rough_um is None else rough_um[second] - rough_um[:second]
        for search in searches:
            for first, pose in search.peaks(second, expected):
                pose = refined(search.sheets[first], search.sheets[second], pose, 4)
                pose = refined(fields[first].working, fields[second].working, pose)
                if abs(np.angle(pose.turn, deg=True)) <= MOST_TURN_DEG + 1:
                    yield Link(first, second, pose, agreement(fields[first], fields[second], pose))


class _Search:
    """Every shift, at turns that move a field's corners by about a pixel each."""

    def __init__(self, sheets: Sequence[Sheet], pixel_um: float, side_um: float) -> None:
        self.sheets, self._pixel, self._window = sheets, pixel_um, lattice(0j, side_um * (1 + 1j), pixel_um)
        self._shape = [fft.next_fast_len(2 * len(self._window), real=True)] * 2
        self._scale = max(max(float(each.height_nm.std()) for each in sheets), 1e-6)
        self._fixed = [self._spectra(each, 1 + 0j) for each in sheets]
        steps = int(np.ceil(np.radians(MOST_TURN_DEG) * len(self._window) / 4))
        self._turns = np.exp(1j * np.radians(MOST_TURN_DEG) * np.linspace(-1, 1, 2 * steps + 1))

    def _spectra(self, sheet: Sheet, turn: complex) -> np.ndarray:
        height, known = sheet.at(self._window / turn + sheet.centre_um)
        mask = (known > 0.5).astype(np.float32)
        return spectra(height * mask / np.float32(self._scale), mask, self._shape)

    def peaks(self, second: int, expected_um: np.ndarray | None) -> Iterator[tuple[int, Pose]]:
        """Against each earlier field."""
        moving = [self._spectra(self.sheets[second], turn) for turn in self._turns]
        for first in range(second):
            scores = np.array([self._score(self._fixed[first], each) for each in moving])
            score, centres = scores.max(axis=0), (self.sheets[first].centre_um, self.sheets[second].centre_um)
            peaks = np.flatnonzero((score == ndimage.maximum_filter(score, 5, mode="wrap")) & (score > 0))
            moves = self._pixel * np.array(
                [shift_px(each, self._shape, self._window.shape) for each in peaks.tolist()], np.complex128
            )
            order = np.argsort(-score.ravel()[peaks])[:_PEAKS]
            if expected_um is not None:
                off = np.abs(moves + centres[0] - centres[1] - expected_um[first])
                near = np.flatnonzero(off < 0.2 * abs(self.sheets[first].size_um))
                order = np.union1d(near[np.argsort(-score.ravel()[peaks[near]])[:2]], near[np.argsort(off[near])[:3]])
            for at in order:
                turn = self._turns[scores.reshape(len(scores), -1)[:, peaks[at]].argmax()]
                yield first, Pose(complex(turn), complex(centres[0] + moves[at] - turn * centres[1]))

    def _score(self, fixed: np.ndarray, moving: np.ndarray) -> np.ndarray:
        """Both maps are in one unit, so heights must match, and not merely correlate."""
        sums, area = overlap_sums(fixed, moving, self._shape), min(fixed[0, 0, 0].real, moving[0, 0, 0].real)
        energy = np.maximum(sums.fixed + sums.moving, 0)
        floor = 2e-5 * (fixed[2, 0, 0].real + moving[2, 0, 0].real) + 1e-6  # of single precision
        misfit = np.clip((energy - 2 * sums.both + floor) / (energy + floor), 0, 2)
        return np.asarray(
            np.log(2 * CONTRADICTS / (misfit + 0.01)) * energy**0.25 * (sums.pixels > _LEAST_OVERLAP * area)
        )
