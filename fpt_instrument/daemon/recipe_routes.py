"""Routes that make, change and run recipes."""

import shutil
from functools import partial
from pathlib import Path
from typing import Annotated

import fastapi
from fastapi import APIRouter
from fastapi.responses import Response

from ..metrology.height_map import HeightMap
from ..metrology.judging.judge import taught, with_check
from ..metrology.judging.recipe import Recipe, RecipeCheck, with_least_height
from ..metrology.placement.places import moved
from ..metrology.placement.pose import pose_of
from ..storage.recipe_file import load_recipe, recipe_digest
from ..workflow.recipes import run_on
from .downloads import GIVES_A_FILE, made_file
from .instrument_routes import Id
from .lot_runs import LotRuns, Outcome
from .measure_routes import heights_of
from .messages import (
    TICKET_PATTERN,
    CheckRenaming,
    Naming,
    NewCheck,
    NewLimits,
    NewName,
    NewRecipe,
    RunReport,
    RunRequest,
    SavedRecipe,
)
from .recipe_book import RecipeBook
from .shelf import Shelf


def _placed(request: NewCheck, heights: HeightMap) -> RecipeCheck:
    check = request.check
    if at := request.placement:
        check = check.changed(measure=moved(check.measure, pose_of(at.rotation_deg, at.shift_um).inverse()))
    return with_least_height(check, heights)


def recipe_routes(shelf: Shelf, book: RecipeBook) -> APIRouter:
    router, runs = APIRouter(prefix="/recipes"), LotRuns(shelf)

    @router.get("")
    def recipes(binned: bool = False) -> list[SavedRecipe]:
        return book.listed(binned)

    @router.post("")
    def begin_recipe(request: NewRecipe) -> SavedRecipe:
        heights = heights_of(shelf, request.dataset)
        return book.add(taught(Recipe(name=request.name, checks=[_placed(request, heights)]), heights))

    @router.get("/{recipe_id}/file", **GIVES_A_FILE)
    def recipe_file(recipe_id: Id) -> Response:
        return made_file(shelf, "recipe.toml", partial(shutil.copyfile, book.path(recipe_id)))

    @router.post("/{recipe_id}/checks")
    def add_check(recipe_id: Id, request: NewCheck) -> SavedRecipe:
        heights = heights_of(shelf, request.dataset)
        check = _placed(request, heights)
        return book.edit(recipe_id, lambda recipe: with_check(recipe, check, heights))

    @router.post("/{recipe_id}/limits")
    def set_limits(recipe_id: Id, request: NewLimits) -> SavedRecipe:
        """In place of all that the check had, unless `before` is given."""
        return book.set_limits(recipe_id, request)

    @router.post("/{recipe_id}/rename")
    def rename_recipe(recipe_id: Id, request: NewName) -> SavedRecipe:
        return book.rename(recipe_id, request.new_name)

    @router.post("/{recipe_id}/rename-check")
    def rename_check(recipe_id: Id, request: CheckRenaming) -> SavedRecipe:
        return book.rename_check(recipe_id, request.name, request.new_name)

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
        with runs.running(request.ticket):
            series = run_on(recipe := load_recipe(path := book.path(recipe_id)), shelf.lot(request.datasets), path)
            for each in series.runs:
                each.result = Path(each.result).parent.name
            # The run may have taught the recipe. Any other change was made meanwhile, and did not judge this lot.
            judged_by = recipe if recipe.taught else recipe.changed(taught=load_recipe(path).taught)
            outcome = Outcome(series=series, recipe_digest=recipe_digest(judged_by))
            if request.ticket:
                runs.keep(request.ticket, outcome)
        return runs.report(outcome)

    @router.get("/runs/{ticket}")
    def outcome_of_run(ticket: Annotated[str, fastapi.Path(pattern=TICKET_PATTERN)]) -> RunReport | None:
        """Of a run that was given this ticket, with the samples' present names. Null while it is under way."""
        return runs.get(ticket)

    return router
