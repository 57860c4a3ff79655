"""A capture to a result file."""

import hashlib
import json
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..errors import InputError
from ..profile import roi_problem
from ..progress import Progress, silent
from ..storage.capture import Capture
from ..storage.capture_writer import storable
from ..storage.files import WriteLock, replacing, require_new, require_space
from ..storage.result import create_result
from ..version import __version__
from .execution import Jobs, connect, run_locally, run_on_cluster
from .filling import fill_result
from .settings import Settings
from .survey import Survey, survey_as_described, survey_field
from .tile_store import TileStore
from .tiling import Layout, TileJob, lay_out
from .variation import centre_of
from .views import Window

LEAST_SIDE_PX, LEAST_LEDS = 32, 3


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
                    fill_result(file, capture, settings, survey, layout, store, reference is not None, progress) | facts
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
        layout.own_part(window),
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
