"""What the boundary between two regions says about the step between them.

Phases are compared across the boundary itself, so a slow drift between the colours cannot mislead.
"""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import ndimage

from ...numerics.compiling import compiled
from ...numerics.masks import near_walls
from .division import Division
from .wraps import step_range_nm

_DEPTH_PX = 3  # phases are read this far from the boundary, where the edge no longer rings
_SLIVER_PX, _AMPLITUDE_REACH_PX = 3, 5
# Oblique LEDs see a smaller phase step, by an amount that grows with the true height. A wrong wrap sets them
# against the bright-field ones all along its boundary.
STRAIN_LIMIT = 0.045
_LONG_LINE_PX = 400
_HIDDEN_STRAIN = 0.08
_EDGE_SHARE = 0.02  # of a phase that is read on the edge itself, which is all that a narrow feature has


class WallEvidence(NamedTuple):
    """What fitting the surface to the frames has shown, as images."""

    unexplained: np.ndarray  # of the bright-field frames, beyond what is usual
    contrast: np.ndarray  # that there was to explain
    favoured_nm: np.ndarray  # where steps were searched for, the heights that were found
    certainty: np.ndarray  # how surely, from 0 to 1; 0 where none was

    @property
    def strained(self) -> np.ndarray:
        """A long line of strain is followed further, where it fades, so that it closes round what it hides."""
        clear = np.asarray(self.unexplained > _HIDDEN_STRAIN * self.contrast)
        if np.count_nonzero(clear) < _LONG_LINE_PX:
            return clear
        lines, count = ndimage.label(self.unexplained > STRAIN_LIMIT * self.contrast)
        is_long = np.bincount(lines[clear], minlength=count + 1) >= _LONG_LINE_PX
        return np.asarray(clear | (is_long[lines] & (lines > 0)))


def rim_strains(labels: np.ndarray, unexplained: np.ndarray, contrast: np.ndarray, count: int) -> np.ndarray:
    """[region]: the share of the contrast along its rim that a fit has left unexplained."""
    sides = ndimage.maximum_filter(labels, 3), ndimage.minimum_filter(labels, 3)
    rim = sides[0] != sides[1]
    left, shown = (sum(np.bincount(side[rim], each[rim], count) for side in sides) for each in (unexplained, contrast))
    return np.asarray(left / (shown + 1e-30))


@dataclass(frozen=True)
class Boundaries:
    """One row for each pair of neighbours. All but `regions` are sums along the boundary, so boundaries pool by adding.

    A rise is the second region's base above the first's.
    """

    regions: np.ndarray  # [boundary, 2]
    length: np.ndarray  # in pixels
    phasors: np.ndarray  # [boundary, colour]: of the phase that the rise has to explain
    gap_nm: np.ndarray  # the step that there would be with no rise
    calm: np.ndarray  # the length along which nothing marks an edge
    certainty: np.ndarray  # these four are from the `WallEvidence`
    favoured_nm: np.ndarray  # as a rise, times the certainty
    unexplained: np.ndarray
    contrast: np.ndarray
    brighter: np.ndarray  # [boundary, colour]: the log of the second region's amplitude over the first's

    def rebased(self, base_nm: np.ndarray, rates: np.ndarray) -> Self:
        """With each region's base taken into its relief, so that rises count from there."""
        rise = base_nm[self.regions[:, 1]] - base_nm[self.regions[:, 0]]
        return type(self)(
            self.regions,
            self.length,
            self.phasors * np.exp(-1j * np.outer(rise, rates)),
            self.gap_nm + rise * self.length,
            self.calm,
            self.certainty,
            self.favoured_nm - rise * self.certainty,
            self.unexplained,
            self.contrast,
            self.brighter,
        )

    def pooled(self, region_of: np.ndarray) -> Self:
        """With regions renamed, and one row for each pair that is left."""
        renamed = region_of[self.regions]
        kept = (renamed[:, 0] != renamed[:, 1]) & (renamed.min(axis=1) >= 0)
        turned = renamed[:, 0] > renamed[:, 1]
        sign, count = np.where(turned, -1, 1), int(region_of.max()) + 1
        pairs, which = np.unique((renamed.min(axis=1) * count + renamed.max(axis=1))[kept], return_inverse=True)

        def summed(values: np.ndarray) -> np.ndarray:
            return np.bincount(which, values[kept], len(pairs))

        phasors = [summed(each.real) + 1j * summed(sign * each.imag) for each in self.phasors.T]
        return type(self)(
            np.stack([pairs // count, pairs % count], axis=1),
            summed(self.length),
            np.stack(phasors, axis=1),
            summed(sign * self.gap_nm),
            summed(self.calm),
            summed(self.certainty),
            summed(sign * self.favoured_nm),
            summed(self.unexplained),
            summed(self.contrast),
            np.stack([summed(sign * each) for each in self.brighter.T], axis=1),
        )

    def arrays(self) -> dict[str, np.ndarray]:
        return {each.name: getattr(self, each.name) for each in fields(self)}


@compiled()
def _crossings(labels: Any, along: int, across: int, lines: int, length: int, depth: int, sliver: int) -> Any:
    """Each place where a line passes from one region to another, directly or over a sliver.

    Rows hold the flat index of the last pixel before it and the first after, then of one deeper in each.
    """
    found, starts = [(0, 0, 0, 0)], np.empty(length + 1, np.int64)
    for line in range(lines):
        origin, runs = line * across, 1
        starts[0] = 0
        for at in range(1, length):
            if labels[origin + at * along] != labels[origin + (at - 1) * along]:
                starts[runs] = at
                runs += 1
        starts[runs] = length
        for before in range(runs - 1):
            for after in range(before + 1, runs):
                last, first = starts[before + 1] - 1, starts[after]
                if first - last - 1 > sliver:
                    break
                back = min(depth, (last - starts[before]) // 2)
                ahead = min(depth, (starts[after + 1] - 1 - first) // 2)
                if after == before + 1 or min(back, ahead) > 1:
                    near, far = origin + last * along, origin + first * along
                    found.append((near, far, near - back * along, far + ahead * along))
    return np.array(found)[1:]


def crossings(labels: np.ndarray, depth_px: int = _DEPTH_PX, sliver_px: int = _SLIVER_PX) -> np.ndarray:
    rows, columns = labels.shape
    flat = np.ascontiguousarray(labels).ravel()
    ways = (1, columns, rows, columns), (columns, 1, columns, rows)
    return np.concatenate([_crossings(flat, *way, depth_px, sliver_px) for way in ways])


def _around(image: np.ndarray, at: np.ndarray, px: int) -> np.ndarray:
    """[side, index]: its values that far to the four sides of those flat indices."""
    rows, columns = np.unravel_index(at, image.shape)
    beside = [(rows - px, columns), (rows + px, columns), (rows, columns - px), (rows, columns + px)]
    return image.take([np.ravel_multi_index(each, image.shape, mode="clip") for each in beside])


def _is_inner(labels: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Whether the pixels at those flat indices have no other region beside them."""
    return np.asarray((_around(labels, at, 1) == labels.take(at)).all(axis=0))


def _brighter(fields: np.ndarray, labels: np.ndarray, near: np.ndarray, far: np.ndarray) -> np.ndarray:
    """[crossing, colour]. Amplitude rings for several pixels beside an edge, so it is averaged over a window."""
    inside = (~near_walls(labels)).astype(np.float32)
    window = 2 * _AMPLITUDE_REACH_PX + 1
    total = ndimage.uniform_filter(np.abs(fields) * inside, (1, window, window)).reshape(len(fields), -1)
    count, columns = ndimage.uniform_filter(inside, window).ravel(), labels.shape[1]
    stride, names, levels = np.where(far - near < columns, 1, columns), labels.ravel(), []
    for start, heading in ((near, -stride), (far, stride)):
        at = start.copy()
        for _ in range(_AMPLITUDE_REACH_PX - 1):
            ahead = np.clip(at + heading, 0, labels.size - 1)
            at = np.where(names[ahead] == names[start], ahead, at)
        levels.append(np.log(np.maximum(total[:, at], 0) / np.maximum(count[at], 1e-3) + 0.02))
    return (levels[1] - levels[0]).T


def read_boundaries(
    fields: np.ndarray,
    rates: np.ndarray,
    division: Division,
    wall_evidence: WallEvidence | None = None,
    counted: np.ndarray | None = None,
) -> Boundaries:
    """`counted` is an image of how much each pixel's evidence counts. Only with it are amplitudes read."""
    labels, relief, calm = (each.ravel() for each in (division.labels, division.relief_nm, division.calm))
    near, far, back, ahead = crossings(division.labels).T
    weight = np.ones(len(near)) if counted is None else counted.ravel()[near].astype(float)
    values = fields.reshape(len(fields), -1)
    across = (values[:, ahead] * values[:, back].conj()).T
    across = across * np.exp(-1j * np.outer(relief[ahead] - relief[back], rates)) / (np.abs(across) + 1e-9)
    # A line that runs along a ragged edge crosses it again and again, and sees no step there.
    is_clean = _is_inner(division.labels, back) & _is_inner(division.labels, ahead)
    across *= np.where(is_clean, 1, _EDGE_SHARE)[:, None]
    regions = np.stack([labels[near], labels[far]], axis=1).astype(np.int64)
    certainty = favoured = np.zeros(len(near))
    strain = certainty, certainty
    if wall_evidence is not None:
        unexplained, contrast, height, sure = (each.ravel() for each in wall_evidence)
        certainty, strain = np.maximum(sure[back], sure[ahead]), (unexplained[near], contrast[near])
        # A tall wall stands a pixel or two off the boundary, so such lines miss it and would lower its mean height.
        is_walled = np.ptp(_around(wall_evidence.favoured_nm, near, _DEPTH_PX), axis=0) > step_range_nm(rates)
        certainty[is_walled & ~is_clean] = 0
        favoured = certainty * (height[ahead] - relief[ahead] - height[back] + relief[back])
    calm = calm[near] & calm[far]
    sums = [weight * each for each in (relief[far] - relief[near], calm, certainty, favoured, *strain)]
    brighter = np.zeros(across.shape) if counted is None else _brighter(fields, division.labels, near, far)
    sums.append(brighter * weight[:, None])
    return Boundaries(regions, weight, across * weight[:, None], *sums).pooled(np.arange(len(division.offsets)))
