"""Reflection from a periodic line in silicon, or a trench or pit in oxide on it, by coupled waves (meent)."""

from typing import Any

import meent
import numpy as np

SILICON = {0.63: 3.88 - 0.019j, 0.515: 4.21 - 0.06j}  # meent's time runs as exp(+iωt)
OXIDE = {0.63: 1.457, 0.515: 1.4615}
ORDERS_PER_UM = 30
_RASTER_UM, _PIT_RASTER_UM = 0.0025, 0.0274
_PIT_ORDERS_PER_WAVE = 1.5  # a trench is then within 1 % in oxide. Silicon needs too many for two dimensions


def reflected_orders(
    wavelength_um: float,
    period_um: float,
    width_um: float,
    height_nm: float,
    direction: tuple[float, float],
    density: float = ORDERS_PER_UM,
    oxide_nm: float = 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    """The propagating orders, and their amplitudes as [polarisation, (Ex, Ey), order].

    The line is centred on x = 0. Amplitudes are referred to the ground's plane, with time as exp(−iωt).
    """
    silicon, reach = SILICON[wavelength_um], round(density * period_um / 2)
    cells = 2 * round(period_um / _RASTER_UM / 2)
    in_line = np.abs(np.arange(cells) - (cells - 1) / 2) < width_um / period_um * cells / 2
    layers = [
        (abs(height_nm), np.where(in_line == (height_nm > 0), OXIDE[wavelength_um] if oxide_nm else silicon, 1 + 0j))
    ]
    if oxide_nm > abs(height_nm):
        layers.append((oxide_nm - abs(height_nm), np.full(cells, OXIDE[wavelength_um] + 0j)))
    thicknesses_nm, indices = zip(*layers, strict=True)
    orders, amplitudes = _solved(
        wavelength_um, period_um, direction, list(thicknesses_nm), np.array(indices)[:, None], reach, height_nm
    )
    return orders[0], amplitudes


def pit_orders(
    wavelength_um: float,
    period_um: float,
    width_um: float,
    depth_nm: float,
    direction: tuple[float, float],
    oxide_nm: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The same for a lattice of square pits in oxide. The orders are [(x, y), order]."""
    cells = 2 * round(period_um / _PIT_RASTER_UM / 2)
    inside = np.abs(np.arange(cells) - (cells - 1) / 2) < width_um / period_um * cells / 2
    etched = np.where(inside & inside[:, None], 1 + 0j, OXIDE[wavelength_um])
    layers = np.array([etched, np.full_like(etched, OXIDE[wavelength_um])])
    reach = round(_PIT_ORDERS_PER_WAVE * period_um / wavelength_um)
    return _solved(wavelength_um, period_um, direction, [depth_nm, oxide_nm - depth_nm], layers, reach, -depth_nm)


def _solved(
    wavelength_um: float,
    period_um: float,
    direction: tuple[float, float],
    thicknesses_nm: list[float],
    cells: np.ndarray,
    reach: int,
    height_nm: float,
) -> tuple[np.ndarray, np.ndarray]:
    sine, reach_y = float(np.hypot(*direction)), reach * (cells.shape[1] > 1)
    result = meent.call_mee(
        backend=0,
        n_bot=SILICON[wavelength_um],
        theta=np.arcsin(sine),
        phi=np.arctan2(direction[1], direction[0]),
        wavelength=wavelength_um,
        period=[period_um] * 2,
        thickness=[nm / 1e3 for nm in thicknesses_nm],
        ucell=cells,
        fto=[reach, reach_y],
        fourier_type=1,
    ).conv_solve()
    orders = np.mgrid[-reach_y : reach_y + 1, -reach : reach + 1][::-1]
    across, along = np.reshape(direction, (2, 1, 1)) + orders * wavelength_um / period_um
    leaving = np.hypot(across, along) < 0.98
    orders, across, along = orders[:, leaving], across[leaving], along[leaving]
    cosines, azimuth = np.sqrt(1 - across**2 - along**2), np.arctan(along / (across + 1e-20))
    amplitudes = []
    for each in (result.res_te_inc, result.res_tm_inc):
        # R_s is the electric field normal to an order's plane, and R_p the magnetic field.
        normal, in_plane = each.R_s[leaving], -1j * cosines * each.R_p[leaving]
        amplitudes.append(
            (
                in_plane * np.cos(azimuth) - normal * np.sin(azimuth),
                in_plane * np.sin(azimuth) + normal * np.cos(azimuth),
            )
        )
    down_to_ground = np.exp(-2e-3j * np.pi * max(height_nm, 0) / wavelength_um * (np.sqrt(1 - sine**2) + cosines))
    return orders, np.conj(amplitudes) * (-1.0) ** orders.sum(axis=0) * down_to_ground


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
    orders, flat = reflected_orders(0.515, 5.48, 1.0, -1e-6, (sine, 0.0))
    usual, doubled = (
        reflected_orders(0.515, 5.48, 1.0, -500, (0.2, 0.2), density)[1]
        for density in (ORDERS_PER_UM, 2 * ORDERS_PER_UM)
    )
    return {
        "fresnel_error": float(np.abs(np.linalg.norm(flat[:, :, list(orders).index(0)], axis=1) - fresnel).max()),
        "change_with_twice_the_orders": float(np.linalg.norm(usual - doubled) / np.linalg.norm(doubled)),
    }
