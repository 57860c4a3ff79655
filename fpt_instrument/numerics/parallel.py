"""Sharing work among cores. Threads do, because the kernels release the interpreter lock."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from itertools import pairwise
from threading import Semaphore
from typing import Any

Mapper = Callable[..., Iterable[Any]]  # `map`, or a pool's

_LEAST_STRIP_ROWS = 64


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def across_cores(work: Callable[..., Any], *arguments: Iterable[Any]) -> list[Any]:
    """A `Mapper` that holds no threads between calls, so that whatever keeps it can use it at any time."""
    with ThreadPoolExecutor(core_count()) as pool:
        return list(pool.map(work, *arguments))


class Cores:
    """The cores of several long jobs. Each job holds one, and borrows any that are free for its own `map`."""

    def __init__(self, count: int) -> None:
        self._free = Semaphore(count)

    def held(self) -> AbstractContextManager[bool]:
        return self._free

    def map(self, work: Callable[..., Any], *arguments: Iterable[Any]) -> list[Any]:
        """A `Mapper` for a job that holds a core. It never waits for another."""
        calls = list(zip(*arguments, strict=True))
        borrowed = sum(self._free.acquire(blocking=False) for _ in calls[1:])
        if not borrowed:
            return [work(*call) for call in calls]
        try:
            with ThreadPoolExecutor(1 + borrowed) as pool:
                return list(pool.map(lambda call: work(*call), calls))
        finally:
            self._free.release(borrowed)


def in_order(work: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    """Like `map`, on every core. Each core works one item ahead of the reader, which bounds the memory."""
    ahead, pending = core_count(), deque[Future[Any]]()
    with ThreadPoolExecutor(ahead) as pool:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def strips(rows: int) -> list[slice]:
    """An image's rows, shared out among the cores."""
    count = max(1, min(core_count(), rows // _LEAST_STRIP_ROWS))
    return [slice(*ends) for ends in pairwise(rows * at // count for at in range(count + 1))]
