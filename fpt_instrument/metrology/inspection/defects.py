"""Every departure from a golden die, with its place and size. None needs a kind, or a threshold of its own."""

import numpy as np
from scipy import ndimage

from ...errors import InputError
from ...numerics.masks import grown
from ..height_map import Box, HeightMap
from ..measurements.answer import Answer, Reference
from ..measurements.finding import MOST_FEATURES
from ..placement.locating import MOST_TURN_DEG, Located, Pattern
from ..placement.places import Placement, placement_of
from ..placement.pose import Pose
from ..records import Record, rounded
from ..requests import LEAST_HEIGHT_NM, DefectsRequest
from ..scene.division import GROUND
from .departures import NOISE_TIMES, Departures, Leeway, Overlay
from .golden import Golden

_HEIGHT_SHARE, _EDGE_PX = 0.03, 0.7  # by which a whole feature differs between two good dies, or two maps of one
_JOINED_PX = 2


class Defect(Record):
    number: int = 0
    x_um: float
    y_um: float
    departure_nm: float  # the sample less the golden die, where that is greatest
    width_um: float  # of the part that departs by the least height or more
    length_um: float
    area_um2: float
    box_um: list[float]  # x, y, width and height
    reliable: bool  # some of it is not marked
    on_wall: bool  # most of it lies along an outline of the golden die


class Defects(Answer):
    defects: list[Defect]  # the largest departure first
    count: int
    could_hide: int | None  # the patches that are unseen, or unknown to the golden die; None if any number could
    min_height_nm: float  # as used: more than was asked for, where the maps differ by their noise or texture
    compared_share: float  # of the region: seen on both maps
    placement: Placement = Placement()


def patches(mask: np.ndarray, found: Departures, box: Box, pitch_um: tuple[float, float]) -> list[Defect]:
    """Pieces that nearly touch are one. A single pixel is none: the optics draw nothing so small."""
    if not mask.any():
        return []
    labels, count = ndimage.label(grown(mask, _JOINED_PX))
    if count > MOST_FEATURES:
        raise InputError(f"There are over {MOST_FEATURES:,} departures. Choose a region, or a greater least height.")
    listed, (across, down) = [], pitch_um
    for label, part in enumerate(ndimage.find_objects(labels), 1):
        rows, columns = np.nonzero(own := mask[part] & (labels[part] == label))
        if len(rows) < 2:
            continue
        x, y = (columns + part[1].start + box[1].start) * across, (rows + part[0].start + box[0].start) * down
        width, length = np.sqrt(12 * np.linalg.eigvalsh(np.cov(x, y, ddof=0) + np.diag(pitch_um) ** 2 / 12))
        area, gaps = len(rows) * across * down, found.difference_nm[part][own]
        listed.append(
            Defect(
                x_um=rounded(x.mean(), 2),
                y_um=rounded(y.mean(), 2),
                departure_nm=rounded(gaps[np.abs(np.where(found.excess_nm[part][own], gaps, gaps / 2)).argmax()], 1),
                width_um=rounded(width, 2),
                length_um=rounded(length, 2),
                area_um2=rounded(area, 2),
                box_um=[
                    rounded(each, 2)
                    for each in (x.min() - across / 2, y.min() - down / 2, np.ptp(x) + across, np.ptp(y) + down)
                ],
                reliable=bool(found.seen[part][own].any()),
                on_wall=bool(found.walls[part][own].mean() > 0.5),
            )
        )
    return sorted(listed, key=lambda each: -abs(each.departure_nm))


def defects_at(golden: Golden, heights: HeightMap, pose: Pose, request: DefectsRequest) -> Defects:
    overlay = Overlay(golden, heights, pose, Leeway.of(golden, _HEIGHT_SHARE, _EDGE_PX))
    found = overlay.departures(box := heights.box(request.region_um))
    departs = found.beyond(request.min_height_nm)
    defects = patches(departs, found, box, heights.pitch_um)
    for number, defect in enumerate(defects, 1):
        defect.number = number
    unsure = overlay.unseen(box) | overlay.unknown(box) | overlay.strangers(box, request.min_height_nm)
    hiding = patches(unsure, found, box, heights.pitch_um)
    least_nm = max(request.min_height_nm, NOISE_TIMES * float(overlay.noise_nm[GROUND]))
    answer = Defects(
        defects=defects,
        count=len(defects),
        could_hide=len(hiding),
        min_height_nm=rounded(least_nm, 1),
        compared_share=rounded(np.count_nonzero(found.taught & found.seen) / found.seen.size, 4),
        reference=Reference(
            kind="golden die", words=f"{golden.heights.source.name or 'the golden die'}, laid on this map"
        ),
    )
    if least_nm > request.min_height_nm:
        answer.could_hide = None
        answer.warnings.append(f"The maps' noise and texture hide departures of under {least_nm:.0f} nm.")
    elif hiding:
        answer.warnings.append(
            f"Defects could hide where either map is marked or missing, or this one shows what the golden die does "
            f"not cover: the first of {len(hiding)} such places is at {hiding[0].x_um:.1f}, {hiding[0].y_um:.1f} µm."
        )
    if coarse := overlay.too_coarse():
        answer.could_hide = None
        answer.warnings.append(coarse)
    if request.region_um and (other := overlay.other_ground(max(least_nm, LEAST_HEIGHT_NM))):
        answer.could_hide = None
        answer.warnings.append(other)
    if answer.compared_share < (0.9 if request.region_um else 0.5):
        answer.could_hide = None
        answer.warnings.append(f"Only {answer.compared_share:.0%} of the region is seen on both maps.")
    for reason in golden.heights.source.doubts[:1]:
        answer.doubt_for(f"The golden die's map is in doubt. {reason}")
    return answer


def least_feature_nm(request: DefectsRequest) -> float:
    """Of those that the golden die is divided into, and found by."""
    return min(LEAST_HEIGHT_NM, 2 * request.min_height_nm)


def turned_words(pose: Pose) -> str:
    turn = f"turned by {pose.rotation_deg:.0f}°"
    return f"The die lies the wrong way: it fits better {'mirrored' if pose.mirrored else turn}."


def defects_against(good: HeightMap, heights: HeightMap, request: DefectsRequest) -> Defects:
    """Wherever the golden die is found on the map."""
    golden = Golden(good, least_nm := least_feature_nm(request))
    located = (
        Pattern(good, least_nm).located(heights, abs(complex(*heights.size_um))) if golden.has_pattern else Located()
    )
    if located is None:
        raise InputError(
            f"The golden die's pattern is not on this map, at any shift or within {MOST_TURN_DEG:g}° of turn. "
            "Check that they show the same design, the same way up."
        )
    if located.turned:
        raise InputError(f"{turned_words(located.turned)} Lay it as the golden die lay.")
    found = defects_at(golden, heights, located.best.pose, request)
    found.placement = placement_of(located, located.best.pose)
    return found
