"""Stacks of the same frames at several exposure times, as one stack with the range of all.

The ratios of the exposures and the black level are measured from the frames: names and headers seldom hold them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ...numerics.exposures import merged
from .reading import checked_frames
from .saturation import SaturationWatch
from .stack import Stack

_BLOCK_PX, _BLOCKS_ACROSS, _LEAST_BLOCKS = 4, 48, 200
_LINEAR_SHARE = 0.9  # of the clipping level
_SAME_PICTURE = 0.1  # the rms that two exposures may leave unexplained, as a share of their contrast


@dataclass(frozen=True)
class _Sampled:
    stack: Stack
    means: np.ndarray  # [frame, block], less any dark frame
    peaks: np.ndarray  # as stored
    noise: float  # the variance of a mean


@dataclass(frozen=True)
class _Bracket:
    stacks: list[Stack]  # the shortest exposure first
    gains: list[float]
    black: float  # what is left of it
    unexplained: float


def merge_exposures(
    stacks: list[Stack], groups: int, dark: np.ndarray | None, watch: SaturationWatch, notes: list[str]
) -> tuple[list[Stack], np.ndarray]:
    """One stack for each of `groups` colours, on the scale of its shortest exposure, and their dark frame."""
    sampled, each = [_sample(stack, dark, watch) for stack in stacks], len(stacks) // groups
    limit = _LINEAR_SHARE * (watch.level or max(float(one.peaks.max()) for one in sampled))
    arrangements = (
        [sampled[group * each : (group + 1) * each] for group in range(groups)],
        [sampled[group::groups] for group in range(groups)],
    )
    related = ([_relate(group, limit) for group in arrangement] for arrangement in arrangements)
    brackets = min(related, key=lambda option: max(bracket.unexplained for bracket in option))
    _require_alike(brackets, _relate(sampled, limit))
    black = float(np.mean([bracket.black for bracket in brackets]))
    dark = np.full(stacks[0].shape[-2:], black, np.float32) if dark is None else dark
    for bracket in brackets:
        names, ratios = (stack.path.name for stack in bracket.stacks), (f"{gain:.3g}" for gain in bracket.gains)
        notes.append(f"{', '.join(names)} were merged as exposures in the ratio {' : '.join(ratios)}.")
    if unused := [
        stack.path.name for stack in stacks if not any(stack is one for each in brackets for one in each.stacks)
    ]:
        notes.append(f"Left out, as clipped nearly everywhere: {', '.join(unused)}.")
    return [_merged_stack(bracket, dark, limit) for bracket in brackets], dark


def _blocks(frame: np.ndarray) -> np.ndarray:
    """[block, pixel], from all over the frame."""
    rows, columns = (
        np.unique(np.linspace(0, max(length - _BLOCK_PX, 0), _BLOCKS_ACROSS).astype(int))[:, None]
        + np.arange(min(_BLOCK_PX, length))
        for length in frame.shape
    )
    return frame[rows[:, None, :, None], columns[:, None]].reshape(len(rows) * len(columns), -1).astype(float)


def _sample(stack: Stack, dark: np.ndarray | None, watch: SaturationWatch) -> _Sampled:
    means, peaks, noises, black = [], [], [], 0 if dark is None else _blocks(dark).mean(axis=1)
    for frame in checked_frames(stack):
        watch.see(frame)
        blocks = _blocks(frame)
        means.append(blocks.mean(axis=1) - black)
        peaks.append(blocks.max(axis=1))
        noises.append(np.median(blocks.var(axis=1)) / blocks.shape[1])
    return _Sampled(stack, np.array(means), np.array(peaks), float(np.mean(noises)))


def _relate(group: list[_Sampled], limit: float) -> _Bracket:
    """Each exposure against the next shorter. Their line passes through the black level."""
    group = sorted(group, key=lambda each: each.means.mean())
    group = group[:1] + [each for each in group[1:] if np.count_nonzero(each.peaks < limit) >= _LEAST_BLOCKS]
    gains, blacks, unexplained = [1.0], [], 0.0
    for shorter, longer in zip(group, group[1:], strict=False):
        short, long = (each.means[longer.peaks < limit] for each in (shorter, longer))
        slope, intercept = np.polyfit(long, short, 1) if np.ptp(long) else (1.0, 0.0)
        if slope < 0.8:  # nearly equal exposures say nothing of it
            blacks.append(intercept / (1 - slope))
        black = blacks[0] if blacks else 0.0
        gains.append(gains[-1] * float((long.mean() - black) / (short.mean() - black)))
        unexplained = max(unexplained, _unexplained(shorter, longer, slope, limit))
    return _Bracket([each.stack for each in group], gains, blacks[0] if blacks else 0.0, unexplained)


def _unexplained(shorter: _Sampled, longer: _Sampled, slope: float, limit: float) -> float:
    """Beyond the noise, and frame by frame, since the LEDs' levels alone are much the same on any sample."""
    left = np.ma.masked_where(longer.peaks >= limit, shorter.means - slope * longer.means)
    variance = (left - left.mean(axis=1)[:, None]).var() - shorter.noise - slope**2 * longer.noise
    return float(np.sqrt(max(variance, 0)) / (shorter.means.std() + 1e-30))


def _require_alike(brackets: list[_Bracket], all_together: _Bracket) -> None:
    worst = max(brackets, key=lambda bracket: bracket.unexplained)
    names, steps = (
        ", ".join(stack.path.name for stack in worst.stacks),
        np.exp(np.diff(np.log(np.abs(all_together.gains)))),
    )
    if (
        len(brackets) > 1
        and steps.min(initial=9) > 1.5
        and all_together.unexplained < min(_SAME_PICTURE / 3, 1.3 * worst.unexplained + 0.01)
    ):
        raise InputError(
            f"All these sources show one colour at several exposures, and the profile has {len(brackets)} colours. "
            "Give the other colours' stacks too, or a --profile with one colour."
        )
    if worst.unexplained > _SAME_PICTURE or min(worst.gains) < 0.5:
        raise InputError(
            f"{names} are not one picture at several exposures: the sample, the colour or the order of frames "
            "differs between them. Import them apart, or give the right --profile."
        )


def _merged_stack(bracket: _Bracket, dark: np.ndarray, limit: float) -> Stack:
    def frames() -> Iterator[np.ndarray]:
        readers = [checked_frames(stack) for stack in bracket.stacks]
        for _ in range(bracket.stacks[0].count):
            yield merged((next(reader) for reader in readers), bracket.gains, dark, limit)

    return replace(bracket.stacks[0], dtype=np.dtype(np.float32), frames=frames)
