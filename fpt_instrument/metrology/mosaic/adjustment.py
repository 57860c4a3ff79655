"""All the overlaps solved together: first each field's place and turn, and then its level and tilt."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..measurements.budget import Conditions
from ..placement.pose import Pose, about
from ..placement.refining import Equations, place_equations, shared_points, slope_at, telling_points
from ..records import Record, rounded
from ..scene.slopes import OUTLIER_TIMES, spread_of
from .fields import Field

_LEAST_POINTS = 100
_INDEPENDENT_POINTS = 4  # of an overlap: what is left between two maps is mostly long waves


class Seam(Record):
    maps: list[str]
    x_um: float
    y_um: float
    residual_rms_nm: float  # on flats
    misplacement_um: float  # how far this overlap alone would move them


class _Overlap(NamedTuple):
    first: int
    second: int
    points: np.ndarray  # in the mosaic

    @property
    def unknowns(self) -> np.ndarray:
        """Each field has three."""
        return np.r_[3 * self.first : 3 * self.first + 3, 3 * self.second : 3 * self.second + 3]


def _overlaps(fields: Sequence[Field], poses: Sequence[Pose]) -> list[_Overlap]:
    found = []
    for first, second in combinations(range(len(fields)), 2):
        sheet, pose = fields[first].working, poses[first].inverse().after(poses[second])
        points = telling_points(sheet, shared_points(sheet, fields[second].working, pose))
        if len(points) >= _LEAST_POINTS:
            found.append(_Overlap(first, second, poses[first].placed(points)))
    return found


def _equations(
    fields: Sequence[Field], poses: Sequence[Pose], overlap: _Overlap, pivot: tuple[complex, float] | None = None
) -> Equations:
    """In the first field's own axes."""
    first, second, back = overlap.first, overlap.second, poses[overlap.first].inverse()
    sheets, points = (fields[first].working, fields[second].working), back.placed(overlap.points)
    own = pivot and (complex(back.placed(pivot[0])), pivot[1])
    return place_equations(*sheets, back.after(poses[second]), points, pivot=own)


def adjusted_poses(fields: Sequence[Field], poses: list[Pose]) -> list[Pose]:
    """The first field stays."""
    size_um, overlaps = abs(fields[0].size_um), _overlaps(fields, poses)
    middle = complex(np.mean([pose.placed(field.size_um / 2) for pose, field in zip(poses, fields, strict=True)]))
    for _ in range(6):
        normal, right = np.eye(3 * len(fields)) / max(fields[0].working.pixel_um) ** 2, np.zeros(3 * len(fields))
        for overlap in overlaps:
            found, turn = _equations(fields, poses, overlap, (middle, size_um)), poses[overlap.first].turn
            to_own = np.array([[turn.real, turn.imag, 0], [-turn.imag, turn.real, 0], [0, 0, 1]])
            relative, index = np.c_[-to_own, to_own], overlap.unknowns
            normal[np.ix_(index, index)] += relative.T @ found.normal[:3, :3] @ relative
            right[index] += relative.T @ found.pull[:3]
        steps = np.r_[0, 0, 0, np.linalg.solve(normal[3:, 3:], right[3:])].reshape(-1, 3)
        poses = [
            about(middle, np.exp(1j * swing / size_um), complex(across, down)).after(pose)
            for (across, down, swing), pose in zip(steps, poses, strict=True)
        ]
    return poses


def _with_form_nm(field: Field, own: np.ndarray) -> np.ndarray:
    across, down = field.heights.pitch_um
    return field.working.heights_at(own) + field.ground.form.at(own.imag / down, own.real / across)


def _plane_terms(field: Field, own: np.ndarray) -> np.ndarray:
    arms = (own - field.size_um / 2) / abs(field.size_um)
    return np.stack([np.ones(arms.shape), arms.real, arms.imag], axis=-1)


def plane_nm(field: Field, plane: np.ndarray, own: np.ndarray) -> np.ndarray:
    return np.asarray(_plane_terms(field, own) @ plane)


def adjusted_planes(fields: Sequence[Field], poses: Sequence[Pose]) -> tuple[np.ndarray, list[Seam]]:
    """What is added to each field, [field, term], with the first's ground made level; and what each seam leaves."""
    normal, right, gaps = np.zeros((3 * len(fields),) * 2), np.zeros(3 * len(fields)), []
    grounds = np.array([_ground_plane(field) for field in fields])
    for overlap in (overlaps := _overlaps(fields, poses)):
        pair = overlap.first, overlap.second
        own = [poses[each].own(overlap.points) for each in pair]
        steepness = np.abs(slope_at(fields[pair[0]].working, own[0]))
        own = [each[steepness <= np.quantile(steepness, 0.3)] for each in own]
        gap = _with_form_nm(fields[pair[0]], own[0]) - _with_form_nm(fields[pair[1]], own[1])
        terms = np.c_[-_plane_terms(fields[pair[0]], own[0]), _plane_terms(fields[pair[1]], own[1])]
        near = np.ones(len(gap), bool)
        for _ in range(4):
            left = gap - terms[:, 3:] @ np.linalg.lstsq(terms[near, 3:], gap[near], rcond=None)[0]
            near = np.abs(left) <= OUTLIER_TIMES * spread_of(left) + 1e-6
        index = overlap.unknowns
        weight = _INDEPENDENT_POINTS / near.sum() / max(spread_of(left), 0.01) ** 2
        normal[np.ix_(index, index)] += weight * terms[near].T @ terms[near]
        right[index] += weight * terms[near].T @ gap[near]
        gaps.append((index, terms[near], gap[near]))
    # The solver flattens each field's ground, which then fixes its tilt better than a narrow overlap can.
    holds = [
        (0, *[1 / Conditions.of(each.heights).waviness_nm ** 2 if each.heights.source.solved else 1e-9] * 2)
        for each in fields
    ]
    hold = np.r_[[1e8] * 3, np.ravel(holds[1:])] + 1e-12
    planes = np.linalg.solve(normal + np.diag(hold), right - hold * grounds.ravel())
    seams = []
    for overlap, (index, terms, gap) in zip(overlaps, gaps, strict=True):
        part, pull = _equations(fields, poses, overlap)[:2]
        move = np.linalg.solve(part[:2, :2] + np.eye(2) / max(fields[0].working.pixel_um) ** 2, pull[:2])
        seams.append(
            Seam(
                maps=[fields[overlap.first].name, fields[overlap.second].name],
                x_um=float(overlap.points.real.mean()),
                y_um=float(overlap.points.imag.mean()),
                residual_rms_nm=rounded(np.sqrt(np.mean((gap - terms @ planes[index]) ** 2)), 2),
                misplacement_um=rounded(np.hypot(*move), 3),
            )
        )
    return planes.reshape(-1, 3), seams


def _ground_plane(field: Field) -> np.ndarray:
    points = field.ground.points
    terms = _plane_terms(field, points.places_um(field.heights.pitch_um))
    return np.asarray(np.linalg.lstsq(terms, points.height_nm, rcond=None)[0])
