"""The public names, with their signatures as the source has them."""

import ast
import inspect
from collections.abc import Iterator
from functools import cache
from types import ModuleType
from typing import Any

from pydantic import BaseModel

import fpt_instrument
from fpt_instrument import devices

from .markdown import own_doc

_WIDTH = 100


@cache
def _tree(module: ModuleType | None) -> ast.Module:
    assert module is not None
    return ast.parse(inspect.getsource(module))


def _definition(thing: Any) -> Any:
    """The last of its name, which follows any overloads."""
    return [node for node in _tree(inspect.getmodule(thing)).body if getattr(node, "name", "") == thing.__name__][-1]


def _parameters(node: ast.FunctionDef) -> Iterator[str]:
    given = node.args
    defaults = [None] * (len(given.args) - len(given.defaults)) + [*given.defaults]

    def worded(argument: ast.arg, default: ast.expr | None) -> str:
        return ast.unparse(argument) + (f" = {ast.unparse(default)}" if default else "")

    yield from (worded(*each) for each in zip(given.args, defaults, strict=True) if each[0].arg not in ("self", "cls"))
    if given.vararg or given.kwonlyargs:
        yield "*" + (ast.unparse(given.vararg) if given.vararg else "")
    yield from map(worded, given.kwonlyargs, given.kw_defaults)
    if given.kwarg:
        yield "**" + ast.unparse(given.kwarg)


def _stub(node: ast.FunctionDef, indent: str = "") -> str:
    returns = ast.unparse(node.returns) if node.returns else "None"
    if any(ast.unparse(each).endswith("property") for each in node.decorator_list):
        head = f"{node.name}: {returns}"
    elif len(head := f"def {node.name}({', '.join(_parameters(node))}) -> {returns}") > _WIDTH:
        head = "\n".join([f"def {node.name}(", *(f"    {each}," for each in _parameters(node)), f") -> {returns}"])
    remarks = [f"    # {line}".rstrip() for line in (ast.get_docstring(node) or "").splitlines()]
    return "\n".join(indent + line for line in [*head.splitlines(), *remarks])


def _class_stub(node: ast.ClassDef) -> str:
    lines = [f"class {node.name}({', '.join(map(ast.unparse, node.bases))})".removesuffix("()")]
    for member in node.body:
        if isinstance(member, ast.AnnAssign):
            lines.append(f"    {ast.unparse(member.target)}: {ast.unparse(member.annotation)}")
        elif isinstance(member, ast.FunctionDef) and (member.name == "__init__" or not member.name.startswith("_")):
            lines.append(_stub(member, "    "))
    return "\n".join(lines)


def _sections(module: ModuleType) -> Iterator[str]:
    yield f"## {module.__name__}"
    for name in sorted(module.__all__, key=lambda each: (each[0].isupper(), each)):
        if not callable(thing := getattr(module, name)):
            continue
        yield f"### {name}"
        if not isinstance(thing, type):
            yield f"```python\n{_stub(_definition(thing))}\n```"
            continue
        yield own_doc(thing) if ast.get_docstring(_definition(thing)) else ""
        yield f"```python\n{_class_stub(_definition(thing))}\n```"
        if issubclass(thing, BaseModel):
            yield "It is immutable: `changed(**fields)` gives a checked copy. [Keys](keys.md) has the defaults."


def python_page() -> Iterator[str]:
    yield "# Python"
    yield "A `Map` is a `HeightMap`, a `Result` or a path. What is returned is listed under [Answers](answers.md)."
    yield from _sections(fpt_instrument)
    yield from _sections(devices)
