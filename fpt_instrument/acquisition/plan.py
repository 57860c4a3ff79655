"""What to expose, as plain data."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple


class Exposure(NamedTuple):
    """With no LED, the dark frame."""

    led: int | None
    colour: int
    exposure_ms: float


@dataclass(frozen=True)
class Plan:
    """A dark frame, then LED by LED, each in every colour."""

    leds: int
    exposure_ms: tuple[float, ...]  # per colour

    def __iter__(self) -> Iterator[Exposure]:
        yield Exposure(None, 0, max(self.exposure_ms))
        for led in range(self.leds):
            for colour, exposure_ms in enumerate(self.exposure_ms):
                yield Exposure(led, colour, exposure_ms)
