"""Seeded benches with every flaw at once, as options of the simulator."""

from typing import Any

import numpy as np

_RING_NA = 0.28


def flawed_bench(seed: int, through_objective: bool = True) -> dict[str, Any]:
    """A two-colour bench that was built with ordinary care. Otherwise lit, it has only the flaws of its parts."""
    parts = _flawed_parts(seed)
    return parts | (_lit_through(seed, parts) if through_objective else {"through_objective": False, "axial_colour": 0})


def _lit_through(seed: int, parts: dict[str, Any]) -> dict[str, Any]:
    """The outer ring lies at 0.97 to 1.02 of the stop."""
    random = np.random.default_rng([seed, 33])
    is_turned, die_deg = bool(random.integers(2)), random.uniform(0, 360)
    # In turned packages one colour's dies make a larger ring than the other's, and that is the outer ring.
    outward = is_turned * parts["die_offset_na"] / _RING_NA * np.cos(np.radians([die_deg, die_deg + 120])).max()
    return {
        "outer_ring_scale": parts["aperture_scale"] * random.uniform(0.97, 1.02) - float(outward),
        "die_direction_deg": die_deg,
        "turned_packages": is_turned,
        "stop_softness_na": float(np.exp(random.uniform(np.log(0.0005), np.log(0.005)))),
        "axial_colour": random.uniform(0.6, 1.3),
        "tilt_mrad": tuple(random.uniform(-1, 1, 2).tolist()),
        "led_walk_na": random.uniform(-0.005, 0.005),
        "field_curvature_um": random.uniform(-3, 3),
        "field_astigmatism_rad": random.uniform(-0.4, 0.4),
        "colour_magnification": 1 + random.uniform(-6e-4, 6e-4),
    }


def _flawed_parts(seed: int) -> dict[str, Any]:
    random = np.random.default_rng([seed, 3])

    def pair(largest: float) -> tuple[float, float]:
        x, y = random.uniform(-largest, largest, 2).tolist()
        return x, y

    return {
        "seed": seed,
        "noise_seed": seed,
        "stage_um": random.uniform(-3, 3),
        "rotation_deg": random.uniform(-4, 4),
        "offset_na": pair(0.004),
        "outer_ring_scale": random.uniform(0.96, 1.01),
        "aperture_scale": random.uniform(0.975, 1.02),
        "die_offset_na": random.uniform(0.002, 0.008),
        "led_scatter_na": 0.0007,
        "led_radius_na": random.uniform(0.003, 0.005),
        "square_dies": True,
        "brightness_spread": 0.1,
        "astigmatism_rad": pair(0.3),
        "coma_rad": pair(0.1),
        "spherical_rad": random.uniform(-0.2, 0.2),
        "apodisation": random.uniform(0, 0.12),
        "colour_shift_um": pair(0.3),
        "wavelength_error_nm": random.uniform(-3.5, 3.5, 2).tolist(),
        "drift_um": tuple(random.uniform(-0.5, 0.5, 3).tolist()),
        "vibration_um": random.uniform(0, 0.04),
        "stray_light": random.uniform(0, 0.07),
        "black_level": float(random.integers(0, 120)),
        "dust_specks": 300,
        "hot_pixel_share": 1e-4,
        "light": float(np.exp(random.uniform(np.log(0.4), np.log(1.2)))),
    }
