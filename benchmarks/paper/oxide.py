"""The paper's own sample, from the Maxwell solver: trenches in thermal oxide on silicon."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fpt_instrument import Settings, load_stack
from fpt_instrument.pipeline.reconstruction import reconstruct_capture
from hardware_sim.samples import Feature, Pattern
from hardware_sim.scoring import feature_errors_nm

from .frames import AXIS_UM, PROFILE, Line, record

OXIDE_NM, STATED_NM = 1000.0, 1050.0
WIDTHS_UM, DEPTHS_NM = (1.2, 1.7, 2.19, 3.0), (80, 180, 280, 400, 500, 600, 700, 800, 900, 1000)


def run(folder: Path) -> dict[str, Any]:
    trenches = [
        Feature(8.0 * (column - 4.5) + 0.11 * row, 20.0 * (row - 1.5), width, 14, -depth)
        for row, width in enumerate(WIDTHS_UM)
        for column, depth in enumerate(DEPTHS_NM)
    ]
    if not (path := folder / "oxide.h5").exists():
        record([Line(each) for each in trenches], path, OXIDE_NM)
    truth, figures = Pattern(trenches).surface(AXIS_UM, AXIS_UM)[0], {}
    shallow = np.array([-each.height_nm < 500 * each.width_um for each in trenches])
    for name, stack in (("told", load_stack(f"SiO2:{STATED_NM}/Si")), ("not told", None)):
        result = folder / f"oxide {name}.h5"
        summary = reconstruct_capture(path, result, Settings(stack=stack), profile=PROFILE, force=True)
        with h5py.File(result) as file:
            errors = feature_errors_nm(file["height_nm"][()], truth, AXIS_UM, AXIS_UM, trenches)
            marked = feature_errors_nm(~file["reliable"][()] * 1.0, 0 * truth, AXIS_UM, AXIS_UM, trenches) > 0.4
        right = np.abs(errors) < 50
        figures[name] = {
            **{
                label: {
                    "trenches": band.sum(),
                    "within_50_nm": (band & right).sum(),
                    "marked": (band & marked).sum(),
                    "wrong_and_unmarked": (band & ~right & ~marked).sum(),
                }
                for label, band in (("under 0.5", shallow), ("0.5 and over", ~shallow))
            },
            "ground_thickness_nm": summary.get("ground_thickness_nm"),
            "warnings": summary["warnings"],
            "errors_nm": errors.round().reshape(len(WIDTHS_UM), -1),
            "marks": marked.astype(int).reshape(len(WIDTHS_UM), -1),
        }
    return figures
