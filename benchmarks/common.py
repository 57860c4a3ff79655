"""What the benchmarks share."""

import os
import subprocess
import sys
import time
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fpt_instrument import Profile, Settings, load_profile
from fpt_instrument.devices.registry import simulated
from hardware_sim.recording import centred_roi, record
from hardware_sim.samples import Pattern, Sample
from hardware_sim.scene import Scene
from hardware_sim.scoring import feature_errors_nm, score_map, wrong_pixels

FPT = [sys.executable, "-m", "fpt_instrument.cli"]
# A child's peak memory starts at its parent's, so the parent has to be a small process.
_LAUNCHER = """
import contextlib, resource, subprocess, sys, threading, time, psutil
helpers = {}
def watch(pid):
    while True:
        time.sleep(0.25)
        with contextlib.suppress(psutil.Error):
            for each in psutil.Process(pid).children(recursive=True):
                helpers[each.pid] = max(helpers.get(each.pid, 0), each.memory_info().rss // 1024)
child = subprocess.Popen(sys.argv[1:])
threading.Thread(target=watch, args=[child.pid], daemon=True).start()
status = child.wait()
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(f"\\n{used.ru_maxrss + sum(helpers.values())} {used.ru_utime + used.ru_stime}", end="")
sys.exit(status)
"""


@dataclass(frozen=True)
class Usage:
    seconds: float
    peak_gib: float
    output: str
    cpu_s: float


def measure(command: list[Any], cores: int | None = None) -> Usage:
    """A whole process's wall time and peak memory, with that of its helpers (Linux)."""
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    pinned = ["taskset", "-c", ",".join(map(str, allowed)), *map(str, command)]
    started = time.perf_counter()
    run = subprocess.run([sys.executable, "-c", _LAUNCHER, *pinned], capture_output=True, text=True)
    if run.returncode:
        raise RuntimeError(f"{command} failed: {run.stderr[-2000:]}")
    output, _, used = run.stdout.rpartition("\n")
    peak_kib, cpu_s = used.split()
    return Usage(time.perf_counter() - started, int(peak_kib) / 2**20, output.rstrip(), float(cpu_s))


def solve(capture: Path, **settings: Any) -> tuple[np.ndarray, np.ndarray]:
    """Heights, and which are reliable."""
    from fpt_instrument.pipeline.reconstruction import reconstruct_capture

    reconstruct_capture(capture, result := capture.with_suffix(".result.h5"), Settings(**settings), force=True)
    with h5py.File(result) as file:
        return file["height_nm"][()], file["reliable"][()]


class Trial:
    """A simulated capture beside its truth. With `keep`, one that is on disk already is used."""

    def __init__(
        self,
        path: Path,
        side_px: int = 320,
        pattern: Sample | None = None,
        profile: Profile | None = None,
        keep: bool = False,
        with_dark: bool = True,
        **options: Any,
    ) -> None:
        profile = simulated(profile or load_profile(), **options)
        self.path, self.scene, self.roi = path, Scene(profile, pattern), centred_roi(profile, side_px)
        if not (keep and path.exists()):
            record(self.scene, profile, self.roi, partial := path.with_suffix(".rendering"), with_dark=with_dark)
            partial.replace(path)

    def feature_errors(self, height_nm: np.ndarray) -> np.ndarray:
        assert isinstance(self.scene.sample, Pattern)
        return feature_errors_nm(
            height_nm, self.scene.true_height_nm(self.roi), *self.scene.axes_um(self.roi), self.scene.sample.features
        )

    @staticmethod
    def heights(result: Path) -> np.ndarray:
        with h5py.File(result) as file:
            return file["height_nm"][()]

    def scored(self, result: Path) -> dict[str, Any]:
        with h5py.File(result) as file:
            height, reliable, uncertainty = (file[name][()] for name in ("height_nm", "reliable", "uncertainty_nm"))
        truth = self.scene.true_height_nm(self.roi)
        stride = round(len(truth) / len(height))  # a preview's is 2
        return asdict(score_map(height, reliable, uncertainty, truth[::stride, ::stride]))

    def score(self, **settings: Any) -> dict[str, float]:
        height, reliable = solve(self.path, **settings)
        wrong = wrong_pixels(height, self.scene.true_height_nm(self.roi))
        return {"worst_feature_nm": float(np.abs(self.feature_errors(height)).max()), **pixel_score(wrong, reliable)}


def pixel_score(wrong: np.ndarray, reliable: np.ndarray) -> dict[str, float]:
    return {
        "wrong_share": float(wrong.mean()),
        "wrong_pixels": int(wrong.sum()),
        "wrong_unmarked": int((wrong & reliable).sum()),
        "reliable_share": float(reliable.mean()),
    }
