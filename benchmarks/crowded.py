"""`fpt measure features` on full sensors: blank, with 10,000 pads and with lines at 45°. And a long lot."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

from fpt_instrument import HeightMap, export
from fpt_instrument.metrology.height_map import Source

from .common import FPT, measure
from .drawn import PIXEL_UM, drawn, layout_of

SENSOR_PX, _PITCH_PX, _LOT = 4504, 45, 200


def saved(height_nm: np.ndarray, path: Path, seed: int = 0) -> Path:
    """As a result, with its blur, its noise and its layers."""
    noise = np.random.default_rng(seed).standard_normal(height_nm.shape, np.float32)
    layers = {"amplitude": np.ones((2, *noise.shape), np.float32), "uncertainty_nm": np.ones_like(noise)}
    height_nm = ndimage.gaussian_filter(height_nm.astype(np.float32), 0.6) + 0.3 * noise
    export(HeightMap(height_nm, PIXEL_UM, layers=layers, source=Source(solved=True)), path, force=True)
    return path


def _lot(folder: Path) -> dict[str, Any]:
    (lot := folder / "lot").mkdir(exist_ok=True)
    (recipe := folder / "lot.toml").unlink(missing_ok=True)
    shapes = layout_of(9)[1]
    for die in range(_LOT):
        export(
            drawn([each.moved(die % 5, 1) for each in shapes], die, flawed=False).cropped((20, 20, 50, 50)),
            lot / f"die{die}.h5",
            force=True,
        )
    at = min((each.centre - 20 - 20j for each in shapes), key=lambda centre: abs(centre - 25 - 25j))
    measure(
        [
            *FPT,
            "measure",
            "feature",
            lot / "die0.h5",
            "--at",
            at.real,
            at.imag,
            "--add-to",
            recipe,
            "--limits",
            -600,
            600,
        ]
    )
    return {"maps": _LOT, "seconds": measure([*FPT, "measure", "recipe", recipe, lot, "--json"], cores=2).seconds}


def run(folder: Path) -> dict[str, Any]:
    axis = np.arange(SENSOR_PX)
    on_pad = (axis % _PITCH_PX >= 12) & (axis % _PITCH_PX < 34)
    samples = {
        "blank": np.zeros((SENSOR_PX, SENSOR_PX)),
        "pads": 200.0 * np.outer(on_pad, on_pad),
        "lines": 200.0 * (np.add.outer(axis, axis) % 60 < 18),
    }
    figures: dict[str, Any] = {}
    for name, height_nm in samples.items():
        usage = measure([*FPT, "measure", "features", saved(height_nm, folder / f"{name}.h5"), "--json"], cores=2)
        figures[name] = {
            "features": json.loads(usage.output)["count"],
            "seconds": usage.seconds,
            "peak_gib": usage.peak_gib,
        }
        figures[name]["times_blank"] = usage.seconds / figures["blank"]["seconds"]
    return figures | {"lot": _lot(folder)}
