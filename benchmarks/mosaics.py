"""Nine captures of one wafer, solved and stitched; and the time and memory for nine full sensors."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from fpt_instrument import Settings, measure, read_map, stitch
from fpt_instrument.pipeline.reconstruction import reconstruct_capture
from hardware_sim.random_benches import flawed_bench

from . import common
from .crowded import SENSOR_PX, saved
from .drawn import PIXEL_UM, SIDE_UM, Shape
from .scenes import FIRST_SEED
from .solved_scenes import Drawn

_SIDE_PX, _CELL_UM = 448, 13.0


@dataclass(frozen=True)
class _Stage:
    """The wafer's position p lies at `turn · (p − place)` from the field's centre."""

    place: complex
    turn: complex


def _pads(random: np.random.Generator, reach_um: float) -> list[Shape]:
    axis = np.arange(-reach_um, reach_um, _CELL_UM)
    places = (axis + 1j * axis[:, None]).ravel()
    return [
        Shape(
            "box",
            at + complex(*random.uniform(-1.5, 1.5, 2)),
            random.uniform(3, 6),
            random.uniform(3, 6),
            random.choice([-1, 1]) * random.uniform(60, 400),
        )
        for at in places[random.random(len(places)) < 0.7]
    ]


def _solved(folder: Path, seed: int) -> dict[str, Any]:
    random, side_um, middle = np.random.default_rng([seed, 6]), _SIDE_PX * PIXEL_UM, SIDE_UM / 2 * (1 + 1j)
    pads, results, firsts = _pads(random, 1.5 * side_um), [], []
    places = [
        0.85 * side_um * complex(i - 1, j - 1) + complex(*random.uniform(-0.025, 0.025, 2)) * side_um
        for i, j in np.ndindex(3, 3)
    ]
    stages = [_Stage(place, np.exp(1j * np.radians(random.uniform(-2, 2)))) for place in random.permutation(places)]
    for number, stage in enumerate(stages):
        shapes = [
            each.moved(middle - stage.place, 1).moved(0, stage.turn)
            for each in pads
            if abs(each.centre - stage.place) < side_um
        ]
        options: dict[str, Any] = flawed_bench(seed) | {"noise_seed": number}
        trial = common.Trial(folder / f"{seed}-{number}.h5", _SIDE_PX, Drawn(shapes), keep=True, **options)
        results.append(folder / f"{seed}-{number}.result.h5")
        if not results[-1].exists():
            reconstruct_capture(trial.path, results[-1], Settings())
        firsts.append(stage.place + complex(*(axis[0] for axis in trial.scene.axes_um(trial.roi))) / stage.turn)
    found = stitch(results, folder / f"{seed}.h5", force=True)
    origin = complex(found.fields[0].x_um, found.fields[0].y_um)

    def in_mosaic(place: complex) -> complex:
        return complex(origin + (place - firsts[0]) * stages[0].turn)

    off = [
        abs(complex(field.x_um, field.y_um) - in_mosaic(first))
        for field, first in zip(found.fields, firsts, strict=True)
    ]
    whole, covered = read_map(folder / f"{seed}.h5"), []
    for seam in found.seams:  # a pad on each side of it
        at = complex(seam.x_um, seam.y_um)
        near = sorted(pads, key=lambda each: abs(abs(in_mosaic(each.centre) - at) - 20))[:8]
        for top, base in zip(near[::2], near[1::2], strict=True):
            regions = [
                (each.real - 0.7, each.imag - 0.7, 1.4, 1.4) for each in (in_mosaic(top.centre), in_mosaic(base.centre))
            ]
            if all(
                0 < x < whole.size_um[0] - 2
                and 0 < y < whole.size_um[1] - 2
                and whole.reliable[whole.box((x, y, 1.4, 1.4))].all()
                for x, y, *_ in regions
            ):
                step = measure(whole, "regions", top_um=regions[0], base_um=regions[1])
                covered.append(
                    abs(step.step_height_nm - top.height_nm + base.height_nm) <= step.expanded_uncertainty_nm
                )
    seams = [each.residual_rms_nm for each in found.seams]
    return {"worst_place_um": max(off), "worst_seam_nm": max(seams), "steps": len(covered), "covered": np.mean(covered)}


def _full_sensors(folder: Path) -> dict[str, Any]:
    random, step = np.random.default_rng(FIRST_SEED), int(0.86 * SENSOR_PX)
    cells = random.uniform(-300, 300, (460, 460)).astype(np.float32) * (random.random((460, 460)) < 0.15)
    paths, corners = list[Path](), list[np.ndarray]()
    for number in random.permutation(9):
        corners.append(step * np.array(divmod(number, 3)) + 200 + random.uniform(-80, 80, 2))
        angle = np.radians(random.uniform(-2, 2)) * bool(paths)
        matrix = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        height = ndimage.affine_transform(cells, matrix / 28, corners[-1] / 28, (SENSOR_PX, SENSOR_PX), order=0)
        paths.append(saved(height, folder / f"sensor{number}.h5", number))
    usage = common.measure(
        [*common.FPT, "stitch", *paths, "--out", folder / "sensors.h5", "--force", "--json"], cores=2
    )
    placed = np.array([(each["y_um"], each["x_um"]) for each in json.loads(usage.output)["fields"]])
    off = placed - placed[0] - PIXEL_UM * (corners - corners[0])
    for path in (*paths, folder / "sensors.h5"):
        path.unlink()
    return {"seconds": usage.seconds, "peak_gib": usage.peak_gib, "worst_place_um": np.hypot(*off.T).max()}


def run(folder: Path) -> dict[str, Any]:
    return {"solved": _solved(folder, FIRST_SEED), "full_sensors": _full_sensors(folder)}
