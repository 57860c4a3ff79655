"""How far a bench's sign of height and its scale of length are known, as a result takes and states them."""

from typing import Any

import numpy as np

from ..bench.alignment.faults import is_reversed
from ..optics.description import Optics
from ..profile import Profile
from ..storage.capture import Capture


def take_calibrated_pixel(capture: Capture, profile: Profile) -> None:
    """A pixel that a grating has given overrules that of a capture which was taken with the same optics."""
    stated_um = capture.profile.stated_pixel_size_um if capture.profile else capture.pixel_size_um
    is_same = (
        abs(profile.stated_pixel_size_um / stated_um - 1) < 0.01 or abs(profile.pixel_size_um / stated_um - 1) < 0.01
    )
    if is_same and profile.calibration and profile.calibration.pixel_size_um:
        capture.pixel_size_um = profile.calibration.pixel_size_um


def scale_figures(profile: Profile | None, found: list[Optics] | None) -> dict[str, Any]:
    """For a result's summary. `found` are the optics that its frames show, which may belie an old proof."""
    is_belied = profile and found and is_reversed(profile, np.array([each.focus_um for each in found]))
    proof, done = profile.sign_proof if profile and not is_belied else None, profile and profile.calibration
    error_um = done.uncertainty.get("pixel_size_um") if done else None
    spread = float(f"{error_um / 2 / profile.pixel_size_um:.2g}") if profile and isinstance(error_um, float) else None
    return {
        "sign_proved": bool(proof),
        "sign_of_height": f"proved by the {proof}" if proof else "not proved",
        "length_scale_uncertainty": spread,
    }
