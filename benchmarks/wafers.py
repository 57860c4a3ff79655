"""Whole wafers: focus and place on a tilted, bowed and turned one; the instrument's time; memory over 200 sites."""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from fpt_instrument import Profile, WaferPlan, load_profile, run_wafer
from fpt_instrument.devices import Instrument
from fpt_instrument.devices.guarded_stage import GuardedStage
from fpt_instrument.devices.registry import open_instrument, simulated
from fpt_instrument.devices.stages import open_stage
from fpt_instrument.profile import Ring
from fpt_instrument.workflow.wafers.running import carry_out, prepared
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
    """The marks are taught to 2 µm, and their focus to 3."""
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
    options |= {"tilt_mrad": (tilt.real, tilt.imag), "noise_seed": seed}
    profile = simulated(load_profile(), **options)
    chuck, marks = Chuck(profile, Scene(profile)), []
    for place in (0j, 64 + 48j):
        at = complex(*origin) + place * np.exp(1j * np.radians(turn_deg)) + complex(*random.normal(0, 0.002, 2))
        z_mm = (random.normal(0, 3) - chuck.defocus_um((at.real, at.imag, 0))) / 1e3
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
        "worst_focus_um": max(abs(chuck.defocus_um(each)) for each in positions),
        "blank_focus_um": next(
            chuck.defocus_um(at) for at, each in zip(positions, done.sites, strict=True) if tuple(each.die) == odd[2]
        ),
        "worst_place_um": max(1e3 * abs(complex(*each[:2]) - chuck.nearest_die(each)[1]) for each in positions),
        "two_bad_and_a_blank": odd,
        "named_in_the_report": {each.name: each.verdict for each in done.sites if each.name in named},
        "passed": sum(each.verdict == "pass" for each in done.sites),
    }


def busy_time(folder: Path) -> dict[str, Any]:
    """Six sites at the paper's 500 ms, in real time, from the devices' opening to their release."""
    profile = load_profile()
    profile = profile.changed(camera=profile.camera.changed(exposure_ms=500, roi=centred_roi(profile, 128)))
    profile, spent = (
        simulated(profile, realtime=True, tilt_mrad=(2, 1)),
        dict.fromkeys(("exposures", "moves", "held"), 0.0),
    )

    def counted(name: str, work: Callable[..., Any], seconds: Callable[..., float]) -> Callable[..., Any]:
        def doing(*arguments: Any) -> Any:
            spent[name] += seconds(*arguments)
            return work(*arguments)

        return doing

    @contextmanager
    def devices(_: object) -> Iterator[tuple[Instrument, GuardedStage]]:
        began = time.monotonic()
        with open_instrument(profile) as instrument, open_stage(profile, instrument) as stage:
            camera: Any = instrument.camera
            driver: Any = stage.driver
            camera.grab = counted("exposures", camera.grab, lambda _: 0.5)
            driver.move_to = counted(
                "moves",
                driver.move_to,
                lambda to, speed, _: np.linalg.norm(np.subtract(to, driver.position_mm())) / speed,
            )
            yield instrument, stage
        spent["held"] = time.monotonic() - began

    plan = WaferPlan.model_validate({"lot": "B", "grid": {"pitch_mm": [4, 4], "count": [3, 2]}})
    carry_out(prepared(plan, profile), folder / "busy", devices, resume=False, force=True)
    return {f"{name}_s": round(each, 1) for name, each in spent.items()} | {
        "ratio": round(spent["held"] / (spent["exposures"] + spent["moves"]), 3)
    }


def memory(folder: Path, count: tuple[int, int] = (20, 10)) -> dict[str, Any]:
    """Resident MB of the run's own process and of its solver's, by how many sites each has done."""
    profile, own = small_bench(folder, tilt_mrad=(1, 0.5)), psutil.Process()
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
        "busy": busy_time(folder),
        "memory": memory(folder),
    }
