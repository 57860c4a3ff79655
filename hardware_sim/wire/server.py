"""A Unix socket on which a virtual USB device serves one owner at a time."""

import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path


def receive(link: socket.socket, size: int) -> bytes:
    data = link.recv(size, socket.MSG_WAITALL) if size else b""
    if len(data) < size:
        raise ConnectionError("the other end has gone")
    return data


class DeviceServer:
    """`serve` answers one request on a link."""

    def __init__(self, path: Path, serve: Callable[[socket.socket], None]) -> None:
        self.path, self._serve = path, serve
        self._links: set[socket.socket] = set()
        self._owner: socket.socket | None = None
        self._free = threading.Condition()
        self.plug_in()

    def plug_in(self) -> None:
        listener = socket.socket(socket.AF_UNIX)
        listener.bind(str(self.path))
        listener.listen()
        self._links.add(listener)
        threading.Thread(target=self._accept, args=(listener,), daemon=True).start()

    def unplug(self) -> None:
        self.path.unlink(missing_ok=True)
        for link in list(self._links):
            with suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)

    def claim(self, link: socket.socket) -> bool:
        """Waits a moment, since the last owner's hang-up may not have been seen yet."""
        with self._free:
            if self._free.wait_for(lambda: self._owner in (None, link), timeout=0.3):
                self._owner = link
            return self._owner is link

    def _accept(self, listener: socket.socket) -> None:
        with listener, suppress(OSError):
            while True:
                link, _ = listener.accept()
                link.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1 << 22)  # a frame is 30 MB
                self._links.add(link)
                threading.Thread(target=self._attend, args=(link,), daemon=True).start()
        self._links.discard(listener)

    def _attend(self, link: socket.socket) -> None:
        with link, suppress(OSError):
            while True:
                self._serve(link)
        self._links.discard(link)
        with self._free:
            if self._owner is link:
                self._owner = None
                self._free.notify_all()
