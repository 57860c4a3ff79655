"""Routes that make, change and run recipes."""

import shutil
from functools import partial
from pathlib import Path

from fastapi import APIRouter
from fastapi.responses import Response

from ..metrology.judging.judge import taught, with_check
from ..metrology.judging.recipe import Recipe, with_least_height
from ..reporting import answers, tables
from ..storage.recipe_file import load_recipe, recipe_digest
from ..workflow.recipes import run_on
from .downloads import GIVES_A_FILE, made_file
from .instrument_routes import Id
from .measure_routes import heights_of
from .messages import Naming, NewCheck, NewLimits, NewRecipe, RunReport, RunRequest, SavedRecipe
from .recipe_book import RecipeBook
from .shelf import Shelf


def recipe_routes(shelf: Shelf, book: RecipeBook) -> APIRouter:
    router = APIRouter(prefix="/recipes")

    @router.get("")
    def recipes(binned: bool = False) -> list[SavedRecipe]:
        return book.listed(binned)

    @router.post("")
    def begin_recipe(request: NewRecipe) -> SavedRecipe:
        heights = heights_of(shelf, request.dataset)
        return book.add(taught(Recipe(name=request.name, checks=[with_least_height(request.check, heights)]), heights))

    @router.get("/{recipe_id}/file", **GIVES_A_FILE)
    def recipe_file(recipe_id: Id) -> Response:
        return made_file(shelf, "recipe.toml", partial(shutil.copyfile, book.path(recipe_id)))

    @router.post("/{recipe_id}/checks")
    def add_check(recipe_id: Id, request: NewCheck) -> SavedRecipe:
        heights = heights_of(shelf, request.dataset)
        check = with_least_height(request.check, heights)
        return book.edit(recipe_id, lambda recipe: with_check(recipe, check, heights))

    @router.post("/{recipe_id}/limits")
    def set_limits(recipe_id: Id, request: NewLimits) -> SavedRecipe:
        """In place of all that the check had."""
        return book.set_limits(recipe_id, request.name, request.limits)

    @router.post("/{recipe_id}/remove-check")
    def remove_check(recipe_id: Id, request: Naming) -> SavedRecipe:
        return book.remove_check(recipe_id, request.name)

    @router.post("/{recipe_id}/restore-check")
    def restore_check(recipe_id: Id, request: Naming) -> SavedRecipe:
        return book.restore_check(recipe_id, request.name)

    @router.post("/{recipe_id}/bin")
    def bin_recipe(recipe_id: Id) -> SavedRecipe:
        return book.put_in_bin(recipe_id)

    @router.post("/{recipe_id}/restore")
    def restore_recipe(recipe_id: Id) -> SavedRecipe:
        return book.restore(recipe_id)

    @router.post("/{recipe_id}/run")
    def run(recipe_id: Id, request: RunRequest) -> RunReport:
        """Each run is kept with its dataset. They come in the order of capture, and name it as their `result`."""
        series = run_on(load_recipe(path := book.path(recipe_id)), shelf.lot(request.datasets), path)
        shelf.changed()
        for each in series.runs:
            each.result = Path(each.result).parent.name
        rows, trends = [answers.run_rows(each) for each in series.runs], answers.trend_rows(series)
        digest = recipe_digest(load_recipe(path))
        return RunReport(
            recipe_digest=digest, series=series, run_rows=rows, trend_rows=trends, csv=tables.series_csv(series)
        )

    return router
