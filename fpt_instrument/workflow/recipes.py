"""Teaching a recipe on one result, and running it on others."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..metrology.landmarks import choose_landmarks, find_placement, moved
from ..metrology.recipe import Recipe, RecipeCheck, RecipeRun, apply_recipe
from ..metrology.recipe_file import load_recipe
from ..metrology.series import series_of
from ..progress import Progress, silent
from ..reporting.answers import run_rows
from ..storage.hdf5 import attribute, open_hdf5
from ..storage.kept import Kept
from ..storage.result import Result
from .measuring import keep_with


def taught(recipe: Recipe, result: Result) -> Recipe:
    """With the landmarks of `result`, on which its positions were chosen."""
    return recipe.changed(landmarks=choose_landmarks(result, [check.measure for check in recipe.checks]))


def with_check(recipe: Recipe, check: RecipeCheck, result: Result) -> Recipe:
    """`result` need not be the sample that the recipe was begun on."""
    if not recipe.landmarks:
        return taught(recipe.changed(checks=[*recipe.checks, check]), result)
    if (placement := find_placement(result, recipe.landmarks, recipe.search_um)) is None:
        raise InputError(f"The features of the recipe '{recipe.name}' are not on this sample. Begin another recipe.")
    check = check.changed(measure=moved(check.measure, placement.inverse()))
    return recipe.changed(checks=[*recipe.checks, check])


def run_on(recipe: Recipe, result: Result, keep: bool) -> RecipeRun:
    run = apply_recipe(recipe, result)
    if keep:
        data = run.model_dump(mode="json")
        try:
            keep_with(result, Kept(title=recipe.name, rows=run_rows(data), verdict=run.verdict, data=data))
        except OSError as error:
            run.warnings.append(f"This run could not be kept beside the result ({error.strerror}).")
    return run


def run_recipe(
    recipe: Path | str, results: Path | str | Sequence[Path | str], *, keep: bool = True, progress: Progress = silent
) -> dict[str, Any]:
    """On results, or folders of them. A recipe that has no landmarks takes those of the first."""
    loaded, runs = load_recipe(recipe), list[RecipeRun]()
    paths = [path for each in ([results] if isinstance(results, Path | str) else results) for path in _in(Path(each))]
    if not paths:
        raise InputError("Give one result or more.")
    for path in paths:
        progress("Measuring", len(runs), len(paths))
        with Result(path) as result:
            loaded = loaded if runs or loaded.landmarks or len(paths) == 1 else taught(loaded, result)
            runs.append(run_on(loaded, result, keep))
    progress("Measuring", len(runs), len(paths))
    return series_of(runs).model_dump(mode="json")


def _in(path: Path) -> list[Path]:
    """A folder's results, in the order of their capture."""
    if not path.is_dir():
        return [path]
    found = []
    for each in sorted(path.rglob("*")):
        if each.suffix.lower() in (".h5", ".hdf5") and not each.name.startswith("."):
            with open_hdf5(each) as file:
                is_result = attribute(file, "format") == "fpt-result"
            if is_result:
                with Result(each) as result:
                    found.append((result.summary.get("captured") or "", each))
    if not found:
        raise InputError(f"{path} holds no results. Run `fpt reconstruct` on it first.")
    return [each for _, each in sorted(found)]
