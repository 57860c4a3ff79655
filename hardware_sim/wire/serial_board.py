"""A modelled Arduino behind a pseudo-terminal."""

import os
import select
import threading
import tty
from abc import ABC, abstractmethod
from contextlib import suppress
from pathlib import Path


class SerialBoard(ABC):
    """It runs on USB power, in a thread of its own, and resets when its port is opened. `port` is the host's end."""

    def __init__(self, port: Path) -> None:
        self.port, self._terminal, self._host_present = port, -1, False
        self._lock, self._stopped = threading.RLock(), threading.Event()
        self.plug_in()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    @abstractmethod
    def reset(self) -> None:
        """As by its button."""

    @abstractmethod
    def _run(self) -> None:
        """Until `_stopped` is set."""

    @abstractmethod
    def _hear(self, data: bytes) -> None: ...

    @abstractmethod
    def _said(self) -> bytes:
        """Since it was last asked."""

    def plug_in(self) -> None:
        with self._lock:
            self._terminal, far_end = os.openpty()
            tty.setraw(far_end)
            os.set_blocking(self._terminal, False)
            self.port.symlink_to(os.ttyname(far_end))
            os.close(far_end)
            self.reset()

    def unplug(self) -> None:
        with self._lock:
            if self._terminal >= 0:
                self.port.unlink()
                os.close(self._terminal)
                self._terminal, self._host_present = -1, False
                self.reset()

    def close(self) -> None:
        self._stopped.set()
        self._thread.join()
        self.unplug()

    def _exchange_with_host(self) -> None:
        poll = select.poll()
        poll.register(self._terminal, select.POLLIN)
        events = sum(event for _, event in poll.poll(0))
        present = not events & select.POLLHUP
        if present and not self._host_present:
            self.reset()
        self._host_present = present
        with suppress(OSError):  # the host may close its end at any moment
            if events & select.POLLIN:
                self._hear(os.read(self._terminal, 4096))
            if (said := self._said()) and present:
                os.write(self._terminal, said)
