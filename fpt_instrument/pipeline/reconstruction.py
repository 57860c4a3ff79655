"""A capture to a result file."""

import hashlib
import json
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ..arrays.device import Device
from ..errors import InputError
from ..observer import Log, Observer
from ..optics.grid import Grid
from ..optics.view import Window, centre_of
from ..profile import Profile, roi_problem
from ..progress import Progress, silent
from ..solver.schedule import PREVIEW, Schedule, schedule_for
from ..storage.capture import Capture
from ..storage.capture_writer import storable
from ..storage.files import WriteLock, replacing, require_new, require_space
from ..storage.result import create_result
from ..tiling.layout import Layout, lay_out
from ..version import __version__
from .described import describe
from .execution import Executor, Jobs, connect, run_locally, run_on_cluster
from .finishing import Run, fill_result
from .materials import require_solvable, with_captures_stack
from .settings import Settings
from .surveying import survey_as_described, survey_field
from .tile_job import TileJob
from .tile_set import TileSet
from .tile_store import TileStore

_PAPER_GRID = 432  # 320 pixels stay one tile: its wraps, chosen pixel by pixel, join poorly
_REFITS_AT_ONCE = 64  # each holds its heights in memory while it waits
_TILE_FORMAT = 8  # tiles left in another are solved again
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


def has_preview(capture: Capture, settings: Settings) -> bool:
    is_bare = with_captures_stack(settings, capture).stack is None
    return is_bare and settings.method == "default" and capture.geometry == "reflection"


class Preview(NamedTuple):
    """A result to look at while the map is solved. The two share one survey."""

    path: Path
    written: Callable[[], None]


def reconstruct_capture(
    capture_path: Path,
    out: Path,
    settings: Settings,
    *,
    profile: Profile | None = None,
    reference: Path | None = None,
    scheduler: str | None = None,
    preview: Preview | None = None,
    force: bool = False,
    progress: Progress = silent,
    log: Log | None = None,
) -> dict[str, Any]:
    """Write the result and return its summary. `profile` describes the bench in place of the capture's own."""
    started, observer = time.perf_counter(), Observer(progress, log)
    with ExitStack() as stack:
        capture = stack.enter_context(Capture(capture_path))
        window, described = field_window(capture, settings), describe(capture, profile)
        settings = with_captures_stack(settings, capture)
        if film := settings.stack:
            require_solvable(film, capture)
        if settings.effort == "preview" and not has_preview(capture, settings):
            raise InputError(
                "A preview is of a bare surface in reflection. For this capture, choose the effort `fast`."
            )
        sources = {"tile": capture_path} | ({"mirror": _checked_reference(capture, reference)} if reference else {})
        require_new(out, force, *sources.values())
        # On a cluster it is the workers that need the GPUs.
        device = Device("auto" if scheduler and settings.device == "gpu" else settings.device)
        stack.enter_context(WriteLock(out))
        stack.enter_context(threadpool_limits(1))
        client = stack.enter_context(connect(scheduler)) if scheduler else None
        execute = partial(run_on_cluster, client) if client else partial(run_locally, device)
        schedule = schedule_for(settings.effort, max(axis.stop - axis.start for axis in window))
        with observer.stage("survey"):
            if settings.method == "paper":
                survey = survey_as_described(capture, described, window)
            else:
                expected = settings.expected._replace(window_nm=None)
                survey = survey_field(capture, described, window, observer, schedule, False, film, expected, device)
        given = {"reference": reference and str(reference), "profile": profile and profile.name}

        def write(path: Path, settings: Settings, schedule: Schedule, observer: Observer) -> dict[str, Any]:
            limits = {"largest": _PAPER_GRID} if settings.method == "paper" else {}
            optics = survey.across.at(centre_of(window))
            layout = lay_out(window, optics, capture.pixel_size_um, schedule.stride, survey.is_edgeless, **limits)
            observer.decision(f"{len(layout.windows)} tiles of {layout.side_px} pixels, at {schedule.name} effort")
            bytes_per_px = (14 + 8 * capture.colours + 8 * bool(film)) * (1 + 1.5 * len(sources))
            require_space(path, int(np.prod(layout.shape) * bytes_per_px))
            store = TileStore(path, _recipe(sources, settings, layout, described.profile))
            run = Run(capture, settings, schedule, described, survey, layout, store, film)
            return _solve_into(path, run, _Solver(run, sources, execute, observer), given, started)

        if preview and settings.effort != "preview" and has_preview(capture, settings):
            with suppress(InputError):  # the map may do without what a preview lacks, or else will say why not
                write(preview.path, settings.changed(effort="preview"), PREVIEW, Observer(_as_preview(progress)))
                preview.written()
        return write(out, settings, schedule, observer)


def _as_preview(progress: Progress) -> Progress:
    return lambda stage, done, total: progress(f"Preview: {stage[0].lower()}{stage[1:]}", done, total)


def _solve_into(out: Path, run: Run, solver: "_Solver", given: dict[str, Any], started: float) -> dict[str, Any]:
    capture, observer, profile, solving = run.capture, solver.observer, run.described.profile, time.perf_counter()
    resumed = solver.solve_tiles()
    with observer.stage("joining"):
        tiles = solver.joined()
    facts = {"tiles_resumed": resumed, "solver_seconds": round(time.perf_counter() - solving, 2)}
    layers = bool(tiles), bool(run.film), bool(run.film and run.film.inlays)
    with (
        replacing(out) as unfinished,
        create_result(unfinished, run.layout.shape, capture.wavelength_nm, run.pixel_um, *layers) as file,
    ):
        with observer.stage("writing"):
            summary = fill_result(file, run, tiles, observer.progress) | facts
        file["log"], summary["stage_seconds"] = "\n".join(map(str, observer.entries)), observer.stage_seconds
        summary["seconds"] = round(time.perf_counter() - started, 1)
        file.attrs.update(
            summary_json=json.dumps(summary),
            settings_json=json.dumps(run.settings.model_dump() | given),
            profile_json=profile.model_dump_json() if profile else "",
            capture=storable(str(capture.path.resolve())),
            capture_id=capture.text("id"),
        )
    run.store.discard()
    return summary


class _Solver:
    """Solves the tiles of the sample and of any reference mirror, here or on a cluster."""

    def __init__(self, run: Run, sources: dict[str, Path], execute: Executor, observer: Observer) -> None:
        self._run, self._sources, self._execute, self.observer = run, sources, execute, observer
        jobs = [_job(run, window) for window in run.layout.windows]
        self._jobs = {
            f"{prefix}{at}": (
                path,
                job if prefix == "tile" else replace(job, film=None, surveyed=None, surveyed_nm=None),
            )
            for prefix, path in sources.items()
            for at, job in enumerate(jobs)
        }

    def _solve(self, stage: str, jobs: Jobs, total: int) -> None:
        self.observer.progress(stage, total - len(jobs), total)
        with closing(self._execute(jobs, self._run.store.save)) as steps:
            for done, name in enumerate(steps, total - len(jobs) + 1):
                self.observer.at(name).relay(self._run.store.log(name))
                self.observer.progress(stage, done, total)

    def solve_tiles(self) -> int:
        """Returns how many were there already."""
        left = {name: job for name, job in self._jobs.items() if not self._run.store.has(name)}
        for name in sorted(self._jobs.keys() - left.keys()):
            self.observer.at(f"{name} of an earlier run").relay(self._run.store.log(name))
        self._solve("Solving tiles", left, len(self._jobs))
        return len(self._jobs) - len(left)

    def joined(self) -> dict[str, TileSet]:
        return {prefix: self._join(prefix) for prefix in self._sources if self._run.capture.geometry == "reflection"}

    def _join(self, prefix: str, refit: bool = True) -> TileSet:
        """A tile that the whole field overrules is fitted again, from the wraps that it should have had."""
        run = self._run
        tiles = TileSet(run.layout, run.store, prefix, run.rates, run.pixel_um, keeps_bow="mirror" in self._sources)
        if run.settings.method == "paper":
            return tiles
        if run.film and prefix == "tile":
            tiles.agree_on_thickness()
            return tiles
        tiles.choose_wraps(run.settings.expected)
        overruled = tiles.overruled if refit and run.settings.effort != "preview" else []
        if not overruled:
            return tiles
        self.observer.decision(f"the whole field overrules a wrap in {', '.join(tiles.names[at] for at in overruled)}")
        for batch in np.array_split(overruled, -(-len(overruled) // _REFITS_AT_ONCE)):
            jobs = {}
            for index in batch:
                path, job = self._jobs[tiles.names[index]]
                jobs[tiles.names[index]] = path, replace(job, start_nm=tiles.unjoined(index)["height_nm"])
            self._solve("Settling wraps", jobs, len(jobs))
        return self._join(prefix, refit=False)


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


def _recipe(sources: dict[str, Path], settings: Settings, layout: Layout, profile: Profile | None) -> str:
    files = [(str(path.resolve()), path.stat().st_size, path.stat().st_mtime_ns) for path in sources.values()]
    parts = __version__, _TILE_FORMAT, files, settings.model_dump(exclude={"zero", "level", "device"}), layout, profile
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _job(run: Run, window: Window) -> TileJob:
    optics, layout = run.survey.across.around(centre_of(window), run.capture.pixel_size_um), run.layout
    shape = tuple(axis.stop - axis.start for axis in window)
    grid = Grid(shape, layout.side_px, layout.upsample, run.capture.pixel_size_um)
    # Without a calibration the optics move too far during the survey, and its surface may have bent with them.
    # One that came from flat regions or has a tall step is still the better start, since free fields stall on those.
    tall_nm, is_flat = run.survey.tall_heights_nm, bool(run.survey.fit and run.survey.fit.is_flat)
    resumable = (
        is_flat or (run.described.held or tall_nm is not None) and run.schedule.name == "fine"
    ) and not run.film
    surveyed = run.survey.surface_on(window, grid) if resumable else None
    return TileJob(
        layout=layout,
        window=window,
        grid=grid,
        settings=run.settings,
        schedule=run.schedule,
        optics=optics,
        tilt_na=run.survey.tilt_na(optics),
        walk_na_per_px=run.survey.across.walk_na_per_px,
        level=run.survey.level,
        with_height=run.capture.geometry == "reflection",
        is_edgeless=run.survey.is_edgeless,
        film=run.film,
        are_tall_steps_sure=run.survey.fit is None or run.survey.fit.are_tall_steps_sure,
        surveyed=surveyed,
        surveyed_nm=None if surveyed is None else tall_nm,
    )
