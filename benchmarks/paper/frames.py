"""Captures of lines in silicon or in its oxide, from their rigorous reflections.

Each line's field is one period of a periodic solution, laid on flat ground. Only its ends, 7 µm from
where it is measured, are drawn without the solver. The light is unpolarised.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import h5py
import numpy as np
from scipy import fft

from fpt_instrument import load_profile
from hardware_sim import sensor
from hardware_sim.samples import Feature

from .maxwell import ORDERS_PER_UM, reflected_orders

SIDE_PX, PIXEL_UM, CELL_UM = 320, 0.274, 5.48
AXIS_UM = (np.arange(SIDE_PX) - (SIDE_PX - 1) / 2) * PIXEL_UM
_MARGIN_PX, _DEFOCUS_UM = 96, (5.0, -5.0)
WIDE_AXIS_UM = (np.arange(SIDE_PX + 2 * _MARGIN_PX) - _MARGIN_PX - (SIDE_PX - 1) / 2) * PIXEL_UM
# These frames have no bandwidth.
PROFILE = load_profile().changed(colours=[each.changed(bandwidth_nm=0) for each in load_profile().colours])
_SLICES_NA = 0.004 * np.array([-0.74, -0.41, -0.13, 0.13, 0.41, 0.74])  # an LED, in equal slices


@dataclass(frozen=True)
class Line:
    """One line or, with a shorter `period_um`, a grating `extent_um` wide."""

    feature: Feature
    period_um: float = CELL_UM
    extent_um: float = CELL_UM
    orders_per_um: float = ORDERS_PER_UM


def _reflectance(
    lines: Sequence[Line], wavelength_um: float, direction: tuple[float, float], flip: int, oxide_nm: float
) -> np.ndarray:
    """[polarisation and component, y, x], conjugated into the product's sign convention."""
    axis = WIDE_AXIS_UM
    orders, flat = _solved(wavelength_um, 1.0, 0.5, -1e-6, direction, oxide_nm=oxide_nm)
    ground = flat.reshape(4, -1)[:, list(orders).index(0), None]
    field = np.zeros((4, len(axis), len(axis)), np.complex64) + ground[:, None].astype(np.complex64)
    for line in lines:
        x_um, y_um, width_um, length_um, height_nm, _ = line.feature
        orders, amplitudes = _solved(
            wavelength_um, line.period_um, width_um, height_nm, direction, line.orders_per_um, oxide_nm
        )
        x, rows = axis - x_um, np.abs(axis - y_um) < length_um / 2
        waves = np.exp(2j * np.pi * np.outer(orders, flip * x) / line.period_um)
        scattered = amplitudes.reshape(4, -1) @ waves - ground
        field[:, rows] += (scattered * np.clip((line.extent_um / 2 - np.abs(x)) / 0.6, 0, 1))[:, None]
    return field.conj()


_solved = cache(reflected_orders)


def record(lines: Sequence[Line], path: Path, oxide_nm: float = 0.0) -> None:
    def reflectance(wavelength_um: float, na_x: float, na_y: float) -> np.ndarray:
        # A line is its own mirror image, so one quadrant of LEDs serves for all four.
        direction = round(abs(na_x), 5), round(abs(na_y), 5)
        return _reflectance(lines, wavelength_um, direction, -1 if na_x > 0 else 1, oxide_nm)

    record_light(reflectance, path)


def record_light(reflectance: Callable[[float, float, float], np.ndarray], path: Path) -> None:
    """`reflectance` gives [polarisation and component, y, x] on `WIDE_AXIS_UM`, for a wavelength and a direction."""
    directions, random = load_profile().leds.nominal_na, np.random.default_rng(0)
    frequency = fft.fftfreq(SIDE_PX + 2 * _MARGIN_PX, PIXEL_UM).astype(np.float32)
    frames = np.zeros((2, len(directions), SIDE_PX, SIDE_PX), np.float32)
    for colour, wavelength_um in enumerate((0.63, 0.515)):
        for led, (na_x, na_y) in enumerate(directions.tolist()):
            spectra = fft.fft2(reflectance(wavelength_um, na_x, na_y))
            radius = float(np.hypot(na_x, na_y))
            for stretch in (scales := (1 + _SLICES_NA / radius).tolist() if radius > 0.27 else [1.0]):
                squared = (wavelength_um * frequency + na_x * stretch) ** 2 + (
                    wavelength_um * frequency[:, None] + na_y * stretch
                ) ** 2
                pupil = (squared <= 0.28**2) * np.exp(
                    2j * np.pi * _DEFOCUS_UM[colour] / wavelength_um * np.sqrt(np.maximum(1 - squared, 0))
                )
                image = fft.ifft2(spectra * pupil)[:, _MARGIN_PX:-_MARGIN_PX, _MARGIN_PX:-_MARGIN_PX]
                frames[colour, led] += (np.abs(image) ** 2).sum(axis=0) / len(scales)
        frames[colour] /= np.median(frames[colour, 0])
    with h5py.File(path, "w") as file:
        file.attrs.update(
            format="fpt-capture",
            format_version=1,
            objective_na=0.28,
            pixel_size_um=PIXEL_UM,
            saturation_level=sensor.FULL_SCALE,
        )
        file.update(
            frames=sensor.expose(frames, 500, random),
            dark=np.full((SIDE_PX, SIDE_PX), sensor.BLACK_LEVEL),
            wavelength_nm=[630.0, 515.0],
            illumination_na=[directions] * 2,
            defocus_um=_DEFOCUS_UM,
        )
