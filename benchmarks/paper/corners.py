"""One small square pit in oxide, from Maxwell's equations in two dimensions, so that its corners are real too.

One period of a lattice is laid on flat ground at nine places, each at another fraction of a pixel.
"""

from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from fpt_instrument import Settings, load_stack, measure
from fpt_instrument.pipeline.reconstruction import reconstruct_capture

from .frames import CELL_UM, PROFILE, WIDE_AXIS_UM, record_light
from .maxwell import pit_orders

OXIDE_NM, STATED_NM, WIDTH_UM, DEPTH_NM = 1000.0, 1050.0, 2.466, 420.0
_PLACES_UM = -24.02, 0.0, 24.02


@cache
def _pit(wavelength_um: float, direction: tuple[float, float]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Its orders, their amplitudes, and flat ground's."""
    orders, amplitudes = pit_orders(wavelength_um, CELL_UM, WIDTH_UM, DEPTH_NM, direction, OXIDE_NM)
    flat_orders, flat = pit_orders(wavelength_um, 1.0, 0.5, 1e-6, direction, OXIDE_NM)
    return orders, amplitudes.reshape(4, -1), flat.reshape(4, -1)[:, ~flat_orders.any(axis=0), None]


def _reflectance(wavelength_um: float, na_x: float, na_y: float) -> np.ndarray:
    """A square has four mirror lines, so an eighth of the LEDs serve for all."""
    low, high = sorted((round(abs(na_x), 5), round(abs(na_y), 5)))
    orders, amplitudes, ground = _pit(wavelength_um, (high, low))
    orders = (orders if abs(na_x) >= abs(na_y) else orders[::-1]) * np.where([[na_x > 0], [na_y > 0]], -1, 1)
    field = np.zeros((4, len(WIDE_AXIS_UM), len(WIDE_AXIS_UM)), np.complex64) + ground.astype(np.complex64)
    for place_um in product(_PLACES_UM, repeat=2):
        x, y = (np.flatnonzero(np.abs(WIDE_AXIS_UM - at) < CELL_UM / 2) for at in place_um)
        apart_um = WIDE_AXIS_UM[x] - place_um[0], WIDE_AXIS_UM[y] - place_um[1]
        waves = [np.exp(2j * np.pi * np.outer(*each) / CELL_UM) for each in zip(orders, apart_um, strict=True)]
        fade_x, fade_y = (np.clip((CELL_UM / 2 - np.abs(each)) / 0.6, 0, 1) for each in apart_um)
        field[:, y[:, None], x] += (np.einsum("po,ox,oy->pyx", amplitudes, *waves) - ground) * np.outer(fade_y, fade_x)
    return field.conj()


def run(folder: Path) -> dict[str, Any]:
    if not (path := folder / "corners.h5").exists():
        record_light(_reflectance, path)
    settings = Settings(stack=load_stack(f"SiO2:{STATED_NM}/Si"))
    reconstruct_capture(path, result := folder / "corners.result.h5", settings, profile=PROFILE, force=True)
    pits = measure(result, "features").features
    return {
        "depth_errors_nm": [round(-each.height_nm - DEPTH_NM, 1) for each in pits],
        "stated_nm": [each.expanded_uncertainty_nm for each in pits],
        "width_errors_um": [round(each.width_um - WIDTH_UM, 2) for each in pits],
        "stated_um": [each.size_uncertainty_um for each in pits],
        "reliable": [each.reliable for each in pits],
    }
