"""Whether a calibration and a result name a mistake that was left in, and none on a good bench."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import fpt_instrument as fpt
from fpt_instrument.devices.registry import simulated
from fpt_instrument.pipeline.reconstruction import reconstruct_capture
from hardware_sim.mistakes import first_day
from hardware_sim.recording import centred_roi, record
from hardware_sim.scene import Scene

_WORDS = {
    "order": "wired in another order",
    "colours": "colours are swapped",
    "offset": "off centre",
    "rings": "rings are too",
    "turn": "turned by -?[89]\\d°",
    "half turn": "turned by 180°",
    "mirror": "mirrored",
    "magnification": "magnification is about",
}
_KINDS = (*_WORDS, "none")
_SAMPLES = ("step", "lattice", "wafer", "chip")
_FIRST_SEED, _SIDE_PX = 360, 160


def _named(command: Callable[[], dict[str, Any]]) -> list[str]:
    try:
        said = " ".join(command()["warnings"])
    except fpt.InputError as refusal:
        said = str(refusal)
    return [mistake for mistake, words in _WORDS.items() if re.search(words, said)]


def one_bench(folder: Path, seed: int) -> dict[str, Any]:
    kind, sample, path = _KINDS[seed % len(_KINDS)], _SAMPLES[seed % len(_SAMPLES)], folder / f"{seed}.h5"
    day = first_day(profile := fpt.load_profile(), seed, [kind])
    profile = simulated(profile, sample=sample, sample_seed=seed, built=day.built, **day.options)
    if not path.exists():
        record(Scene(profile), profile, centred_roi(profile, _SIDE_PX), path)
    named = {
        "calibrate": _named(lambda: fpt.calibrate_bench(path, path.with_suffix(".toml"), force=True)),
        "reconstruct": _named(lambda: reconstruct_capture(path, path.with_suffix(".result.h5"), fpt.Settings())),
    }
    is_right = all(not each if kind == "none" else kind in each for each in named.values())
    return {"seed": seed, "mistake": kind, "sample": sample, "is_right": is_right} | named


def run(folder: Path) -> dict[str, Any]:
    rows = []
    for seed in range(_FIRST_SEED, _FIRST_SEED + int(os.environ.get("FPT_COUNT", len(_KINDS) * len(_SAMPLES)))):
        rows.append(one_bench(folder, seed))
        print(rows[-1], flush=True)
    return {"right": sum(row["is_right"] for row in rows), "of": len(rows), "benches": rows}
