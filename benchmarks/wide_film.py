"""A wafer of trenches over a quarter of the sensor: in oxide with its stack, against the same in bare silicon."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hardware_sim.random_benches import flawed_bench
from hardware_sim.samples import Pattern, wafer
from hardware_sim.scoring import score_map

from .common import Trial, measure
from .speed import reconstruct_command

_SIDE_PX, _FILM_NM, _DEPTHS_NM = 2304, 700.0, (180.0, 430.0, 700.0)


def run(folder: Path) -> dict[str, Any]:
    trenches = Pattern([each._replace(height_nm=-_DEPTHS_NM[at % 3]) for at, each in enumerate(wafer().features)])
    figures: dict[str, Any] = {}
    kinds: dict[str, tuple[dict[str, Any], tuple[str, ...]]] = {
        "oxide": ({"film": "SiO2", "film_nm": _FILM_NM}, ("--stack", "SiO2:740/Si")),
        "bare": ({}, ()),
    }
    for name, (film, options) in kinds.items():
        trial = Trial(folder / f"{name}.h5", _SIDE_PX, trenches, keep=True, **flawed_bench(5002), **film)
        usage = measure(reconstruct_command(trial.path, *options), cores=2)
        with h5py.File(trial.path.with_suffix(".result.h5")) as file:
            height, reliable, uncertainty = (file[each][()] for each in ("height_nm", "reliable", "uncertainty_nm"))
        figures[name] = {
            "seconds": usage.seconds,
            "peak_gib": usage.peak_gib,
            "steps_within_10_nm": np.mean(np.abs(trial.feature_errors(height)) < 10),
            "ground_thickness_nm": json.loads(usage.output).get("ground_thickness_nm"),
            **asdict(score_map(height, reliable, uncertainty, trial.scene.true_height_nm(trial.roi))),
        }
    return figures | {"time_with_stack_over_without": figures["oxide"]["seconds"] / figures["bare"]["seconds"]}
