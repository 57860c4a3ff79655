"""From a plan to a wafer's verdict."""

import cmath
import math
import shutil
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from ...devices import Instrument
from ...devices.guarded_stage import GuardedStage
from ...devices.manual_stage import Ask
from ...devices.plug_ins import plug_in
from ...devices.registry import DRIVER_GROUP, SIMULATOR, open_instrument, simulated
from ...devices.stages import open_stage
from ...errors import CancelledError, FptError, InputError
from ...pipeline.reconstruction import LEAST_LEDS
from ...profile import Profile, Roi
from ...progress import Progress, silent
from ...storage.files import WriteLock, replacing, require_new
from ...storage.profile_file import load_profile
from ...storage.run_ledger import LEDGER, Ledger, has_ledger, load_ledger
from ..capturing import adjusted, stack_text
from . import book as books
from .backlog import Backlog
from .forecast import USUAL_EXPOSURE_MS, disk_bytes, field_bytes, seconds
from .outcome import WaferRun, outcome_of
from .plan import WaferPlan, load_plan
from .route import Route, route_of
from .visiting import Visitor

Devices = Callable[[Ask], AbstractContextManager[tuple[Instrument, GuardedStage]]]
GO_ON = "What was finished is kept: go on with `fpt run --resume`."


class Prepared(NamedTuple):
    """A plan that has been checked against a bench."""

    plan: WaferPlan
    profile: Profile  # with the plan's region and exposure
    roi: Roi
    route: Route
    ledger: Ledger


def prepared(plan: WaferPlan, profile: Profile) -> Prepared:
    """It opens no device."""
    if profile.optics.geometry != "reflection":
        raise InputError("A run makes height maps, which need a bench in reflection. This profile's is transmission.")
    if len(profile.leds.nominal_na) < LEAST_LEDS:
        raise InputError(f"A map needs {LEAST_LEDS} LEDs, and this profile has {len(profile.leds.nominal_na)}.")
    profile = adjusted(profile, plan.roi, plan.exposure_ms)
    if stack_text(plan.stack, profile) and len(profile.colours) < 2:
        raise InputError("A stack needs two colours or more, and this profile has one. Leave it out.")
    roi = profile.camera.roi or (0, 0, profile.camera.width, profile.camera.height)
    if profile.camera.driver == SIMULATOR:  # which has a default of its own
        roi = plug_in(DRIVER_GROUP, SIMULATOR)(profile).camera.set_roi(profile.camera.roi)
    route = route_of(plan, profile, roi)
    return Prepared(plan, profile, roi, route, books.fresh_ledger(plan, profile, roi, route))


def _given(plan: WaferPlan | Path | str, profile: Profile | Path | str | None, simulate: bool) -> Prepared:
    bench = profile if isinstance(profile, Profile) else load_profile(profile)
    return prepared(plan if isinstance(plan, WaferPlan) else load_plan(plan), simulated(bench) if simulate else bench)


def forecast(ready: Prepared, folder: Path | None) -> dict[str, Any]:
    plan, profile, roi, route, ledger = ready
    least, most = disk_bytes(plan, field_bytes(plan, profile, roi), ledger.in_order)
    place = next(each for each in (*((folder, *folder.absolute().parents) if folder else ()), Path()) if each.is_dir())
    free, warnings = shutil.disk_usage(place).free, []
    if not all(each.exposure_ms or profile.camera.exposure_ms for each in profile.colours):
        warnings.append(f"The exposure is left to be metered, and the time is for {USUAL_EXPOSURE_MS:g} ms.")
    if any(plan.recipes):
        bare = (name for name, recipe in zip(plan.site_names, plan.recipes, strict=True) if not recipe)
        warnings += [f"The site “{name}” has no recipe, so it will be measured and not judged." for name in bare]
    if free < most:
        needs = f"needs {least / 1e9:,.1f} GB" if free < least else f"needs {most / 1e9:,.1f} GB if no die passes"
        warnings.append(f"The run {needs}, and the disk has {free / 1e9:,.1f} GB free.")
    return {
        "lot": plan.lot,
        "wafer": plan.wafer,
        "sites": [
            {
                "name": each.name,
                "die": list(each.die or ()),
                "site": each.site,
                "stage_mm": list(each.stage_mm),
                "fields": len(each.fields),
            }
            for each in route.sites
        ],
        "fields": sum(len(each.fields) for each in route.in_order),
        "turn_deg": round(math.degrees(cmath.phase(route.turn)), 4),
        **seconds(plan, profile, roi, ledger.in_order),
        "disk_bytes": most,
        "disk_bytes_if_all_pass": least,
        "free_bytes": free,
        "warnings": warnings,
    }


def plan_wafer(
    plan: WaferPlan | Path | str,
    out: Path | str | None = None,
    profile: Profile | Path | str | None = None,
    *,
    simulate: bool = False,
    force: bool = False,
) -> dict[str, Any]:
    """Check a plan, and return its route, its time and its disk space. Nothing moves, and no device is opened.

    With `out`, the route is drawn in that folder as route.png.
    """
    ready, folder = _given(plan, profile, simulate), Path(out) if out else None
    found: dict[str, Any] = forecast(ready, folder) | {"files": {}}
    if folder:
        from ...reporting.drawing import png
        from ...reporting.wafer_runs import route_figure

        require_new(path := folder / "route.png", force)
        with replacing(path) as partial:
            partial.write_bytes(png(route_figure(**_drawn(ready))))
        found["files"] = {"route": str(path)}
    return found


def _drawn(ready: Prepared) -> dict[str, Any]:
    plan, route, stage = ready.plan, ready.route, ready.profile.stage
    return {
        "sites": route.in_order,
        "skipped_mm": route.skipped_mm,
        "marks_mm": [each.stage_mm for each in plan.marks],
        "outline": plan.outline and (route.on_stage(plan.outline.centre_mm), plan.outline.diameter_mm),
        "limits": (stage.x_mm, stage.y_mm) if stage and stage.x_mm and stage.y_mm else None,
    }


def run_wafer(
    plan: WaferPlan | Path | str,
    out: Path | str,
    profile: Profile | Path | str | None = None,
    *,
    simulate: bool = False,
    resume: bool = False,
    force: bool = False,
    ask: Ask | None = None,
    progress: Progress = silent,
) -> WaferRun:
    """Visit each site of a plan, focus, capture, solve and judge it, and write the wafer's map and report in `out`.

    A manual stage calls `ask` with each move, in words, and goes on when that returns. With `resume` and no
    `profile`, the run's own is used.
    """
    if profile is None and resume and has_ledger(Path(out)):
        profile = load_ledger(Path(out)).profile
    ready = _given(plan, profile, simulate)

    @contextmanager
    def devices(asking: Ask) -> Iterator[tuple[Instrument, GuardedStage]]:
        with (
            open_instrument(ready.profile) as instrument,
            open_stage(ready.profile, instrument, ask and asking) as stage,
        ):
            yield instrument, stage

    return carry_out(ready, Path(out), devices, resume=resume, force=force, ask=ask, progress=progress)


def carry_out(
    ready: Prepared,
    folder: Path,
    devices: Devices,
    *,
    resume: bool,
    force: bool = False,
    ask: Ask | None = None,
    progress: Progress = silent,
    should_pause: Callable[[], bool] = lambda: False,
) -> WaferRun:
    """The devices are held only while there is something to capture. After a fault, what was captured is reported."""
    plan, profile, roi, _, fresh = ready
    sizes = field_bytes(plan, profile, roi)
    if not (resume := resume and (folder / LEDGER).exists()):
        books.require_free(folder, fresh, force)
        needed, free = disk_bytes(plan, sizes, fresh.in_order)[0], shutil.disk_usage(folder).free
        if free < needed:
            raise FptError(
                f"The run needs {needed / 1e6:,.0f} MB, and the disk of {folder} has {free / 1e6:,.0f} MB free. "
                'Free some space, write to another disk, or put keep_frames = "not-passed" in the plan.'
            )
    opening = devices(lambda words: ask(f"{book.at}: {words}") if ask else None)
    try:
        with WriteLock(folder / LEDGER), ExitStack() as held:
            # An earlier run is not replaced for a device that will not open.
            opened = None if resume else held.enter_context(opening)
            book: books.RunBook = (books.take_up if resume else books.begin)(folder, plan, fresh)

            def visit() -> bool:
                with held:
                    visitor = Visitor(book, profile, backlog, progress, should_pause)
                    visitor.visit_all(*(opened or held.enter_context(opening)))
                return not visitor.is_paused

            with Backlog(book, sizes) as backlog:
                _work(book, backlog, visit, progress)
    except CancelledError as error:
        raise CancelledError(f"Stopped. {GO_ON}") from error
    return outcome_of(book.ledger, folder, book.warnings)


def _work(book: books.RunBook, backlog: Backlog, visit: Callable[[], bool], progress: Progress) -> None:
    """`visit` returns whether it came to the end."""
    sites = book.ledger.in_order

    def solving(stage: str) -> Callable[[], None]:
        return lambda: progress(stage, sum(each.state == "done" for each in sites), len(sites))

    for site in sites:
        if site.state == "captured":
            backlog.add(site)
    try:
        is_through = all(each.state != "planned" for each in sites) or visit()
    except CancelledError:
        raise
    except (FptError, OSError) as error:
        if not any(field.taken_mm for site in sites for field in site.fields):
            book.abandon()
            raise
        book.warnings.append(f"The run stopped early. {getattr(error, 'strerror', None) or error}")
        with suppress(FptError, OSError):
            backlog.conclude(solving("Stopped by a fault. Solving what was captured"))
        if isinstance(error, OSError):
            raise FptError(f"{error.strerror or error}, in {book.folder}. {GO_ON}") from error
        raise type(error)(f"{error} {GO_ON}") from error
    backlog.drain(solving("Solving sites"))
    solving("Solving sites")()
    if not is_through:
        raise CancelledError
    backlog.conclude(lambda: progress("Writing the report", 0, 1))
    progress("Writing the report", 1, 1)
