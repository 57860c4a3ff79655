"""The compiled firmware, running in simavr behind a pseudo-terminal."""

import ctypes
import os
import select
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from .chips import ChipChain
from .terminal import open_terminal

_UART_BYTE, _SPI_BYTE, _LATCH_PIN, _TRIGGER_PIN = range(4)
_CLOCK_HZ, _SLICE_S = 16_000_000, 0.001
_PAUSED_SLICES = 2  # a clock that stands still for less has not put the light out
_Listener = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int, ctypes.c_int)


class Controller:
    """A Mega 2560 on USB power. Like a real one, it resets when its port is opened, and starts in its bootloader."""

    def __init__(self, built: Path, port: Path, chips: int, on_trigger: Callable[[], None]) -> None:
        self.port, self._elf, self._on_trigger = port, bytes(built / "fpt_leds.elf"), on_trigger
        self._bootloader = (built / "bootloader.bin").read_bytes()
        self._library = ctypes.CDLL(str(built / "board.so"))
        self._library.board_open.restype = ctypes.c_void_p
        self._listener = _Listener(self._on_signal)
        self._board: ctypes.c_void_p | None = None
        self._gsclk_hz: deque[float] = deque([0.0], maxlen=_PAUSED_SLICES)
        self.chain, self.boot_s = ChipChain(chips, lambda: max(self._gsclk_hz)), 0.0
        self._garble_to_board = self._garble_to_host = 0  # lines yet to be spoilt
        self._terminal, self._host_present, self._trigger_high = -1, False, False
        self._to_board, self._to_host, self._reset_at = bytearray(), bytearray(), 0.0
        self._lock, self._stopped = threading.RLock(), threading.Event()
        self.plug_in()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def plug_in(self) -> None:
        with self._lock:
            self._terminal = open_terminal(self.port)
            self.reset()

    def unplug(self) -> None:
        with self._lock:
            if self._terminal >= 0:
                self.port.unlink()
                os.close(self._terminal)
                self._terminal, self._host_present = -1, False
                self.reset()

    def reset(self) -> None:
        with self._lock:
            if self._board:
                self._library.board_close(self._board)
            self._board, self._reset_at = None, time.monotonic()
            self._gsclk_hz.extend([0.0] * _PAUSED_SLICES)
            self._to_board.clear()
            self.chain.update_light()

    def garble(self, to_host: bool, lines: int = 2) -> None:
        self._garble_to_host, self._garble_to_board = (lines, 0) if to_host else (0, lines)

    def close(self) -> None:
        self._stopped.set()
        self._thread.join()
        self.unplug()

    def _on_signal(self, signal: int, value: int) -> int:
        if signal == _SPI_BYTE:
            return self.chain.shift(value, 8)
        if signal == _UART_BYTE:
            self._to_host.append(value)
            if self._to_host.endswith(b"READY"):
                self.boot_s = time.monotonic() - self._reset_at
        elif signal == _LATCH_PIN:
            self.chain.set_latch(bool(value & 1), self._library.board_gsclk_hz(self._board))
        else:
            if value & 1 and not self._trigger_high:
                self._on_trigger()
            self._trigger_high = bool(value & 1)
        return 0

    def _run(self) -> None:
        """The board's clock may lag the wall clock, and never leads it."""
        due = time.monotonic()
        while not self._stopped.is_set():
            with self._lock:
                if self._terminal >= 0:
                    self._exchange_with_host()
                    self._advance()
            due = max(due + _SLICE_S, time.monotonic() - 0.05)
            time.sleep(max(due - time.monotonic(), 1e-5))

    def _advance(self) -> None:
        if self._board is None:
            self._board = ctypes.c_void_p(
                self._library.board_open(self._elf, self._bootloader, len(self._bootloader), self._listener)
            )
        while self._to_board and self._library.board_send(self._board, self._to_board[0]):
            del self._to_board[0]
        if not self._library.board_run(self._board, ctypes.c_long(int(_CLOCK_HZ * _SLICE_S))):
            return self.reset()
        before = max(self._gsclk_hz)
        self._gsclk_hz.append(self._library.board_gsclk_hz(self._board))
        if max(self._gsclk_hz) != before:
            self.chain.update_light()
        return None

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
                data = bytearray(os.read(self._terminal, 4096))
                self._garble_to_board -= _spoil(data, self._garble_to_board)
                self._to_board += data
            if self._to_host.endswith(b"\n"):
                data, self._to_host = self._to_host, bytearray()
                self._garble_to_host -= _spoil(data, self._garble_to_host)
                if present:
                    os.write(self._terminal, data)


def _spoil(line: bytearray, wanted: int) -> bool:
    """Flip the lowest bit of the character before the checksum, which turns one LED into another."""
    if wanted > 0 and b"*" in line:
        line[line.index(b"*") - 1] ^= 1
        return True
    return False
