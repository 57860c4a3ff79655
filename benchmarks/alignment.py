"""What `fpt align` finds on flawed benches that are good, or have one thing out of line."""

import os
import time
from pathlib import Path
from typing import Any

import numpy as np

from fpt_instrument import align, load_profile
from fpt_instrument.devices.registry import simulated
from hardware_sim.mistakes import first_day
from hardware_sim.recording import centred_roi, record
from hardware_sim.scene import Scene

_KINDS = ("good", "offset", "tilt", "rings", "focus")
_SAMPLES = ("step", "wafer", "strips", "lattice", "chip", "plateaus", "usaf")
_FIRST_SEED, _SIDE_PX, _OUTER = 200, 160, slice(9, None)


def _one_bench(folder: Path, seed: int) -> dict[str, Any]:
    kind, sample, path = _KINDS[seed % len(_KINDS)], _SAMPLES[seed % len(_SAMPLES)], folder / f"{seed}.h5"
    profile = simulated(
        load_profile(), sample=sample, sample_seed=seed, **first_day(load_profile(), seed, [kind]).options
    )
    bench = (scene := Scene(profile)).bench
    if not path.exists():
        record(scene, profile, centred_roi(profile, _SIDE_PX), path)
    began, found = time.process_time(), align(path)
    row = {"kind": kind, "sample": sample, "faults": found.faults, "seconds": round(time.process_time() - began, 1)}
    row["is_right"] = found.faults == ([] if kind in ("good", "focus") else [kind])
    if found.ring_scale is None:
        return row
    outer = bench.illumination_na[:, _OUTER]
    scale = np.linalg.norm(outer - outer.mean(axis=1, keepdims=True), axis=2).mean() / bench.objective_na
    return row | {
        "offset_na": round(float(np.linalg.norm(found.offset_na - outer.mean(axis=(0, 1)))), 4),
        "stated_na": found.offset_uncertainty_na,
        "tilt_mrad": round(float(np.linalg.norm(found.tilt_mrad - np.array(bench.tilt_mrad))), 2),
        "stated_mrad": found.tilt_uncertainty_mrad,
        "ring_scale": round(float(abs(found.ring_scale - scale)), 3),
    }


def run(folder: Path) -> dict[str, Any]:
    rows = []
    for seed in range(_FIRST_SEED, _FIRST_SEED + int(os.environ.get("FPT_COUNT", 35))):
        rows.append(_one_bench(folder, seed))
        print(seed, rows[-1], flush=True)
    names = ("offset_na", "tilt_mrad", "ring_scale", "seconds")
    worst = {
        kind: {name: max((row.get(name, np.inf) for row in rows if row["kind"] == kind), default=0) for name in names}
        for kind in _KINDS
    }
    return {"right": sum(row["is_right"] for row in rows), "of": len(rows), "worst": worst, "benches": rows}
