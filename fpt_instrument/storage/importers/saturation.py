"""The level at which foreign frames clip, from the values that they hold."""

import numpy as np


class SaturationWatch:
    """Only unsigned integers are taken to clip."""

    def __init__(self, dtype: np.dtype) -> None:
        self._dtype, self._largest, self._used_bits = dtype, 0, 0

    def see(self, frame: np.ndarray) -> None:
        if frame.dtype.kind == "u":
            self._largest = max(self._largest, int(frame.max()))
            self._used_bits |= int(np.bitwise_or.reduce(frame, axis=None))

    @property
    def level(self) -> int | None:
        if self._dtype.kind != "u":
            return None
        if self._dtype.itemsize == 2 and self._largest > 0 and not self._used_bits & 0xF:
            return 0xFFF0
        return 0xFFF if self._dtype.itemsize == 2 and self._largest <= 0xFFF else int(np.iinfo(self._dtype).max)

    @property
    def remarks(self) -> list[str]:
        end = {0xFFF0: "top", 0xFFF: "bottom"}.get(self.level or 0)
        return [f"The frames hold 12 bits at the {end} of 16, so they clip at {self.level:,}."] if end else []
