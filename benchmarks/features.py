"""`fpt measure features` on the full-sensor wafer of `speed`, which must have been run."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from hardware_sim.samples import Pattern

from .common import FPT, measure
from .speed import trial_of

_SAME_PLACE_UM = 1.0


def run(folder: Path) -> dict[str, Any]:
    trial = trial_of(folder.with_name("speed"), "wafer")
    usage = measure([*FPT, "measure", "features", trial.path.with_suffix(".result.h5"), "--json"], cores=2)
    found, (x_um, y_um) = json.loads(usage.output)["features"], trial.scene.axes_um(trial.roi)
    assert isinstance(trial.scene.sample, Pattern)
    truth = np.array(trial.scene.sample.features)
    centres, size = truth[:, :2] - (x_um[0], y_um[0]), np.array([np.ptp(x_um), np.ptp(y_um)])
    whole = ((centres - truth[:, 2:4] / 2 > 0) & (centres + truth[:, 2:4] / 2 < size)).all(axis=1)
    places = np.array([(each["x_um"], each["y_um"]) for each in found])
    distance, nearest = KDTree(places).query(centres[whole])
    pairs = [
        (found[at], true)
        for at, true, apart in zip(nearest, truth[whole], distance, strict=True)
        if apart < _SAME_PLACE_UM
    ]
    widths = np.abs([each["width_um"] - true[2:4].min() for each, true in pairs])
    nearest_true = KDTree(centres).query(places)[1]
    on_one = (np.abs(places - centres[nearest_true]) <= truth[nearest_true, 2:4] / 2).all(axis=1)
    sound = [(each, true) for each, true in pairs if each["reliable"]]
    return {
        "features": int(whole.sum()),
        "found": len(pairs),
        "invented": len(found) - len(set(nearest_true[on_one])),
        "reliable": len(sound),
        "worst_width_error_um": widths.max(),
        "widths_within_0.3_um": np.mean(widths <= 0.3),
        "heights_covered": np.mean(
            [abs(each["height_nm"] - true[4]) <= each["expanded_uncertainty_nm"] for each, true in sound]
        ),
        "seconds": usage.seconds,
        "peak_gib": usage.peak_gib,
    }
