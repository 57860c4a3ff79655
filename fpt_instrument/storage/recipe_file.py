"""Recipes as TOML files, in which a check's name, measurement and limits share one table."""

import hashlib
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ..errors import InputError
from ..metrology.judging.recipe import Recipe, RecipeCheck
from ..metrology.requests import parse_request
from ..validation import explain
from .files import replacing
from .toml_files import read_toml, toml_text


def load_recipe(path: Path | str, name: str = "") -> Recipe:
    """One that does not state its name gets `name`, or else its file's."""
    data = read_toml(Path(path))
    try:
        if isinstance(checks := data.get("checks"), list):
            data["checks"] = [_check(number, each) for number, each in enumerate(checks, 1)]
        return Recipe.model_validate({"name": name or Path(path).stem} | data)
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error, Recipe)}") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _check(number: int, table: Any) -> RecipeCheck:
    if not isinstance(table, dict) or "kind" not in table:
        raise InputError(f'check {number} needs a `kind`, such as "step", under its [[checks]].')
    name, limits, kind = table.pop("name", f"Check {number}"), table.pop("limits", {}), table.pop("kind")
    try:
        return RecipeCheck.model_validate({"name": name, "measure": parse_request(kind, table), "limits": limits})
    except ValidationError as error:
        raise InputError(f"in check {number}, {explain(error, RecipeCheck)}") from error
    except InputError as error:
        raise InputError(f"in check {number}, {error}") from error


def recipe_text(recipe: Recipe) -> str:
    data = recipe.model_dump(mode="json", exclude={"checks"})
    checks = [
        {
            "name": check.name,
            "kind": check.measure.kind,
            **check.measure.model_dump(mode="json", exclude_defaults=True),
            **check.model_dump(include={"limits"}, exclude_none=True),
        }
        for check in recipe.checks
    ]
    taught = {name: data.pop(name) for name in ("survey", "landmarks")}
    return toml_text(data | {"checks": checks} | {name: value for name, value in taught.items() if value})


def recipe_digest(recipe: Recipe) -> str:
    return hashlib.sha256(recipe_text(recipe).encode(errors="replace")).hexdigest()[:16]


def save_recipe(recipe: Recipe, path: Path) -> None:
    """Only if it reads back as it is."""
    with replacing(path) as partial:
        partial.write_text(recipe_text(recipe), encoding="utf-8", errors="replace")
        if load_recipe(partial) != recipe:
            raise InputError(f"The recipe would not read back from {path} as it is. Use plainer text for its names.")
