"""Who hears what a reconstruction does: each stage, decision and loss."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

from .progress import Progress, silent

Log = Callable[[str], None]  # takes each line as it is written


class Entry(NamedTuple):
    place: str  # such as "survey" or "tile 3"
    text: str
    seconds: float | None = None  # of a stage that has ended, which `text` names

    def __str__(self) -> str:
        words = self.text if self.seconds is None else f"{self.text} took {self.seconds:.2f} s"
        return f"{self.place}: {words}" if self.place else words


@dataclass(frozen=True)
class Observer:
    """Any thread may use it. One that is given nothing only keeps what it hears."""

    progress: Progress = silent
    log: Log | None = None
    place: str = ""
    entries: list[Entry] = field(default_factory=list)

    def at(self, place: str) -> Self:
        """For a part of the work. What it hears goes to the same record."""
        return replace(self, place=f"{self.place}, {place}" if self.place else place)

    def relay(self, entries: Iterable[Entry]) -> None:
        """What another heard, perhaps on another machine."""
        for entry in entries:
            self.entries.append(own := entry._replace(place=", ".join(filter(None, (self.place, entry.place)))))
            if self.log:
                self.log(str(own))

    def decision(self, text: str) -> None:
        self.relay([Entry("", text)])

    def loss(self, subject: str, values: Sequence[float]) -> None:
        """Of one descent, at each of its steps."""
        self.decision(f"{subject}: loss {values[0]:.3g} to {values[-1]:.3g} in {len(values)} steps")

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.relay([Entry("", name, time.perf_counter() - started)])

    @property
    def stage_seconds(self) -> dict[str, float]:
        """Summed over all places, so tiles that ran side by side count twice."""
        totals: dict[str, float] = {}
        for _, name, seconds in self.entries:
            if seconds is not None:
                totals[name] = round(totals.get(name, 0.0) + seconds, 2)
        return totals
