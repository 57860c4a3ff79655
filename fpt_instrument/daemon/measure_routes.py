"""Routes that measure results, singly and by recipe."""

import threading
from functools import lru_cache
from pathlib import Path

from fastapi import APIRouter

from ..errors import InputError
from ..metrology.height_map import HeightMap
from ..metrology.judging.recipe import Recipe
from ..metrology.judging.runs import taught, with_check
from ..metrology.judging.series import series_of
from ..metrology.measurements.profiles import line_profile
from ..metrology.measurements.steps import step_along
from ..metrology.requests import StepRequest
from ..reporting import answers, tables
from ..storage.kept import Kept, kept_with
from ..storage.maps.reading import open_map
from ..storage.recipe_file import load_recipe, recipe_text, save_recipe
from ..storage.result import Result
from ..workflow.measuring import carry_out
from ..workflow.recipes import run_on
from .instrument_routes import Id
from .messages import (
    LineMeasurement,
    LineRequest,
    Measurement,
    MeasureRequest,
    Naming,
    NewCheck,
    NewRecipe,
    RunReport,
    RunRequest,
    SavedRecipe,
)
from .shelf import Shelf


def saved_recipe(path: Path) -> SavedRecipe:
    try:
        recipe = load_recipe(path)
    except (InputError, OSError) as error:
        return SavedRecipe(id=path.stem, recipe=None, toml="", problem=str(error))
    return SavedRecipe(id=path.stem, recipe=recipe, toml=recipe_text(recipe))


@lru_cache(1)
def _last_map(path: Path, written_ns: int, size: int) -> HeightMap:
    """An operator asks many things of one map, and its scene is worked out once."""
    return open_map(path)


def _map_of(shelf: Shelf, dataset_id: str) -> HeightMap:
    status = (path := shelf.existing(dataset_id, "result.h5")).stat()
    return _last_map(path, status.st_mtime_ns, status.st_size)


def measure_routes(shelf: Shelf) -> APIRouter:
    router = APIRouter(prefix="/datasets/{dataset_id}")

    @router.post("/line")
    def measure_line(dataset_id: Id, request: LineRequest) -> LineMeasurement:
        heights = _map_of(shelf, dataset_id)
        profile = line_profile(heights, request.line_um)
        try:
            steps = step_along(heights, StepRequest(line_um=request.line_um)).steps
        except InputError as error:
            return LineMeasurement(profile=profile, step=None, why_no_step=str(error), warnings=heights.warnings)
        step = max(steps, key=lambda each: abs(each.step_height_nm))
        return LineMeasurement(profile=profile, step=step, why_no_step=None, warnings=heights.warnings)

    @router.post("/measure")
    def measure(dataset_id: Id, request: MeasureRequest) -> Measurement:
        found = carry_out(_map_of(shelf, dataset_id), request.measure, request.keep)
        return Measurement(
            answer=found,
            rows=answers.answer_rows(request.measure.kind, found),
            budget_rows=answers.budget_rows(found) if "budget" in found else [],
            csv=tables.features_csv(found) if "features" in found else None,
        )

    @router.get("/measurements")
    def kept(dataset_id: Id) -> list[Kept]:
        with Result(shelf.existing(dataset_id, "result.h5")) as result:
            return kept_with(result.source)

    return router


def recipe_routes(shelf: Shelf) -> APIRouter:
    router, editing = APIRouter(prefix="/recipes"), threading.Lock()

    @router.get("")
    def recipes() -> list[SavedRecipe]:
        return [saved_recipe(path) for path in shelf.recipe_paths()]

    @router.post("")
    def begin_recipe(request: NewRecipe) -> SavedRecipe:
        recipe = taught(Recipe(name=request.name, checks=[request.check]), _map_of(shelf, request.dataset))
        save_recipe(recipe, path := shelf.new_recipe_path())
        return saved_recipe(path)

    @router.post("/{recipe_id}/checks")
    def add_check(recipe_id: Id, request: NewCheck) -> SavedRecipe:
        with editing:
            path = shelf.recipe_path(recipe_id)
            save_recipe(with_check(load_recipe(path), request.check, _map_of(shelf, request.dataset)), path)
        return saved_recipe(path)

    @router.post("/{recipe_id}/remove-check")
    def remove_check(recipe_id: Id, request: Naming) -> SavedRecipe:
        with editing:
            recipe = load_recipe(path := shelf.recipe_path(recipe_id))
            if not (left := [check for check in recipe.checks if check.name != request.name]):
                raise InputError("A recipe needs one check or more. Add another first, or delete the recipe.")
            save_recipe(recipe.changed(checks=left), path)
        return saved_recipe(path)

    @router.post("/{recipe_id}/bin")
    def bin_recipe(recipe_id: Id) -> SavedRecipe:
        found = saved_recipe(shelf.recipe_path(recipe_id))
        shelf.bin_recipe(recipe_id)
        return found

    @router.post("/{recipe_id}/run")
    def run(recipe_id: Id, request: RunRequest) -> RunReport:
        """Each run is kept with its dataset."""
        recipe = load_recipe(shelf.recipe_path(recipe_id))
        runs = run_on(recipe, [shelf.existing(each, "result.h5") for each in request.datasets], keep=True).runs
        for each, dataset in zip(runs, request.datasets, strict=True):
            each.result, each.sample = dataset, shelf.dataset(dataset).name
        series = series_of(runs)
        rows, trends = [answers.run_rows(each) for each in runs], answers.trend_rows(series)
        return RunReport(series=series, run_rows=rows, trend_rows=trends, csv=tables.series_csv(series))

    return router
