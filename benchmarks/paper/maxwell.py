"""Reflection from a periodic line in silicon, by rigorous coupled-wave analysis (Inkstone)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from inkstone import Inkstone

SILICON = {0.63: 3.88 + 0.019j, 0.515: 4.21 + 0.06j}
ORDERS_PER_UM = 22


def reflected_orders(
    wavelength_um: float,
    period_um: float,
    width_um: float,
    heights_nm: Sequence[float],
    direction: tuple[float, float],
    density: float = ORDERS_PER_UM,
) -> tuple[np.ndarray, np.ndarray]:
    """The propagating orders, and their amplitudes as [height, polarisation, (Ex, Ey), order].

    Heights are all of one sign, and amplitudes are referred to the ground's plane, with time as exp(−iωt).
    """
    ridge, sine = heights_nm[0] > 0, float(np.hypot(*direction))
    solver = Inkstone(lattice=period_um, num_g=2 * round(density * period_um / 2) + 1, frequency=1 / wavelength_um)
    solver.AddMaterial("silicon", SILICON[wavelength_um] ** 2)
    solver.AddLayer("air", 0, "vacuum")
    solver.AddLayer("line", 0.1, "vacuum" if ridge else "silicon")
    solver.AddPattern1D("line", "silicon" if ridge else "vacuum", width_um, 0.0)
    solver.AddLayer("wafer", 0, "silicon")
    reach = int(2 * period_um / wavelength_um)
    orders = np.array(
        [
            m
            for m in range(-reach, reach + 1)
            if np.hypot(direction[0] + m * wavelength_um / period_um, direction[1]) < 0.98
        ]
    )
    cosines = np.sqrt(1 - (direction[0] + orders * wavelength_um / period_um) ** 2 - direction[1] ** 2)
    amplitudes = np.zeros((len(heights_nm), 2, 2, len(orders)), complex)
    for index, height_nm in enumerate(heights_nm):
        solver.SetLayer("line", thickness=abs(height_nm) / 1e3)
        for polarisation in (0, 1):
            solver.SetExcitation(
                np.degrees(np.arcsin(sine)),
                np.degrees(np.arctan2(direction[1], direction[0])),
                1 - polarisation,
                polarisation,
            )
            solver.GetPowerFlux("air", 0)  # solves for this layer, which the next call takes for granted
            fields = solver.GetAmplitudesByOrder("air", 0, orders.tolist())
            amplitudes[index, polarisation] = np.ravel(fields[1]), np.ravel(fields[3])
        amplitudes[index] *= np.exp(
            -2e-3j * np.pi * max(height_nm, 0) / wavelength_um * (np.sqrt(1 - sine**2) + cosines)
        )
    return orders, amplitudes


def checks() -> dict[str, Any]:
    """A trench of no depth against Fresnel's equations, and a deep one against twice the orders."""
    index, sine = SILICON[0.515], 0.28
    outside, inside = np.sqrt(1 - sine**2), np.sqrt(1 - (sine / index) ** 2)
    fresnel = np.abs(
        [
            (outside - index * inside) / (outside + index * inside),
            outside * (index * outside - inside) / (index * outside + inside),
        ]
    )
    orders, flat = reflected_orders(0.515, 5.48, 1.0, [-1e-6], (sine, 0.0))
    usual, doubled = (
        reflected_orders(0.515, 5.48, 1.0, [-500], (0.2, 0.2), density)[1]
        for density in (ORDERS_PER_UM, 2 * ORDERS_PER_UM)
    )
    return {
        "fresnel_error": float(np.abs(np.linalg.norm(flat[0, :, :, list(orders).index(0)], axis=1) - fresnel).max()),
        "change_with_twice_the_orders": float(np.linalg.norm(usual - doubled) / np.linalg.norm(doubled)),
    }
