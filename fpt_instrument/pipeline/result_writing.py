"""Filling a result file from the solved tiles."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np

from ..arrays.operations import phase_of
from ..numerics.parallel import across_cores, strips
from ..optics.description import Optics
from ..progress import Progress
from ..solver.doubt.tally import Tally
from ..tiling.blending import Images, blend_rows
from ..tiling.layout import Layout

_PUPIL_PX = 96


def write_images(
    file: h5py.File, layout: Layout, load: Callable[[int], Images], rates: np.ndarray, progress: Progress
) -> Tally:
    """Each band of rows is written while the next is blended. `rates` turn heights back into phases."""
    tally = Tally(layout.shape)

    def write(rows: slice, images: Images) -> None:
        def write_strip(strip: slice) -> None:
            placed = slice(rows.start + strip.start, rows.start + strip.stop)
            _write_rows(file, placed, {name: image[..., strip, :] for name, image in images.items()}, rates)

        across_cores(write_strip, strips(rows.stop - rows.start))
        tally.add(images)

    with ThreadPoolExecutor(1) as writer:
        writing = writer.submit(lambda: None)
        for rows, images in blend_rows(layout, load):
            writing.result()
            writing = writer.submit(write, rows, images)
            progress("Stitching", rows.stop, layout.shape[0])
        writing.result()
    return tally


def _write_rows(file: h5py.File, rows: slice, images: Images, rates: np.ndarray) -> None:
    for colour, field in enumerate(images["field"]):
        phase = phase_of(field)
        if "height_nm" in images:
            phase += np.float32(rates[colour]) * images["height_nm"]
            phase -= np.float32(2 * np.pi) * np.rint(phase / np.float32(2 * np.pi))
        file["amplitude"][colour, rows], file["phase"][colour, rows] = np.abs(field), phase
    for name in images.keys() & file.keys():
        file[name][rows] = images[name]
    file["reliable"][rows] = images["doubt"] == 0


def write_optics(file: h5py.File, optics: list[Optics], middle_tile: Images, transforms: np.ndarray) -> None:
    file.create_dataset("defocus_um", data=[each.focus_um for each in optics]).attrs["units"] = "um"
    file.create_dataset("background", data=[each.background for each in optics]).attrs["units"] = "counts"
    file.create_dataset("motion_um", data=[each.motion_um for each in optics]).attrs["units"] = "um"
    for name in ("illumination_na", "brightness", "objective_na"):
        file[name] = [getattr(each, name) for each in optics]
    file["pupil"] = middle_tile.get("pupil", np.array([_pupil(each) for each in optics], np.complex64))
    file["convergence"] = middle_tile["history"]
    kinds, which = np.unique(transforms[:, :2], axis=0, return_inverse=True)
    counts = np.bincount(which.ravel(), transforms[:, 2], len(kinds))
    file["transform_counts"] = np.column_stack([kinds, counts]).astype(np.int64)


def _pupil(optics: Optics) -> np.ndarray:
    x, y = np.meshgrid(*[np.linspace(-1, 1, _PUPIL_PX)] * 2)
    amplitude = (np.hypot(x, y) <= 1) * (1 - optics.apodisation * (x * x + y * y))
    return amplitude * np.exp(1j * optics.pupil_phase(x * optics.objective_na, y * optics.objective_na))
