"""Running a recipe on a lot of maps, and adding to one."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from itertools import zip_longest
from pathlib import Path

import h5py

from ..errors import FptError, InputError
from ..metrology.height_map import HeightMap
from ..metrology.judging.recipe import Recipe, RecipeCheck, with_least_height
from ..metrology.judging.runs import RecipeRun, apply_recipe, taught, unmeasured, with_check
from ..metrology.judging.series import Order, Series, series_of
from ..progress import Progress, silent
from ..reporting.answers import run_rows
from ..storage.files import WriteLock
from ..storage.kept import Kept
from ..storage.maps.raw import MapOptions
from ..storage.maps.reading import is_ours
from ..storage.recipe_file import load_recipe, recipe_digest, save_recipe
from ..storage.result import Result
from .exchanging import is_capture
from .maps import Map, Unit, as_map, map_options, renamed
from .measuring import keep_with

_RESULT_SUFFIXES = (".h5", ".hdf5")
# A folder is searched for these only if it has no results: beside those lie their own exports and tables.
_OTHER_SUFFIXES = (
    ".x3p .gsf .tif .tiff .npy .npz .xyz .datx .dat .sur .opd .opdx .plu .plux .vk4 .vk6 .gwy .nms .al3d .sdf .tmd",
    ".csv .txt .asc .tsv",
)


def add_check(path: Path, heights: HeightMap, check: RecipeCheck, numbered: bool = False) -> None:
    """To the recipe in that file, which is begun if there is none. If `numbered`, its name gets its place."""
    check = with_least_height(check, heights)
    with WriteLock(path, wait=True):
        known = load_recipe(path) if path.exists() else None
        if numbered:
            check = check.changed(name=f"{check.name} {len(known.checks) + 1 if known else 1}")
        recipe = with_check(known, check, heights) if known else taught(Recipe(name=path.stem, checks=[check]), heights)
        save_recipe(recipe, path)


def run_recipe(
    recipe: Path | str,
    results: Map | Sequence[Map],
    *,
    keep: bool = True,
    progress: Progress = silent,
    pixel_size_um: float | None = None,
    height_unit: Unit | None = None,
    lateral_unit: Unit | None = None,
    channel: str | None = None,
) -> Series:
    """On maps, their files, or folders of them. A recipe that has no landmarks takes those of the first."""
    loaded = load_recipe(recipe)
    options = map_options(
        pixel_size_um=pixel_size_um, height_unit=height_unit, lateral_unit=lateral_unit, channel=channel
    )
    maps, order = lot_of([results] if isinstance(results, Map) else results)
    return run_on(loaded, maps, keep, progress, options, order)


def run_on(
    recipe: Recipe,
    maps: Sequence[Map],
    keep: bool,
    progress: Progress = silent,
    options: MapOptions | None = None,
    order: Order = "given",
    names: Sequence[str] = (),
) -> Series:
    """In a lot, a map that cannot be read gets "cannot tell", and the others their verdicts."""
    runs, errors, digest = list[RecipeRun](), list[FptError](), recipe_digest(recipe)
    for source, name in zip_longest(maps, names, fillvalue=""):
        progress("Measuring", len(runs), len(maps))
        try:
            heights = renamed(as_map(source, options), name)
            if len(runs) == len(errors) and len(maps) > 1 and not recipe.landmarks:
                recipe = taught(recipe, heights)
        except FptError as error:
            errors.append(error)
            runs.append(unmeasured(recipe, str(source), str(error)))
            runs[-1].sample = name
            continue
        runs.append(apply_recipe(recipe, heights))
        if keep and heights.source.path:
            _keep(heights, runs[-1], digest)
    if len(errors) == len(maps):
        raise errors[0]
    progress("Measuring", len(runs), len(maps))
    return series_of(runs, order)


def _keep(heights: HeightMap, run: RecipeRun, digest: str) -> None:
    try:
        keep_with(
            heights, Kept(title=run.recipe, rows=run_rows(run), verdict=run.verdict, data=run, recipe_digest=digest)
        )
    except (OSError, FptError) as error:
        run.warnings.append(
            f"This run could not be kept beside the result: {getattr(error, 'strerror', None) or error}"
        )


def lot_of(sources: Iterable[Map], as_given: bool = False) -> tuple[list[Map], Order]:
    """Folders are opened up. Files go by the time of capture if each has its own, and else in natural order.

    A list that a shell did not sort is in the order that its author meant.
    """
    given = list(sources)
    if not given:
        raise InputError("Give one result or more.")
    named = [Path(each) for each in given if isinstance(each, Path | str)]
    if as_given or len(named) < len(given):
        return given, "given"
    for path in named:
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the name and the folder.")
    paths = [path for each in named for path in (_in_order(_maps_in(each))[0] if each.is_dir() else [each])]
    if [str(each).casefold() for each in named] != sorted(str(each).casefold() for each in named):
        return list(paths), "given"
    ordered, order = _in_order(paths)
    return list(ordered), order


def _in_order(paths: list[Path]) -> tuple[list[Path], Order]:
    def natural(path: Path) -> list[str | int]:
        return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"([0-9]+)", str(path).casefold()))]

    by_name, times = sorted(paths, key=natural), {path: _captured_s(path) for path in paths}
    known = {path: time for path, time in times.items() if time is not None}
    if len(known) == len(times) and len(set(known.values())) > 1:
        return sorted(by_name, key=known.__getitem__), "time"
    return by_name, "name"


def _captured_s(path: Path) -> float | None:
    try:
        with Result(path) as result:
            return datetime.fromisoformat(result.summary["captured"]).timestamp()
    except (FptError, KeyError, TypeError, ValueError):
        return None


def _maps_in(folder: Path) -> list[Path]:
    files = [each for each in folder.rglob("*") if each.is_file() and not each.name.startswith(".")]
    results = [each for each in files if each.suffix.lower() in _RESULT_SUFFIXES and _may_be_result(each)]
    others = ([each for each in files if each.suffix.lower() in suffixes.split()] for suffixes in _OTHER_SUFFIXES)
    if not (found := results or next(filter(None, others), [])):
        raise InputError(f"{folder} holds no results or other maps. Run `fpt reconstruct` on it first.")
    return found


def _may_be_result(path: Path) -> bool:
    """A damaged file stays in the lot, so that its sample is not passed over in silence."""
    try:
        return not h5py.is_hdf5(path) or (is_ours(path) and not is_capture(path))
    except FptError:
        return True
