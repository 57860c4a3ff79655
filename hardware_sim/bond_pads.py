"""Dies for hybrid bonding: polished copper pads in oxide, each put on the stage by hand."""

import numpy as np

from .films import Coating
from .samples import HeightMap

DIES = ("bond-pads", "dished-pads", "dirty-pads")
COATING = Coating("SiO2", "Si", 550.0, "Cu")
_PIXEL_UM, _PITCH_UM, _RADIUS_UM = 0.1, 18.0, 5.0


def die(kind: str, seed: int) -> HeightMap:
    """Nine pads, about 8 nm low at their rims. They dish by about 4 nm, or by 16 on an over-polished die."""
    random = np.random.default_rng([seed, 26])
    y, x = np.mgrid[-500:500, -500:500] * _PIXEL_UM
    places = (x + 1j * y - complex(*random.uniform(-2, 2, 2))) * np.exp(1j * random.uniform(-0.02, 0.02))
    nearest = np.clip(np.rint(places.real / _PITCH_UM), -1, 1) + 1j * np.clip(np.rint(places.imag / _PITCH_UM), -1, 1)
    outward = np.abs(places - _PITCH_UM * nearest) / _RADIUS_UM
    recess_nm, dishing_nm = random.normal(8, 0.7), random.normal(16 if kind == "dished-pads" else 4, 0.4)
    height = np.where(outward < 1, -recess_nm - dishing_nm * (1 - outward**2), 0)
    if kind == "dirty-pads":
        height += 120 * np.maximum(1 - np.abs(places - (9 - 9j)) ** 2, 0)
    return HeightMap(height.astype(np.float32), _PIXEL_UM)
