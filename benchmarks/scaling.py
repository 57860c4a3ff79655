"""Time and memory against area."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .common import Trial, measure
from .speed import SENSOR_PX, reconstruct_command

_PIECE_PX = 1168  # ten of the wafer's cells, so that copies of it join up


def repeated(piece: Path, copies: int, path: Path) -> Path:
    """A capture of copies × copies pieces, as an HDF5 virtual dataset, so that 20 GB need not be rendered."""
    with h5py.File(piece) as source, h5py.File(path, "w") as file:
        file.attrs.update(
            {name: source.attrs[name] for name in ("format", "format_version", "objective_na", "pixel_size_um")}
        )
        for name in ("wavelength_nm", "illumination_na"):
            file[name] = source[name][()]
        layout = h5py.VirtualLayout((2, 25, copies * _PIECE_PX, copies * _PIECE_PX), "u2")
        for top, left in np.ndindex(copies, copies):
            layout[:, :, top * _PIECE_PX : (top + 1) * _PIECE_PX, left * _PIECE_PX : (left + 1) * _PIECE_PX] = (
                h5py.VirtualSource(source["frames"])
            )
        file.create_virtual_dataset("frames", layout)
    return path


def run(folder: Path) -> dict[str, Any]:
    piece, rows = Trial(folder / "piece.h5", _PIECE_PX, keep=True, sample="wafer").path, []
    for copies in (4, 13):
        usage = measure(reconstruct_command(repeated(piece, copies, folder / "repeated.h5")), cores=2)
        sensors = (copies * _PIECE_PX / SENSOR_PX) ** 2
        rows.append({"sensors": sensors, "seconds": usage.seconds, "peak_gib": usage.peak_gib})
    (folder / "repeated.result.h5").unlink()
    small, large = (row["seconds"] / row["sensors"] for row in rows)
    return {"time_per_area_large_over_small": large / small, "runs": rows}
