"""The recipes in the data directory. Nothing that is removed from one is lost."""

import threading
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from pydantic import RootModel, ValidationError

from ..errors import InputError
from ..metrology.judging.recipe import Limit, Recipe, RecipeCheck
from ..reporting.answers import label_of, limit_words
from ..storage.files import WriteLock, patiently
from ..storage.recipe_file import load_recipe, recipe_digest, save_recipe
from .messages import NewLimits, SavedRecipe
from .refusals import BusyError, NotFoundError
from .shelf import Shelf, is_identifier, new_identifier, save_json

_Checks = RootModel[list[RecipeCheck]]


@lru_cache(256)
def _loaded(path: Path, *version: int) -> Recipe:
    """Without the heights of its taught maps, which may be megabytes."""
    recipe = load_recipe(path)
    return recipe.changed(taught=[each.changed(packed="") for each in recipe.taught])


class RecipeBook:
    def __init__(self, shelf: Shelf) -> None:
        self._shelf, self._editing = shelf, threading.RLock()
        self._folder, self._bin = shelf.root / "recipes", shelf.root / "bin"
        self._folder.mkdir(exist_ok=True)

    def path(self, identifier: str, binned: bool = False) -> Path:
        folder = self._bin if binned else self._folder
        if not (is_identifier(identifier) and (path := folder / f"{identifier}.toml").is_file()):
            raise NotFoundError(f"There is no such recipe{' in the bin' * binned}.")
        return path

    def listed(self, binned: bool = False) -> list[SavedRecipe]:
        paths = sorted((self._bin if binned else self._folder).glob("*.toml"))
        return [self._saved(path) for path in paths if is_identifier(path.stem)]

    def _saved(self, path: Path) -> SavedRecipe:
        try:
            recipe = _loaded(path, (status := path.stat()).st_mtime_ns, status.st_size, status.st_ino)
        except (InputError, OSError) as error:
            return SavedRecipe(id=path.stem, recipe=None, problem=str(error))
        return SavedRecipe(
            id=path.stem,
            recipe=recipe,
            digest=recipe_digest(recipe),
            removed_checks=self._removed(path.stem),
        )

    def _save(self, recipe: Recipe, path: Path) -> SavedRecipe:
        save_recipe(recipe, path)
        self._shelf.changed()
        return self._saved(path)

    def add(self, recipe: Recipe) -> SavedRecipe:
        return self._save(recipe, self._folder / f"{new_identifier()}.toml")

    def edit(self, identifier: str, change: Callable[[Recipe], Recipe]) -> SavedRecipe:
        # A run may be saving what it taught the recipe.
        with self._editing, WriteLock(path := self.path(identifier), wait=True):
            return self._save(change(load_recipe(path)), path)

    def _edit_check(self, identifier: str, name: str, change: Callable[[RecipeCheck], RecipeCheck]) -> SavedRecipe:
        def edited(recipe: Recipe) -> Recipe:
            check = _named(recipe.checks, name)
            return recipe.changed(checks=[change(each) if each is check else each for each in recipe.checks])

        return self.edit(identifier, edited)

    def set_limits(self, identifier: str, edit: NewLimits) -> SavedRecipe:
        return self._edit_check(identifier, edit.name, lambda check: check.changed(limits=_merged(check.limits, edit)))

    def rename_check(self, identifier: str, name: str, new_name: str) -> SavedRecipe:
        return self._edit_check(identifier, name, lambda check: check.changed(name=new_name))

    def rename(self, identifier: str, name: str) -> SavedRecipe:
        if any(each.id != identifier and each.recipe and each.recipe.name == name for each in self.listed()):
            raise InputError(f"Another recipe is named '{name}'. Give each its own name.")
        return self.edit(identifier, lambda recipe: recipe.changed(name=name))

    def remove_check(self, identifier: str, name: str) -> SavedRecipe:
        def without(recipe: Recipe) -> Recipe:
            if not (left := [check for check in recipe.checks if check.name != name]):
                raise InputError("A recipe needs one check or more. Add another first, or delete the recipe.")
            removed = [check for check in recipe.checks if check.name == name]
            self._note_removed(identifier, [*removed, *self._removed(identifier)])
            return recipe.changed(checks=left)

        return self.edit(identifier, without)

    def restore_check(self, identifier: str, name: str) -> SavedRecipe:
        with self._editing:
            check = _named(removed := self._removed(identifier), name)
            self.edit(identifier, lambda recipe: recipe.changed(checks=[*recipe.checks, check]))
            self._note_removed(identifier, [each for each in removed if each is not check])
        self._shelf.changed()
        return self._saved(self.path(identifier))

    def _removed(self, identifier: str) -> list[RecipeCheck]:
        """The latest first. They keep the recipe's own coordinates."""
        with suppress(OSError, ValidationError):
            return _Checks.model_validate_json(patiently((self._folder / f"{identifier}.removed.json").read_bytes)).root
        return []

    def _note_removed(self, identifier: str, checks: list[RecipeCheck]) -> None:
        save_json(_Checks(checks), self._folder / f"{identifier}.removed.json")

    def put_in_bin(self, identifier: str) -> SavedRecipe:
        found = self._saved(path := self.path(identifier))
        self._shelf.move(path, self._bin / path.name)
        return found

    def restore(self, identifier: str) -> SavedRecipe:
        path = self.path(identifier, binned=True)
        self._shelf.move(path, self._folder / path.name)
        return self._saved(self.path(identifier))


def _merged(now: dict[str, Limit], edit: NewLimits) -> dict[str, Limit]:
    """The bounds that were edited, over those that are there now."""
    before, merged = now if edit.before is None else edit.before, {}
    for quantity in edit.limits | now:
        old, new, present = (dict(each.get(quantity, Limit())) for each in (before, edit.limits, now))
        edited = {side: value for side, value in new.items() if value != old[side]}
        if any(present[side] not in (old[side], value) for side, value in edited.items()):
            raise BusyError(
                f"Meanwhile {label_of(quantity)} was changed elsewhere, and now has: {limit_words(present)}. "
                "Nothing was saved. Open the limits again."
            )
        limit = Limit().changed(**present | edited)
        was_removed = quantity in before and not (quantity in now and quantity in edit.limits)
        if not (was_removed and limit.is_open):
            merged[quantity] = limit
    return merged


def _named(checks: list[RecipeCheck], name: str) -> RecipeCheck:
    if found := [check for check in checks if check.name == name]:
        return found[0]
    raise NotFoundError(f"There is no check '{name}'.")
