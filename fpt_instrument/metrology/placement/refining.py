"""From a rough pose to an exact one, by Gauss and Newton over the slopes that two maps share."""

from typing import NamedTuple

import numpy as np

from ..scene.slopes import spread_of
from .pose import Pose, about
from .sheets import Sheet, form_terms

LEAST_POINTS = 50
_MOST_POINTS, _BORDER_PX = 12_000, 3
_STRIDE_PX, _PATIENCE = 4, 3
_AS_GOOD = 2.0  # times the misfit, of which interpolation alone changes this much
_WEAK, _ALIKE = 0.004, 0.5  # a weak direction holds only if the two maps' slopes along it correlate


class Equations(NamedTuple):
    """For the second map's move: along x and y, and how far a turn and a stretch carry a point at `radius_um`."""

    normal: np.ndarray
    pull: np.ndarray
    shared: np.ndarray  # as `normal`, from the products of one map's slopes with the other's, in which noise cancels
    middle: complex
    radius_um: float
    misfit_nm2: float

    def move(self, step: np.ndarray) -> Pose:
        across, down, swing, *growth = step
        return about(self.middle, np.exp((1j * swing + sum(growth)) / self.radius_um), complex(across, down))


def shared_points(first: Sheet, second: Sheet, pose: Pose) -> np.ndarray:
    """A lattice over what both know, in the first's positions."""
    pixel = max(first.pixel_um)
    corners, edge = pose.placed(second.corners_um), _BORDER_PX * pixel
    near, far = first.corners_um[[0, 2]]
    left, right = max(corners.real.min(), near.real) + edge, min(corners.real.max(), far.real) - edge
    top, bottom = max(corners.imag.min(), near.imag) + edge, min(corners.imag.max(), far.imag) - edge
    step = pixel * (1 + int(np.sqrt(max(right - left, 0) * max(bottom - top, 0) / 2e6) / pixel))
    points = (np.arange(left, right, step) + 1j * np.arange(top, bottom, step)[:, None]).ravel()
    return np.asarray(points[first.knows(points) & second.knows(pose.own(points), edge)])


def telling_points(sheet: Sheet, points: np.ndarray, count: int = _MOST_POINTS) -> np.ndarray:
    """The steepest of them, and some of the rest."""
    if len(points) <= count:
        return points
    points = points[np.random.default_rng(0).choice(len(points), min(len(points), 20 * _MOST_POINTS), replace=False)]
    steepness = np.abs(slope_at(sheet, points))
    # At random among the steep ones, or a single tall feature would take them all.
    steep = np.flatnonzero(steepness >= min(4 * np.median(steepness), np.quantile(steepness, 0.9)))
    return np.r_[points[steep[-count // 2 :]], points[: count // 2]]


def slope_at(sheet: Sheet, points: np.ndarray, pose: Pose | None = None, step_um: float = 0.0) -> np.ndarray:
    """Along x, plus i times along y, in nm a µm, of the sheet as it lies in that pose."""
    step = step_um or max(sheet.pixel_um)
    around = points + step * np.array([[1], [-1], [1j], [-1j]])
    right, left, below, above = sheet.heights_at(pose.own(around) if pose else around)
    return np.asarray((right - left + 1j * (below - above)) / (2 * step))


def place_equations(
    first: Sheet,
    second: Sheet,
    pose: Pose,
    points: np.ndarray,
    gain: float = 1.0,
    order: int = 1,
    pivot: tuple[complex, float] | None = None,
    full_slope: float = np.inf,
) -> Equations:
    """With a form of that order between them left free. What only one map shows, such as dust, has no weight.

    A wall that is steeper than `full_slope` has no more say than one that is as steep.
    """
    step = max(*first.pixel_um, *second.pixel_um)
    gap = first.heights_at(points) - gain * second.heights_at(pose.own(points))
    a, b = slope_at(first, points, None, step), gain * slope_at(second, points, pose, step)
    slope, noise = (a + b) / 2, (3 * np.median(np.abs(a - b))) ** 2 + 1e-12
    weight = np.clip((2 * (a * b.conj()).real + noise) / (np.abs(a) ** 2 + np.abs(b) ** 2 + noise), 0, 1) ** 2
    terms = form_terms(points, order)

    def less_form(columns: np.ndarray) -> np.ndarray:
        weighted = terms * weight
        return np.asarray(columns - np.linalg.lstsq(weighted @ terms.T, weighted @ columns.T, rcond=None)[0].T @ terms)

    gap = less_form(gap)
    weight /= 1 + (gap / (3 * step * np.abs(slope) + 3 * spread_of(gap) + 1e-9)) ** 2
    weight /= np.maximum(np.abs(slope) / full_slope, 1) ** 2
    if pivot is None:
        energy = weight * np.abs(slope) ** 2 + 1e-30
        middle = complex(np.average(points, weights=energy))
        pivot = middle, float(np.sqrt(np.average(np.abs(points - middle) ** 2, weights=energy))) + step
    arms = (points - pivot[0]) / pivot[1]
    ours, theirs = ((np.array([each, 1j * each, 1j * arms * each, arms * each])).real for each in (a.conj(), b.conj()))
    moves, gap = less_form((ours + theirs) / 2), less_form(gap)
    weight /= (misfit := max(float(np.average(gap**2, weights=weight + 1e-12)), 1e-4))
    return Equations(moves * weight @ moves.T, -moves * weight @ gap, ours * weight @ theirs.T, *pivot, misfit)


def refined(
    first: Sheet,
    second: Sheet,
    pose: Pose,
    points: np.ndarray | None = None,
    *,
    rounds: int = 6,
    gain: float = 1.0,
    order: int = 1,
    may_stretch: bool = False,
    rests: bool = False,
    full_slope: float = np.inf,
) -> Pose:
    """The second's on the first. What the maps leave open, as lines do, stays; or if it `rests`, goes to no move."""
    points = telling_points(first, shared_points(first, second, pose)) if points is None else points
    pixel, free = max(*first.pixel_um, *second.pixel_um), 3 + may_stretch

    def equations(pose: Pose) -> Equations | None:
        seen = points[second.knows(pose.own(points), pixel)]
        if len(seen) < LEAST_POINTS:
            return None
        return place_equations(first, second, pose, seen, gain, order, full_slope=full_slope)

    for done in range(1, _PATIENCE * rounds):
        if (found := equations(pose)) is None:
            return pose
        strengths, ways = np.linalg.eigh(found.normal[:free, :free])
        is_weak = strengths <= _WEAK * strengths.max()
        is_held = ~is_weak | (
            np.diag(ways.T @ found.shared[:free, :free] @ ways) > _ALIKE * strengths + 1e-6 * strengths.max()
        )
        step = ways @ (
            is_held
            * np.clip(ways.T @ found.pull[:free] / strengths.clip(1e-12), -_STRIDE_PX * pixel, _STRIDE_PX * pixel)
        )
        pose = found.move(step).after(pose)
        if np.abs(step).max() < pixel * (0.005 if done < rounds else 0.5):  # a gentle shape may lead a long way
            break
    if rests and found and is_weak.any():
        back = complex(pose.own(found.middle)) - found.middle
        home = np.array([back.real, back.imag, -np.angle(pose.turn) * found.radius_um, 0])[:free]
        rested = found.move(ways @ (is_weak * (ways.T @ home))).after(pose)
        if there := equations(rested):  # the firm directions are set again, having moved along with the weak
            firm = ways[:, ~is_weak]
            step = np.linalg.lstsq(firm.T @ there.normal[:free, :free] @ firm, firm.T @ there.pull[:free])[0]
            rested = there.move(firm @ step).after(rested)
        if (there := equations(rested)) and there.misfit_nm2 < _AS_GOOD * found.misfit_nm2:
            return rested
    return pose
