"""A run's folder: beginning it, taking it up again, and keeping its ledger true."""

import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ...acquisition.runner import essentials
from ...errors import InputError
from ...profile import Profile, Roi
from ...storage.files import replacing, require_new
from ...storage.recipe_file import load_recipe, recipe_digest
from ...storage.run_ledger import (
    LEDGER,
    FieldEntry,
    Ledger,
    SiteEntry,
    has_ledger,
    load_ledger,
    recipe_copy,
    save_ledger,
)
from .coverage import require_covered
from .plan import WaferPlan
from .route import Route

OUTPUTS = {"report": "report.html", "pdf": "report.pdf", "wafer_map": "wafer-map.png", "table": "sites.csv"}
# The wafer may have been loaded again, or the disk may have been found too small.
_MAY_CHANGE = {"marks", "focus_mm", "focus_range_um", "keep_frames", "operator", "notes"}
_OTHER_RECIPE = "A recipe has changed since this run began. Its sites are all judged by the copy in recipes/."


def files_in(ledger: Ledger) -> list[str]:
    recipes = [recipe_copy(number) for number, digest in enumerate(ledger.recipe_digests) if digest]
    return [*OUTPUTS.values(), *recipes, *(name for site in ledger.in_order for name in site.files)]


class RunBook:
    """Any thread may change an entry, within `changing`."""

    def __init__(self, folder: Path, plan: WaferPlan, ledger: Ledger) -> None:
        self.folder, self.plan, self.ledger, self.warnings = folder, plan, ledger, list[str]()
        self._lock, self.at = threading.RLock(), ""  # the name of the site in hand

    @contextmanager
    def changing(self) -> Iterator[None]:
        with self._lock:
            yield
            save_ledger(self.ledger, self.folder)

    def recipe_of(self, site: SiteEntry) -> Path | None:
        number = self.plan.site_names.index(site.site) if site.die else None
        return self.folder / recipe_copy(number) if number is not None and self.ledger.recipe_digests[number] else None

    def forget_maps(self, site: SiteEntry, field: FieldEntry) -> None:
        """Before a field's capture gets its name, so that no earlier map can pass for its own."""
        for name in (field.result, site.result):
            (self.folder / name).unlink(missing_ok=True)

    def abandon(self) -> None:
        """A run that has captured nothing leaves nothing to resume, and so nothing in the way of another try."""
        for name in (*files_in(self.ledger), LEDGER):
            with suppress(OSError):
                (self.folder / name).unlink()

    def drop_passed_frames(self) -> None:
        """Of each die whose sites have all passed a taught recipe. The ledger says so first."""
        if self.plan.keep_frames == "all":
            return
        held = {each.die for each in self.ledger.sites if not (each.settled and each.verdict == "pass")}
        if passed := [each for each in self.ledger.sites if each.die not in held and not each.frames_dropped]:
            with self.changing():
                for site in passed:
                    site.frames_dropped = True
            self.delete_frames(passed)

    def delete_frames(self, sites: list[SiteEntry]) -> None:
        for site in sites:
            for field in site.fields:
                try:
                    (self.folder / field.capture).unlink(missing_ok=True)
                except OSError as error:
                    self.warnings.append(f"{field.capture} could not be deleted ({error.strerror}).")


def fresh_ledger(plan: WaferPlan, profile: Profile, roi: Roi, route: Route) -> Ledger:
    recipes = {path: load_recipe(path) for path in set(plan.recipes) if path}
    is_open = [
        all(limit.is_open for check in each.checks for limit in check.judged.values()) for each in recipes.values()
    ]
    if plan.keep_frames != "all" and any(is_open):
        raise InputError("A recipe with no limits passes nothing, so no frames could be dropped. Give it limits.")
    for site, path in zip(plan.sites, plan.recipes, strict=True):
        if path:
            sides = zip(roi[2:], site.size_um or (0, 0), strict=True)
            width, height = (max(pixels * profile.pixel_size_um, asked_um) for pixels, asked_um in sides)
            require_covered(recipes[path], (width, height))
    return Ledger(
        plan=plan.model_dump(mode="json", exclude_none=True),
        profile=profile,
        recipe_digests=[recipe_digest(recipes[path]) if path else "" for path in plan.recipes],
        sites=route.sites,
        standards=route.standards,
    )


def require_free(folder: Path, ledger: Ledger, force: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder.")
    if has_ledger(folder) and not force:
        raise InputError(f"{folder} holds a run already. Add --resume to go on with it, or choose another folder.")
    require_new(folder / LEDGER, force)
    for path in (folder / name for name in files_in(ledger)):
        if path.exists():
            require_new(path, force)


def make_room(folder: Path, ledger: Ledger) -> None:
    """In place of any run that was there. Nothing is deleted but what a run writes."""
    try:
        earlier = files_in(load_ledger(folder)) if has_ledger(folder) else []
    except InputError:
        earlier = []
    for name in (*earlier, *files_in(ledger), LEDGER):
        (folder / name).unlink(missing_ok=True)
    _make_folders(folder, ledger)


def _make_folders(folder: Path, ledger: Ledger) -> None:
    for name in {Path(name).parent for name in files_in(ledger)}:
        (folder / name).mkdir(exist_ok=True)


def begin(folder: Path, plan: WaferPlan, ledger: Ledger) -> RunBook:
    recipes = {number: Path(path).read_bytes() for number, path in enumerate(plan.recipes) if path}
    make_room(folder, ledger)
    save_ledger(ledger, folder)
    for number, text in recipes.items():
        with replacing(folder / recipe_copy(number)) as partial:
            partial.write_bytes(text)
    return RunBook(folder, plan, ledger)


def take_up(folder: Path, plan: WaferPlan, fresh: Ledger) -> RunBook:
    """What the ledger says is checked against the files: a site whose files have gone is measured again."""
    ledger = load_ledger(folder)
    require_same(folder, ledger, fresh)
    book = RunBook(folder, plan, ledger)
    _make_folders(folder, ledger)
    for number, path in enumerate(plan.recipes):
        if path and not (copy := folder / recipe_copy(number)).exists():
            with replacing(copy) as partial:
                shutil.copyfile(path, partial)
            ledger.recipe_digests[number] = fresh.recipe_digests[number]
            for site in ledger.sites:
                site.settled &= book.recipe_of(site) != copy
    book.warnings += [_OTHER_RECIPE] * (ledger.recipe_digests != fresh.recipe_digests)
    planned = {each.result: each for each in fresh.in_order}
    with book.changing():
        ledger.plan, ledger.profile = fresh.plan, fresh.profile  # a later resume keeps to the latest limits
        for site in ledger.in_order:
            _reconcile(folder, site, planned[site.result])
    book.delete_frames([each for each in ledger.sites if each.frames_dropped])
    return book


def _reconcile(folder: Path, site: SiteEntry, planned: SiteEntry) -> None:
    is_solved = site.state != "planned" and (folder / site.result).is_file()
    site.stage_mm = planned.stage_mm
    for at, (field, fresh) in enumerate(zip(site.fields, planned.fields, strict=True)):
        is_kept = field.taken_mm and (
            is_solved or any((folder / each).is_file() for each in (field.capture, field.result))
        )
        site.fields[at] = field.model_copy(update={"stage_mm": fresh.stage_mm}) if is_kept else fresh
    if not (is_solved and site.state == "done"):
        site.state = "captured" if all(each.taken_mm for each in site.fields) else "planned"
        site.verdict, site.reason, site.settled, site.frames_dropped = None, "", False, False
        site.defocus_um = site.step_nm = None


def require_same(folder: Path, before: Ledger, now: Ledger) -> None:
    def kept(ledger: Ledger) -> dict[str, object]:
        plan, profile = WaferPlan.model_validate(ledger.plan).model_dump(), ledger.profile
        sites = [{key: value for key, value in each.items() if key != "recipe"} for each in plan["sites"]]
        return {
            **{f"`{key}`": value for key, value in plan.items() if key not in {*_MAY_CHANGE, "recipe"}},
            "`sites`": sites,
            "`recipe`": [bool(each) for each in ledger.recipe_digests],
            **essentials(profile),
            "region": profile.camera.roi,
            "calibration": profile.calibration,
            "kind of camera": profile.camera.driver,
            "dies": sorted((each.result, len(each.fields)) for each in ledger.in_order),
        }

    was, wanted = kept(before), kept(now)
    if changed := [name for name in was | wanted if was.get(name) != wanted.get(name)]:
        raise InputError(
            f"The run in {folder} was begun with another {changed[0]}, and --resume cannot change that. "
            "Give the same plan and profile, or run into another folder."
        )
