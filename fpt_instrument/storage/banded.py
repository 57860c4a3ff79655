"""Reading a capture tile after tile, from left to right."""

from collections import deque
from pathlib import Path
from threading import Lock

import numpy as np

from .capture import Capture

_BAND_BYTES = 80 * 2**20


class BandedCapture(Capture):
    """Reads ahead along a tile's rows. HDF5 takes nearly as long over a short row as over a whole one."""

    def __init__(self, path: Path | str) -> None:
        super().__init__(path)
        self._lock = Lock()
        self._bands: deque[tuple[tuple[int, slice, slice], range, np.ndarray, np.ndarray | None]]
        self._bands = deque(maxlen=2 * self.colours)

    def _stored(self, colour: int, leds: slice, rows: slice, columns: slice) -> tuple[np.ndarray, np.ndarray | None]:
        wanted = range(self.width)[columns]
        with self._lock:
            for key, held, raw, dark in self._bands:  # noqa: B007 - the match is used after the loop
                if key == (colour, leds, rows) and wanted[0] in held and wanted[-1] in held:
                    break
            else:
                column_bytes = self.leds * len(range(self.height)[rows]) * self.frames.dtype.itemsize
                held = range(
                    wanted.start, min(self.width, max(wanted.stop, wanted.start + _BAND_BYTES // column_bytes))
                )
                raw, dark = super()._stored(colour, leds, rows, slice(held.start, held.stop))
                self._bands.append(((colour, leds, rows), held, raw, dark))
        part = np.s_[..., wanted.start - held.start : wanted.stop - held.start]
        return raw[part], None if dark is None else dark[part]
