"""The keys of the files that users write."""

import json
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from fpt_instrument import Profile, Settings, Stack, WaferPlan
from fpt_instrument.metrology.judging.recipe import QUANTITIES, Recipe
from hardware_sim.options import Simulation

from .markdown import own_doc, remarks_on, table, tables_in, title_of, type_words

_BOUNDS = {
    "ge": "from {:,g}",
    "gt": "over {:,g}",
    "le": "to {:,g}",
    "lt": "under {:,g}",
    "max_length": "{:,} long at most",
}


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    is_empty = field.default in (None, "", [], {}) or isinstance(field.default, BaseModel)
    return "" if is_empty else f"`{json.dumps(field.default, default=lambda table: {})}`"


def _range(field: FieldInfo) -> str:
    stated = {name: getattr(each, name) for each in field.metadata for name in _BOUNDS if hasattr(each, name)}
    return " ".join(words.format(stated[name]) for name, words in _BOUNDS.items() if name in stated)


def _tables(root: type[BaseModel], listed: list[Any]) -> Iterator[str]:
    if root in listed:
        return
    listed.append(root)
    remarks, fields = remarks_on(root), root.model_fields
    yield f"{'##' if root in _FILES else '###'} {title_of(root)}"
    yield own_doc(root)
    rows = [
        (f"`{name}`", type_words(each.annotation), _default(each), _range(each), each.description or remarks[name])
        for name, each in fields.items()
    ]
    yield table(("Key", "Type", "Default", "Range", "Meaning"), rows)
    for each in fields.values():
        for kind in tables_in(each.annotation):
            yield from _tables(kind, listed)


_FILES = Profile, Stack, Recipe, Settings, WaferPlan, Simulation


def keys_page() -> Iterator[str]:
    yield "# Keys of profiles, stacks, recipes, plans and the simulator"
    yield (
        "The guides to [profiles](../guides/profile.md), [stacks](../guides/films.md), "
        "[recipes](../guides/recipes.md), [plans](../guides/wafers.md) and "
        "[the simulator](../guides/simulator.md) have examples."
    )
    listed: list[Any] = []
    for root in _FILES:
        yield from _tables(root, listed)
    yield "## What limits can be set on"
    rows = [(f"`{kind}`", ", ".join(f"`{name}`" for name in names)) for kind, names in QUANTITIES.items()]
    yield table(("Kind", "Quantities"), rows)
