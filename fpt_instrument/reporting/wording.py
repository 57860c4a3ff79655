"""Summaries as rows of words, for the terminal and for pages alike."""

from typing import Any

from .scales import calibrated_scale_rows, scale_rows

Rows = list[tuple[str, str]]

_PROVENANCE = ("sample", "lot", "wafer", "notes", "operator", "captured")


def _per_colour(values: list[float], wavelength_nm: list[float], form: str) -> str:
    return ", ".join(f"{value:{form}} at {nm:g} nm" for value, nm in zip(values, wavelength_nm, strict=True))


def calibration_state(summary: dict[str, Any]) -> str:
    """Of a result."""
    if not (state := summary.get("calibration")):
        return summary.get("calibrated") or ("none" if "calibrated" in summary else "not recorded")
    made = state["date"] + (f" by {state['operator']}" if state["operator"] else "")
    if not state["standards"]:
        return f"{made}; the height scale is that of the stated wavelengths"
    names = ", ".join(f"{each['identity']} ({each['certified_nm']:+g} nm)".strip() for each in state["standards"])
    spread = 2 * summary.get("height_scale_uncertainty", 0)
    return f"{made}; height scale {state['height_scale']:.4f} ± {spread:.4f}, with the standard {names}"


def result_rows(summary: dict[str, Any]) -> Rows:
    rows = [(name.capitalize(), summary[name]) for name in _PROVENANCE if summary.get(name)] + _die_rows(summary)
    rows.append(("Field", "{:.1f} × {:.1f} µm".format(*summary["field_um"])))
    if summary.get("height_span_nm"):
        rows.append(("Heights", "{:.1f} to {:.1f} nm".format(*summary["height_span_nm"])))
        rows.append(("Typical uncertainty", f"± {2 * summary['typical_uncertainty_nm']:.1f} nm a pixel (95 %)"))
    if summary.get("stack"):
        thickness = f"{summary['ground_thickness_nm']:.1f} ± {2 * summary['ground_thickness_uncertainty_nm']:.1f} nm"
        rows += [("Stack", summary["stack"]), ("Film on the ground", f"{thickness} (95 %)")]
    if "reliable_share" in summary:
        rows.append(("Reliable", f"{summary['reliable_share']:.1%} of pixels"))
        rows += [
            ("  doubted", f"{share:.1%}: {reason}")
            for reason, share in summary["doubt_shares"].items()
            if share >= 0.0005
        ]
    if "levelled" in summary:
        rows.append(
            (
                "Levelling",
                "removed a tilt of {:+.2f}, {:+.2f} mrad".format(*summary["removed_tilt_mrad"])
                if summary["levelled"]
                else "none",
            )
        )
    rows.append(("Defocus (µm)", _per_colour(summary["defocus_um"], summary["wavelength_nm"], "+.2f")))
    if "objective_na" in summary:
        background = _per_colour(summary["background_counts"], summary["wavelength_nm"], ".3g")
        rows += [("Objective's NA", f"{summary['objective_na']:.3g}"), ("Background (counts)", background)]
    rows += [*_exposure_rows(summary), ("Calibration", calibration_state(summary)), *scale_rows(summary)]
    rows.append(("Misfit", f"{summary['misfit']:.2f} (a good fit is under 1)"))
    resumed = f", {summary['tiles_resumed']} of them resumed" if summary["tiles_resumed"] else ""
    tiles = f"{summary['tiles']} tile{'s' * (summary['tiles'] > 1)}{resumed}"
    rows.append(("Solved", f"in {summary['seconds']:.1f} s by the {summary['method']} method, {tiles}"))
    rows += [("Device", summary["device"].upper())] if summary.get("device") else []
    return rows + ([("GPU", summary["gpu_problem"])] if summary.get("gpu_problem") else [])


def summary_rows(summary: dict[str, Any]) -> Rows:
    """Of any result. One that no capture lies behind, or that another program wrote, says less."""
    try:
        return result_rows(summary)
    except (KeyError, IndexError, TypeError, ValueError):
        rows = [(name.capitalize(), str(summary[name])) for name in _PROVENANCE if summary.get(name)]
        return rows + [("Summary", "incomplete: it lacks some of the solver's figures")] * ("method" in summary)


def solver_rows(summary: dict[str, Any]) -> Rows:
    said_elsewhere = (*_PROVENANCE, "die", "field", "calibration", "stack", "gpu")
    return [row for row in summary_rows(summary) if row[0].lower() not in said_elsewhere]


def _die_rows(summary: dict[str, Any]) -> Rows:
    return [("Die", "column {}, row {}".format(*summary["die"]))] if summary.get("die") else []


def map_rows(found: dict[str, Any]) -> Rows:
    """Of another instrument's map."""
    rows = [("Read as", found["read_as"]), ("Pixels", "{1} × {0}".format(*found["shape"]))]
    rows.append(("Field", "{:.4g} × {:.4g} µm".format(*found["field_um"])))
    rows += [("Heights", "{:,.1f} to {:,.1f} nm".format(*found["height_span_nm"]))] if found["height_span_nm"] else []
    return [*rows, ("Measured", f"{found['reliable_share']:.1%} of pixels")]


def _exposure_rows(summary: dict[str, Any]) -> Rows:
    if not summary.get("exposure_ms"):
        return []
    words, span = _per_colour(summary["exposure_ms"], summary["wavelength_nm"], ".4g"), summary.get("exposure_span_ms")
    if span and span != [min(summary["exposure_ms"]), max(summary["exposure_ms"])]:
        words += "; {:.4g} to {:.4g} over the LEDs".format(*span)
    if (count := summary.get("exposures_per_frame", 1)) > 1:
        words += f"; the shortest of {count} merged in each frame"
    return [("Exposure (ms)", words)]


def capture_rows(summary: dict[str, Any]) -> Rows:
    wavelengths, (_, _, height, width) = summary["wavelength_nm"], summary["shape"]
    rows = [(name.capitalize(), summary[name]) for name in (*_PROVENANCE, "created") if summary.get(name)] + _die_rows(
        summary
    )
    rows.append(
        (
            "Frames",
            f"{summary['frames_complete']} of {summary['frames_planned']}: {summary['leds']} LEDs at "
            f"{', '.join(f'{nm:g}' for nm in wavelengths)} nm",
        )
    )
    rows.append(("Field", "{} × {} pixels, {:.1f} × {:.1f} µm".format(width, height, *summary["field_um"])))
    rows.append(
        ("Optics", f"{summary['geometry']}, NA {summary['objective_na']:g}, {summary['pixel_size_um']:g} µm a pixel")
    )
    rows += _exposure_rows(summary)
    if summary.get("stack"):
        rows.append(("Stack", summary["stack"]))
    rows.append(
        (
            "Defocus (µm)",
            _per_colour(summary["defocus_um"], wavelengths, "+.2f") if summary["defocus_um"] else "not recorded",
        )
    )
    rows.append(("Calibration", summary["calibrated"] or "none"))
    rows += [("Camera" if name == "camera" else "LEDs", identity) for name, identity in summary["devices"].items()]
    return rows + ([("Retries", str(summary["retries"]))] if summary.get("retries") else [])


def _standard(reading: dict[str, Any]) -> str:
    return (
        (
            "{identity} certified {certified_nm:+g} ± {certificate_uncertainty_nm:g} nm, "
            "read as {measured_nm:+.2f} ± {uncertainty_nm:.2f} nm"
        )
        .format(**reading)
        .strip()
    )


def calibration_rows(summary: dict[str, Any]) -> Rows:
    error, wavelengths = summary["uncertainty"], summary["wavelength_nm"]
    rows = [
        (f"Defocus at {nm:g} nm", f"{z:+.2f} ± {dz:.2f} µm")
        for nm, z, dz in zip(wavelengths, summary["defocus_um"], error["defocus_um"], strict=True)
    ]
    if summary["chromatic_focal_offset_um"] is not None:
        rows.append(
            (
                "Chromatic focal offset",
                f"{summary['chromatic_focal_offset_um']:+.2f} ± {error['chromatic_focal_offset_um']:.2f} µm",
            )
        )
    brightness = [value for colour in summary["brightness"] for value in colour]
    rows += [
        (
            "LED rotation",
            f"{'mirrored, then ' * summary['mirrored']}{summary['rotation_deg']:+.2f} ± {error['rotation_deg']:.2f}°",
        ),
        ("LED scale", f"{summary['scale']:.4f} ± {error['scale']:.4f}"),
        ("LED offset", "{:+.4f}, {:+.4f} ± {:.4f} NA".format(*summary["offset_na"], error["offset_na"])),
        ("Single LEDs", f"± {error['illumination_na']:.4f} NA rms"),
        ("Brightness", f"{min(brightness):.2f} to {max(brightness):.2f}, each ± {error['brightness']:.2f}"),
        (
            "Largest aberration",
            f"{max(abs(term) for colour in summary['aberration_rad'] for term in colour):.2f} ± "
            f"{error['aberration_rad']:.2f} rad",
        ),
    ]
    if summary.get("objective_na"):
        stray = [value for colour in summary["stray_light"] for value in colour]
        rows += [
            ("Objective's NA", f"{summary['objective_na'][0]:.4f} ± {error['objective_na']:.4f}"),
            ("Apodisation", f"{summary['apodisation'][0]:.2f} ± {error['apodisation']:.2f}"),
            ("Stray light", f"{sum(stray) / len(stray):.2f} ± {error['stray_light']:.2f} of the target's level"),
            ("Wavelength scale", _per_colour(summary["wavelength_scale"], wavelengths, ".4f")),
        ]
    for nm, (x, y), scale in list(zip(wavelengths, summary["shift_um"], summary["magnification"], strict=True))[1:]:
        rows.append(
            (
                f"Shift at {nm:g} nm",
                f"{x:+.3f}, {y:+.3f} ± {error['shift_um']:.3f} µm; magnification {scale:.5f} ± "
                f"{error['magnification']:.5f}",
            )
        )
    if transfer := summary.get("transfer"):
        shown = [at for at, gain in zip(transfer["frequency_per_um"], transfer["gain"], strict=True) if gain >= 0.5]
        rows += [("Transfer of heights", f"over a half, for waves down to {1 / max(shown):.2g} µm")] if shown else []
    if "dust" in summary:
        spread = summary["response_spread"]
        rows += [
            (
                "Specks of dust",
                f"{len(summary['dust'])}{'' if spread is not None else '; a flat would show all of the sensor'}",
            ),
            ("Pixel response", "not measured (needs a flat)" if spread is None else f"{spread:.2%} rms"),
        ]
    scale = (
        f"{summary['height_scale']:.4f} ± {error['height_scale']:.4f} (95 %)"
        if "height_scale" in error
        else "not measured (needs a step standard)"
    )
    rows += [("Standard", _standard(each)) for each in summary.get("standards", [])]
    if summary.get("linearity_nm") is not None:
        rows.append(("Linearity", f"every standard within {summary['linearity_nm']:.1f} nm of one line"))
    rows += [("Height scale", scale), *calibrated_scale_rows(summary)]
    return rows + [("Changes" * (not index), change) for index, change in enumerate(summary.get("changes", []))]
