"""One core against two, on the full-sensor wafer."""

from pathlib import Path
from typing import Any

import numpy as np

from .common import measure
from .speed import reconstruct_command, trial_of

_ROUNDS = 3


def run(folder: Path) -> dict[str, Any]:
    """A shared machine's speed drifts, so each run on one core is set against the runs on two before and after it."""
    (shared := folder.with_name("speed")).mkdir(exist_ok=True)
    command = reconstruct_command(trial_of(shared, "wafer").path)
    seconds = np.array([measure(command, cores).seconds for cores in (2, *(1, 2) * _ROUNDS)])
    one, two = seconds[1::2], seconds[::2]
    ratios = 2 * one / (two[:-1] + two[1:])
    return {
        "two_cores_over_one": float(np.median(ratios)),
        "ratios": ratios.tolist(),
        "one_core_s": one.tolist(),
        "two_cores_s": two.tolist(),
    }
