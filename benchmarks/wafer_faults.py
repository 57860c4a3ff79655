"""Kills, resets and alarms at random moments of a wafer's run, through the wire-level bench."""

import json
import math
import shutil
import subprocess
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from fpt_instrument import Profile
from fpt_instrument.devices.guarded_stage import limits_of
from fpt_instrument.storage.run_ledger import load_ledger
from hardware_sim.scene import Scene
from hardware_sim.wafer import Chuck

from .common import FPT
from .wafers import small_bench

if TYPE_CHECKING:
    from hardware_sim.wire.bench import VirtualBench

FAULTS = 30
KINDS = (
    *("kill", "stage reset", "stage alarm") * 2,
    *("stage power cut", "stage unplugged", "camera unplugged", "leds unplugged"),
)
_COUNT = (3, 3)
_PLAN = f"""lot = "F"
focus_range_um = 50
settings.effort = "fast"
grid = {{ pitch_mm = [10, 10], count = {list(_COUNT)} }}
"""
_SITES = math.prod(_COUNT)
# Each one's share of the faults, and the most frames that it may be put off by.
_MOMENTS = {"homing": (0.1, 0), "focusing": (0.15, 10), "moving": (0.35, 10), "capturing": (0.4, 27)}


def wired_bench(folder: Path) -> Profile:
    profile = small_bench(folder, tilt_mrad=(0.8, -0.5), wafer={"pitch_mm": [10, 10]})
    return profile.changed(camera=profile.camera.changed(timeout_ms=60_000))


def _captures(out: Path) -> list[Path]:
    return list(out.glob("sites/c*[0-9].h5"))


def _capture_ids(out: Path) -> dict[str, str]:
    found = {}
    for path in _captures(out):
        with h5py.File(path) as file:
            found[path.name] = file.attrs["id"]
    return found


def _await_moment(
    bench: "VirtualBench", process: "subprocess.Popen[str]", out: Path, random: np.random.Generator
) -> str:
    """As often as not, a site is first let through. It is "solving" if that was the wafer's last."""
    moment = str(random.choice(list(_MOMENTS), p=[share for share, _ in _MOMENTS.values()]))
    sites = len(_captures(out)) + (moment != "homing" and random.random() < 0.6)
    began, frames = time.time(), None

    def is_capturing() -> bool:
        with suppress(FileNotFoundError):
            return any(each.stat().st_mtime > began for each in out.glob("sites/.c*[0-9].h5"))
        return False

    while (captured := len(_captures(out))) < _SITES:
        assert process.poll() is None, f"The run ended by itself: {process.communicate()[1]}"
        triggers, state = bench.state()["triggers"], bench.stage_state()["state"]
        if frames is None and captured >= sites and (moment != "capturing" or is_capturing()):
            frames = triggers + random.integers(_MOMENTS[moment][1] + 1) + (moment == "focusing")
        if (
            frames is not None
            and triggers >= frames
            and state == {"homing": "Home", "moving": "Jog"}.get(moment, state)
        ):
            time.sleep(random.uniform(0, 0.05))
            return moment
        time.sleep(0.03)
    time.sleep(random.uniform(0, 2))
    return "solving"


def _strike(bench: "VirtualBench", process: "subprocess.Popen[str]", kind: str) -> None:
    """A run that outlives the fault is then killed too, while it solves what it has."""
    device: Any = kind.removesuffix(" unplugged")
    if kind != "kill":
        bench.unplug(device) if device != kind else bench.strike_stage(device)
        halted = bench.stage_state()["position_mm"]
        assert process.stderr
        said = next((line for line in process.stderr if line.startswith(("Stopped by a fault", "Error"))), "")
        assert said and "unexpected" not in said, f"After {kind}: {said or 'the run went on.'}"
        is_moved = bench.stage_state()["position_mm"] != halted
        assert not (kind.startswith("stage") and is_moved), f"The stage moved after {kind}."
    process.kill()
    process.wait()
    if device != kind:
        bench.plug_in(device)


def run_with_faults(bench: "VirtualBench", out: Path, most: int, random: np.random.Generator) -> dict[str, Any]:
    """One wafer, which is struck until it has all been captured."""
    shutil.rmtree(out, ignore_errors=True)
    (plan := out.with_suffix(".toml")).write_text(_PLAN, "utf-8")
    command = [*FPT, "run", str(plan), "--profile", str(bench.profile_path), "--out", str(out), "--resume", "--json"]
    struck, ids = list[str](), dict[str, str]()
    while len(struck) < most and len(ids) < _SITES:
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
            try:
                moment = _await_moment(bench, process, out, random)
                kind = "kill" if moment == "solving" else str(random.choice(KINDS))
                if (kind, moment) == ("stage alarm", "homing"):  # GRBL ignores its switches then
                    kind = "stage reset"
                _strike(bench, process, kind)
            finally:
                process.kill()
        struck.append(f"{kind}, {moment}")
        assert (now := _capture_ids(out)).items() >= ids.items(), "A finished site was lost, or taken again."
        assert not now or len(load_ledger(out).sites) == _SITES
        ids = now
        print(f"{struck[-1]}: {len(ids)} sites", flush=True)
    done = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    assert _capture_ids(out).items() >= ids.items(), "A finished site was lost, or taken again."
    return {"faults": struck, "sites_before_the_last_resume": len(ids)} | _checked(bench, done)


def _checked(bench: "VirtualBench", done: dict[str, Any]) -> dict[str, Any]:
    """Against where the table truly was during each frame that was kept."""
    chuck, (times, places) = Chuck(bench.profile, Scene(bench.profile)), zip(*bench.shots(), strict=True)
    assert sorted(tuple(each["die"]) for each in done["sites"]) == list(np.ndindex(_COUNT))
    focus_um, place_um = [], []
    for site in done["sites"]:
        with h5py.File(site["captures"][0]) as capture, h5py.File(site["result"]) as result:
            (at,) = {places[index] for index in np.searchsorted(times, capture["time_s"][()].ravel())}
            assert result.attrs["capture_id"] == capture.attrs["id"]
            assert json.loads(result.attrs["summary_json"])["die"] == site["die"] == list(chuck.nearest_die(at)[0])
        focus_um.append(abs(chuck.defocus_um(at)))
        place_um.append(1e3 * abs(complex(*at[:2]) - chuck.nearest_die(at)[1]))
    assert bench.profile.stage
    (least, most), (low, high) = bench.stage_state()["reach_mm"], np.transpose(limits_of(bench.profile.stage))
    assert (least >= low).all() and (most <= high).all(), "A limit was crossed."
    return {
        "sites": len(focus_um),
        "worst_focus_um": max(focus_um),
        "worst_place_um": max(place_um),
        "highest_z_mm": most[2],
    }


def run(folder: Path) -> dict[str, Any]:
    from hardware_sim.wire.bench import VirtualBench

    seed = time.time_ns() % 10**6
    print(f"Seed {seed}", flush=True)
    random, wafers = np.random.default_rng(seed), list[dict[str, Any]]()
    with VirtualBench(wired_bench(folder), "spi") as bench:
        while left := FAULTS - sum(len(each["faults"]) for each in wafers):
            wafers.append(run_with_faults(bench, folder / f"wafer{len(wafers) + 1}", left, random))
    return {"seed": seed, "wafers": wafers}
