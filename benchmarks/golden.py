"""Solved dies against a golden one: defects found and invented, and good dies passed. And a full sensor's time."""

import json
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from fpt_instrument import measure
from fpt_instrument.metrology.judging.judge import Judge, taught
from fpt_instrument.metrology.judging.recipe import Recipe

from . import common
from .crowded import SENSOR_PX, saved
from .drawn import PIXEL_UM, SIDE_PX, Shape
from .solved_dies import solved_die, specks

_SEEDS, _GOOD_DIES = range(7010, 7015), 4


def _recipe(target: Shape) -> Recipe:
    at, room = target.centre, 12 + abs(target.height_nm) / 40
    limits = {
        "height_nm": {"min": target.height_nm - room, "max": target.height_nm + room},
        "width_um": {"min": target.width - 1, "max": target.width + 1},
    }
    feature = {"name": "Feature", "measure": {"kind": "feature", "at_um": (at.real, at.imag)}, "limits": limits}
    clean = {"name": "Clean", "measure": {"kind": "features", "kinds": ["particle"]}, "limits": {"count": {"max": 0}}}
    return Recipe.model_validate({"checks": [feature, clean]})


def solved(folder: Path, seeds: range = _SEEDS) -> dict[str, Any]:
    good, found, false = Counter[str](), {"least": Counter[bool](), "larger": Counter[bool]()}, 0
    for seed in seeds:
        golden, shapes = solved_die(folder, seed, 0, [])
        judge = Judge(taught(_recipe(shapes[0]), golden))
        for die in range(1, _GOOD_DIES + 2):
            heights, own = solved_die(folder, seed, die, specks(seed) if die > _GOOD_DIES else [])
            listed, true = measure(heights, "defects", golden=golden).defects, own[len(shapes) :]
            is_near = [[abs(complex(a.x_um, a.y_um) - b.centre) < 1 + b.width / 2 for a in listed] for b in true]
            false += sum(not any(row[at] for row in is_near) for at in range(len(listed)))
            for speck, row in zip(true, is_near, strict=True):
                found["least" if speck.width == 1 else "larger"][any(row)] += 1
            if not true:
                good[judge.run(heights).verdict] += 1
    sensors = len(seeds) * (_GOOD_DIES + 1) * (SIDE_PX / SENSOR_PX) ** 2
    return {"good_dies": good, "found": found, "false": false, "sensors_searched": sensors}


def full_sensor(folder: Path) -> dict[str, Any]:
    """Drawn: some 2,900 features, turned by 1.5°, and 400 specks of 1 µm and 20 nm."""
    random, paths = np.random.default_rng(_SEEDS[0]), list[Path]()
    cells = random.uniform(60, 300, (180, 180)).astype(np.float32) * (random.random((180, 180)) < 0.15)
    places = 200 + 210 * np.argwhere(np.ones((20, 20))) + random.integers(-40, 40, (400, 2))
    for name, degrees, start in (("golden", 0, 200), ("sample", 1.5, 170)):
        cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        matrix = np.array([[cos, sin], [-sin, cos]]) / 28
        height = ndimage.affine_transform(cells, matrix, start / 28, (SENSOR_PX, SENSOR_PX), order=0)
        for row, column in places if degrees else ():
            height[row - 2 : row + 3, column - 2 : column + 3] += 20 * (
                np.hypot(*np.ogrid[-2:3, -2:3]) < 0.5 / PIXEL_UM
            )
        paths.append(saved(height, folder / f"{name}.h5", len(paths)))
    usage = common.measure([*common.FPT, "measure", "defects", paths[1], "--golden", paths[0], "--json"], cores=2)
    listed = np.array([(each["y_um"], each["x_um"]) for each in json.loads(usage.output)["defects"]])
    is_near = np.linalg.norm(listed[:, None] - PIXEL_UM * places, axis=2) < 1.5
    counts = {"found": is_near.any(axis=0).sum(), "of": len(places), "false": (~is_near.any(axis=1)).sum()}
    return counts | {"seconds": usage.seconds, "peak_gib": usage.peak_gib}


def run(folder: Path) -> dict[str, Any]:
    return {"solved": solved(folder), "full_sensor": full_sensor(folder)}
