"""Filling a result file from the solved tiles, and summing it up."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from ..progress import Progress
from ..reconstruction.optics import Optics
from ..reconstruction.surface import phase_per_nm
from ..storage.capture import Capture
from .assembly import Images, blend_rows, write_rows
from .settings import Settings
from .stitching import Stitched, Surface
from .summary import Tally
from .survey import Survey
from .tile_store import TileStore
from .tiling import Layout
from .variation import centre_of

_PUPIL_PX = 96


def fill_result(
    file: h5py.File,
    capture: Capture,
    settings: Settings,
    survey: Survey,
    layout: Layout,
    store: TileStore,
    referenced: bool,
    progress: Progress,
) -> dict[str, Any]:
    """Fill the file, and return the summary."""
    progress("Stitching", 0, layout.shape[0])
    pixel_um, count = capture.pixel_size_um / layout.upsample, len(layout.windows)
    optics, tilt_na = survey.variation.optics_at(
        centre_of(
            (slice(layout.rows[0].start, layout.rows[-1].stop), slice(layout.columns[0].start, layout.columns[-1].stop))
        )
    )
    calibration = capture.profile.calibration if capture.profile and settings.method != "paper" else None
    height_scale = calibration.height_scale if calibration else 1.0
    rates = (
        4 * np.pi / capture.wavelength_nm
        if settings.method == "paper"
        else np.array([phase_per_nm(each) for each in optics]) / height_scale
    )
    summary: dict[str, Any] = {
        "method": settings.method,
        "sample": capture.text("sample"),
        "capture": capture.path.name,
    }
    surface = None
    if capture.geometry == "reflection":
        surface = Surface(
            Stitched(layout, store, "tile"),
            Stitched(layout, store, "mirror") if referenced else None,
            height_scale,
            pixel_um,
        )
        surface.level(settings, survey.centre_known or referenced)
        summary |= {"levelled": surface.levelled, "removed_tilt_mrad": surface.removed_tilt_mrad.round(3).tolist()}
        summary["overlap_mismatch_nm"] = round(surface.sample.joins.overlap_mismatch_nm, 2)
        tilt_na = surface.removed_tilt_mrad * 1e-3 * rates[0] * capture.wavelength_nm[0] / (2 * np.pi)
    tally = _write_images(file, layout, store, surface, rates, progress)
    optics = [replace(each, illumination_na=each.illumination_na + tilt_na) for each in optics]
    tiles = [store.load(f"tile{index}", "misfit", "transforms") for index in range(count)]
    _write_optics(
        file,
        optics,
        store.load(f"tile{count // 2}", "history", "pupil"),
        np.concatenate([tile["transforms"] for tile in tiles]),
    )
    misfit = float(np.median([tile["misfit"] for tile in tiles]))
    warnings = survey.warnings + tally.warnings()
    if misfit > 1:
        warnings.insert(
            0,
            f"THE MODEL DOES NOT FIT THESE FRAMES (misfit {misfit:.1f}; a good fit is under 1). "
            "Do not trust this result. Check the frame order, the profile and the focus.",
        )
    if surface and not (surface.levelled or survey.centre_known or referenced):
        warnings.append("The overall tilt includes any offset of the LED array. Calibrate, or use --level plane.")
    defocus = [round(each.focus_um, 3) for each in optics]
    return (
        summary
        | tally.figures()
        | {
            "wavelength_nm": capture.wavelength_nm.tolist(),
            "field_um": [round(n * pixel_um, 2) for n in layout.shape[::-1]],
            "defocus_um": defocus,
            "misfit": round(misfit, 3),
            "tiles": count,
            "warnings": warnings,
        }
    )


def _write_images(
    file: h5py.File, layout: Layout, store: TileStore, surface: Surface | None, rates: np.ndarray, progress: Progress
) -> Tally:
    """Each band of rows is written while the next is blended."""
    tally = Tally(layout.shape)

    def load(index: int) -> Images:
        return surface.tile(index, "field", "uncertainty_nm") if surface else store.load(f"tile{index}", "field")

    def write(rows: slice, images: Images) -> None:
        write_rows(file, rows, images, rates)
        tally.add(images)

    with ThreadPoolExecutor(1) as writer:
        writing = writer.submit(lambda: None)
        for rows, images in blend_rows(layout, load):
            writing.result()
            writing = writer.submit(write, rows, images)
            progress("Stitching", rows.stop, layout.shape[0])
        writing.result()
    return tally


def _write_optics(
    file: h5py.File, optics: list[Optics], middle_tile: dict[str, np.ndarray], transforms: np.ndarray
) -> None:
    file.create_dataset("defocus_um", data=[each.focus_um for each in optics]).attrs["units"] = "um"
    file["illumination_na"] = [each.illumination_na for each in optics]
    file["brightness"] = [each.brightness for each in optics]
    x, y = np.meshgrid(*[np.linspace(-1, 1, _PUPIL_PX) * optics[0].objective_na] * 2)
    inside = np.hypot(x, y) <= optics[0].objective_na
    file["pupil"] = middle_tile.get(
        "pupil", np.array([inside * np.exp(1j * each.pupil_phase(x, y)) for each in optics], np.complex64)
    )
    file["convergence"] = middle_tile["history"]
    kinds, which = np.unique(transforms[:, :2], axis=0, return_inverse=True)
    file["transform_counts"] = np.column_stack(
        [kinds, np.bincount(which.ravel(), transforms[:, 2], len(kinds))]
    ).astype(np.int64)
