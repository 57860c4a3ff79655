"""Where another instrument's map lies on ours, at any turn, mirrored or not, and with heights of any scale."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...errors import InputError
from .pose import Pose
from .refining import LEAST_POINTS, refined, shared_points
from .search import Search, Sums, detail
from .sheets import Sheet, less_form

_LEAST_SIDE_PX, _MOST_SIDE_PX = 80, 560  # of the smaller and of the larger map, in the search
_LEAST_OVERLAP = 0.3  # of the smaller map
_CANDIDATES, _MOST_POINTS = 6, 30_000
_UPSIDE_DOWN = 0.9  # how much a match with the other sign of height counts
_MOST_STRETCH = 0.06


class Match(NamedTuple):
    pose: Pose = Pose()  # of theirs, on ours
    correlation: float = 0.0
    share: float = 1.0  # of the smaller map, that overlaps

    @property
    def merit(self) -> float:
        """A close match counts for far more than a fair one, and a wide one for more than a narrow one."""
        closeness = -np.log(1 - min(self.correlation**2, 1) + 1e-4) * (1 if self.correlation > 0 else _UPSIDE_DOWN)
        return float(closeness * min(self.share, 1) ** 0.25)


class Freedom(NamedTuple):
    may_mirror: bool = True
    most_turn_deg: float = 180.0
    may_stretch: bool = True


def register(ours: Sheet, theirs: Sheet, freedom: Freedom) -> list[Match]:
    """The best first, and then the other places that were tried."""
    finest = max(*ours.pixel_um, *theirs.pixel_um)
    small, large = sorted(abs(each.size_um) / np.sqrt(2) for each in (ours, theirs))
    pixel = max(finest, small / _LEAST_SIDE_PX / 1.5, min(large / _MOST_SIDE_PX, small / 24))
    if large / pixel > 2 * _MOST_SIDE_PX or small / pixel < 16:
        raise InputError(
            f"One map is about {small:.3g} µm across and the other {large:.3g}, with pixels of {finest:.3g} µm: "
            "too unlike to lay over each other. Choose a --region of ours, or check their --pixel-size."
        )
    coarse = ours.blurred(pixel), theirs.blurred(pixel)
    found = [_fit(*coarse, each, freedom) for each in _candidates(*coarse, pixel, freedom)]
    found = sorted(found, key=lambda each: -each.merit)[:4]
    while pixel > finest:
        pixel = max(pixel / 2.5, finest)
        finer = ours.blurred(pixel), theirs.blurred(pixel)
        found = [_fit(*finer, each.pose, freedom) for each in found]
    allowed = [each for each in found if abs(each.pose.rotation_deg) <= freedom.most_turn_deg + 0.5]
    return sorted(allowed, key=_preference) or [Match()]


def _preference(match: Match) -> float:
    """Of matches that are as good, that which is neither mirrored nor turned."""
    return -match.merit * (1 - 0.02 * match.pose.mirrored - 0.02 * abs(match.pose.rotation_deg) / 180)


def _score(sums: Sums) -> np.ndarray:
    score = sums.correlation * np.clip(sums.share, 0, 1) ** 0.1 * (sums.share > _LEAST_OVERLAP)
    return np.asarray(np.maximum(score, -_UPSIDE_DOWN * score))


def _candidates(ours: Sheet, theirs: Sheet, pixel: float, freedom: Freedom) -> list[Pose]:
    """The best few, and always the best that is neither turned nor mirrored. The smaller map is the one that turns."""
    is_swapped = abs(theirs.size_um) > abs(ours.size_um)
    fixed, moving = (theirs, ours) if is_swapped else (ours, theirs)
    search = Search(pixel, fixed.size_um, abs(moving.size_um) * (1 + 1j), detail)
    view = search.fixed(fixed)

    def best(turn: Pose) -> tuple[float, Pose]:
        peaks = search.peaks(view, [search.moving(moving, turn)], _score)
        return (float(peaks.scores[0]), peaks.pose(0)) if len(peaks.scores) else (0.0, turn)

    count = 4 * int(np.clip(abs(moving.size_um) / pixel / 4, 18, 45))
    degrees = 360 * np.fft.fftfreq(count)
    turns = np.exp(1j * np.radians(degrees[np.abs(degrees) <= freedom.most_turn_deg + 180 / count]))
    found = []
    for mirrored in (False, True)[: 1 + freedom.may_mirror]:
        ring = [best(Pose(complex(turn), 0j, mirrored)) for turn in turns]
        scores = np.array([score for score, _ in ring])
        found += [ring[at] for at in np.flatnonzero(scores == ndimage.maximum_filter(scores, 3, mode="wrap"))]
    chosen = [*sorted(found, key=lambda each: -each[0])[:_CANDIDATES], best(Pose())]
    return [pose.inverse() if is_swapped else pose for _, pose in chosen]


def _fit(ours: Sheet, theirs: Sheet, start: Pose, freedom: Freedom) -> Match:
    """With the ratio of heights, tilt and bow left free."""
    if len(points := shared_points(ours, theirs, start)) < LEAST_POINTS:
        return Match(start)
    smaller_um2 = min(np.prod(each.pixel_um) * np.count_nonzero(each.known > 0.5) for each in (ours, theirs))
    share = len(points) * np.diff(np.unique(points.real)).min(initial=abs(ours.size_um)) ** 2 / smaller_um2
    points = np.random.default_rng(0).permutation(points)[:_MOST_POINTS]

    def compared(pose: Pose) -> tuple[float, float]:
        both = ours.heights_at(points), theirs.heights_at(pose.own(points))
        a, b = (less_form(each, points, np.ones(len(points)), 2) for each in both)
        sizes = max(float(np.linalg.norm(a)), 1e-9), max(float(np.linalg.norm(b)), 1e-9)
        return float(a @ b) / sizes[0] / sizes[1], float(np.copysign(sizes[0] / sizes[1], a @ b))

    gain = compared(start)[1]
    pose = refined(ours, theirs, start, points, rounds=12, gain=gain, order=2, may_stretch=freedom.may_stretch)
    pose = start if abs(abs(pose.turn) - 1) > _MOST_STRETCH else pose
    return Match(pose, compared(pose)[0], float(share))
