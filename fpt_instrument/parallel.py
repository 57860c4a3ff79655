"""Sharing work among cores. Threads do, because the kernels release the interpreter lock."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import pairwise
from typing import Any

Mapper = Callable[..., Iterable[Any]]  # `map`, or a pool's

_LEAST_STRIP_ROWS = 64


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def across_cores(work: Callable[..., Any], *arguments: Iterable[Any]) -> list[Any]:
    """A `Mapper` that holds no threads between calls, so that whatever keeps it can use it at any time."""
    with ThreadPoolExecutor(core_count()) as pool:
        return list(pool.map(work, *arguments))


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
