"""Benches with a first day's mistakes, brought up by a script that does only what the product tells it."""

import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import fpt_instrument as fpt
from fpt_instrument.acquisition.align_guide import AlignGuide
from fpt_instrument.acquisition.findings import AlignReading
from fpt_instrument.acquisition.focus_guide import CLOSE_ENOUGH_UM, FocusGuide
from fpt_instrument.bench.alignment.faults import WIRING
from fpt_instrument.devices.registry import open_instrument, simulated
from fpt_instrument.pipeline.reconstruction import reconstruct_capture
from hardware_sim.mistakes import FirstDay, first_day
from hardware_sim.options import Simulation
from hardware_sim.recording import centred_roi
from hardware_sim.wire.bench import VirtualBench

_SIDE_PX, _STEP_NM, _PITCH_UM = 160, 100.0, 4.0
_MOST_LOOKS, _HAND = 8, 0.1  # a move is made to that share of what was asked
_FIRST_SEED, _WIRE_EVERY = 100, 6


class Person:
    """Has a profile and a bench, and knows nothing of how they differ."""

    def __init__(self, day: FirstDay, profile: fpt.Profile, folder: Path, on_wire: bool) -> None:
        self.day, self.folder, self.on_wire, self.told = day, folder, on_wire, list[str]()
        self.profile = profile.changed(camera=profile.camera.changed(roi=centred_roi(profile, _SIDE_PX)))
        self._drawn, self._random = self.profile, np.random.default_rng(0)
        layout = profile.leds.model_dump(include={"rings", "chips"})
        self._built = day.built | {"leds": layout | day.built["leds"]}

    def _simulated(self, profile: fpt.Profile, **sample: Any) -> fpt.Profile:
        options = self.day.options | sample | {"noise_seed": int(self._random.integers(2**30))}
        return simulated(profile, built=self._built, **options)

    @property
    def true_pixel_um(self) -> float:
        return float(self._drawn.camera.pixel_size_um / self.day.built["optics"]["magnification"])

    @contextmanager
    def bench(self, sample: str = "step") -> Iterator[fpt.Profile]:
        """The person's profile, reaching the bench as it stands now."""
        if not self.on_wire:
            yield self._simulated(self.profile, sample=sample, pitch_um=_PITCH_UM)
            return
        truth = self._simulated(self._drawn, sample=sample, pitch_um=_PITCH_UM)
        truth = Simulation.of(truth).as_built(truth)
        with VirtualBench(truth.changed(camera=truth.camera.changed(timeout_ms=60_000))) as wire:
            leds = self.profile.leds.changed(driver="serial", port=wire.profile.leds.port)
            yield self.profile.changed(camera=wire.profile.camera, leds=leds, drivers={})

    def _by_hand(self, move: Any) -> np.ndarray:
        return np.asarray(np.array(move) * self._random.uniform(1 - _HAND, 1 + _HAND))

    def wire(self) -> None:
        with self.bench() as bench:
            fpt.find_wiring(out := self.folder / "wired.toml", bench, force=True)
        self.profile = fpt.load_profile(out)
        self.told.append("wiring")

    def look(self) -> AlignReading:
        with self.bench() as bench, open_instrument(bench) as instrument:
            return AlignGuide(instrument, bench).read()

    def align(self) -> None:
        for _ in range(_MOST_LOOKS):
            if (reading := self.look()).verdict == "good":
                return
            self.told.append("+".join(reading.faults))
            if reading.ring_scale is None:
                raise fpt.FptError(" ".join(reading.advice))
            if set(reading.faults) & set(WIRING):
                self.wire()
                continue
            if "rings" in reading.faults:
                self.day.move("scale", self._by_hand(self.day.options["scale"] * (0.99 / reading.ring_scale - 1)))
            for fault, option in (("offset", "offset_na"), ("tilt", "tilt_mrad")):
                if fault in reading.faults:
                    self.day.move(option, -self._by_hand(getattr(reading, option)))
        raise fpt.FptError(f"Still told: {' '.join(reading.advice)}")

    def focus(self) -> None:
        for _ in range(_MOST_LOOKS):
            with self.bench() as bench, open_instrument(bench) as instrument:
                reading = FocusGuide(instrument, bench).read()
            if reading.move_um is None:
                raise fpt.FptError(reading.advice)
            self.day.move("stage_um", self._by_hand(reading.move_um))
            if abs(reading.move_um) < 10 * CLOSE_ENOUGH_UM:  # the hand then leaves less than the guide asks for
                return

    def capture(self, sample: str) -> Path:
        with self.bench(sample) as bench:
            fpt.acquire(path := self.folder / f"{sample}.h5", bench, force=True)
        return path

    def calibrate(self) -> None:
        lattice, step, out = self.capture("lattice"), self.capture("step"), self.folder / "calibrated.toml"
        standards = [fpt.Standard(capture=step, height_nm=_STEP_NM)]
        fpt.calibrate_bench(lattice, out, standards=standards, pitch_um=_PITCH_UM)
        self.profile = fpt.load_profile(out)

    def step_nm(self) -> float:
        reconstruct_capture(self.capture("step"), result := self.folder / "result.h5", fpt.Settings())
        return float(max(fpt.measure(result, "features").features, key=lambda each: each.area_um2).height_nm)


def bring_up(seed: int, on_wire: bool = False, mistakes: list[str] | None = None) -> dict[str, Any]:
    """The errors of a fresh capture's step and of the pixel's size, or what the product said in place of them."""
    day, began = first_day(profile := fpt.load_profile(), seed, mistakes), time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        person, outcome = Person(day, profile, Path(folder), on_wire), dict[str, Any]()
        try:
            for step in (person.wire, person.align, person.focus, person.calibrate):
                step()
            outcome["step_error_nm"] = round(person.step_nm() - _STEP_NM, 2)
            outcome["pitch_error_percent"] = round(100 * (person.profile.pixel_size_um / person.true_pixel_um - 1), 4)
        except fpt.FptError as error:
            outcome["stopped"] = str(error)
    is_met = (
        "stopped" not in outcome and abs(outcome["step_error_nm"]) < 2 and abs(outcome["pitch_error_percent"]) < 0.1
    )
    said = {"seed": seed, "on_wire": on_wire, "mistakes": day.mistakes, "told": person.told, "met": is_met}
    return said | outcome | {"seconds": round(time.perf_counter() - began)}


def run(folder: Path) -> dict[str, Any]:
    rows = []
    for seed in range(_FIRST_SEED, _FIRST_SEED + int(os.environ.get("FPT_COUNT", 30))):
        rows.append(bring_up(seed, on_wire=seed % _WIRE_EVERY == 0))
        print(rows[-1], flush=True)
    worst = {name: max(abs(row.get(name, 0)) for row in rows) for name in ("step_error_nm", "pitch_error_percent")}
    return {"met": sum(row["met"] for row in rows), "of": len(rows), "worst": worst, "benches": rows}
