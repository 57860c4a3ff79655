"""Routes that measure results, singly and by recipe."""

import threading
from pathlib import Path

from fastapi import APIRouter

from ..errors import InputError
from ..metrology.heights import Heights
from ..metrology.profiles import line_profile
from ..metrology.recipe import Recipe
from ..metrology.recipe_file import load_recipe, recipe_text, save_recipe
from ..metrology.series import series_of
from ..metrology.steps import steps_along, tallest
from ..reporting import answers, tables
from ..storage.kept import Kept, kept_with
from ..storage.result import Result
from ..workflow.measuring import carry_out
from ..workflow.recipes import run_on, taught, with_check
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
    recipe = load_recipe(path)
    return SavedRecipe(id=path.stem, recipe=recipe, toml=recipe_text(recipe))


def measure_routes(shelf: Shelf) -> APIRouter:
    router = APIRouter(prefix="/datasets/{dataset_id}")

    @router.post("/line")
    def measure_line(dataset_id: Id, request: LineRequest) -> LineMeasurement:
        with Result(shelf.existing(dataset_id, "result.h5")) as result:
            profile = line_profile(result, request.line_um)
            try:
                step = tallest(steps_along(Heights(result), request.line_um)[1])
                return LineMeasurement(profile=profile, step=step, why_no_step=None, warnings=result.warnings)
            except InputError as error:
                return LineMeasurement(profile=profile, step=None, why_no_step=str(error), warnings=result.warnings)

    @router.post("/measure")
    def measure(dataset_id: Id, request: MeasureRequest) -> Measurement:
        with Result(shelf.existing(dataset_id, "result.h5")) as result:
            found = carry_out(result, request.measure, request.keep)
        return Measurement(
            answer=found,
            rows=answers.answer_rows(request.measure.kind, found),
            budget_rows=answers.budget_rows(found) if "budget" in found else [],
            csv=tables.features_csv(found) if "features" in found else None,
        )

    @router.get("/measurements")
    def kept(dataset_id: Id) -> list[Kept]:
        with Result(shelf.existing(dataset_id, "result.h5")) as result:
            return kept_with(result)

    return router


def recipe_routes(shelf: Shelf) -> APIRouter:
    router, editing = APIRouter(prefix="/recipes"), threading.Lock()

    @router.get("")
    def recipes() -> list[SavedRecipe]:
        return [saved_recipe(path) for path in shelf.recipe_paths()]

    @router.post("")
    def begin_recipe(request: NewRecipe) -> SavedRecipe:
        with Result(shelf.existing(request.dataset, "result.h5")) as result:
            recipe = taught(Recipe(name=request.name, checks=[request.check]), result)
        save_recipe(recipe, path := shelf.new_recipe_path())
        return saved_recipe(path)

    @router.post("/{recipe_id}/checks")
    def add_check(recipe_id: Id, request: NewCheck) -> SavedRecipe:
        with editing, Result(shelf.existing(request.dataset, "result.h5")) as result:
            path = shelf.recipe_path(recipe_id)
            save_recipe(with_check(load_recipe(path), request.check, result), path)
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
        recipe, runs = load_recipe(shelf.recipe_path(recipe_id)), []
        for dataset, path in [(each, shelf.existing(each, "result.h5")) for each in request.datasets]:
            with Result(path) as result:
                named = {"result": dataset, "sample": shelf.dataset(dataset).name}
                runs.append(run_on(recipe, result, keep=True).model_copy(update=named))
        data = (series := series_of(runs)).model_dump(mode="json")
        rows = [answers.run_rows(each) for each in data["runs"]]
        return RunReport(series=series, run_rows=rows, trend_rows=answers.trend_rows(data), csv=tables.series_csv(data))

    return router
