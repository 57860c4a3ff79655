"""Both methods on full-wave frames: strips, a sweep of trenches, and gratings for the phase transfer function."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fpt_instrument.reporting.drawing import new_figure
from fpt_instrument.solver.regions.wraps import wrap
from hardware_sim.samples import Feature, Pattern, strips
from hardware_sim.scoring import feature_errors_nm, wrong_pixels

from ..common import pixel_score, solve
from .frames import AXIS_UM, Line, record

WIDTHS_UM, ASPECT_RATIOS = (0.6, 0.9, 1.2, 2.0), (0.1, 0.2, 0.3, 0.4, 0.48, 0.55, 0.62, 0.7, 0.8, 1.0)
PERIODS_UM, GRATING_DEPTHS_NM = (
    (4.0, 2.6, 1.8, 1.3, 1.05),
    (60.0, 100.0, 357.5, 615.0),
)  # the last two wrap to 100 nm in green
FAILED_NM = 100


def _trenches() -> list[Feature]:
    """As in the paper, none is deeper than 1,000 nm."""
    return [
        Feature(8.0 * (column - 4.5) + 0.11 * row, 20.0 * (row - 1.5), width, 14, -1e3 * width * ratio)
        for row, width in enumerate(WIDTHS_UM)
        for column, ratio in enumerate(ASPECT_RATIOS)
        if width * ratio <= 1
    ]


def _score(
    name: str, features: list[Feature], window_nm: tuple[float, float], folder: Path
) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """The paper's method is told the height range, as it needs to be. Ours is not."""
    if not (path := folder / f"{name}.h5").exists():
        record([Line(each) for each in features], path)
    truth, errors = Pattern(features).surface(AXIS_UM, AXIS_UM)[0], {}
    for method, settings in (("paper", {"method": "paper", "height_range_nm": window_nm}), ("ours", {})):
        height, reliable = solve(path, **settings)
        errors[method] = feature_errors_nm(height, truth, AXIS_UM, AXIS_UM, features)
    marked = feature_errors_nm(~reliable * 1.0, 0 * truth, AXIS_UM, AXIS_UM, features) > 0.4
    rows = [
        {
            "width_um": each.width_um,
            "height_nm": each.height_nm,
            "aspect_ratio": round(abs(each.height_nm) / each.width_um / 1e3, 3),
            "paper": errors["paper"][index],
            "ours": errors["ours"][index],
            "marked": marked[index],
        }
        for index, each in enumerate(features)
    ]
    return rows, pixel_score(wrong_pixels(height, truth), reliable)


def _by_aspect_ratio(rows: list[dict[str, Any]]) -> dict[str, Any]:
    bands = {}
    for label, low, high in (("under 0.5", 0, 0.5), ("0.5 to 0.75", 0.5, 0.75), ("0.75 and over", 0.75, np.inf)):
        inside = [row for row in rows if low <= row["aspect_ratio"] < high]
        bands[label] = {
            "features": len(inside),
            "ours_failed_unmarked": sum(abs(row["ours"]) > FAILED_NM and not row["marked"] for row in inside),
        }
        for method in ("paper", "ours"):
            errors = np.abs([row[method] for row in inside])
            bands[label] |= {
                f"{method}_within_50_nm": int((errors < 50).sum()),
                f"{method}_failed": int((errors > FAILED_NM).sum()),
            }
    return bands


def _phase_transfer(folder: Path) -> dict[str, list[float]]:
    """Green's recovered phase modulation at each grating's frequency, over a square wave's."""
    gratings = [
        Line(Feature(16.5 * (column - 2), 20.0 * (row - 1.5), period / 2, 10, -depth), period, 10.0)
        for row, depth in enumerate(GRATING_DEPTHS_NM)
        for column, period in enumerate(PERIODS_UM)
    ]
    if not (path := folder / "gratings.h5").exists():
        record(gratings, path)
    transfer: dict[str, list[float]] = {}
    for method in ("paper", "default"):
        solve(path, method=method)
        with h5py.File(path.with_suffix(".result.h5")) as result:
            phase = result["phase"][1]
        for line in gratings:
            x, y, _, _, height, _ = line.feature
            columns = np.abs(AXIS_UM - x) < 4
            field = np.exp(1j * phase[np.abs(AXIS_UM - y) < 2][:, columns]).mean(axis=0)
            angle, true = 2 * np.pi * (AXIS_UM[columns] - x) / line.period_um, wrap(np.array(4 * np.pi * height / 515))
            fitted = np.linalg.lstsq(
                np.stack([np.cos(angle), np.sin(angle), angle**0], axis=1), np.angle(field / field.mean()), rcond=None
            )[0]
            transfer.setdefault(f"{method}, {-height:g} nm", []).append(
                round(float(np.hypot(*fitted[:2]) / (2 * abs(true) / np.pi)), 3)
            )
    return transfer


def _plot(rows: list[dict[str, Any]], transfer: dict[str, list[float]], path: Path) -> None:
    figure, ratios = new_figure(13, 4), np.linspace(0, 1.05, 50)
    error, visibility, modulation = figure.subplots(1, 3)
    for method, marker in (("paper", "x"), ("ours", "o")):
        error.semilogy(
            [row["aspect_ratio"] for row in rows],
            [max(abs(row[method]), 0.5) for row in rows],
            marker,
            label=method,
            fillstyle="none",
        )
    error.axhline(50, color="#888", linestyle=":")
    error.set(xlabel="aspect ratio", ylabel="height error (nm)")
    visibility.plot(ratios, 1 - 2 * ratios * 0.28)
    visibility.set(xlabel="aspect ratio", ylabel="geometric visibility ratio", ylim=(0, 1))
    for index, (label, values) in enumerate(transfer.items()):
        modulation.plot(
            1 / np.array(PERIODS_UM),
            values,
            "o-" if label.startswith("default") else "x:",
            color=f"C{index % 4}",
            label=label,
        )
    modulation.set(xlabel="frequency (1/µm)", ylabel="ph-MTF at 515 nm")
    error.legend(frameon=False)
    modulation.legend(frameon=False, fontsize=7, ncols=2)
    figure.savefig(path)


def run(folder: Path) -> dict[str, Any]:
    strip_rows, strip_pixels = _score("strips", list(strips().features), (-650, 650), folder)
    trench_rows, trench_pixels = _score("trenches", _trenches(), (-1100, 100), folder)
    transfer = _phase_transfer(folder)
    _plot(strip_rows + trench_rows, transfer, folder / "full-wave.png")
    return {
        "by_aspect_ratio": _by_aspect_ratio(strip_rows + trench_rows),
        "strip_pixels": strip_pixels,
        "trench_pixels": trench_pixels,
        "ph_mtf": transfer,
        "features": strip_rows + trench_rows,
    }
