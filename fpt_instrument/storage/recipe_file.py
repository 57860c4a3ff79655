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
from .text import read_text
from .toml_files import read_toml, toml_text

_MOST_BYTES = 2**29  # a taught map takes about half a byte a pixel
_LINE = 4096


def load_recipe(path: Path | str, name: str = "") -> Recipe:
    """One that does not state its name gets `name`, or else its file's."""
    data = read_toml(Path(path), _MOST_BYTES)
    try:
        if isinstance(checks := data.get("checks"), list):
            data["checks"] = [_check(number, each) for number, each in enumerate(checks, 1)]
        for each in data["taught"] if isinstance(data.get("taught"), list) else ():
            if isinstance(each, dict) and isinstance(each.get("packed"), str):
                each["packed"] = each["packed"].replace("\n", "")
        return Recipe.model_validate({"name": name or Path(path).stem} | data)
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error, Recipe)}") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _check(number: int, table: Any) -> RecipeCheck:
    if not isinstance(table, dict) or "kind" not in table:
        raise InputError(f'check {number} needs a `kind`, such as "step", under its [[checks]].')
    name, limits, kind = table.pop("name", f"Check {number}"), table.pop("limits", {}), table.pop("kind")
    own = {"name": name, "limits": limits, "taught_on": table.pop("taught_on", 1)}
    try:
        return RecipeCheck.model_validate(own | {"measure": parse_request(kind, table)})
    except ValidationError as error:
        raise InputError(f"in check {number}, {explain(error, RecipeCheck)}") from error
    except InputError as error:
        raise InputError(f"in check {number}, {error}") from error


def _checks_text(recipe: Recipe) -> str:
    data = recipe.model_dump(mode="json", exclude={"checks", "taught"})
    checks = [
        {
            "name": check.name,
            "kind": check.measure.kind,
            **check.measure.model_dump(mode="json", exclude_defaults=True),
            **check.model_dump(include={"taught_on"}, exclude_defaults=True),
            **check.model_dump(include={"limits"}, exclude_none=True),
        }
        for check in recipe.checks
    ]
    taught = {name: data.pop(name) for name in ("survey", "landmarks")}
    return toml_text(data | {"checks": checks} | {name: value for name, value in taught.items() if value})


def _taught_text(recipe: Recipe) -> str:
    """The heights are a literal string, which is read many times as fast as any other."""
    tables = []
    for each in recipe.taught:
        head = toml_text(each.model_dump(mode="json", exclude={"packed", "conditions"}))
        lines = "\n".join(each.packed[at : at + _LINE] for at in range(0, len(each.packed), _LINE))
        conditions = toml_text({"taught": {"conditions": each.conditions}}) if each.conditions else ""
        tables.append(f"\n[[taught]]\n{head}packed = '''\n{lines}'''\n{conditions}")
    return "".join(tables)


def recipe_digest(recipe: Recipe) -> str:
    text = _checks_text(recipe) + "".join(f"{each.digest} {each.pose}" for each in recipe.taught)
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]


def save_recipe(recipe: Recipe, path: Path) -> None:
    _save(recipe, _checks_text(recipe), path)


def save_taught(recipe: Recipe, path: Path) -> None:
    """After what the file holds, whose comments stay."""
    _save(recipe, read_text(path).rstrip("\n") + "\n", path)


def _save(recipe: Recipe, checks: str, path: Path) -> None:
    """Only if it reads back as it is."""
    with replacing(path) as partial:
        partial.write_text(checks + _taught_text(recipe), encoding="utf-8", errors="replace")
        if load_recipe(partial, recipe.name) != recipe:
            raise InputError(f"The recipe would not read back from {path} as it is. Use plainer text for its names.")
