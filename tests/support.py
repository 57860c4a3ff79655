import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

from fpt_instrument import Settings, load_profile
from fpt_instrument.devices.registry import simulated
from fpt_instrument.pipeline.reconstruction import reconstruct_capture
from hardware_sim.random_benches import flawed_bench
from hardware_sim.recording import centred_roi, record
from hardware_sim.samples import Feature, Pattern
from hardware_sim.scene import Scene
from hardware_sim.scoring import feature_errors_nm, wrong_pixels

FPT = [sys.executable, "-m", "fpt_instrument.cli"]
SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"


def _missing(reason):
    (pytest.fail if os.environ.get("FPT_REQUIRE_TOOLS") else pytest.skip)(reason)


def shared(name):
    if not (SHARED / name).is_file():
        _missing(f"The reference data ../shared/data/{name} is not here.")
    return SHARED / name


def tool(name):
    if not (path := shutil.which(name)):
        _missing(f"{name} is not installed.")
    return path


def fpt(*arguments, status=0, **options):
    options["env"] = options.get("env", os.environ) | {"PYTHONIOENCODING": "utf-8"}  # and not Windows' code page
    done = subprocess.run(
        [*FPT, *map(str, arguments)], capture_output=True, text=True, encoding="utf-8", timeout=300, **options
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr and "unexpected fault" not in done.stderr
    return done


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return found


def read(path, *names):
    with h5py.File(path) as file:
        return [file[name][()] for name in names] if len(names) > 1 else file[names[0]][()]


def solve(capture, out, reference=None, **settings):
    return reconstruct_capture(Path(capture), Path(out), Settings(**settings), reference=reference, force=True)


class Simulated:
    """A capture on the simulator, beside its truth."""

    SMALL_SAMPLE = Pattern([Feature(-11, 0, 8, 14, 200), Feature(2, -5, 3, 12, -420), Feature(11, 4, 4, 12, 90)])

    def __init__(self, folder, pattern=None, size=(320, 320), profile=None, name="capture", **options):
        self.profile = simulated(profile or load_profile(), **options)
        self.scene, self.roi = Scene(self.profile, pattern), centred_roi(self.profile, *size)
        self.capture, self.result = folder / f"{name}.h5", folder / f"{name}.result.h5"
        record(self.scene, self.profile, self.roi, self.capture)
        self.truth = self.scene.true_height_nm(self.roi)

    def solve(self, **settings):
        self.summary = solve(self.capture, self.result, **settings)
        self.height, self.reliable = read(self.result, "height_nm", "reliable")
        self.wrong = wrong_pixels(self.height, self.truth)
        return self

    @property
    def feature_errors(self):
        return np.abs(
            feature_errors_nm(self.height, self.truth, *self.scene.axes_um(self.roi), self.scene.sample.features)
        )


def well_aligned_bench(seed):
    """Flawed, and lit through its objective, but with no LED that the stop puts out."""
    bench = flawed_bench(seed)
    inside = 1 - (bench["die_offset_na"] + np.hypot(*bench["offset_na"])) / 0.28
    return bench | {"outer_ring_scale": bench["aperture_scale"] * inside}


def shared_errors(result, name):
    """Each feature's error, and the wrong pixels, against a reference truth file."""
    truth, rows = read(shared(f"{name}-truth.h5"), "height_nm", "features_um")
    height, axis = read(result, "height_nm"), np.arange(len(truth)) * 0.274
    return np.abs(feature_errors_nm(height, truth, axis, axis, [Feature(*row) for row in rows])), wrong_pixels(
        height, truth
    )
