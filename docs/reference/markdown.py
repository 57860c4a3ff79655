"""Types, fields and tables as Markdown."""

import ast
import inspect
import re
from collections.abc import Iterable, Iterator, Sequence
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

from fpt_instrument.metrology.records import Record

_PLAIN = {float: "number", int: "integer", bool: "true or false", str: "text", NoneType: "null", Any: "anything"}


def table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |" for row in (head, *rows)]
    return "\n".join([lines[0], "|---" * len(head) + "|", *lines[1:]]) if lines[1:] else ""


def own_doc(kind: type) -> str:
    return inspect.cleandoc(kind.__dict__.get("__doc__") or "")


def is_table(hint: Any) -> bool:
    return isinstance(hint, type) and get_origin(hint) is None and issubclass(hint, BaseModel | Record)


def title_of(kind: type) -> str:
    """OpticsSection is "Optics", and RecipeRun is "Recipe run"."""
    return re.sub(r"(?<=.)([A-Z])", r" \1", kind.__name__.removesuffix("Section")).capitalize()


def tables_in(hint: Any) -> Iterator[type]:
    if is_table(hint):
        yield hint
    for each in get_args(hint):
        yield from tables_in(each)


def type_words(hint: Any) -> str:
    origin, parts = get_origin(hint), get_args(hint)
    if is_table(hint):
        return f"[{title_of(hint).lower()}](#{title_of(hint).lower().replace(' ', '-')})"
    if origin is Annotated:
        return type_words(parts[0])
    if origin is Literal:
        return ", ".join(f"`{each}`" for each in parts)
    if origin in (Union, UnionType):
        return " or ".join(map(type_words, parts))
    if origin is tuple:
        return f"{len(parts)} {type_words(parts[0])}s"
    if origin in (list, dict):
        return f"{'list' if origin is list else 'table'} of {type_words(parts[-1])}"
    return _PLAIN[hint]


def remarks_on(kind: type) -> dict[str, str]:
    """The comment that ends each field's line, with those of inherited fields."""
    found = {}
    for base in reversed(kind.__mro__):
        if base.__module__.startswith(("fpt_instrument", "hardware_sim")):
            source = inspect.getsource(base)
            for node in ast.walk(ast.parse(source)):
                if isinstance(node, ast.AnnAssign) and node.col_offset == 4 and isinstance(node.target, ast.Name):
                    remark = source.splitlines()[node.lineno - 1].partition("  # ")[2]
                    found[node.target.id] = remark[:1].upper() + remark[1:]
    return found
