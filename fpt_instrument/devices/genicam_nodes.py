"""A camera's settings by name, apart from the library that reaches them."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol


class Limits(NamedTuple):
    least: float
    most: float
    step: float | None


class Nodes(Protocol):
    def read(self, name: str) -> Any:
        """From the camera itself, and not a cache. None if it has no such setting."""

    def write(self, name: str, value: Any) -> None:
        """Does nothing if the setting or the choice is absent or locked. Only reading it back tells."""

    def choices(self, name: str) -> list[str]: ...

    def limits(self, name: str) -> Limits | None: ...

    def execute(self, name: str) -> bool:
        """False if there is no such command, or it is locked."""

    def names(self) -> Iterator[str]: ...


class GenApiNodes:
    def __init__(self, node_map: Any) -> None:
        from genicam import genapi

        self._map, self._api = node_map, genapi

    def _node(self, name: str) -> Any:
        node = getattr(self._map, name, None)
        return node if node is not None and self._api.is_available(node) else None

    def read(self, name: str) -> Any:
        node = self._node(name)
        if node is None or not self._api.is_readable(node) or not hasattr(node, "value"):
            return None
        node.node.invalidate_node()
        return node.value

    def write(self, name: str, value: Any) -> None:
        node = self._node(name)
        if node is not None and self._api.is_writable(node) and (not isinstance(value, str) or value in node.symbolics):
            node.value = value

    def choices(self, name: str) -> list[str]:
        return list(getattr(self._node(name), "symbolics", ()))

    def limits(self, name: str) -> Limits | None:
        if not hasattr(node := self._node(name), "min"):
            return None
        stepped = isinstance(node, self._api.IInteger) or node.has_inc()
        return Limits(node.min, node.max, node.inc if stepped else None)

    def execute(self, name: str) -> bool:
        node = self._node(name)
        if usable := node is not None and bool(self._api.is_writable(node)):
            node.execute()
        return usable

    def names(self) -> Iterator[str]:
        return (each.node.name for each in self._map.nodes if each.node.is_feature())
