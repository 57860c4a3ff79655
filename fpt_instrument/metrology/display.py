"""How maps and answers draw themselves. Drawing lies above this package, so it is handed in."""

from collections.abc import Callable
from typing import Any

_loaders: list[Callable[[], Any]] = []


def draw_with(load: Callable[[], Any]) -> None:
    """`load` gives the drawing functions, and is not called until something is drawn."""
    _loaders[:] = [load]


def display() -> Any:
    return _loaders[0]()
