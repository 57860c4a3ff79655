"""The compiled firmware, running in simavr behind a pseudo-terminal."""

import ctypes
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path

from .chips import ChipChain
from .serial_board import SerialBoard

_UART_BYTE, _SPI_BYTE, _LATCH_PIN, _TRIGGER_PIN = range(4)
_CLOCK_HZ, _SLICE_S = 16_000_000, 0.001
_PAUSED_SLICES = 2  # a clock that stands still for less has not put the light out
_Listener = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int, ctypes.c_int)


class Controller(SerialBoard):
    """A Mega 2560. Like a real one, it starts in its bootloader."""

    def __init__(self, built: Path, port: Path, chips: int, on_trigger: Callable[[], None]) -> None:
        self._elf, self._on_trigger = bytes(built / "fpt_leds.elf"), on_trigger
        self._bootloader = (built / "bootloader.bin").read_bytes()
        self._library = ctypes.CDLL(str(built / "board.so"))
        self._library.board_open.restype = ctypes.c_void_p
        self._listener = _Listener(self._on_signal)
        self._board: ctypes.c_void_p | None = None
        self._gsclk_hz: deque[float] = deque([0.0], maxlen=_PAUSED_SLICES)
        self.chain, self.boot_s = ChipChain(chips, lambda: max(self._gsclk_hz)), 0.0
        self._garble_to_board = self._garble_to_host = 0  # lines yet to be spoilt
        self._trigger_high = False
        self._to_board, self._to_host, self._reset_at = bytearray(), bytearray(), 0.0
        super().__init__(port)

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

    def _hear(self, data: bytes) -> None:
        heard = bytearray(data)
        self._garble_to_board -= _spoil(heard, self._garble_to_board)
        self._to_board += heard

    def _said(self) -> bytes:
        if not self._to_host.endswith(b"\n"):
            return b""
        said, self._to_host = self._to_host, bytearray()
        self._garble_to_host -= _spoil(said, self._garble_to_host)
        return bytes(said)


def _spoil(line: bytearray, wanted: int) -> bool:
    """Flip the lowest bit of the character before the checksum, which turns one LED into another."""
    if wanted > 0 and b"*" in line:
        line[line.index(b"*") - 1] ^= 1
        return True
    return False
