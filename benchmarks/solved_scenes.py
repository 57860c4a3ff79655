"""The scenes of `scenes`, captured on random flawed benches and solved, against their exact values."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fpt_instrument import Settings, read_map
from fpt_instrument.pipeline.reconstruction import reconstruct_capture
from hardware_sim.random_benches import flawed_bench

from .common import Trial
from .drawn import SIDE_PX, SIDE_UM, Shape, layout_of
from .scenes import FIRST_SEED, Number, figures, numbers_on

_COUNT = 20
_MOST_SLOPE = 60.0  # nm a µm, of a rounded feature: the objective collects no steeper


@dataclass(frozen=True)
class Drawn:
    """A sample for the simulator, whose axes run from the field's centre."""

    shapes: list[Shape]

    def surface(self, x_um: np.ndarray, y_um: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        height = np.zeros((len(y_um), len(x_um)), np.float32)
        x, y = x_um + SIDE_UM / 2, y_um + SIDE_UM / 2
        for shape in self.shapes:
            rows, columns = (
                np.abs(axis - at) < 1.2 * shape.length + 2
                for axis, at in ((y, shape.centre.imag), (x, shape.centre.real))
            )
            height[np.ix_(rows, columns)] += shape.heights_nm(x[columns] + 1j * y[rows, None], blur_um=0.01)
        return height, np.ones_like(height)


def _within_reach(shape: Shape) -> Shape:
    most = _MOST_SLOPE * shape.width / 2 if shape.kind in ("lens", "membrane") else 600
    return replace(shape, height_nm=float(np.clip(shape.height_nm, -most, most)))


def numbers_of(folder: Path, seed: int) -> list[Number]:
    layout, shapes = layout_of(seed)
    shapes = [_within_reach(each) for each in shapes]
    trial = Trial(folder / f"{seed}.h5", SIDE_PX, Drawn(shapes), keep=True, **flawed_bench(seed))
    if not (result := folder / f"{seed}.result.h5").exists():
        reconstruct_capture(trial.path, result, Settings())
    x_um, y_um = trial.scene.axes_um(trial.roi)
    shift = -complex(x_um[0], y_um[0]) - SIDE_UM / 2 * (1 + 1j)
    return numbers_on(read_map(result), [each.moved(shift, 1) for each in shapes], seed, layout)


def run(folder: Path) -> dict[str, Any]:
    return figures([each for seed in range(FIRST_SEED, FIRST_SEED + _COUNT) for each in numbers_of(folder, seed)])
