"""What a new calibration changed."""

import numpy as np

from ...profile import Profile
from ..survey.pose import fit_pose


def describe_changes(old: Profile | None, new: Profile) -> list[str]:
    """Only what moved by more than twice its uncertainty is listed."""
    now, before = new.calibration, old.calibration if old else None
    if old is None or before is None or now is None or old.illumination_na.shape != new.illumination_na.shape:
        return ["This is the first calibration of this bench."]
    pose = fit_pose(old.illumination_na[0], new.illumination_na[0])
    terms = min(len(before.aberration_rad[0]), len(now.aberration_rad[0]))
    moves = (
        (
            "The chromatic focal offset",
            (now.chromatic_focal_offset_um or 0) - (before.chromatic_focal_offset_um or 0),
            "chromatic_focal_offset_um",
            "µm",
        ),
        ("The LED array's rotation", pose.rotation_deg, "rotation_deg", "°"),
        ("The LED array's scale", pose.scale - 1, "scale", ""),
        ("The LED array's offset (or the sample's tilt)", np.hypot(*pose.offset_na), "offset_na", "NA"),
        ("Single LEDs' directions (rms)", pose.scatter_na, "illumination_na", "NA"),
        ("LED brightness (rms)", np.std(np.divide(now.brightness, before.brightness)), "brightness", ""),
        (
            "The largest aberration term",
            np.abs(np.array(now.aberration_rad)[:, :terms] - np.array(before.aberration_rad)[:, :terms]).max(initial=0),
            "aberration_rad",
            "rad",
        ),
        ("The shift between colours", np.abs(np.subtract(now.shift_um, before.shift_um)).max(), "shift_um", "µm"),
        (
            "The magnification between colours",
            np.abs(np.subtract(now.magnification, before.magnification)).max(),
            "magnification",
            "",
        ),
        ("The height scale", now.height_scale - before.height_scale, "height_scale", ""),
        ("The pixel's size", new.pixel_size_um - old.pixel_size_um, "pixel_size_um", "µm"),
    )
    changes = ["The LED array is now mirrored."] * pose.mirrored + [
        f"{name} changed by {change:+.3g} {unit}".rstrip() + "."
        for name, change, key, unit in moves
        if abs(change) > 2 * np.hypot(np.max(now.uncertainty.get(key, 0)), np.max(before.uncertainty.get(key, 0)))
    ]
    if now.sign_from != before.sign_from:
        changes.append(f"The sign of height now comes from the {now.sign_from}, and not the {before.sign_from}.")
    return changes or [f"Nothing has changed beyond its uncertainty since {before.date}."]
