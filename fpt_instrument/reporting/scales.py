"""The sign of height and the scale of length, in words."""

from typing import Any

_UNPROVED = "not proved on this bench (needs a step standard, or `fpt wiring`)"
_UNMEASURED = "not proved, and only as true as the stated magnification (needs `fpt calibrate --pitch` on a grating)"


def scale_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """Of a result. One from an earlier release says nothing of them."""
    if "sign_proved" not in summary:
        return []
    spread = summary["length_scale_uncertainty"]
    sign = [("Sign of height", summary["sign_of_height"] if summary["sign_proved"] else _UNPROVED)]
    return [*sign * ("levelled" in summary), ("Lengths", f"± {200 * spread:.2g} % (95 %)" if spread else _UNMEASURED)]


def calibrated_scale_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """Of a calibration."""
    source, error_um = summary["sign_from"], summary["uncertainty"].get("pixel_size_um")
    sign = f"from the {source}" + ("" if source in ("stage", "step standard") else f"; {_UNPROVED}")
    pixel = (
        error_um and f"{summary['pixel_size_um']:.5f} ± {error_um:.5f} µm, from a pitch of {summary['pitch_um']:g} µm"
    )
    return [("Sign of height", sign), ("Pixel at the sample", pixel or _UNMEASURED)]
