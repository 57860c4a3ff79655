"""Where two fields may overlap, and how well they agree there."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..placement.pose import Pose
from ..placement.refining import LEAST_POINTS, refined, shared_points, slope_at
from ..placement.search import Search, Sums
from ..placement.sheets import Sheet, less_form
from .fields import Field

MOST_TURN_DEG = 4.2  # between two fields, each of which may be turned by 2°
AGREES, CONTRADICTS = 0.08, 0.3  # misfits
_SEARCH_PX, _LEAST_OVERLAP, _PEAKS = 256, 0.02, 5


class Agreement(NamedTuple):
    misfit: float = 0.0  # the difference's energy over that of both: 0 if alike or blank, and 1 if unrelated
    evidence: float = 0.0  # the number of pixels of distinct relief, times how closely they match
    has_relief: bool = False
    gap_nm: float = 0.0  # the rms difference


class Link(NamedTuple):
    first: int
    second: int
    pose: Pose  # of the second, on the first
    agreement: Agreement


def agreement(first: Field, second: Field, pose: Pose) -> Agreement:
    if len(points := shared_points(first.working, second.working, pose)) < LEAST_POINTS:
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
    gap_nm = float(np.sqrt(apart / len(points)))
    if first.is_periodic and second.is_periodic:
        (apart, both), distinct = compared(first.distinct, second.distinct), first.distinct
        apart = apart / 4 if both > 1e-6 else both  # what is left of a repeat is less exact than the map itself
    energy = np.abs(slope_at(distinct, points)) ** 2
    pixels = float(energy.sum() ** 2 / max(energy @ energy, 1e-12))
    evidence = pixels * max(float(np.log(AGREES / (apart / both + 1e-4))), 0) * (misfit < AGREES)
    return Agreement(misfit, evidence, has_relief, gap_nm)


def possible_links(fields: Sequence[Field], rough_um: np.ndarray | None) -> Iterator[Link]:
    """The few best for each pair. `rough_um` holds where the user says that each lies."""
    side_um = max(max(each.size_um.real, each.size_um.imag) for each in fields)
    pixel = max(side_um / _SEARCH_PX, 2 * max(fields[0].working.pixel_um))
    plain = [each.working.blurred(pixel) for each in fields]
    distinct = [
        each.distinct.blurred(pixel) if each.is_periodic else sheet for each, sheet in zip(fields, plain, strict=True)
    ]
    for sheets in (plain, distinct)[: 1 + any(each.is_periodic for each in fields)]:
        for first, second, pose in _peaks(sheets, pixel, 1.08 * side_um * (1 + 1j), rough_um):
            pose = refined(sheets[first], sheets[second], pose, rounds=4)
            pose = refined(fields[first].working, fields[second].working, pose)
            if abs(pose.rotation_deg) <= MOST_TURN_DEG + 1:
                yield Link(first, second, pose, agreement(fields[first], fields[second], pose))


def _peaks(
    sheets: Sequence[Sheet], pixel_um: float, window_um: complex, rough_um: np.ndarray | None
) -> Iterator[tuple[int, int, Pose]]:
    """Of each field on each earlier one."""
    scale_nm = np.float32(max(*(float(each.height_nm.std()) for each in sheets), 1e-6))

    def heights(sheet: Sheet, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        height, known = sheet.at(positions)
        return height * (known > 0.5) / scale_nm, known > 0.5

    search = Search(pixel_um, window_um, window_um, heights)
    fixed = [search.fixed(each) for each in sheets[:-1]]
    for second, sheet in enumerate(sheets[1:], 1):
        moving = [search.moving(sheet, turn) for turn in search.turns(MOST_TURN_DEG, step_px=2)]
        for first in range(second):
            peaks = search.peaks(fixed[first], moving, _score)
            chosen = np.arange(len(peaks.scores))[:_PEAKS]
            if rough_um is not None:
                off = np.abs(peaks.places(sheet.centre_um) - sheet.centre_um - rough_um[second] + rough_um[first])
                near = np.flatnonzero(off < 0.2 * abs(sheets[first].size_um))
                chosen = np.union1d(near[:2], near[np.argsort(off[near])[:3]])
            yield from ((first, second, peaks.pose(at)) for at in chosen)


def _score(sums: Sums) -> np.ndarray:
    """Both maps are in one unit, so heights must match, and not merely correlate."""
    energy, floor = np.maximum(sums.fixed + sums.moving, 0), 2e-5 * sums.total + 1e-6  # of single precision
    misfit = np.clip((energy - 2 * sums.both + floor) / (energy + floor), 0, 2)
    return np.asarray(np.log(2 * CONTRADICTS / (misfit + 0.01)) * energy**0.25 * (sums.share > _LEAST_OVERLAP))
