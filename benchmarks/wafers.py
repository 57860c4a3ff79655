"""Whole wafers: focus and place on a tilted, bowed and turned one; the instrument's time; memory over 200 sites."""

import math
import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from fpt_instrument import Profile, WaferPlan, load_profile, run_wafer
from fpt_instrument.acquisition.autofocus import Autofocus
from fpt_instrument.devices import Instrument
from fpt_instrument.devices.guarded_stage import GuardedStage
from fpt_instrument.devices.registry import open_instrument, simulated
from fpt_instrument.devices.stages import open_stage
from fpt_instrument.profile import Position, Ring
from fpt_instrument.workflow.wafers.running import carry_out, prepared
from hardware_sim.random_benches import flawed_bench
from hardware_sim.recording import centred_roi
from hardware_sim.samples import Feature, Pattern
from hardware_sim.scene import Scene
from hardware_sim.wafer import Chuck

PIXEL_UM = 0.1
RECIPE = """name = "Pad"

[[checks]]
name = "Pad"
kind = "feature"
at_um = [{0}, {0}]
limits.height_nm = {{ min = 100, max = 140 }}
"""


def die_file(path: Path, pad_nm: float = 120.0) -> str:
    """A pad in the middle, and two lines to find it by. It fits in 64 pixels."""
    features = [Feature(0, 0, 5, 5, pad_nm), Feature(-5.5, -1, 1.5, 8, 200), Feature(2, 5.3, 7, 1.5, -150)]
    axis = (np.arange(300) - 149.5) * PIXEL_UM
    np.save(path, Pattern(features).surface(axis, axis)[0])
    return str(path)


def small_bench(folder: Path, side_px: int = 64, **options: Any) -> Profile:
    """Thirteen LEDs and a small sensor, so that a site takes a second or two."""
    profile = load_profile()
    rings = [Ring(count=1, na=0), Ring(count=4, na=0.14), Ring(count=8, na=0.275)]
    profile = profile.changed(
        leds=profile.leds.changed(rings=rings, chips=1, first_chip=1, outputs=None),
        camera=profile.camera.changed(width=side_px, height=side_px, exposure_ms=10),
    )
    return simulated(
        profile, **{"sample": die_file(folder / "die.npy"), "sample_pixel_um": PIXEL_UM, "light": 50} | options
    )


def recipe_file(folder: Path, side_px: int) -> str:
    (path := folder / "pad.toml").write_text(RECIPE.format(round(side_px * 0.274 / 2, 1)), "utf-8")
    return str(path)


def twenty_dies(folder: Path, seed: int) -> dict[str, Any]:
    """On a flawed bench that is not calibrated. The marks are taught to 2 µm, and their focus to 3."""
    random, side_px, pitch_mm = np.random.default_rng([seed, 39]), 96, 16.0
    odd = [(int(each) % 5, int(each) // 5) for each in random.choice(20, 3, replace=False)]
    samples = die_file(folder / "high.npy", 165), die_file(folder / "low.npy", 75), "mirror"
    tilt, turn_deg, origin = (
        2 * np.exp(2j * np.pi * random.random()),
        random.choice([-1.0, 1.0]),
        random.uniform(-5, 5, 2),
    )
    wafer = {"pitch_mm": [pitch_mm] * 2, "origin_mm": origin.tolist(), "turn_deg": turn_deg, "centre_mm": [32, 24]}
    wafer |= {"radius_mm": 40, "bow_um": random.choice([-20.0, 20.0])}
    wafer["dies"] = [{"die": die, "sample": sample} for die, sample in zip(odd, samples, strict=True)]
    options = {"sample": die_file(folder / "die.npy"), "sample_pixel_um": PIXEL_UM, "wafer": wafer}
    options |= {"tilt_mrad": (tilt.real, tilt.imag)}
    profile = simulated(load_profile(), **(flaws := flawed_bench(seed)) | options)
    chuck, marks = Chuck(profile, Scene(profile)), []

    def defocus_um(position: Position) -> float:
        return chuck.defocus_um(position) + flaws["stage_um"]

    for place in (0j, 64 + 48j):
        at = complex(*origin) + place * np.exp(1j * np.radians(turn_deg)) + complex(*random.normal(0, 0.002, 2))
        z_mm = (random.normal(0, 3) - defocus_um((at.real, at.imag, 0))) / 1e3
        marks.append({"wafer_mm": (place.real, place.imag), "stage_mm": (at.real, at.imag), "focus_mm": z_mm})
    plan: dict[str, Any] = {
        "lot": "B",
        "roi": centred_roi(profile, side_px),
        "recipe": recipe_file(folder, side_px),
        "marks": marks,
    }
    plan |= {"grid": {"pitch_mm": [pitch_mm] * 2, "count": [5, 4]}, "settings": {"effort": "fast"}}
    done = run_wafer(WaferPlan.model_validate(plan), folder / f"seed{seed}", profile, force=True)
    positions = [(x, y, z) for x, y, z in (each.stage_mm for each in done.sites)]
    assert [list(chuck.nearest_die(each)[0]) for each in positions] == [each.die for each in done.sites]
    named = (
        Path(done.files["report"]).read_text("utf-8").partition("Sites that need a look")[2].partition("</table>")[0]
    )
    return {
        "worst_focus_um": max(abs(defocus_um(each)) for each in positions),
        "blank_focus_um": next(
            defocus_um(at) for at, each in zip(positions, done.sites, strict=True) if tuple(each.die) == odd[2]
        ),
        "worst_place_um": max(1e3 * abs(complex(*each[:2]) - chuck.nearest_die(each)[1]) for each in positions),
        "two_bad_and_a_blank": odd,
        "named_in_the_report": {each.name: each.verdict for each in done.sites if each.name in named},
        "passed": sum(each.verdict == "pass" for each in done.sites),
    }


def periodic_focus(seed: int) -> dict[str, Any]:
    """A pattern that images itself again far from focus, on a flawed bench, from a start 50 to 140 µm off."""
    random, flaws = np.random.default_rng([seed, 40]), flawed_bench(seed)
    sample, pitch_um = ("lattice", f"grating:{seed}", f"bond-pads:{seed}")[seed % 3], random.uniform(2, 9)
    profile = simulated(load_profile(), **flaws | {"sample": sample, "pitch_um": pitch_um, "stage_um": 0})
    profile = profile.changed(camera=profile.camera.changed(exposure_ms=500, roi=centred_roi(profile, 96)))
    start_um = random.choice([-1, 1]) * random.uniform(50, 140)
    with open_instrument(profile) as instrument, open_stage(profile, instrument) as stage:
        found, z_mm = Autofocus(instrument, stage, profile).find((0, 0), start_um / 1e3)
    return {"sample": sample, "start_um": round(start_um), "found": found, "error_um": round(1e3 * z_mm, 1)}


def busy_time(folder: Path) -> dict[str, Any]:
    """Six sites at the paper's 500 ms, in real time, from the devices' opening to their release."""
    profile = load_profile()
    profile = profile.changed(camera=profile.camera.changed(exposure_ms=500, roi=centred_roi(profile, 128)))
    profile, spent = simulated(profile, realtime=True, tilt_mrad=(2, 1)), defaultdict[str, float](float)

    @contextmanager
    def devices(_: object) -> Iterator[tuple[Instrument, GuardedStage]]:
        began, used = time.monotonic(), time.process_time()
        with open_instrument(profile) as instrument, open_stage(profile, instrument) as stage:
            camera: Any = instrument.camera
            driver: Any = stage.driver
            grab, move_to = camera.grab, driver.move_to

            def grabbing(pulse: Callable[[], None]) -> Any:
                start, drawing, frame = time.monotonic(), time.thread_time(), grab(pulse)
                spent["exposures"] += 0.5
                spent["simulator_late"] += time.monotonic() - start - 0.5
                spent["own_processor"] -= time.thread_time() - drawing
                return frame

            def moving(target: Position, speed: float, waiting: Callable[[], None]) -> None:
                spent["moves"] += math.dist(target, driver.position_mm()) / speed
                move_to(target, speed, waiting)

            camera.grab, driver.move_to = grabbing, moving
            yield instrument, stage
        spent["held"] = time.monotonic() - began
        spent["own_processor"] += time.process_time() - used

    plan = WaferPlan.model_validate({"lot": "B", "grid": {"pitch_mm": [4, 4], "count": [3, 2]}})
    carry_out(prepared(plan, profile), folder / "busy", devices, resume=False, force=True)
    return {f"{name}_s": round(each, 1) for name, each in spent.items()} | {
        "ratio": round(spent["held"] / (spent["exposures"] + spent["moves"]), 3)
    }


def memory(folder: Path, count: tuple[int, int] = (20, 10)) -> dict[str, Any]:
    """Resident MB of the run's own process and of its solver's, by how many sites each has done."""
    profile, own = small_bench(folder), psutil.Process()
    plan = {"lot": "B", "grid": {"pitch_mm": [2, 2], "count": count}, "recipe": recipe_file(folder, 64)}
    plan |= {"keep_frames": "not-passed", "settings": {"effort": "fast"}}
    seen: dict[str, dict[int, float]] = {"run": {}, "solver": {}}

    def note(stage: str, done: int, total: int) -> None:
        if stage == "Capturing sites":
            seen["run"][done] = own.memory_info().rss / 1e6
        solved = len(list((folder / "memory" / "sites").glob("*.measurements.json")))
        if solved not in seen["solver"] and stage.endswith(" sites"):
            seen["solver"][solved] = sum(each.memory_info().rss for each in own.children()) / 1e6

    done = run_wafer(WaferPlan.model_validate(plan), folder / "memory", profile, force=True, progress=note)
    tenth = len(done.sites) // 10
    return {"passed": sum(each.verdict == "pass" for each in done.sites)} | {
        f"{name}_mb_by_tenths": [
            round(float(np.median([mb for at, mb in values.items() if first < at <= first + tenth])))
            for first in range(0, 10 * tenth, tenth)
        ]
        for name, values in seen.items()
    }


def run(folder: Path) -> dict[str, Any]:
    seeds = range(100, 100 + int(os.environ.get("FPT_COUNT", 5)))
    return {
        "twenty_dies": [twenty_dies(folder, seed) for seed in seeds],
        "periodic_focus": [periodic_focus(seed) for seed in range(100, 112)],
        "busy": busy_time(folder),
        "memory": memory(folder),
    }
