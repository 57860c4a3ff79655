"""How much of a full-sensor reconstruction cannot be shared among cores."""

import sys
from pathlib import Path
from typing import Any

from .common import measure
from .speed import reconstruct_command, trial_of

_SAMPLES_PER_S = 50
_MANY_CORES = 16


def _locked_s(command: list[Any], stacks: Path) -> float:
    """How long some thread held the interpreter lock, by py-spy."""
    options = ["--gil", "--nonblocking", "--format", "raw", "--rate", _SAMPLES_PER_S, "--output", stacks]
    # py-spy can fail to collect its child's status, after it has written the samples.
    measure(
        ["sh", "-c", '"$@"; true', "-", Path(sys.executable).with_name("py-spy"), "record", *options, "--", *command],
        cores=2,
    )
    return sum(int(line.rpartition(" ")[2]) for line in stacks.read_text().splitlines()) / _SAMPLES_PER_S


def run(folder: Path) -> dict[str, Any]:
    """On two cores, work is serial while one of them idles. Serial work that holds the lock is counted twice."""
    (shared := folder.with_name("speed")).mkdir(exist_ok=True)
    command, stacks = reconstruct_command(trial_of(shared, "wafer").path), folder / "locked.txt"
    stacks.unlink(missing_ok=True)
    usage, locked_s = measure(command, cores=2), _locked_s(command, stacks)
    alone_s = 2 * usage.seconds - usage.cpu_s
    share = (alone_s + locked_s) / usage.cpu_s
    return {
        "cpu_s": usage.cpu_s,
        "one_core_idle_s": alone_s,
        "lock_held_s": locked_s,
        "serial_or_locked_share": share,
        "amdahl_gain_on_16_cores": 1 / (share + (1 - share) / _MANY_CORES),
    }
