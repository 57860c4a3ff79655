"""Finding a recipe's places again on a sample that sits a little differently."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from pydantic import BaseModel, Field
from scipy.spatial import KDTree

from ..profile import Section
from ..storage.result import Result
from .features import find_features
from .heights import Heights
from .requests import Micron, Region

MOST_LANDMARKS = 24
_MOST_TURN_DEG = 6.0
_MATCH_UM = 1.5  # between a landmark and its feature, once placed
_LEAST_SHARE = 0.6  # of the landmarks in view
_AROUND_UM = 80.0
_SEEDS = 6
_Model = TypeVar("_Model", bound=Section)


class Landmark(Section):
    x_um: Micron
    y_um: Micron
    height_nm: float = Field(ge=-1e6, le=1e6)
    width_um: float = Field(gt=0, le=1e6)
    length_um: float = Field(gt=0, le=1e6)


class Placement(BaseModel):
    """From the recipe's positions to this sample's: a turn about the map's first pixel, then a shift."""

    rotation_deg: float = 0.0
    shift_um: tuple[float, float] = (0.0, 0.0)
    landmarks_found: int = 0

    def point(self, x: float, y: float) -> tuple[float, float]:
        at = complex(x, y) * np.exp(1j * np.radians(self.rotation_deg)) + complex(*self.shift_um)
        return round(float(at.real), 3), round(float(at.imag), 3)

    def inverse(self) -> "Placement":
        back = Placement(rotation_deg=-self.rotation_deg)
        return Placement(rotation_deg=-self.rotation_deg, shift_um=back.point(-self.shift_um[0], -self.shift_um[1]))

    def region(self, region: Region) -> Region:
        """It keeps its size, and stays upright."""
        left, top, width, height = region
        x, y = self.point(left + width / 2, top + height / 2)
        return round(x - width / 2, 3), round(y - height / 2, 3), width, height


def moved(request: _Model, placement: Placement) -> _Model:
    changes: dict[str, Any] = {}
    for name, value in request:
        if name == "levelling":
            changes[name] = moved(value, placement)
        elif name == "on_um":
            changes[name] = [placement.region(each) for each in value]
        elif name in ("line_um", "at_um"):
            changes[name] = tuple(z for x, y in np.reshape(value, (-1, 2)) for z in placement.point(x, y))
        elif isinstance(value, tuple):
            changes[name] = placement.region(value)
    return request.model_copy(update=changes)


def _places(request: Section) -> Iterator[complex]:
    for name, value in request:
        if name in ("line_um", "at_um"):
            yield complex(*np.reshape(value, (-1, 2)).mean(axis=0))
        elif isinstance(value, tuple):
            yield complex(value[0] + value[2] / 2, value[1] + value[3] / 2)


def _size_um(result: Result) -> complex:
    return complex(*result.shape[::-1]) * result.pixel_size_um


def _whole_features(result: Result, around: np.ndarray, reach_um: float) -> list[Landmark]:
    size = _size_um(result)
    left, top = max(around.real.min() - reach_um, 0), max(around.imag.min() - reach_um, 0)
    right, bottom = min(around.real.max() + reach_um, size.real), min(around.imag.max() + reach_um, size.imag)
    if min(right - left, bottom - top) < 8 * result.pixel_size_um:
        return []
    found = find_features(Heights(result), (left, top, right - left, bottom - top)).features
    return [Landmark(**each.model_dump(include=set(Landmark.model_fields))) for each in found if not each.cut_by_border]


def _centres(landmarks: Sequence[Landmark]) -> np.ndarray:
    return np.array([complex(each.x_um, each.y_um) for each in landmarks])


def choose_landmarks(result: Result, requests: Sequence[Section]) -> list[Landmark]:
    """The features nearest to what is measured, with larger ones counting as nearer than specks."""
    places = np.array([place for request in requests for place in _places(request)])
    if not len(places) or not (found := _whole_features(result, places, _AROUND_UM)):
        return []
    distance = np.abs(_centres(found)[:, None] - places).min(axis=1)
    order = np.argsort((distance + 20) / np.sqrt([each.length_um for each in found]))
    return [found[at] for at in order[:MOST_LANDMARKS]]


class _Match(NamedTuple):
    score: float
    turn: complex
    shift: complex
    pairs: np.ndarray  # [(landmark, feature)]


def find_placement(result: Result, landmarks: Sequence[Landmark], search_um: float) -> Placement | None:
    """None if they are not there. Heights only break ties, since they are what is being tested."""
    if not landmarks or not search_um:
        return Placement()
    taught = _centres(landmarks)
    if not (features := _whole_features(result, taught, search_um + max(each.length_um for each in landmarks))):
        return None
    matcher = _Matcher(landmarks, features, _size_um(result))
    best = max(matcher.matches(search_um), key=lambda each: each.score, default=None)
    if best is None:
        return None
    return Placement(
        rotation_deg=round(float(np.angle(best.turn, deg=True)), 3),
        shift_um=(round(best.shift.real, 3), round(best.shift.imag, 3)),
        landmarks_found=len(best.pairs),
    )


class _Matcher:
    def __init__(self, landmarks: Sequence[Landmark], features: Sequence[Landmark], size_um: complex) -> None:
        self._taught, self._seen, self._size = _centres(landmarks), _centres(features), size_um
        self._tree = KDTree(np.c_[self._seen.real, self._seen.imag])
        ours, theirs = (
            np.array([(each.width_um, each.length_um, each.height_nm) for each in group])
            for group in (landmarks, features)
        )
        gaps = np.abs(ours[:, None] - theirs)
        self._alike = (gaps[..., :2] < 0.8 + 0.2 * ours[:, None, :2]).all(axis=2)
        self._likeness = 1 + 0.2 * (gaps[..., 2] < 0.1 * np.abs(ours[:, None, 2]))
        self._room = ours[:, 1] / 2 + 1

    def matches(self, search_um: float) -> Iterator[_Match]:
        """Each of a few landmarks is tried on every feature like it, at each turn."""
        spread = max(float(np.abs(self._taught - self._taught.mean()).max()), 10)
        turns = np.exp(1j * np.radians(_MOST_TURN_DEG) * np.linspace(-1, 1, 2 * int(spread / 20) + 3))
        for seed in range(min(len(self._taught), _SEEDS)):
            near = np.abs(self._seen - self._taught[seed]) <= search_um
            for feature in np.flatnonzero(self._alike[seed] & near):
                for turn in turns:
                    pairs = self._pairs(turn, self._seen[feature] - turn * self._taught[seed], 2 * _MATCH_UM)
                    if len(pairs) and (match := self._refined(pairs, search_um)):
                        yield match

    def _pairs(self, turn: complex, shift: complex, within_um: float) -> np.ndarray:
        placed = turn * self._taught + shift
        distance, nearest = self._tree.query(np.c_[placed.real, placed.imag])
        found = np.flatnonzero((distance < within_um) & self._alike[np.arange(len(placed)), nearest])
        return np.c_[found, nearest[found]]

    def _refined(self, pairs: np.ndarray, search_um: float) -> _Match | None:
        ours, theirs = self._taught[pairs[:, 0]], self._seen[pairs[:, 1]]
        turn = np.exp(1j * np.angle(np.vdot(ours - ours.mean(), theirs - theirs.mean())))
        shift = theirs.mean() - turn * ours.mean()
        pairs, placed = self._pairs(turn, shift, _MATCH_UM), turn * self._taught + shift
        margins = [placed.real, placed.imag, self._size.real - placed.real, self._size.imag - placed.imag]
        in_view = np.min(margins, axis=0) > self._room
        in_view[pairs[:, 0]] = True
        if len(pairs) < max(_LEAST_SHARE * in_view.sum(), min(len(placed), 2), len(placed) / 4):
            return None
        # Of places that fit alike, as on a regular array, the nearest is taken.
        travel = np.abs(placed - self._taught).mean() / search_um
        score = self._likeness[pairs[:, 0], pairs[:, 1]].sum() / in_view.sum() - 0.03 * travel
        return _Match(float(score), turn, shift, pairs)
