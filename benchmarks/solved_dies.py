"""Dies of one design, each captured in its own place on a flawed bench and solved."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fpt_instrument import HeightMap, Settings, read_map
from fpt_instrument.pipeline.reconstruction import reconstruct_capture
from hardware_sim.random_benches import flawed_bench

from .common import Trial
from .drawn import SIDE_PX, SIDE_UM, Shape
from .solved_scenes import Drawn

_MIDDLE = SIDE_UM / 2 * (1 + 1j)


def design(seed: int) -> list[Shape]:
    """Nine pads, pits and discs. The middle one comes first."""
    random, shapes = np.random.default_rng([seed, 7]), []
    for cell in sorted((complex(i - 1, j - 1) for i, j in np.ndindex(3, 3)), key=abs):
        at, width = _MIDDLE + 21 * cell + complex(*random.uniform(-3, 3, 2)), random.uniform(4, 10)
        height = float(random.choice([-1, 1]) * random.uniform(60, 400))
        is_box = random.random() < 0.7
        shapes.append(Shape("box" if is_box else "disc", at, width, width + is_box * random.uniform(0, 3), height))
    return shapes


def specks(seed: int) -> list[Shape]:
    """Anywhere, walls included. Every other one is the least that must be found: 1 µm and 20 nm."""
    random, found = np.random.default_rng([seed, 8]), []
    for number, (i, j) in enumerate(np.ndindex(5, 5)):
        at = _MIDDLE + 13 * complex(i - 2, j - 2) + complex(*random.uniform(-4, 4, 2))
        width, height = (random.uniform(1, 3), random.uniform(20, 120)) if number % 2 else (1.0, 20.0)
        found.append(Shape("disc", at, width, width, float(random.choice([-1, 1]) * height)))
    return found


def solved_die(folder: Path, seed: int, die: int, flaws: list[Shape]) -> tuple[HeightMap, list[Shape]]:
    """And its shapes, where they lie on the map. Die 0 is the golden one; the others' heights vary by up to 1 %."""
    random, varies = np.random.default_rng([seed, die, 9]), bool(die)
    shift, turn = complex(*random.uniform(-5, 5, 2)) * varies, np.exp(1j * np.radians(random.uniform(-3, 3) * varies))
    own = [
        replace(each, height_nm=each.height_nm * (1 + varies * random.uniform(-0.01, 0.01))) for each in design(seed)
    ]
    shapes = [each.moved(shift, turn) for each in own + flaws]
    bench: dict[str, Any] = flawed_bench(seed) | {"noise_seed": die}
    trial = Trial(folder / f"{seed}-{die}.h5", SIDE_PX, Drawn(shapes), keep=True, **bench)
    if not (result := folder / f"{seed}-{die}.result.h5").exists():
        reconstruct_capture(trial.path, result, Settings())
    x_um, y_um = trial.scene.axes_um(trial.roi)
    return read_map(result), [each.moved(-complex(x_um[0], y_um[0]) - _MIDDLE, 1) for each in shapes]
