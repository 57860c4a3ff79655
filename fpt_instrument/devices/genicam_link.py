"""A camera's settings and its stream of frames, through harvesters."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..profile import CameraSection
from .genicam_discovery import connect
from .genicam_nodes import GenApiNodes, Nodes


@dataclass(frozen=True)
class Delivery:
    """A frame in the producer's own memory, until `release`. What the producer does not say is None."""

    data: np.ndarray  # bytes, from the first pixel on
    release: Callable[[], None]
    frame_id: int | None
    timestamp: int | None
    size: tuple[int | None, int | None]
    offset: tuple[int | None, int | None]
    padding: int = 0


class Link(Protocol):
    identity: str
    nodes: Nodes
    errors: tuple[type[Exception], ...]  # what its library raises
    buffers: int
    over_usb: bool

    def start(self) -> None: ...

    def stop(self) -> None: ...

    def fetch(self, wait_s: float) -> Delivery | None: ...

    def close(self) -> None: ...


class HarvestersLink:
    def __init__(self, settings: CameraSection) -> None:
        self._harvester, self._acquirer, self.identity = connect(settings)
        from genicam import genapi, gentl

        self.errors: tuple[type[Exception], ...] = genapi.GenericException, gentl.GenericException
        self.nodes: Nodes = GenApiNodes(self._acquirer.remote_device.node_map)
        self.buffers = self._acquirer.num_buffers
        self.over_usb = self._fact(self._acquirer.device.module, "tl_type") == "U3V"

    def _fact(self, source: Any, name: str) -> Any:
        """Producers need not offer every fact."""
        try:
            return getattr(source, name)
        except self.errors:
            return None

    def start(self) -> None:
        self._acquirer.start()

    def stop(self) -> None:
        self._acquirer.stop()

    def fetch(self, wait_s: float) -> Delivery | None:
        if (buffer := self._acquirer.try_fetch(timeout=wait_s, is_raw=True)) is None:
            return None
        start, filled = self._fact(buffer, "image_offset") or 0, self._fact(buffer, "size_filled")
        return Delivery(
            data=np.frombuffer(buffer.raw_buffer, np.uint8)[start:filled],
            release=lambda: buffer.parent.queue_buffer(buffer),
            frame_id=self._fact(buffer, "frame_id"),
            timestamp=self._fact(buffer, "timestamp") or None,
            size=(self._fact(buffer, "width"), self._fact(buffer, "height")),
            offset=(self._fact(buffer, "offset_x"), self._fact(buffer, "offset_y")),
            padding=self._fact(buffer, "padding_x") or 0,
        )

    def close(self) -> None:
        try:
            self._acquirer.destroy()
        finally:
            self._harvester.reset()
