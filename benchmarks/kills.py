"""kill -9 at random moments of a capture on the virtual bench."""

import subprocess
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from fpt_instrument import Profile, acquire, load_profile
from fpt_instrument.profile import Ring
from hardware_sim import sensor
from hardware_sim.scene import Scene

from .common import FPT

if TYPE_CHECKING:
    from hardware_sim.wire.bench import VirtualBench

KILLS = 100


def quick_profile() -> Profile:
    """Seven LEDs and a 64 × 64 sensor over a strip: every frame differs, and a capture takes a second."""
    profile = load_profile()
    return profile.changed(
        leds=profile.leds.changed(
            rings=[Ring(count=1, na=0), Ring(count=6, na=0.18)], chips=2, first_chip=1, outputs=[1, 2, 17, 18, 3, 4, 32]
        ),
        camera=profile.camera.changed(width=64, height=64, exposure_ms=10, timeout_ms=1000),
        drivers={"simulator": {"light": 50, "sample_offset_um": [0, -24]}},
    )


def assert_intact(path: Path, profile: Profile) -> np.ndarray:
    """Every finished frame is its own LED's, to within noise. Returns /complete."""
    scene = Scene(profile)
    with h5py.File(path) as file:
        complete = file["complete"][()]
        for colour, led in np.argwhere(complete):
            expected = scene.irradiance(colour, led, (0, 0, 64, 64)) * 10 * sensor.COUNTS_PER_MS + sensor.BLACK_LEVEL
            error = np.sqrt(np.mean((file["frames"][colour, led] - expected) ** 2))
            assert error < 25, (
                f"LED {led} in colour {colour} is {error:.0f} counts from what it should show, and noise is 20"
            )
    return complete


def kill_and_resume(bench: "VirtualBench", path: Path, random: np.random.Generator) -> int:
    """Returns how many frames were finished at the kill."""
    first = bench.state()["triggers"]
    with subprocess.Popen(
        [*FPT, "acquire", "--profile", bench.profile_path, "--out", path],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    ) as process:
        target = first + random.integers(1, 16)
        while bench.state()["triggers"] < target and process.poll() is None:
            time.sleep(0.002)
        time.sleep(random.uniform(0, 0.08))
        process.kill()
    taken = bench.state()["triggers"] - first
    finished, before = np.zeros((2, 7), bool), np.zeros((2, 7, 64, 64))
    if path.exists():
        finished = assert_intact(path, bench.profile)
        with h5py.File(path) as file:
            before = file["frames"][()]
    # Only the dark frame, the frame being exposed and the one being written may be missing.
    assert finished.sum() >= taken - 3, f"{taken} triggers, and only {finished.sum()} frames"
    deadline = time.monotonic() + 30
    while bench.lit():
        assert time.monotonic() < deadline, "the watchdog left an LED on"
        time.sleep(0.05)
    assert not [warning for warning in acquire(path, bench.profile, resume=True)["warnings"] if "moved" in warning]
    assert assert_intact(path, bench.profile).all()
    with h5py.File(path) as file:
        assert np.array_equal(file["frames"][()][finished], before[finished])
    return int(finished.sum())


def run(folder: Path) -> dict[str, Any]:
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    with ProcessPoolExecutor(4, get_context("spawn")) as pool:  # most of a kill's time is spent waiting
        finished = [
            count
            for counts in pool.map(_kill_many, [(folder, range(start, KILLS, 4)) for start in range(4)])
            for count in counts
        ]
    return {
        "kills": len(finished),
        "resumed_intact": len(finished),
        "kills_by_frames_finished": np.bincount(finished).tolist(),
    }


def _kill_many(job: tuple[Path, range]) -> list[int]:
    from hardware_sim.wire.bench import VirtualBench

    folder, seeds = job
    for seed in seeds:
        (folder / f"{seed}.h5").unlink(missing_ok=True)
    with VirtualBench(quick_profile()) as bench:
        return [kill_and_resume(bench, folder / f"{seed}.h5", np.random.default_rng(seed)) for seed in seeds]
