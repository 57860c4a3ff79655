"""From possible overlaps to one layout, in which every field is placed beyond doubt."""

from collections.abc import Sequence

import numpy as np

from ...errors import InputError
from ..placement.pose import Pose
from .fields import Field
from .overlaps import AGREES, CONTRADICTS, Link, agreement, possible_links

_MARGIN = 2.0  # by which the evidence for a place must beat that for any overlap known to be false
_LEAST_EVIDENCE = 30.0
_SAME_PX = 6
_AS_CLOSE = 2.0  # two overlaps whose differences are within this ratio both show the same surface


def laid_out(fields: Sequence[Field], rough_um: np.ndarray | None) -> tuple[list[Pose], list[str]]:
    """Each field's pose on the first; and warnings for those that only the user's positions decide."""
    links = [each for each in possible_links(fields, rough_um) if each.agreement.misfit < AGREES]
    links += [Link(each.second, each.first, each.pose.inverse(), each.agreement) for each in links]
    links.sort(key=lambda each: -each.agreement.evidence)
    start = links[0].first if links else 0
    poses, support = {start: Pose()}, {start: np.inf}
    while step := _strongest(fields, links, poses):
        number, poses[number], support[number] = step
    false = [each for each in links if _is_false(fields, each, poses)]
    # A chain is as weak as its weakest link, and a stranger may fit by chance as well as a false overlap does.
    floor = max([_LEAST_EVIDENCE, *(_MARGIN * each.agreement.evidence for each in false)])
    for link in false:  # more evidence is no reason to choose among places that each fit to the noise, as dies do
        if _fits_as_well(fields, link, links, poses):
            support[max(link.first, link.second, key=list(poses).index)] = 0.0
    poses = _held(poses, support, floor)
    warnings = []
    while rough_um is not None and (guided := _nearest(fields, links, poses, rough_um)):
        poses[guided[0]] = guided[1]
        warnings.append(
            f"{fields[guided[0]].name} fits in several places, and the one nearest its given position was taken. "
            "That position must be right to half the pattern's pitch."
        )
    if lost := [field.name for number, field in enumerate(fields) if number not in poses]:
        advice = (
            "Give rough positions with --at, or more" if rough_um is None else "Check the positions given, or give more"
        )
        raise InputError(
            f"{', '.join(lost)} cannot be placed beyond doubt beside {fields[start].name}: no overlap holds features "
            f"that fit in one way only. {advice} overlap."
        )
    return [poses[0].inverse().after(poses[number]) for number in range(len(fields))], warnings


def _fits_as_well(fields: Sequence[Field], link: Link, links: list[Link], poses: dict[int, Pose]) -> bool:
    """Whether the later of its two fields could lie there instead, for all that the other fields show."""
    order = list(poses)
    if link.agreement.evidence < _LEAST_EVIDENCE or order.index(link.first) > order.index(link.second):
        return False
    taken = [each for each in links if each.second == link.second and each.first in poses and each.agreement.evidence]
    gaps = [each.agreement.gap_nm for each in taken if not _is_false(fields, each, poses)]
    others = {number: pose for number, pose in poses.items() if number != link.second}
    there = poses[link.first].after(link.pose)
    is_close = link.agreement.gap_nm <= _AS_CLOSE * min(gaps, default=0.0)
    return is_close and _evidence(fields, others, link.second, there) is not None


def _held(poses: dict[int, Pose], support: dict[int, float], floor: float) -> dict[int, Pose]:
    """Those that were placed before the first weak one."""
    order = list(poses)
    count = next((at for at, number in enumerate(order) if support[number] < floor), len(order))
    return {number: poses[number] for number in order[:count]}


def _evidence(fields: Sequence[Field], poses: dict[int, Pose], number: int, pose: Pose) -> float | None:
    """From all the placed fields that it would overlap. None if one of them contradicts it."""
    found = [agreement(fields[other], fields[number], there.inverse().after(pose)) for other, there in poses.items()]
    return None if any(each.misfit > CONTRADICTS for each in found) else sum(each.evidence for each in found)


def _strongest(fields: Sequence[Field], links: list[Link], poses: dict[int, Pose]) -> tuple[int, Pose, float] | None:
    for link in links:
        if link.first in poses and link.second not in poses and link.agreement.evidence:
            pose = poses[link.first].after(link.pose)
            if (evidence := _evidence(fields, poses, link.second, pose)) is not None:
                return link.second, pose, evidence
    return None


def _nearest(
    fields: Sequence[Field], links: list[Link], poses: dict[int, Pose], rough_um: np.ndarray
) -> tuple[int, Pose] | None:
    def off_um(link: Link) -> float:
        middle = fields[link.second].size_um / 2
        return float(abs(link.pose.placed(middle) - middle - rough_um[link.second] + rough_um[link.first]))

    for link in sorted(links, key=off_um):
        if link.first in poses and link.second not in poses and link.agreement.has_relief:
            pose = poses[link.first].after(link.pose)
            if _evidence(fields, poses, link.second, pose) is not None:
                return link.second, pose
    return None


def _is_false(fields: Sequence[Field], link: Link, poses: dict[int, Pose]) -> bool:
    """Judged in the middle between the two fields, where they overlap."""
    if link.first not in poses or link.second not in poses:
        return False
    between = (fields[link.first].size_um / 2 + link.pose.placed(fields[link.second].size_um / 2)) / 2
    apart = poses[link.first].placed(between) - poses[link.second].placed(link.pose.own(between))
    return bool(abs(apart) > _SAME_PX * max(fields[link.first].working.pixel_um))
