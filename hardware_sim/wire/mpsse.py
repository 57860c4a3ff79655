"""An FT232H's MPSSE engine (FTDI application note 108), wired to the chain. LAT is on D4."""

import socket
import struct
from pathlib import Path

from .chips import ChipChain
from .server import DeviceServer, receive

CLAIM, WRITE, READ, PURGE = range(4)
GSCLK_HZ = 7.5e6  # CLK7_5 on a CBUS pin, as set in the EEPROM
_LATCH, _CLOCK_AND_DATA = 1 << 4, 0x03
_RECEIVE_BUFFER_BYTES = 1024
_SET_LOW, _GET_LOW, _GET_HIGH, _WRITE_BYTES, _EXCHANGE_BYTES = 0x80, 0x81, 0x83, 0x11, 0x31
# Commands that change nothing the chain can see, and how many bytes follow each.
_IGNORED = {0x82: 2, 0x85: 0, 0x86: 2, 0x87: 0, 0x8A: 0, 0x8B: 0, 0x8D: 0, 0x97: 0}


class VirtualAdapter:
    def __init__(self, path: Path, chips: int) -> None:
        self.path, self._powered = path, True
        self.chain = ChipChain(chips, lambda: GSCLK_HZ * self._powered)
        self._commands, self._replies, self._pins, self._outputs = bytearray(), bytearray(), 0, 0
        self._server = DeviceServer(path, self._serve)

    def unplug(self) -> None:
        self._server.unplug()
        self._powered = False
        self.chain.update_light()

    def plug_in(self) -> None:
        self._powered = True
        self.chain.update_light()
        self._server.plug_in()

    def close(self) -> None:
        self.unplug()

    def _serve(self, link: socket.socket) -> None:
        operation, size = struct.unpack("<2I", receive(link, 8))
        reply, good = b"", True
        if operation == CLAIM:
            good = self._server.claim(link)
        elif operation == WRITE:
            self._commands += receive(link, size)
            while self._commands and self._obey():
                pass
            good = len(self._replies) <= _RECEIVE_BUFFER_BYTES  # a real one would stall until the write timed out
        elif operation == READ:
            reply, self._replies = bytes(self._replies[:size]), self._replies[size:]
        else:
            self._commands.clear()
            self._replies.clear()
        link.sendall(struct.pack("<?I", good, len(reply)) + reply)

    def _obey(self) -> bool:
        """Carry out the first command, unless the rest of it is yet to come."""
        commands, code = self._commands, self._commands[0]
        shifting = code in (_WRITE_BYTES, _EXCHANGE_BYTES)
        length = (
            4 + int.from_bytes(commands[1:3], "little")
            if shifting
            else 3
            if code == _SET_LOW
            else 1 + _IGNORED.get(code, 0)
        )
        if len(commands) < length:
            return False
        if shifting:
            wired = self._outputs & _CLOCK_AND_DATA == _CLOCK_AND_DATA
            back = self.chain.shift(int.from_bytes(commands[3:length], "big"), 8 * (length - 3)) if wired else 0
            self._replies += back.to_bytes(length - 3, "big") if code == _EXCHANGE_BYTES else b""
        elif code == _SET_LOW:
            self._pins, self._outputs = commands[1] & commands[2], commands[2]
            self.chain.set_latch(bool(self._pins & _LATCH))
        elif code in (_GET_LOW, _GET_HIGH):
            self._replies.append(self._pins if code == _GET_LOW else 0)
        elif code not in _IGNORED:
            self._replies += bytes([0xFA, code])
        del commands[:length]
        return True
