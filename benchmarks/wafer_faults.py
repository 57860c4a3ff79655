"""Kills, resets and alarms at random moments of a wafer's run, through the wire-level bench."""

import json
import subprocess
import time
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from fpt_instrument import Profile
from fpt_instrument.devices.guarded_stage import limits_of
from fpt_instrument.storage.run_ledger import has_ledger, load_ledger
from hardware_sim.scene import Scene
from hardware_sim.wafer import Chuck

from .common import FPT
from .wafers import small_bench

if TYPE_CHECKING:
    from hardware_sim.wire.bench import VirtualBench

FAULTS = 30
KINDS = ("kill", "kill", "stage reset", "stage power cut", "stage alarm", "stage unplugged")
_PLAN = 'lot = "F"\nsettings.effort = "fast"\n[grid]\npitch_mm = [10, 10]\ncount = [{}, {}]\n'
_FRAMES_A_SITE = 38


def wired_bench(folder: Path) -> Profile:
    profile = small_bench(folder, tilt_mrad=(0.8, -0.5), wafer={"pitch_mm": [10, 10]})
    return profile.changed(camera=profile.camera.changed(timeout_ms=60_000))


def _await_moment(
    bench: "VirtualBench", process: "subprocess.Popen[str]", random: np.random.Generator, sites: int
) -> str:
    """While homing, at a frame of the first site or two, or in the move after such a frame."""
    moment = str(random.choice(["homing", "frame", "move"], p=[0.1, 0.45, 0.45]))
    frames = bench.state()["triggers"] + random.integers(1, sites * _FRAMES_A_SITE) * (moment != "homing")
    while process.poll() is None:
        state = bench.stage_state()["state"]
        if bench.state()["triggers"] >= frames and state == {"homing": "Home", "move": "Jog"}.get(moment, state):
            time.sleep(random.uniform(0, 0.05))
            break
        time.sleep(0.03)
    return moment


def _capture_ids(out: Path) -> dict[str, str]:
    found = {}
    for path in out.glob("sites/c*[0-9].h5"):
        with h5py.File(path) as file:
            found[path.name] = file.attrs["id"]
    return found


def run_with_faults(
    bench: "VirtualBench", folder: Path, count: tuple[int, int], faults: int, seed: int
) -> dict[str, Any]:
    random, out, struck, ids = np.random.default_rng(seed), folder / f"run{seed}", Counter[str](), dict[str, str]()
    (plan := folder / "plan.toml").write_text(_PLAN.format(*count), "utf-8")
    command = [*FPT, "run", str(plan), "--profile", str(bench.profile_path), "--out", str(out), "--resume", "--json"]
    while struck.total() < faults:
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
            # The first few sites take twice the frames, since all the range of focus is searched.
            kind, moment = str(random.choice(KINDS)), _await_moment(bench, process, random, 5 if len(ids) < 2 else 2)
            kind = "stage reset" if (kind, moment) == ("stage alarm", "homing") else kind  # GRBL ignores switches then
            assert process.poll() is None, f"The run ended after {struck.total()} faults: {process.communicate()[1]}"
            process.kill() if kind == "kill" else bench.strike_stage(kind)  # type: ignore[arg-type]
            assert process.stderr
            said = next((line for line in process.stderr if line.startswith(("Stopped by a fault", "Error"))), "")
            process.kill()  # a second blow, while it solves what it has
        assert kind == "kill" or "a fault" in said or "stage" in said, said
        if kind == "stage unplugged":
            bench.plug_in("stage")
        struck[f"{kind}, {moment}"] += 1
        assert (now := _capture_ids(out)).items() >= ids.items(), "A finished site was lost, or taken again."
        assert not now or (has_ledger(out) and len(load_ledger(out).sites) == count[0] * count[1])
        ids = now
    assert ids, "No site was finished before the last fault, so none could be lost."
    done = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert _capture_ids(out).items() >= ids.items(), "A finished site was lost, or taken again."
    return {"faults": dict(struck), "sites_before_the_last_resume": len(ids)} | _checked(bench, done, count)


def _checked(bench: "VirtualBench", done: dict[str, Any], count: tuple[int, int]) -> dict[str, Any]:
    """Against where the table truly was during each frame that was kept."""
    chuck, (times, places) = Chuck(bench.profile, Scene(bench.profile)), zip(*bench.shots(), strict=True)
    assert sorted(tuple(each["die"]) for each in done["sites"]) == list(np.ndindex(count))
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

    with VirtualBench(wired_bench(folder), "spi") as bench:
        return run_with_faults(bench, folder, (7, 4), FAULTS, seed=time.time_ns() % 10**6)
