"""Sharing work among cores. Threads do, because the kernels release the interpreter lock."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

Mapper = Callable[..., Iterable[Any]]  # `map`, or a pool's


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def across_cores(work: Callable[..., Any], *arguments: Iterable[Any]) -> list[Any]:
    """A `Mapper` that holds no threads between calls, so that whatever keeps it can use it at any time."""
    with ThreadPoolExecutor(core_count()) as pool:
        return list(pool.map(work, *arguments))
