"""The positions that a request names, and how they move to another sample."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from ...profile import Section
from ..records import Record, rounded
from ..requests import Region
from .locating import Located
from .pose import Pose

_Model = TypeVar("_Model", bound=Section)


class Placement(Record):
    """From the taught positions to this sample's: a turn about the map's first pixel, then a shift."""

    rotation_deg: float = 0.0
    shift_um: list[float] = [0.0, 0.0]
    landmarks_found: int = 0  # outlines of the taught map
    landmarks_missing: int = 0  # in view, and not there
    margin: float | None = None  # by how many landmarks the next best place fits worse; None if there is none


def placement_of(located: Located, pose: Pose) -> Placement:
    return Placement(
        rotation_deg=rounded(pose.rotation_deg, 3),
        shift_um=pose.shift_um,
        landmarks_found=located.best.found,
        landmarks_missing=located.best.missing,
        margin=None if located.margin is None else rounded(located.margin, 1),
    )


def moved(request: _Model, pose: Pose) -> _Model:
    """A region keeps its size, and stays upright."""

    def point(x: float, y: float) -> tuple[float, float]:
        at = complex(pose.placed(complex(x, y)))
        return rounded(at.real, 3), rounded(at.imag, 3)

    def region(left: float, top: float, width: float, height: float) -> Region:
        x, y = point(left + width / 2, top + height / 2)
        return round(x - width / 2, 3), round(y - height / 2, 3), width, height

    changes: dict[str, Any] = {}
    for name, value in request:
        if name == "levelling":
            changes[name] = moved(value, pose)
        elif name == "on_um":
            changes[name] = [region(*each) for each in value]
        elif name in ("line_um", "at_um"):
            changes[name] = tuple(z for x, y in np.reshape(value, (-1, 2)) for z in point(x, y))
        elif isinstance(value, tuple):
            changes[name] = region(*value)
    return request.model_copy(update=changes)


def regions_of(request: Section) -> Iterator[Region]:
    """Those of its ground and its levelling too."""
    for name, value in request:
        if name == "levelling":
            yield from regions_of(value)
        elif name == "on_um":
            yield from value
        elif isinstance(value, tuple) and name not in ("line_um", "at_um"):
            yield value


def places_of(requests: Sequence[Section]) -> np.ndarray:
    """The middle of each line, point and region, as x + iy."""
    points = [getattr(each, name, None) for each in requests for name in ("line_um", "at_um")]
    middles = [complex(*np.reshape(each, (-1, 2)).mean(axis=0)) for each in points if each]
    regions = [region for each in requests for region in regions_of(each)]
    return np.array(middles + [complex(x + width / 2, y + height / 2) for x, y, width, height in regions], complex)
