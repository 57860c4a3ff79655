"""A capture to a result file."""

import hashlib
import json
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from threadpoolctl import threadpool_limits

from ..errors import InputError
from ..profile import roi_problem
from ..progress import Progress, silent
from ..reconstruction.surface import phase_per_nm
from ..storage.capture import Capture
from ..storage.capture_writer import storable
from ..storage.files import WriteLock, replacing, require_new, require_space
from ..storage.result import create_result
from ..version import __version__
from .assembly import blend_rows, write_rows
from .execution import Jobs, connect, run_locally, run_on_cluster
from .settings import Settings
from .stitching import Stitched, Surface
from .summary import Tally
from .survey import Survey, survey_as_described, survey_field
from .tile_store import TileStore
from .tiling import Layout, TileJob, lay_out
from .variation import centre_of
from .views import Window

LEAST_SIDE_PX, LEAST_LEDS = 32, 3
_PUPIL_PX = 96


def field_window(capture: Capture, settings: Settings) -> Window:
    """The part of the frames to reconstruct, once everything that can be checked quickly has been."""
    capture.require_complete()
    roi = settings.roi or (0, 0, capture.width, capture.height)
    if problem := roi_problem(roi, capture.width, capture.height):
        raise InputError(f"--roi: {problem}.")
    x, y, width, height = roi
    if min(width, height) < LEAST_SIDE_PX or capture.leds < LEAST_LEDS:
        raise InputError(
            f"{width} × {height} pixels and {capture.leds} LEDs are too few: "
            f"a reconstruction needs {LEAST_SIDE_PX} pixels a side and {LEAST_LEDS} LEDs."
        )
    for zero in settings.zero:
        if roi_problem((zero[0] - x, zero[1] - y, zero[2], zero[3]), width, height):
            raise InputError(
                f"The zero region {' '.join(map(str, zero))} is not inside the reconstructed region {x} {y} {width} "
                f"{height}."
            )
    return slice(y, y + height), slice(x, x + width)


def reconstruct_capture(
    capture_path: Path,
    out: Path,
    settings: Settings,
    *,
    reference: Path | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress = silent,
) -> dict[str, Any]:
    """Write the result and return its summary."""
    started = time.perf_counter()
    with ExitStack() as stack:
        capture = stack.enter_context(Capture(capture_path))
        window = field_window(capture, settings)
        sources = {"tile": capture_path} | ({"mirror": _checked_reference(capture, reference)} if reference else {})
        require_new(out, force, *sources.values())
        stack.enter_context(WriteLock(out))
        stack.enter_context(threadpool_limits(1))
        client = stack.enter_context(connect(scheduler)) if scheduler else None
        survey = (
            survey_as_described(capture, window)
            if settings.method == "paper"
            else survey_field(capture, window, progress)
        )
        layout = lay_out(
            window, survey.optics, capture.pixel_size_um, "fast" if settings.method == "paper" else settings.effort
        )
        require_space(out, int(np.prod(layout.shape) * (10 + 8 * capture.colours) * (1 + 1.5 * len(sources))))
        store = TileStore(out, _recipe(sources, settings, layout))
        jobs: Jobs = {
            f"{prefix}{index}": (path, _job(capture, settings, survey, layout, tile))
            for prefix, path in sources.items()
            for index, tile in enumerate(layout.windows)
        }
        left = {name: job for name, job in jobs.items() if not store.has(name)}
        solving = time.perf_counter()
        progress("Solving tiles", len(jobs) - len(left), len(jobs))
        steps = run_on_cluster(client, left, store.save) if client else run_locally(left, store.save)
        stack.callback(steps.close)
        for done, _ in enumerate(steps, len(jobs) - len(left) + 1):
            progress("Solving tiles", done, len(jobs))
        facts = {"tiles_resumed": len(jobs) - len(left), "solver_seconds": round(time.perf_counter() - solving, 2)}
        with replacing(out) as partial:
            pixel_um, with_height = capture.pixel_size_um / layout.upsample, capture.geometry == "reflection"
            with create_result(partial, layout.shape, capture.wavelength_nm, pixel_um, with_height) as file:
                summary = (
                    _assemble(file, capture, settings, survey, layout, store, reference is not None, progress) | facts
                )
                summary["seconds"] = round(time.perf_counter() - started, 1)
                file.attrs.update(
                    summary_json=json.dumps(summary),
                    settings_json=json.dumps({**settings.model_dump(), "reference": reference and str(reference)}),
                    capture=storable(str(capture_path.resolve())),
                    capture_id=capture.text("id"),
                )
        store.discard()
    return summary


def _checked_reference(capture: Capture, path: Path) -> Path:
    with Capture(path) as mirror:
        mirror.require_complete()
        alike = mirror.frames.shape == capture.frames.shape and np.allclose(mirror.wavelength_nm, capture.wavelength_nm)
        if (
            not alike
            or mirror.sensor_offset_px != capture.sensor_offset_px
            or "transmission" in (mirror.geometry, capture.geometry)
        ):
            raise InputError(
                f"The reference {path} (frames {mirror.frames.shape}) does not match the capture (frames "
                f"{capture.frames.shape}). "
                "Capture the mirror in reflection, with the same profile and region."
            )
    return path


def _recipe(sources: dict[str, Path], settings: Settings, layout: Layout) -> str:
    files = [(str(path.resolve()), path.stat().st_size, path.stat().st_mtime_ns) for path in sources.values()]
    return hashlib.sha256(
        repr((__version__, files, settings.model_dump(exclude={"zero", "level"}), layout)).encode()
    ).hexdigest()[:16]


def _job(capture: Capture, settings: Settings, survey: Survey, layout: Layout, window: Window) -> TileJob:
    optics, tilt_na = survey.variation.optics_at(centre_of(window))
    count = len(layout.windows)
    return TileJob(
        window,
        layout.side_px,
        layout.upsample,
        optics,
        tilt_na,
        survey.variation.shift_px(centre_of(window)),
        survey.level,
        settings.method,
        capture.geometry == "reflection",
        settings.height_range_nm,
        alone=count == 1,
        fine=layout.fine,
        usual_misfit=survey.main.misfit,
    )


def _assemble(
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
    pixel_um, tally, count = capture.pixel_size_um / layout.upsample, Tally(layout.shape), len(layout.windows)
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
    for rows, images in blend_rows(
        layout,
        lambda index: (
            surface.tile(index, "field", "uncertainty_nm") if surface else store.load(f"tile{index}", "field")
        ),
    ):
        write_rows(file, rows, images, rates)
        tally.add(images)
        progress("Stitching", rows.stop, layout.shape[0])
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


def _write_optics(
    file: h5py.File, optics: list[Any], middle_tile: dict[str, np.ndarray], transforms: np.ndarray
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
